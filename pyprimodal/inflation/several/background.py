"""Solves the background of several fields, and tabulates what their modes need."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import ModelError
from ...inin.clock import Clock, in_a_row
from ...support.piecewise import Piecewise, lobatto_transform
from ...support.wavenumbers import Array
from ..background import BackgroundState, SolvedBackground
from ..kinks import require_conserved_energy
from ..trajectory import Outcome
from .course import Course
from .geometry import Geometry, in_pieces
from .junctions import NARROWEST, Junction, Obstacle, hidden_kinks, junctions_on
from .model import FieldsModel
from .trajectory import FieldsPath

# The path does not feel a feature in the mass across it, so panels are halved until M is resolved:
# until its last terms change a mode by less than this over a panel.
_MASS_TOLERANCE = 1e-9
_MASS_ROUNDING = 1e-14  # of m^2; a heavy field's vertices magnify any error in its direction
_MOST_HALVINGS = 5  # the formulas' feature rates leave no more to find
_AT_REST = 1e-300  # keeps eta and the direction at zero where a path stands still


@dataclass(frozen=True, eq=False)
class FieldsState(BackgroundState):
    """The background of several fields. `phi` and `dphi` have the fields along a first axis.

    Attributes
    ----------
    turn_rate : ndarray
        The angle through which the path bends in an e-fold, away from a geodesic.
    masses_squared : ndarray
        ``m^2 / H^2`` of the perturbations across the path, ascending along a first axis. These are
        the effective masses outside the horizon, which include curvature and 3 ``turn_rate^2``.
    """

    turn_rate: Array
    masses_squared: Array


@dataclass(frozen=True, eq=False)
class Frames:
    """The path at any times, counted from the pivot."""

    model: FieldsModel
    states: Piecewise
    a_pivot: float

    def __call__(self, times: Array) -> list[Geometry]:
        """The geometry at a row of times, in pieces."""
        return in_pieces(self.model, self.states(times).T, Geometry)

    def scale_factor(self, times: Array) -> Array:
        """a, such that k_pivot = a H at the pivot."""
        return self.a_pivot * np.exp(times)


@dataclass(frozen=True, eq=False)
class FieldsBackground(SolvedBackground):
    """The background of several fields. It stops at the latest time at which zeta may be read."""

    frames: Frames
    #: On the clock's panels: v, v' and M, with the fields' indices first.
    v: Array
    acceleration: Array
    mass: Array
    epsilon: Array
    is_followed_to_an_end: bool
    junctions: list[Junction]
    obstacles: list[Obstacle]

    @property
    def eta(self) -> Array:
        """Eta on the clock's panels."""
        return np.sum(self.v * self.acceleration, axis=0) / (self.epsilon + _AT_REST)

    @cached_property
    def equation(self) -> Piecewise:
        """The columns that fortran/fields_stepper.f90 takes."""
        horizon, sound_time = self.clock.on_panels
        rows = [np.array([horizon, self.epsilon, sound_time]), self.v, *self.mass]
        return Piecewise.from_lobatto(self.clock.edges, np.concatenate(rows))

    @cached_property
    def velocity(self) -> Piecewise:
        """The components of v, and then of v'."""
        return Piecewise.from_lobatto(self.clock.edges, np.concatenate([self.v, self.acceleration]))


def tabulated(course: Course, k_pivot: float, aligned_from: float = math.inf) -> FieldsBackground:
    """The background of a course, in its own frames until some time, and then in aligned ones."""
    path, pivot, model = course.path, course.pivot, course.path.model
    if (later := path.edges[1:] > aligned_from).any():
        states = path.states.copy()
        states[later] = model.aligned(model.in_coordinates(states[later]))
        path = replace(path, states=states)
    path, junctions, obstacles = junctions_on(path.panels(path.first_kept(pivot), len(path.states)))
    path, on_panels = _resolved(path)
    known: list[Junction | Obstacle] = [*junctions, *obstacles]
    obstacles += hidden_kinks(path, on_panels, [each.time for each in known])
    edges, hubble, epsilon = path.edges - pivot, on_panels["hubble"], on_panels["epsilon"]
    require_conserved_energy(path, hubble, epsilon)

    table = Piecewise.from_lobatto(edges, np.moveaxis(path.states, -1, 0))
    a_pivot = k_pivot / float(Geometry(model, table(np.zeros(1)).T).hubble[0])
    frames = Frames(model, table, a_pivot)
    clock = Clock.from_horizon(edges, 1 / (frames.scale_factor(path.times - pivot) * hubble))
    # No eigenvalue exceeds either norm.
    sizes = np.abs(on_panels["mass"])
    heaviest = np.minimum(sizes.sum(axis=0).max(axis=0), np.sqrt(np.sum(sizes**2, axis=(0, 1))))
    clock = replace(clock, mass=np.sqrt(in_a_row(heaviest)))
    return FieldsBackground(
        partial(_state_at, frames, clock),
        clock,
        course.milestones,
        frames,
        on_panels["v"],
        on_panels["acceleration"],
        on_panels["mass"],
        epsilon,
        course.milestones.end is not None or path.outcome == Outcome.REACHED_HORIZON,
        [each._replace(time=each.time - pivot) for each in junctions],
        [each._replace(time=each.time - pivot) for each in obstacles],
    )


def _resolved(path: FieldsPath) -> tuple[FieldsPath, dict[str, Array]]:
    """The path on panels that resolve M too, and what is tabulated, with the panels' axes last."""
    for halvings in range(_MOST_HALVINGS + 1):
        panels, points, size = path.states.shape
        found: dict[str, list[Array]] = {
            n: [] for n in ("hubble", "epsilon", "v", "acceleration", "mass")
        }
        for piece in in_pieces(path.model, path.states.reshape(-1, size), Geometry):
            for name, values in found.items():
                values.append(getattr(piece, name))
        rows = {name: np.moveaxis(np.concatenate(values), 0, -1) for name, values in found.items()}
        on_panels = {
            name: row.reshape(*row.shape[:-1], panels, points) for name, row in rows.items()
        }
        mass = on_panels["mass"]
        if not np.all(finite := np.isfinite(mass).all(axis=(0, 1, 3))):
            where = path.place(path.states[np.argmin(finite), 0])
            raise ModelError(f"The model's derivatives are not finite near {where}.")
        tails = np.abs(mass @ lobatto_transform(points)[-2:].T).sum(axis=-1).max(axis=(0, 1))
        frequency = 1 + np.sqrt(np.abs(mass).max(axis=(0, 1, 3)))
        widths = np.diff(path.edges)
        allowed = (_MASS_TOLERANCE + _MASS_ROUNDING * frequency) * frequency
        rough = (tails * widths > allowed) & (widths > NARROWEST)
        if halvings == _MOST_HALVINGS or not rough.any():
            break
        path = path.halved(rough)
    return path, on_panels


def direction_and_turn(v: Array, acceleration: Array) -> tuple[Array, Array]:
    """The unit vector along the path and its slope, for vectors along the last axis."""
    speed = np.linalg.norm(v, axis=-1, keepdims=True) + _AT_REST
    along = v / speed
    return along, (acceleration - along * np.vecdot(along, acceleration)[..., None]) / speed


def turn_rate(v: Array, acceleration: Array) -> Array:
    """The size of that slope."""
    return np.linalg.norm(direction_and_turn(v, acceleration)[1], axis=-1)


def _state_at(frames: Frames, clock: Clock, times: Array) -> FieldsState:
    # With no times, the pivot stands in, to give each column its axis for the fields.
    pieces = [_columns(piece) for piece in frames(times.ravel() if times.size else np.zeros(1))]
    columns = {
        name: np.concatenate([piece[name] for piece in pieces])[: times.size].T
        for name in pieces[0]
    }
    shaped = {name: row.reshape((*row.shape[:-1], *times.shape)) for name, row in columns.items()}
    zero = np.zeros(times.shape)
    return FieldsState(
        N=times,
        a=frames.scale_factor(times),
        c_s=zero + 1,
        epsilon_s=zero,
        r=zero,
        tau_s=-clock(times).sound_time,
        **shaped,
    )


def _columns(geometry: Geometry) -> dict[str, Array]:
    along, turn = direction_and_turn(geometry.v, geometry.acceleration)
    # A reflection that takes the path's direction to the first axis has the rest across the path.
    mirror = along + np.where(along[:, :1] < 0, -1, 1) * np.eye(along.shape[1])[0]
    mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
    across = (np.eye(along.shape[1]) - 2 * mirror[:, :, None] * mirror[:, None])[:, 1:]
    effective = geometry.hessian - geometry.tide + 3 * turn[:, :, None] * turn[:, None]
    return {
        "phi": geometry.phi,
        "dphi": geometry.dphi,
        "H": geometry.hubble,
        "epsilon": geometry.epsilon,
        "eta": np.vecdot(geometry.v, geometry.acceleration) / (geometry.epsilon + _AT_REST),
        "turn_rate": np.linalg.norm(turn, axis=1),
        "masses_squared": np.linalg.eigvalsh(across @ effective @ across.mT),
    }
