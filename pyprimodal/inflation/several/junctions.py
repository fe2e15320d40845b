"""What a kink in the potential adds to the modes and the cubic action of several fields.

Let the path cross the surface g = 0, whose normal n is scaled so that n.v = 1. Across it, U_I jumps
by A n_I, and U_IJ by b_IJ. Then U_IJ holds A n_I n_J times a delta function of N, and U_IJM holds
that function and its slope. With q = n.Q, integrating the slope by parts gives

    integral of U_IJM Q^I Q^J Q^M dN
        = 3 q Q.b.Q - 3 q^2 v.b.Q + q^3 [v.b.v + A (n.v' - 3 - epsilon)] - 3 A q^2 n.P,

in the notation of geometry.py. Both v' and P jump, and each takes the mean of its two sides. This
is the limit of any smoothing of the kink. Anything worse than a kink is refused.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...support.piecewise import lobatto_transform
from ...support.wavenumbers import Array
from ..kinks import OFFSETS, Kink, diverges, find_kinks, jump_of, jumps, smooth_forms
from .geometry import Geometry
from .model import FieldsModel
from .trajectory import FieldsPath

NARROWEST = 2e-9  # e-folds; the integrand's jump is placed to within a panel this narrow
_PARALLEL = 1e-6  # the angle below which two directions are one
# A panel that is narrower than this, and whose last terms are still above this share of v' or M,
# holds a kink that no switch explains.
_SUSPECT_WIDTH, _SUSPECT_TAIL = 2e-6, 1e-7
_SUSPECT_RADIANS = 1e-3  # of the heaviest field, in a panel
_SUSPECT_REACH = 1e-4  # e-folds, within which narrow panels belong to a known kink
_ON_A_SWITCH = 1e-13  # of its terms, below which a switch is zero
_ASIDE = 1e-9  # of the fields' size: a step off a switch on which the path lies


class Junction(NamedTuple):
    """The integrals over N, across a kink, of U_IJ and of the two parts of U_IJM."""

    time: float
    mass: Array
    cubic: Array  # symmetric; it multiplies Q Q Q
    mixed: Array  # symmetric; it multiplies Q Q P


class Obstacle(NamedTuple):
    """A place that no perturbation can be followed through."""

    time: float
    message: str


def junctions_on(path: FieldsPath) -> tuple[FieldsPath, list[Junction], list[Obstacle]]:
    """The path with narrow panels at its kinks, and what happens at each."""
    model = path.model
    if model.switches is None:
        return path, [], []
    values, gradients, _ = model.switches_at(path.states)
    terms = np.abs(gradients * np.moveaxis(path.states[..., : len(model.names)], -1, 0)).sum(axis=1)
    lies_on = np.all(np.abs(values) <= _ON_A_SWITCH * terms, axis=-1)
    found: list[Junction | Obstacle] = [
        *(_crossed(path, kink) for kink in find_kinks(path, values * ~lies_on[..., None])),
        *(each for which, on in enumerate(lies_on) if on.any() for each in _along(path, which, on)),
    ]
    junctions = [each for each in found if isinstance(each, Junction)]
    while True:
        holds_one = np.diff(np.searchsorted([each.time for each in junctions], path.edges)) > 0
        if not np.any(wide := holds_one & (np.diff(path.edges) > NARROWEST)):
            return path, junctions, [each for each in found if isinstance(each, Obstacle)]
        path = path.halved(wide)


def hidden_kinks(
    path: FieldsPath, on_panels: dict[str, Array], known: list[float]
) -> list[Obstacle]:
    """Kinks such as sqrt(x^2 + w^2) with w = 0, from v, v' and M on the panels."""
    widths = np.diff(path.edges)
    narrow = np.flatnonzero(widths < _SUSPECT_WIDTH)
    # A panel may be as narrow to follow the swing of a heavy field, whose mass stays as it is.
    steady = np.abs(on_panels["mass"][..., narrow, :]).max(axis=(0, 1)).min(axis=-1, initial=np.inf)
    narrow = narrow[widths[narrow] * np.sqrt(steady) < _SUSPECT_RADIANS]
    if not len(narrow):
        return []
    v, acceleration, mass = (
        on_panels[name][..., narrow, :] for name in ("v", "acceleration", "mass")
    )
    last_term = lobatto_transform(v.shape[-1])[-1]
    tails = np.maximum(
        np.abs(acceleration @ last_term).max(axis=0)
        / np.abs([v, acceleration]).max(axis=(0, 1, 3)),
        np.abs(mass @ last_term).max(axis=(0, 1)) / (1 + np.abs(mass).max(axis=(0, 1, 3))),
    )
    rough = narrow[tails > _SUSPECT_TAIL]
    return [
        Obstacle(
            path.edges[panel],
            f"The model has a kink, or a feature too narrow to follow, near "
            f"{path.place(path.states[panel, 0])}. Write a kink with abs, max or min, or widen it.",
        )
        for panel in rough
        if not np.any(np.abs(np.subtract(known, path.edges[panel])) < _SUSPECT_REACH)
    ]


def _crossed(path: FieldsPath, kink: Kink) -> Junction | Obstacle:
    model, here = path.model, Geometry(path.model, kink.state[None])
    states = _displaced(model, kink.state, kink.reach * here.dphi[0])
    sides, v = Geometry(model, states), here.v[0]
    gradients = model.switches_at(kink.state[None])[1][kink.switches, :, 0]
    normals = here.in_frame(gradients, 1)
    normals /= (normals @ v)[:, None]
    n = normals[0]
    force, b = jump_of(sides.force), jump_of(sides.hessian)
    strength = float(force @ v)
    slack = _PARALLEL * (np.abs(force).max() + np.abs(v).max())

    cause = ""
    if jumps(model.switches_at(states)[2].T):
        cause = "The metric or the coupling has a jump or a kink"
    elif diverges(sides.hessian) or diverges(sides.cubic().potential):
        cause = "The model has a cusp, where its derivatives are infinite,"
    elif jumps(sides.force) and np.abs(force - strength * n).max() > slack:
        cause = "The potential jumps just beside the path"
    elif np.abs(normals - n).max() > _PARALLEL * np.abs(n).max():
        cause = "Two kinks meet"
    if cause:
        place = f"at {path.place(kink.state)}, {kink.time:.3g} e-folds after the start"
        return Obstacle(kink.time, f"{cause} {place}. {smooth_forms(kink.rate)}")

    acceleration = sides.acceleration[2:4].mean(axis=0)
    along = v @ b @ v + strength * (n @ acceleration - 3 - here.epsilon[0])
    cubic = np.multiply.outer(n, 3 * b + np.outer(n, along * n - 3 * v @ b))
    cubic = np.mean([cubic.transpose(order) for order in permutations(range(3))], axis=0)
    mass = strength * np.outer(n, n)
    return Junction(kink.time, mass, cubic, -3 * np.multiply.outer(mass, n))


def _along(path: FieldsPath, which: int, panels: Array) -> list[Obstacle]:
    """A path may lie on a switch only if the model is smooth there, as abs(x)^4 is."""
    for panel in np.flatnonzero(panels)[[0, -1]]:
        model, state = path.model, path.states[panel, -1]
        gradient = model.switches_at(state[None])[1][which, :, 0]
        size = np.linalg.norm(state[: len(gradient)]) or 1.0
        step = _ASIDE * size * gradient / (np.linalg.norm(gradient) or 1.0)
        here, sides = Geometry(model, state[None]), Geometry(model, _displaced(model, state, step))
        for on, off in (
            (here.force, sides.force),
            (here.hessian, sides.hessian),
            (here.cubic().potential, sides.cubic().potential),
        ):
            # The value on the switch stands in for one side, and then for the other.
            for side in (OFFSETS > 0, OFFSETS < 0):
                samples = np.where(side, off.T, on.T).T
                if not np.isfinite(samples).all() or jumps(samples):
                    message = f"The path runs along a kink of the model, near {path.place(state)}."
                    return [Obstacle(path.edges[np.argmax(panels)], f"{message} {smooth_forms(0)}")]
    return []


def _displaced(model: FieldsModel, state: Array, step: Array) -> Array:
    """A state with its fields moved by each of the `OFFSETS` times a step."""
    states = np.tile(state, (len(OFFSETS), 1))
    states[:, : len(model.names)] += np.outer(OFFSETS, step)
    return states
