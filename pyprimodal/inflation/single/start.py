"""Where one field starts and with what speed, where it ends, and where its pivot lies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import ModelError
from ...formulas.program import Threshold
from ..ending import SPARE_SHARE
from ..trajectory import Outcome, Stops, rises
from .models import OUTPUT, Model, OneFieldPath, RoundingShows
from .slow_roll import (
    LEAST_SPEED,
    MOST_SPEED,
    exact_slopes,
    precise_enough,
    short_form,
    terminal_slopes,
    uphill,
)

_TRIAL_SPEEDS = np.geomspace(LEAST_SPEED, MOST_SPEED, 217)
_HALVINGS = 42  # they find a speed to 1e-12
_RUN_UP = 6.0  # e-folds, over which a departure from the attractor shrinks by 1e8
_LONG_ENOUGH = 5.0  # e-folds of run-up that leave no doubt
# A run-up with more panels than this goes on roughly, but for its last third.
_MANY_PANELS, _MOST_PANELS = 512, 40_000
_RELAXATION = np.array([0.21, 1 / 3])  # e-folds by which the speed lags the force; two cannot alias
_STUCK = 1e-4  # the share of its speed that is left to a field caught in a minimum on the way
_MOST_DOUBT = 0.5  # a start is slowed by its doubt to test it, and must still move

# E-folds from a start that is chosen for the user until k_min crosses. The windows for the fastest
# features take 8 of them, and the rest lets the field settle on its attractor.
USUAL_DEPTH = 11.0
_SPARE_EFOLDS = 2.0  # that advice adds, as a finer plan needs an earlier start
_MOST_ADVISED_EPSILON = 0.9  # advice divides by 1 - epsilon
_OFF_THE_ATTRACTOR = 0.1  # the relative difference in dphi/dN that makes a start a transient
_LEAST_MOTION = 1e-9  # of phi in an e-fold, below which a double cannot follow the field


def attractor_speed(model: Model, phi: float, towards: float) -> tuple[float, float]:
    """The speed at `phi` of a field that has been rolling for a while, and its relative doubt.

    The field is set off some e-folds uphill at the terminal speed, where friction balances the
    force. That speed's distance from the attractor then fades like exp(-3 N) on the way to `phi`.
    Where it could roll either way, the sign of `towards` decides.
    """
    field = phi - model.origin
    speed = _terminal_speed(model, field, towards)
    slope = model.state_at(field, speed).dphi
    # The model may fail behind phi, beyond a hilltop or the end of a table.
    for efolds in (_RUN_UP, _RUN_UP / 4):
        behind = field - efolds * slope
        try:
            first = _terminal_speed(model, behind, speed)
        except ModelError:
            continue
        if first * speed > 0 and behind != field:
            path = _run_up(model, behind, first, field)
            if path.outcome == Outcome.REACHED_FIELD and not len(path.turning):
                time = rises(path.edges, (path.field - field) * np.sign(speed), 0.0)[0]
                doubt = 0.0 if time > _LONG_ENOUGH else _lag(model, behind, first)
                return float(path.at(np.array([time]))[1, 0]), doubt * np.exp(-3 * time)
    return speed, _lag(model, field, speed)


def _run_up(model: Model, behind: float, speed: float, field: float) -> OneFieldPath:
    there = Stops(field, np.sign(speed))
    path = OneFieldPath.at_start(model, np.array([behind, speed]))
    path = path.onwards(there, most_panels=_MANY_PANELS)
    is_stuck = len(path.turning) or abs(path.last[1] / speed) < _STUCK
    if path.outcome != Outcome.STILL_GOING or is_stuck:
        return path
    nearly = Stops(field + (behind - field) / 3, there.side)
    if not path.passes(nearly):
        rough = path.onwards(nearly, rough=True, most_panels=_MOST_PANELS)
        if rough.outcome != Outcome.REACHED_FIELD or not rough.passes(there):
            path = path.joined(rough)
        if rough.outcome != Outcome.REACHED_FIELD:
            return path
    return path.joined(path.onwards(there, most_panels=_MOST_PANELS))


def _lag(model: Model, field: float, speed: float) -> float:
    """How far the attractor may be from the terminal speed: by what that changes as it relaxes."""
    with suppress(ModelError):
        ahead = field + model.state_at(field, speed).dphi * _RELAXATION
        changes = [abs(_terminal_speed(model, place, speed) / speed - 1) for place in ahead]
        return min(max(changes), _MOST_DOUBT)
    return _MOST_DOUBT


def speed_for_slope(model: Model, phi: float, slope: float) -> float:
    """The speed at which dphi/dN has the given value."""
    field = phi - model.origin
    if not slope and np.isfinite(model.flow_at(field, 0.0).speed_slope):
        return 0.0
    # It rises with the speed in most models, but falls where the energy is all kinetic.
    for side in (-1.0, 1.0) if slope else ():
        sign = np.sign(slope)
        for speed in _roots(model, field, Threshold(OUTPUT.dphi, side * sign, slope), sign):
            state = model.state_at(field, speed)
            if abs(state.dphi / slope - 1) < 1e-6 and state.epsilon > 0 and state.sound_squared > 0:
                return speed
    _require_energy(model, field)
    reason = (
        "That is above the model's speed limit" if slope else "Its equation is singular at rest"
    )
    raise ModelError(
        f"The field cannot have dphi_start = {slope:g} at phi_start = {phi:g}. {reason}. Leave it "
        "out to start on the attractor."
    )


def _roots(model: Model, field: float, test: Threshold, sign: float) -> Iterator[float]:
    """Speeds of one sign, slowest first, at which a member of the state stops passing a test.

    It may stop by becoming undefined: a speed limit can lie within a hair of the root.
    """
    speeds = sign * _TRIAL_SPEEDS
    passes = test.side * (model.state(field, speeds)[test.output] - test.level) > 0
    for i in (passes[:-1] > passes[1:]).nonzero()[0]:
        within, beyond = speeds[i : i + 2, None]
        yield float(model.state.bisect(test, field, within, beyond, _HALVINGS)[0])


def _terminal_speed(model: Model, field: float, towards: float) -> float:
    """The speed at which friction balances the force."""
    phi = field + model.origin
    problems = []
    for sign in (1.0, -1.0) if towards > 0 else (-1.0, 1.0):
        for speed in _roots(model, field, Threshold(OUTPUT.push, sign), sign):
            state = model.state_at(field, speed)
            epsilon, sound_squared = state.epsilon, state.sound_squared
            if sound_squared <= 0:
                problems.append(f"c_s^2 = {sound_squared:.3g}; it must be positive")
            elif epsilon <= 0:
                problems.append("a kinetic term of the wrong sign (P_X <= 0)")
            elif epsilon < 1:
                return speed
            else:
                problems.append(f"epsilon = {epsilon:.3g}; inflation needs epsilon < 1")
    _require_energy(model, field)
    if problems:
        raise ModelError(
            f"On the attractor at phi_start = {phi:g} the model has {problems[0]}. "
            "Change the model or phi_start."
        )
    trials = model.state_at(field, _TRIAL_SPEEDS)
    has_energy = trials.energy > 0
    hint = "If the potential is flat there, move phi_start or give dphi_start."
    if np.any(trials.sound_squared[has_energy & (np.abs(trials.epsilon) < 1)] <= 0):
        hint = "It has c_s^2 <= 0 at inflating speeds; check P_X and P_X + 2 X P_XX."
    elif np.any(trials.epsilon[has_energy] < 0):
        hint = "Its kinetic term has the wrong sign (P_X < 0)."
    raise ModelError(f"The model has no attractor at phi_start = {phi:g}. {hint}")


def _require_energy(model: Model, field: float) -> None:
    state, phi = model.state_at(field, LEAST_SPEED), field + model.origin
    energy = state.energy
    if energy <= 0:
        raise ModelError(
            f"The potential energy at phi_start = {phi:g} is zero or negative ({energy:.3g}). "
            "Inflation needs positive energy: check the signs and phi_start."
        )
    if not np.isfinite(energy + state.push):
        raise ModelError(
            f"The model is undefined or infinite at phi_start = {phi:g}. Check for a division "
            "by zero, a root or logarithm of a negative number, or a table that ends too soon."
        )


@dataclass(frozen=True)
class Start:
    """The settings of a scenario's background, and the range of k that it must serve."""

    phi_start: float
    dphi_start: float | None
    phi_pivot: float | None
    efolds_before_end: float | None
    efolds_after_start: float | None
    phi_end: float | None
    readout_efolds: float | None
    k_pivot: float
    k_min: float
    k_max: float
    most_efolds: float = math.inf  # to follow the field in search of the pivot or the end
    nudge: float = 0.0  # the share by which to slow the start, to see whether that matters

    @property
    def usual_lead(self) -> float:
        """The e-folds before the pivot that are enough for almost any model."""
        return max(0.0, math.log(self.k_pivot / self.k_min)) + USUAL_DEPTH

    @property
    def target(self) -> float | None:
        """The first value that the field is said to reach."""
        return self.phi_end if self.phi_pivot is None else self.phi_pivot

    def launch(self, model: Model) -> tuple[float, float]:
        """The speed at the start, and how far it may be from the one that was meant, relatively.

        On the attractor it must lead towards the pivot and the end.
        """
        pivot, end = self.phi_pivot, self.phi_end
        if pivot is not None and end is not None and (pivot - self.phi_start) * (end - pivot) <= 0:
            raise ModelError(
                f"phi_pivot = {pivot:g} must lie between phi_start = {self.phi_start:g} and "
                f"phi_end = {end:g}."
            )
        name, target = "phi_end" if pivot is None else "phi_pivot", self.target
        if target == self.phi_start:
            raise ModelError(f"phi_start must lie further uphill than {name} = {target:g}.")
        if self.dphi_start is not None:
            return speed_for_slope(model, self.phi_start, self.dphi_start), 0.0

        towards = 0.0 if target is None else target - self.phi_start
        try:
            speed, doubt = attractor_speed(model, self.phi_start, towards)
        except ModelError:
            # At an inflection point the force may be all rounding.
            if precise_enough(model, np.array([self.phi_start])) is not model:
                raise RoundingShows from None
            raise
        if towards * speed < 0:
            raise ModelError(
                f"The field never reaches {name} = {target:g}: from phi_start = "
                f"{self.phi_start:g} it rolls to {'larger' if speed > 0 else 'smaller'} values. "
                f"Put phi_start further uphill than {name}."
            )
        field = self.phi_start - model.origin
        slope = model.state_at(field, speed).dphi
        if abs(slope) < _LEAST_MOTION * abs(field):
            if model.can_extend:
                raise RoundingShows
            raise ModelError(
                f"The field moves by only {abs(slope / self.phi_start):.0e} of its value in an "
                "e-fold, which rounding swamps. Shift phi so that it starts near zero."
            )
        return speed * (1 - self.nudge), doubt

    def earlier_advice(self, model: Model, missing: float) -> str:
        """Sentences that say how to take the modes some e-folds deeper at the start."""
        model = precise_enough(model, np.array([self.phi_start]))
        slopes = partial(terminal_slopes, model)
        here = slopes(np.array([self.phi_start]))[0]
        # ln(a H) grows by only 1 - epsilon in an e-fold, with this epsilon on an exponential.
        epsilon = np.nan_to_num((here / (1 - here**2 / 6)) ** 2 / 2)
        growth = 1 - min(epsilon, _MOST_ADVISED_EPSILON)
        efolds = (missing * (1 + SPARE_SHARE) + _SPARE_EFOLDS) / growth
        phi, found = uphill(slopes, self.phi_start, efolds, exact_slopes(model))
        there = np.nan_to_num(slopes(np.array([phi]))[0], nan=here)
        if self.efolds_after_start is not None:
            raised = math.ceil(self.efolds_after_start + efolds)
            advice = f"Raise efolds_after_start: efolds_after_start = {raised} would do"
            advice += (
                f", and phi_start = {short_form(phi, there)} then keeps the pivot near its place."
                if found
                else "."
            )
        elif found:
            advice = f"Start further uphill: phi_start = {short_form(phi, there)} would do."
        else:
            advice = (
                "The slope does not go back far enough from there: start beyond where it ends, "
                "extend the potential's table if it has one, or change the model."
            )
        if self.dphi_start is None or abs(self.dphi_start / here - 1) < _OFF_THE_ATTRACTOR:
            return advice
        return (
            f"The start, with dphi_start = {self.dphi_start:g}, is off the attractor. Modes that "
            "begin near the horizon feel that, and need a choice of vacuum that pyprimodal does "
            f"not offer. Only if the start itself is not what you study: {advice[0].lower()}"
            f"{advice[1:]}"
        )
