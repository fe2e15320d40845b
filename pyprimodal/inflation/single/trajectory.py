"""The path of one field, whose state is (field, speed), and the precision that it needs.

Terms that cancel, as on the plateau of a quotient or at an inflection point, leave noise in the
force. The error control would take that noise for features of the model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...formulas.program import Program
from ...support.wavenumbers import Array
from ..trajectory import MAX_PANELS, Kinematics, Stops, Trajectory
from .models import Flow, LocalState, Model, flow_of, state_of

# Of the force. The stepper starts to shorten its panels at about ten times this.
_MOST_NOISE = 3e-11
_POINTS_CHECKED = 6  # noise shortens the panels, so evenly chosen panels find it


class RoundingShows(Exception):
    """The model must be solved again in quadruple precision. Users never see this."""


def can_extend(model: Model) -> bool:
    """Whether more precision is to be had. A table has only the digits that it holds."""
    return not (model.flow.extended or model.flow.has_table)


def extended(model: Model, origin: float) -> Model:
    """The model in quadruple precision, with the field counted from `origin` to keep its digits."""
    switches = model.switches and model.switches.extended_about(origin)
    return Model(model.flow.extended_about(origin), model.state.extended_about(origin), switches)


def require_precision(model: Model, field: Array, speed: Array) -> None:
    """Raise `RoundingShows` if the acceleration is noisy along a stretch of path."""
    if not can_extend(model):
        return
    chosen = [*range(0, len(field), 1 + len(field) // _POINTS_CHECKED), np.abs(speed).argmin()]
    field, speed = field.take(chosen), speed.take(chosen)
    flow = flow_of(model, field, speed)
    # The next number after phi shows what the rounding of phi itself does.
    exact = Flow(*model.exact_flow(np.nextafter(field, np.inf), speed)).speed_slope
    # A fast feature has short panels anyway, in which noise has less time to act.
    allowed = _MOST_NOISE * (3 * np.abs(speed) + np.abs(exact)) * np.maximum(1, flow.feature_rate)
    if (np.abs(flow.speed_slope - exact) > allowed).any():
        raise RoundingShows


@dataclass(frozen=True, eq=False)
class OneFieldPath(Trajectory[Model]):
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
    def state(self) -> LocalState[Array]:
        """The state at the points."""
        if not self.field.size:
            return LocalState(*[self.field] * len(LocalState._fields))
        return state_of(self.model, self.field, self.speed)

    @property
    def turning(self) -> NDArray[np.intp]:
        """The panels in which the field is at rest."""
        return np.flatnonzero((self.speed.min(axis=1) <= 0) & (self.speed.max(axis=1) >= 0))

    @property
    def kinematics(self) -> Kinematics:
        """The energy and epsilon at the points."""
        return Kinematics(self.state.energy, self.state.epsilon)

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
) -> OneFieldPath:
    """Follow the field from `first` = (field, speed) until it passes a stop or the model fails."""
    return OneFieldPath.at_start(model, first).onwards(stops, rough=rough, most_panels=most_panels)
