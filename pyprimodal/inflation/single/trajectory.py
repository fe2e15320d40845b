"""The path of the homogeneous field, as the Fortran background stepper finds it."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.native import check_status, kernels
from ...support.piecewise import Piecewise, crossing, lobatto_points, lobatto_transform, spread
from ...support.wavenumbers import Array
from .models import FieldState, Model, state_of
from .rounding import require_precision

MAX_PANELS = 50_000
_MOST_ROUGH_PANELS = 1024  # in a look ahead, so that it costs a few milliseconds at most
_PANELS_A_CALL = 256
_FIRST_WIDTH = 0.5  # e-folds; the stepper soon finds its own
# A field that has turned this often only oscillates about a minimum, and cannot leave it again.
_MOST_TURNS = 8
# A field has stalled once it has slowed this much, and an e-fold moves it by so little of its value
# that rounding shows.
_STALLED_SHARE_OF_FASTEST, _STALLED_SHARE_OF_FIELD = 1e-3, 1e-7


class Outcome(IntEnum):
    """Why an integration ended. All but the last are those of fortran/background_stepper.f90."""

    STILL_GOING = 0
    REACHED_FIELD = 1
    REACHED_HORIZON = 2
    INFLATION_ENDED = 3
    FIELD_TRAPPED = 4
    NEGATIVE_ENERGY = 5
    UNSTABLE_SOUND = 6
    NEGATIVE_KINETIC = 7
    NOT_FINITE = 8
    FIELD_STALLED = 9


_EXPLANATIONS = {
    Outcome.STILL_GOING: "the background takes more than its limit of steps",
    Outcome.REACHED_FIELD: "inflation ends (the field reaches phi_end)",
    Outcome.REACHED_HORIZON: "inflation is still going on",
    Outcome.INFLATION_ENDED: "inflation ends (epsilon reaches 1)",
    Outcome.FIELD_TRAPPED: "the field stops and turns round, and is trapped",
    Outcome.NEGATIVE_ENERGY: "the energy density is zero or negative",
    Outcome.UNSTABLE_SOUND: "the sound speed has c_s^2 <= 0",
    Outcome.NEGATIVE_KINETIC: "the kinetic term has the wrong sign (P_X <= 0)",
    Outcome.NOT_FINITE: "the model is undefined or infinite, or its table ends",
    Outcome.FIELD_STALLED: "the field slows to a stop",
}


class _Stretch(NamedTuple):
    """What one call of the stepper returns."""

    width: float
    turns_left: int
    edges: Array
    states: Array
    panels: int
    outcome: int
    status: int


@dataclass(frozen=True)
class Stops:
    """An integration ends with the first panel that passes one of these."""

    field: float = math.inf
    side: float = 1.0  # 1 if `field` is reached from below, and -1 if from above
    sound_horizon: float = math.inf  # N + ln(H / c_s) rises to this
    horizon: float = math.inf  # N + ln H rises to this
    least_horizon: float = -math.inf  # N + ln H falls to this
    at_epsilon_one: bool = True


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The state at the Lobatto points of consecutive panels in N."""

    model: Model
    edges: Array
    field: Array  # (panels, points): phi, less the origin of the model's programs
    speed: Array
    last: Array  # (field, speed) at the last edge
    outcome: Outcome

    @cached_property
    def times(self) -> Array:
        """N at the points."""
        return spread(self.edges[:-1], self.edges[1:], lobatto_points(self.field.shape[1]))

    @cached_property
    def state(self) -> FieldState[Array]:
        """The state at the points."""
        if not self.field.size:
            return FieldState(*[self.field] * len(FieldState._fields))
        return state_of(self.model, self.field, self.speed)

    @property
    def phi(self) -> Array:
        """The field's own value at the points."""
        return self.field + self.model.flow.origin

    @property
    def turning(self) -> NDArray[np.intp]:
        """The panels in which the field is at rest."""
        return np.flatnonzero((self.speed.min(axis=1) <= 0) & (self.speed.max(axis=1) >= 0))

    def ending(self, time: float | None = None) -> str:
        """What happens at the end, as a clause. `time` says when, within the last panel."""
        field = self.last[0] if time is None else self.at(np.array([time]))[0, 0]
        return f"{_EXPLANATIONS[self.outcome]} at phi = {field + self.model.flow.origin:.6g}"

    def at(self, times: Array) -> Array:
        """The field and the speed at any times."""
        return Piecewise.from_lobatto(self.edges, np.array([self.field, self.speed]))(times)

    def rises(self, values: Array, level: float) -> list[float]:
        """The times at which a quantity, given at the points, rises through a level."""
        points, found = lobatto_points(values.shape[1]), []
        for panel, i in np.argwhere((values[:, :-1] < level) & (values[:, 1:] >= level)):
            series = lobatto_transform(len(points)) @ (values[panel] - level)
            share = (crossing(series, points[i], points[i + 1]) + 1) / 2
            start, stop = self.edges[panel : panel + 2]
            found.append(float(start + share * (stop - start)))
        return found

    def panels(self, first: int, stop: int) -> "Trajectory":
        """A run of the panels."""
        if (first, stop) == (0, len(self.field)):
            return self
        field, speed = self.field[first:stop], self.speed[first:stop]
        return replace(self, edges=self.edges[first : stop + 1], field=field, speed=speed)

    def until(self, time: float) -> "Trajectory":
        """The path, cut short at a time."""
        path = self.panels(0, max(1, int(np.searchsorted(self.edges, time))))
        edges = np.append(path.edges[:-1], time)
        last = self.at(spread(edges[-2:-1], edges[-1:], lobatto_points(self.field.shape[1])))
        field, speed = np.vstack([path.field[:-1], last[0]]), np.vstack([path.speed[:-1], last[1]])
        return replace(self, edges=edges, field=field, speed=speed, last=last[:, 0, -1])

    def onwards(self, stops: Stops, *, rough: bool = False) -> "Trajectory":
        """The path that follows this one."""
        most = _MOST_ROUGH_PANELS if rough else MAX_PANELS
        return integrate(
            self.model, self.last, self.edges[-1], stops, rough=rough, most_panels=most
        )

    def joined(self, later: "Trajectory") -> "Trajectory":
        """The path with the one that follows it."""
        return replace(
            later,
            edges=np.append(self.edges, later.edges[1:]),
            field=np.vstack([self.field, later.field]),
            speed=np.vstack([self.speed, later.speed]),
        )


def integrate(
    model: Model,
    first: Array,
    time: float,
    stops: Stops,
    *,
    rough: bool = False,
    most_panels: int = MAX_PANELS,
) -> Trajectory:
    """Follow the field from `first` = (field, speed) until it passes a stop or the model fails.

    A rough path is good to about four digits, and costs a tenth as much.
    """
    states: list[Array] = []
    edges, last = [np.array([time])], first
    width, turns_left, outcome, fastest = _FIRST_WIDTH, _MOST_TURNS, Outcome.STILL_GOING, 0.0
    while outcome == Outcome.STILL_GOING and len(states) * _PANELS_A_CALL < most_panels:
        found = kernels.background(
            *model.flow.arguments,
            time=edges[-1][-1],
            state=last,
            **vars(stops),
            rough=rough,
            room=_PANELS_A_CALL,
            width=width,
            turns_left=turns_left,
        )
        stretch = _Stretch(*found)
        check_status(stretch.status, "background stepper")
        width, turns_left, panels = stretch.width, stretch.turns_left, stretch.panels
        outcome = Outcome(stretch.outcome)
        edges.append(stretch.edges[1 : panels + 1])
        states.append(stretch.states.T[:panels])
        last = states[-1][-1, -1] if panels else last
        if panels and not rough:
            require_precision(model, *states[-1][:, -1].T)
        if outcome == Outcome.STILL_GOING:
            slopes = np.abs(state_of(model, *states[-1][:, 0].T).dphi)
            fastest = max(fastest, slopes.max())
            stalled = min(
                _STALLED_SHARE_OF_FASTEST * fastest, _STALLED_SHARE_OF_FIELD * abs(last[0])
            )
            if slopes[-1] < max(1e-100, stalled):
                outcome = Outcome.FIELD_STALLED
    field, speed = np.concatenate(states).transpose(2, 0, 1)
    return Trajectory(model, np.concatenate(edges), field, speed, last, outcome)
