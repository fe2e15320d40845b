"""Where several fields start and end, where their pivot lies, and advice on mending those."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...support.wavenumbers import Array
from ..ending import SPARE_SHARE
from .geometry import Geometry
from .model import FieldsModel
from .trajectory import checked_metric, place_of

_ROUNDS = 6  # each feeds the speed back into H and the mass matrix, and gains a factor of epsilon

_SPARE_EFOLDS = 3.0  # that advice adds, as a finer plan needs an earlier start
_STEP, _MOST_STEPS = 0.5, 200  # in e-folds, and their number
_MOST_CLIMBED_MASS = 1.0  # m^2 / H^2, above which an offset would grow wildly on the way up


class FieldValue(NamedTuple):
    """A value of one of the fields."""

    which: int
    value: float


@dataclass(frozen=True)
class FieldsStart:
    """The settings of a background of several fields. Exactly one of them places the pivot."""

    phi_start: tuple[float, ...]
    dphi_start: tuple[float, ...] | None
    phi_pivot: FieldValue | None
    efolds_before_end: float | None
    efolds_after_start: float | None
    phi_end: FieldValue | None
    readout_efolds: float | None
    k_pivot: float

    def first_state(self, model: FieldsModel, *, in_a_valley: bool = False) -> Array:
        """The state at the start. In a steep valley, the force on its wall is no mass along it."""
        phi = np.array(self.phi_start)
        at_rest = model.state_from(phi, 0 * phi, np.eye(len(phi)))[None]
        where, potential = place_of(model, phi), model.run(model.flow, at_rest, 0 * phi[None])[0, 0]
        metric = checked_metric(model, phi[None])[0]
        if not (np.isfinite(potential) and np.isfinite(metric).all()):
            raise ModelError(
                f"The model is undefined or infinite at the start, {where}. Check for a division "
                "by zero, or a root or logarithm of a negative number."
            )
        if potential <= 0:
            raise ModelError(
                f"The potential energy at the start, {where}, is zero or negative "
                f"({potential:.3g}). Inflation needs positive energy: check the signs and "
                "phi_start."
            )
        try:
            lower = np.linalg.cholesky(metric)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"The metric is not positive at the start, {where}. Check its signs, or move "
                "phi_start off a singularity of the coordinates."
            ) from None
        frame = np.linalg.inv(lower)

        def state_for(v: Array) -> Array:
            return model.state_from(phi, v * np.sqrt(potential / (3 - v @ v / 2)), frame)

        v: Array = np.zeros(len(phi))
        if self.dphi_start is not None:
            v = lower.T @ self.dphi_start
            if v @ v >= 6:
                raise ModelError(
                    f"dphi_start gives epsilon = {v @ v / 2:.3g}, and it must be below 3. Check "
                    "that it is dphi/dN, or leave it out to start on the attractor."
                )
            return state_for(v)
        for _ in range(_ROUNDS):
            here = Geometry(model, state_for(v)[None])
            v = _settled_velocity(here, here.plain_hessian if in_a_valley else here.hessian)
            if not v.any():
                raise ModelError(
                    f"The model has no attractor at {where}: the potential is flat there. Move "
                    "phi_start, or give dphi_start."
                )
            if not v @ v < 2:
                return state_for(np.zeros(len(phi)))  # too steep for any attractor, so from rest
        return state_for(v)


def _settled_velocity(geometry: Geometry, hessian: Array) -> Array:
    """Along each principal axis of the Hessian, the slowest solution of x'' + f x' + m^2 x = 0.

    For a light field that is slow roll. A heavy one has no attractor but the floor of its valley,
    and gets the speed at which its oscillation decays.
    """
    if not np.isfinite(hessian).all():
        return np.full_like(geometry.v[0], np.nan)
    friction = 3 - geometry.epsilon[0]
    masses, axes = np.linalg.eigh(hessian[0] - np.outer(geometry.v, geometry.v) * friction)
    damping = 2 / (friction + np.sqrt(friction**2 - 4 * masses + 0j))
    return -axes @ (damping.real * (geometry.force[0] @ axes))


def earlier_advice(model: FieldsModel, start: FieldsStart, missing: float) -> str:
    """Sentences that say how to gain some e-folds before the pivot."""
    efolds, phi_start = missing * (1 + SPARE_SHARE) + _SPARE_EFOLDS, np.array(start.phi_start)
    if start.efolds_after_start is not None:
        return (
            "The pivot is counted from the start, so put it later: try efolds_after_start = "
            f"{math.ceil(start.efolds_after_start + efolds)}."
        )
    steps = min(math.ceil(efolds / _STEP), _MOST_STEPS)
    try:
        with np.errstate(all="raise", under="ignore"):
            here = at_rest(model, phi_start)
            for _ in range(steps):
                here = at_rest(model, here.states[0], efolds / steps * _uphill(here))
            phi = here.phi[0]
    except (FloatingPointError, ModelError, np.linalg.LinAlgError):
        phi = phi_start
    if not np.isfinite(phi).all() or np.array_equal(phi, phi_start):
        return "Move phi_start further uphill, or put the pivot later."
    return f"Move phi_start further uphill: try {start_at(phi, phi_start)}."


def start_at(phi: Array, old: Array) -> str:
    """The setting that moves the start."""
    return f"phi_start = [{', '.join(map(_short_form, phi, old))}]"


def end_at(model: FieldsModel, state: Array) -> str:
    """The setting that ends inflation at a state, or a moment before, by its fastest field."""
    dphi = Geometry(model, state[None]).dphi[0]
    which = np.argmax(dphi**2 * np.diag(checked_metric(model, state[None])[0]))
    value = _short_form(state[which] - dphi[which] / 100, state[which] - dphi[which] / 10)
    return f"phi_end = {{ {model.names[which]} = {value} }}"


def at_rest(model: FieldsModel, state: Array, move: Array | float = 0.0) -> Geometry:
    """The geometry for fields that stand still where a state has them, or after a short move."""
    n = len(model.names)
    phi = state[:n] + move
    still = model.state_from(phi, 0 * phi, np.eye(n), near=state if len(state) > n else None)
    if model.curved:
        lower = np.linalg.cholesky(checked_metric(model, still[None])[0])
        still[2 * n : 2 * n + n**2] = np.linalg.inv(lower).ravel()
    return Geometry(model, still[None])


def _uphill(geometry: Geometry) -> Array:
    """Minus dphi/dN in slow roll, along the light directions, or else the lightest."""
    masses, axes = np.linalg.eigh(geometry.hessian[0])
    light = axes[:, masses <= max(_MOST_CLIMBED_MASS, masses[0])]
    v = light @ (geometry.force[0] @ light) / 3
    # While it inflates, epsilon is below 1.
    return geometry.in_coordinates(v[None])[0] / max(1.0, math.sqrt(v @ v / 2))


def _short_form(new: float, old: float) -> str:
    """A field's value, with the digits that show its move to about 1%."""
    if abs(new - old) <= 1e-12 * abs(old):
        return f"{old:.12g}"
    return f"{new:.{3 + math.floor(math.log10(max(1.0, abs(new / (new - old)))))}g}"
