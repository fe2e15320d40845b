"""The path of the homogeneous fields, as the Fortran background stepper finds it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..formulas.program import Program
from ..inin.clock import PANEL_POINTS
from ..support.native import check_status, kernels
from ..support.piecewise import Piecewise, crossing, lobatto_points, lobatto_transform, spread
from ..support.wavenumbers import Array

Model = TypeVar("Model")

MAX_PANELS = 150_000  # they take about half a gigabyte
_MOST_EFOLDS = 30_000.0  # inflation that goes on for longer is taken never to end
_LOOK_BACK = 100.0  # e-folds before the pivot; with more, exp(-N) would overflow in the end
_PANELS_A_CALL = 256
_FIRST_WIDTH = 0.5  # e-folds; the stepper soon finds its own
# A field that has turned this often only oscillates about a minimum, and cannot leave it again.
_MOST_TURNS = 8
# A field has stalled once it has slowed this much, and an e-fold moves it by so little of its value
# that rounding shows.
_STALLED_SHARE_OF_FASTEST, _STALLED_SHARE_OF_FIELD = 1e-3, 1e-7


class Outcome(IntEnum):
    """Why an integration ended. All but the last are those of fortran/motion.f90."""

    STILL_GOING = 0
    REACHED_FIELD = 1
    REACHED_HORIZON = 2
    INFLATION_ENDED = 3
    FIELD_TRAPPED = 4
    NEGATIVE_ENERGY = 5
    UNSTABLE_SOUND = 6
    NEGATIVE_KINETIC = 7
    NOT_FINITE = 8
    BAD_METRIC = 9
    FIELD_STALLED = 10


_EXPLANATIONS = {
    Outcome.STILL_GOING: "the background takes more than its limit of steps",
    Outcome.REACHED_FIELD: "inflation ends (the field reaches phi_end)",
    Outcome.REACHED_HORIZON: "inflation is still going on",
    Outcome.INFLATION_ENDED: "inflation ends (epsilon reaches 1)",
    Outcome.FIELD_TRAPPED: "the field stops and turns round, and is trapped",
    Outcome.NEGATIVE_ENERGY: "the energy density is zero or negative",
    Outcome.UNSTABLE_SOUND: "the sound speed has c_s^2 <= 0",
    Outcome.NEGATIVE_KINETIC: "the kinetic term has the wrong sign (P_X <= 0)",
    Outcome.NOT_FINITE: "the model is undefined, overflows, or runs off its table",
    Outcome.BAD_METRIC: "the metric is not positive, or the coordinates are singular,",
    Outcome.FIELD_STALLED: "the field slows to a stop",
}


class Stretch(NamedTuple):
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
    which: int = 0  # the field that is meant
    time: float = _MOST_EFOLDS
    sound_horizon: float = math.inf  # N + ln(H / c_s) rises to this
    horizon: float = math.inf  # N + ln H rises to this
    least_horizon: float = -math.inf  # N + ln H falls to this
    at_epsilon_one: bool = True


@dataclass(frozen=True, eq=False)
class Trajectory(ABC, Generic[Model]):
    """The state at the Lobatto points of consecutive panels in N.

    A state begins with the fields.
    """

    model: Model
    edges: Array
    states: Array  # (panels, points, state)
    last: Array  # the state at the last edge
    outcome: Outcome

    @classmethod
    def at_start(cls, model: Model, first: Array) -> Self:
        """A path with no panels yet, at N = 0."""
        return cls(
            model, np.zeros(1), np.zeros((0, PANEL_POINTS, len(first))), first, Outcome.STILL_GOING
        )

    @property
    @abstractmethod
    def energy(self) -> Array:
        """The energy density at the points."""

    @property
    @abstractmethod
    def epsilon(self) -> Array:
        """Epsilon at the points."""

    @abstractmethod
    def place(self, state: Array) -> str:
        """Where a state is, in words."""

    @abstractmethod
    def _flow(self) -> tuple[Program, int]:
        """The program that is integrated, and the kernel's `fields`."""

    @abstractmethod
    def slopes(self, states: Array) -> Array:
        """dphi/dN of each field, at rows of states."""

    @abstractmethod
    def _review(self, states: Array) -> None:
        """Raise if rows of states from a precise path cannot be trusted."""

    @property
    def has_one_field(self) -> bool:
        """Whether the state holds a single field."""
        return self._flow()[1] <= 1

    @cached_property
    def times(self) -> Array:
        """N at the points."""
        return spread(self.edges[:-1], self.edges[1:], lobatto_points(PANEL_POINTS))

    def is_open(self, to_end: Stops) -> bool:
        """Whether the path stopped only because it was asked to, before the end of inflation."""
        asked = self.outcome in (Outcome.REACHED_FIELD, Outcome.REACHED_HORIZON)
        return asked and not self.passes(to_end)

    def ending(self, time: float | None = None) -> str:
        """What happens at the end, as a clause. `time` says when, within the last panel."""
        state = self.last if time is None else self.at(np.array([time]))[:, 0]
        return f"{_EXPLANATIONS[self.outcome]} at {self.place(state)}"

    def at(self, times: Array) -> Array:
        """The state at any times, along a new first axis."""
        return Piecewise.from_lobatto(self.edges, np.moveaxis(self.states, -1, 0))(times)

    def passes(self, stops: Stops) -> list[float]:
        """The times at which a field reaches its stop."""
        if math.isinf(stops.field):
            return []
        return rises(self.edges, (self.states[..., stops.which] - stops.field) * stops.side, 0.0)

    def first_kept(self, pivot: float) -> int:
        """The first panel that is worth tabulating, for a pivot at some time."""
        return max(0, int(np.searchsorted(self.edges, pivot - _LOOK_BACK)) - 1)

    def panels(self, first: int, stop: int) -> Self:
        """A run of the panels."""
        if (first, stop) == (0, len(self.states)):
            return self
        return replace(self, edges=self.edges[first : stop + 1], states=self.states[first:stop])

    def until(self, time: float) -> Self:
        """The path, cut short at a time."""
        edges = cut_short(self.edges, time)
        kept = self.states[: max(0, len(edges) - 3)]
        last = self._on(edges[-3:][:-1], edges[-3:][1:])
        return replace(self, edges=edges, states=np.concatenate([kept, last]), last=last[-1, -1])

    def halved(self, chosen: NDArray[np.bool_]) -> Self:
        """The path with some of its panels cut in two."""
        edges = np.sort(np.append(self.edges, (self.edges[:-1] + self.edges[1:])[chosen] / 2))
        states, is_new = np.repeat(self.states, 1 + chosen, axis=0), np.repeat(chosen, 1 + chosen)
        states[is_new] = self._on(edges[:-1][is_new], edges[1:][is_new])
        return replace(self, edges=edges, states=states)

    def joined(self, later: Self) -> Self:
        """The path with the one that follows it."""
        if not len(self.states):
            return later
        edges = np.append(self.edges, later.edges[1:])
        return replace(later, edges=edges, states=np.concatenate([self.states, later.states]))

    def onwards(self, stops: Stops, *, rough: bool = False, most_panels: int = MAX_PANELS) -> Self:
        """The path that follows this one, until it passes a stop or the model fails.

        A rough path is good to about four digits, and costs a tenth as much.
        """
        return self._advanced(stops, rough, most_panels)

    def _run(self, **settings: Any) -> Stretch:
        """One call of the stepper, which goes on from the end of this path."""
        program, fields = self._flow()
        settings = {"stiff": False, "settling": 0.0, "state": self.last[:, None], **settings}
        stretch = Stretch(
            *kernels.background(*program.arguments, fields, self.edges[-1], **settings)
        )
        check_status(stretch.status, "background stepper")
        return stretch._replace(states=stretch.states.T[: stretch.panels])

    def _advanced(self, stops: Stops, rough: bool, most_panels: int, **first_call: Any) -> Self:
        states: list[Array] = []
        edges, behind = [self.edges[-1:]], self
        width, turns_left, outcome, fastest = _FIRST_WIDTH, _MOST_TURNS, Outcome.STILL_GOING, 0.0
        while outcome == Outcome.STILL_GOING and len(states) * _PANELS_A_CALL < most_panels:
            stretch = behind._run(
                **vars(stops),
                rough=rough,
                room=min(most_panels, _PANELS_A_CALL),
                width=width,
                turns_left=turns_left,
                **({} if states else first_call),
            )
            width, turns_left, panels = stretch.width, stretch.turns_left, stretch.panels
            outcome = Outcome(stretch.outcome)
            edges.append(stretch.edges[1 : panels + 1])
            states.append(stretch.states)
            last = states[-1][-1, -1] if panels else behind.last
            if panels and not rough and outcome != Outcome.BAD_METRIC:
                self._review(states[-1][:, -1])
            if outcome == Outcome.STILL_GOING:
                slopes = np.abs(self.slopes(states[-1][:, 0]))
                fastest = max(fastest, slopes.max())
                sizes = np.abs(last[: slopes.shape[1]])
                stalled = np.minimum(
                    _STALLED_SHARE_OF_FASTEST * fastest, _STALLED_SHARE_OF_FIELD * sizes
                )
                if np.all(slopes[-1] < np.maximum(1e-100, stalled)):
                    outcome = Outcome.FIELD_STALLED
                behind = replace(self, edges=stretch.edges, states=stretch.states, last=last)
        every = np.concatenate(states)
        return replace(self, edges=np.concatenate(edges), states=every, last=last, outcome=outcome)

    def _on(self, starts: Array, stops: Array) -> Array:
        """The states at the points of other panels."""
        return np.moveaxis(self.at(spread(starts, stops, lobatto_points(PANEL_POINTS))), 0, -1)


def cut_short(edges: Array, time: float) -> Array:
    """The edges of panels that end at a time. The first edge stays where it is."""
    edges = np.append(edges[: max(1, int(np.searchsorted(edges, time)))], time)
    if len(edges) > 2 and edges[-1] - edges[-2] < (edges[-2] - edges[-3]) / 2:
        edges[-2] = (edges[-3] + time) / 2  # a sliver of a panel would pass for a feature
    return edges


def rises(edges: Array, values: Array, level: float) -> list[float]:
    """The times at which a quantity, given at the points of panels, rises through a level."""
    points, found = lobatto_points(values.shape[1]), []
    for panel, i in np.argwhere((values[:, :-1] < level) & (values[:, 1:] >= level)):
        series = lobatto_transform(len(points)) @ (values[panel] - level)
        share = (crossing(series, points[i], points[i + 1]) + 1) / 2
        start, stop = edges[panel : panel + 2]
        found.append(float(start + share * (stop - start)))
    return found
