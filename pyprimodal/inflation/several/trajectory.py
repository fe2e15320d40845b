"""The path of several fields, whose state fortran/fields_motion.f90 defines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ModelError
from ...formulas.program import Program
from ...support.wavenumbers import Array
from ..trajectory import Kinematics, Trajectory
from .model import FieldsModel

_ASYMMETRY = 1e-10  # of the metric's diagonal, beyond which a difference is no rounding
_FRAME_DRIFT = 1e-7  # from orthonormal; a sound path stays a thousand times closer


@dataclass(frozen=True, eq=False)
class FieldsPath(Trajectory[FieldsModel]):
    """The fields, their velocity in the frame, and the frame."""

    @cached_property
    def kinematics(self) -> Kinematics:
        """The energy and epsilon at the points."""
        return self._kinematics(self.states)

    def place(self, state: Array) -> str:
        """Where a state is, in words."""
        return place_of(self.model, state)

    def _flow(self) -> tuple[Program, int]:
        return self.model.flow, len(self.model.names)

    def _kinematics(self, states: Array) -> Kinematics:
        model, n = self.model, len(self.model.names)
        velocity = states[..., n : 2 * n]
        kinetic = np.vecdot(velocity, velocity) / 2
        energy = kinetic + (model.run(model.flow, states, velocity)[0] if states.size else 0.0)
        return Kinematics(energy, 3 * kinetic / energy)

    def slopes(self, states: Array) -> Array:
        """dphi/dN of each field, at rows of states."""
        n = len(self.model.names)
        velocity = states[:, n : 2 * n]
        if self.model.curved:
            velocity = np.einsum("xai,xa->xi", self.model.frames_in(states), velocity)
        return velocity / np.sqrt(self._kinematics(states).energy[:, None] / 3)

    def _review(self, states: Array) -> None:
        if not self.model.curved:
            return
        n = len(self.model.names)
        frame = self.model.frames_in(states)
        drift = np.abs(frame @ checked_metric(self.model, states) @ frame.mT - np.eye(n))
        if np.any(lost := drift.max(axis=(1, 2)) > _FRAME_DRIFT):
            raise ModelError(
                f"The path runs into a singularity of the coordinates near "
                f"{self.place(states[np.argmax(lost)])}: the metric degenerates or jumps there, or "
                "an exponent in it exceeds 230. Use coordinates that are regular along the path."
            )


def place_of(model: FieldsModel, state: Array) -> str:
    """The fields' values, in words."""
    return ", ".join(
        f"{name} = {value:.6g}" for name, value in zip(model.names, state, strict=False)
    )


def checked_metric(model: FieldsModel, states: Array) -> Array:
    """The metric at rows of states or fields, if it is symmetric and any coupling is positive."""
    n = len(model.names)
    if states.shape[1] == n:
        states = np.array([model.state_from(phi, 0 * phi, np.eye(n)) for phi in states])
    values = model.run(model.metric, states).T
    if np.any(values[:, 0] <= 0):
        where = place_of(model, states[np.argmax(values[:, 0] <= 0)])
        raise ModelError(
            f"The coupling F must be positive, as gravity attracts, but is not at {where}."
        )
    metric = values[:, 1:].reshape(-1, n, n)
    sizes = np.sqrt(np.abs(np.einsum("xii->xi", metric)))
    unequal = np.abs(metric - metric.mT) > _ASYMMETRY * sizes[:, :, None] * sizes[:, None]
    if unequal.any():
        row, i, j = np.argwhere(unequal)[0]
        raise ModelError(
            f"The metric must be symmetric, but at {place_of(model, states[row])} its entries in "
            f"row {i + 1}, column {j + 1} and in row {j + 1}, column {i + 1} differ. Make them "
            "equal."
        )
    return metric
