"""Where several fields start and end, where their pivot lies, and when zeta is read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...support.wavenumbers import Array
from .geometry import Geometry
from .model import FieldsModel
from .trajectory import checked_metric, place_of

_ROUNDS = 6  # each feeds the speed back into H and the mass matrix, and gains a factor of epsilon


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

    def first_state(self, model: FieldsModel) -> Array:
        """The state at the start."""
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
            v = _settled_velocity(Geometry(model, state_for(v)[None]))
            if not v.any():
                raise ModelError(
                    f"The model has no attractor at {where}: the potential is flat there. Move "
                    "phi_start, or give dphi_start."
                )
            if not v @ v < 2:
                return state_for(np.zeros(len(phi)))  # too steep for any attractor, so from rest
        return state_for(v)


def _settled_velocity(geometry: Geometry) -> Array:
    """Along each principal axis of the Hessian, the slowest solution of x'' + f x' + m^2 x = 0.

    For a light field that is slow roll. A heavy one has no attractor but the floor of its valley,
    and gets the speed at which its oscillation decays.
    """
    if not np.isfinite(geometry.hessian).all():
        return np.full_like(geometry.v[0], np.nan)
    friction = 3 - geometry.epsilon[0]
    masses, axes = np.linalg.eigh(geometry.hessian[0] - np.outer(geometry.v, geometry.v) * friction)
    damping = 2 / (friction + np.sqrt(friction**2 - 4 * masses + 0j))
    return -axes @ (damping.real * (geometry.force[0] @ axes))
