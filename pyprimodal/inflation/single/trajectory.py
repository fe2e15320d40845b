"""The path of one field, whose state is (field, speed)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...support.program import Program
from ...support.wavenumbers import Array
from ..trajectory import MAX_PANELS, Expansion, Stops, Trajectory
from .models import FieldState, Model, state_of
from .rounding import require_precision


@dataclass(frozen=True, eq=False)
class FieldPath(Trajectory[Model]):
    """`field` is phi, less the origin of the model's programs."""

    @property
    def field(self) -> Array:
        """The field at the points."""
        return self.states[..., 0]

    @property
    def speed(self) -> Array:
        """The speed at the points."""
        return self.states[..., 1]

    @property
    def phi(self) -> Array:
        """The field's own value at the points."""
        return self.field + self.model.flow.origin

    @cached_property
    def state(self) -> FieldState[Array]:
        """The state at the points."""
        if not self.field.size:
            return FieldState(*[self.field] * len(FieldState._fields))
        return state_of(self.model, self.field, self.speed)

    @property
    def turning(self) -> NDArray[np.intp]:
        """The panels in which the field is at rest."""
        return np.flatnonzero((self.speed.min(axis=1) <= 0) & (self.speed.max(axis=1) >= 0))

    @property
    def expansion(self) -> Expansion:
        """The energy and epsilon at the points."""
        return Expansion(self.state.energy, self.state.epsilon)

    def place(self, state: Array) -> str:
        """Where a state is, in words."""
        return f"phi = {state[0] + self.model.flow.origin:.6g}"

    def _flow(self) -> tuple[Program, int]:
        return self.model.flow, 0

    def slopes(self, states: Array) -> Array:
        """dphi/dN, at rows of states."""
        return state_of(self.model, *states.T).dphi[:, None]

    def _review(self, states: Array) -> None:
        require_precision(self.model, *states.T)


def integrate(
    model: Model, first: Array, stops: Stops, *, rough: bool = False, most_panels: int = MAX_PANELS
) -> FieldPath:
    """Follow the field from `first` = (field, speed) until it passes a stop or the model fails."""
    return FieldPath.at_start(model, first).onwards(stops, rough=rough, most_panels=most_panels)
