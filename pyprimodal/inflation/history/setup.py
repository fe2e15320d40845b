"""A history with its parameters: how far it is needed, where it ends, and its dynamics.

One field whose zeta freezes is solved in the comoving gauge, which needs only the functions. Else
the fields of model.py are put on their known path, so an unstable one cannot be lost.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, ModelError, SizeError
from ...inin.accuracy import ErrorBound
from ...inin.clock import in_a_row
from .. import ending
from ..background import ASSUMED_BEYOND, Milestones
from ..canonical import as_one_field
from ..dynamics import ModelDynamics
from ..kinks import switches_of
from ..several.course import Course
from ..several.dynamics import FROZEN, HAMILTONIAN
from ..several.junctions import NARROWEST
from ..several.setup import FieldsSetup
from ..several.start import FieldsStart
from ..several.trajectory import HEAVY, FieldsPath
from ..single.dynamics import ComovingDynamics, comoving_background, log_motion
from ..single.vertices import best_hamiltonian
from ..trajectory import Outcome, rises
from .model import HistoryModel
from .table import Table, tabulate

_LEAD = 12.0  # e-folds of depth before k_min crosses, more than the fastest feature needs
_LEAST_LEAD = 4.0  # a fault that is nearer than this surely spoils k_min
_LOOK_BACK = 40.0  # e-folds before the lead, in which a feature matters only if it is sharp
_DEEPEST_KINK = 7.0  # e-folds before k_min crosses; a survey of the features sees no deeper
_RESONANT = 10.0  # radians of k_min in a panel, above which nothing in it can excite a mode
_LEAST_MOTION = 1e-13  # of zeta in an e-fold, which no tolerance can see
_ROUGH = 0.1  # e-folds, the panels of a look-out that cannot be resolved
_ASIDE = 0.5  # e-folds next to a fault, whose narrow panels would pass for a feature
_MOST_EFOLDS = 300.0  # on either side of the pivot, beyond which a would overflow
# The rest of inflation is looked at only if it takes few panels. The others take about a second.
_FEW_PANELS, _MOST_PANELS = 2000, 50_000


@dataclass(frozen=True, eq=False)
class HistorySetup:
    """The `Setup` of a history."""

    model: HistoryModel
    parameters: Mapping[str, float]
    k_pivot: float
    readout_efolds: float | None
    table: None = None  # it has no potential

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
        given, is_read = set(self.model.given), self.readout_efolds is not None
        is_canonical = given.isdisjoint({"c_s", "lambda_over_sigma"})
        if hamiltonian == HAMILTONIAN and not is_canonical:
            raise InputError(f'hamiltonian="{HAMILTONIAN}" needs a history with no sound speed.')
        if "turn_rate" not in given and hamiltonian != HAMILTONIAN:
            dynamics = self._comoving(k_min, k_max, hamiltonian)
            may_be_flat = is_read and is_canonical and hamiltonian == "auto"
            if not may_be_flat or dynamics.log_motion_when_read(k_min, k_max) < math.log(FROZEN):
                return dynamics
        start = FieldsStart((), (), None, None, None, None, self.readout_efolds, self.k_pivot)
        advice = partial(self._earlier_advice, k_min, k_max)
        fields = _KnownPath(self.model.fields, self.parameters, start, advice, history=self)
        found = fields.solve(k_min, k_max, hamiltonian)
        return found if "turn_rate" in given else as_one_field(found)

    def _comoving(self, k_min: float, k_max: float, hamiltonian: str) -> ComovingDynamics:
        table, milestones = self.course(k_min, k_max, is_flat=False)
        # What comes after the modes are frozen for good is left out.
        depth = k_max / self.k_pivot * np.exp(-in_a_row(table.log_horizon))
        moving = log_motion(table.log_inertia, depth, k_max / k_min) > -2 * ending.LOOK_AHEAD
        last = max(in_a_row(table.times)[moving].max(), self.readout_efolds or 1.0)
        table = replace(table, edges=table.edges[: np.searchsorted(table.edges, last) + 1])

        now, pivot = table.columns, (np.searchsorted(table.edges, 0.0), 0)
        rates = now.epsilon, now.eta, now.epsilon_s, now.lambda_over_sigma
        columns = np.array([table.times, np.ones_like(now.H), now.H, now.c_s, *rates])
        a_pivot = self.k_pivot * now.c_s[pivot] / now.H[pivot]
        event, advice = milestones.event, partial(self._earlier_advice, k_min, k_max)
        milestones = replace(milestones, readout=self.readout_efolds)
        background = comoving_background(table.edges, columns, a_pivot, milestones, event, advice)
        if hamiltonian == "auto":
            hamiltonian = best_hamiltonian(background.while_crossing(k_min, k_max))
        return ComovingDynamics(background, hamiltonian, k_min, self.readout_efolds)

    def _earlier_advice(self, k_min: float, k_max: float, _: float) -> str:
        if fault := self.course(k_min, k_max, is_flat=False)[0].faults[0]:
            return f"The history goes no further back, as {fault}. Mend that."
        return "Make the history's features wider or slower."

    def course(
        self, k_min: float, k_max: float, *, is_flat: bool, turning: bool = False
    ) -> tuple[Table, Milestones]:
        """The history up to the readout or the end, if it holds wherever the modes need it."""
        low, high = math.log(k_min / self.k_pivot), max(0.0, math.log(k_max / self.k_pivot))
        readout, near = self.readout_efolds, high + ending.LOOK_AHEAD
        far = near + ending.LOOK_OUT
        try:
            table = self._covering(low - _LOOK_BACK, far, _FEW_PANELS, turning)
        except SizeError:
            rough = self._covering(low, far, _MOST_PANELS, turning, _ROUGH)
            if readout or _settled_by(rough, low, high, is_flat) <= _reaches(rough, near):
                far = readout or near
            back = _LOOK_BACK if switches_of(self.model.running.values()) else 0.0
            table = self._covering(low - back, far, _MOST_PANELS, turning)

        milestones, (early, late) = _milestones(table), table.faults
        last = min(time for time in (milestones.end, readout, table.edges[-1]) if time is not None)
        if readout is not None and milestones.end is not None and readout > milestones.end:
            raise ModelError(
                f"readout_efolds = {readout:g} is never reached: {milestones.ending}. Read zeta "
                "earlier, or change the history."
            )
        if table.log_horizon[table.times <= max(0.0, low)].min() > low - _LEAST_LEAD:
            if early:
                mend = "The modes need it there. Mend it, or raise k_min."
                raise early._replace(mend=mend).error()
            raise ModelError(
                f"In the history, k_min = {k_min:g} does not start deep inside the sound horizon: "
                "a H / c_s must grow before N = 0. Lower epsilon, or the growth of c_s."
            )
        if late and last == table.edges[-1]:
            if readout or table.log_horizon.max() < near:
                raise late.error()
            last -= _ASIDE
        if early:
            table = replace(table, edges=table.edges[table.edges >= early.time + _ASIDE])
        table = table.until(last)
        if fault := table.first_break(_reaches(table, low - _DEEPEST_KINK), is_flat=is_flat):
            last = fault.time - _ASIDE
            if readout or last <= max(_settled_by(table, low, high, is_flat), 0.0):
                raise fault.error()
            table = table.until(last)
            if is_flat:  # the fields would be asked for the surface on which inflation ends
                milestones = replace(milestones, end=None)
        return _without_its_quiet_past(table, low), milestones

    def _covering(
        self, low: float, high: float, most_panels: int, turning: bool, finest: float = NARROWEST
    ) -> Table:
        """The history until each side has a fault, or passes its ln(k / k_pivot)."""
        values, low = list(self.parameters.values()), low - _LEAD
        before, after = low, max(high, self.readout_efolds or 0.0)
        while True:
            span = max(before, -_MOST_EFOLDS), min(after, _MOST_EFOLDS)
            table = tabulate(self.model, values, span, most_panels, turning=turning, finest=finest)
            (early, late), reached = table.faults, table.log_horizon
            # A tenth of what is missing is no reason to go on: the leads have room to spare.
            lack_before = 0.0 if early else max(0.0, reached.min() - low - _LEAD / 10)
            lack_after = 0.0 if late else max(0.0, high - ending.LOOK_AHEAD / 10 - reached.max())
            if self.readout_efolds or reached[-1, -1] < reached.max() - ending.GIVEN_UP:
                lack_after = 0.0
            before, after = before - 2 * math.ceil(lack_before), after + 2 * math.ceil(lack_after)
            if span == (max(before, -_MOST_EFOLDS), min(after, _MOST_EFOLDS)):
                return table


def _reaches(table: Table, log_k: float) -> float:
    """When the mode with some ln(k / k_pivot) first crosses, or else an end of the table."""
    crossed = np.maximum.accumulate(in_a_row(table.log_horizon))
    return float(np.interp(log_k, crossed, in_a_row(table.times)))


def _settled_by(table: Table, low: float, high: float, is_flat: bool) -> float:
    """The last time at which zeta may move, by its own momentum or by a turn."""
    now, times = table.columns, in_a_row(table.times)
    depth = np.exp(high - in_a_row(table.log_horizon))
    moving = log_motion(table.log_inertia, depth, math.exp(high - low)) > math.log(_LEAST_MOTION)
    if is_flat:
        # The isocurvature, relative to zeta, grows at this rate from when any mode has crossed.
        rate = np.sqrt(np.maximum(9 / 4 - now.mass_squared, 0)) - 3 / 2 + now.epsilon / 2
        growth = in_a_row(table.integral(rate) - np.log(now.epsilon) / 2)
        is_crossing = (depth >= 1) & (times >= _reaches(table, low - 1))
        least = np.minimum.accumulate(np.where(is_crossing, growth, np.inf))
        turn = np.abs(in_a_row(now.turn_rate))
        moving |= turn > _LEAST_MOTION * np.exp(np.minimum(least - growth, _MOST_EFOLDS))
    return float(times[moving].max())


def _without_its_quiet_past(table: Table, low: float) -> Table:
    """The table from the lead, or from an earlier feature that is sharp enough to excite k_min."""
    log_radians = low - table.log_horizon[:, -1] + np.log(np.diff(table.edges))
    is_needed = (log_radians < math.log(_RESONANT)) | (table.log_horizon[:, -1] > low - _LEAD)
    first = min(int(np.argmax(is_needed)), int(np.searchsorted(table.edges, 0.0)) - 1)
    if first <= 0:
        return table
    return replace(table, edges=table.edges[first:], faults=(None, table.faults[1]))


def _milestones(table: Table) -> Milestones:
    """Inflation ends at the peak of a H, if epsilon reaches 1 there."""
    edges, epsilon, late = table.edges, table.columns.epsilon, table.faults[1]
    if (at_pivot := epsilon[np.searchsorted(edges, 0.0), 0]) >= 1:
        raise ModelError(f"In the history, epsilon is {at_pivot:.3g} at N = 0. It must be below 1.")
    growth = table.times + np.log(table.columns.H)
    starts = [time for time in rises(edges, epsilon, 1.0) if time > edges[0]]
    stops = rises(edges, -epsilon, -1.0)
    peak = table.times.ravel()[np.argmax(np.where(table.times > 0, growth, -np.inf))]
    end = None if peak == edges[-1] else min(starts, key=lambda time: abs(time - peak))
    stops = [time for time in stops if starts and starts[0] < time < (end or math.inf)]
    pauses = tuple(zip(starts, stops, strict=False))
    if end is not None:
        return Milestones(end, pauses, f"inflation ends (epsilon reaches 1) at N = {end:.2f}")
    event = str(late) if late else f"inflation is still going on at N = {edges[-1]:.4g}"
    return Milestones(None, pauses, event + ASSUMED_BEYOND)


@dataclass(frozen=True, eq=False, kw_only=True)
class _KnownPath(FieldsSetup):
    """The fields of a history, whose path needs no integration."""

    history: HistorySetup

    def _settled(self, k_min: float, k_max: float) -> tuple[Course, ErrorBound]:
        table, milestones = self.history.course(k_min, k_max, is_flat=True)
        if table.columns.mass_squared.max() > HEAVY**2:
            return self._course(table, milestones, is_aligned=True), ErrorBound(0.0, "")
        return self._followed(k_min, k_max), ErrorBound(0.0, "")

    def _followed(self, k_min: float, k_max: float) -> Course:
        found = self.history.course(k_min, k_max, is_flat=True, turning=True)
        return self._course(*found, is_aligned=False)

    def _course(self, table: Table, milestones: Milestones, *, is_aligned: bool) -> Course:
        """The frame turns back against the path, unless it is aligned with it."""
        now, model = table.columns, self.model.bind(table.values)
        speed, zero = np.sqrt(2 * now.epsilon), np.zeros_like(now.H)
        angle = zero if is_aligned else table.integral(now.turn_rate)
        cosine, sine = np.cos(angle), np.sin(angle)
        velocity = now.H * speed * cosine, now.H * speed * sine
        rows = [table.times, zero, *velocity, cosine / speed, -sine, sine / speed, cosine]
        rows = rows if len(model.names) == 2 else [rows[0], rows[2], rows[4]]
        states = np.stack([*rows, *table.carried], axis=-1)
        path = FieldsPath(
            model, table.edges, states, states[-1, -1], Outcome.STILL_GOING, is_stiff=is_aligned
        )
        return Course(path, 0.0, milestones)
