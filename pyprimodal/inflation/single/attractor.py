"""The speed with which the field starts."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...support.program import Threshold
from ..trajectory import Outcome, Stops
from .models import OUTPUT, FieldState, Model, flow_of, state_of
from .slow_roll import LEAST_SPEED, MOST_SPEED
from .trajectory import FieldPath, integrate

_TRIAL_SPEEDS = np.geomspace(LEAST_SPEED, MOST_SPEED, 217)
_HALVINGS = 42  # they find a speed to 1e-12
_RUN_UP = 6.0  # e-folds, over which a departure from the attractor shrinks by 1e8
_LONG_ENOUGH = 5.0  # e-folds of run-up that leave no doubt
# A run-up with more panels than this goes on roughly, but for its last third.
_MANY_PANELS, _MOST_PANELS = 512, 40_000
_RELAXATION = np.array([0.21, 1 / 3])  # e-folds by which the speed lags the force; two cannot alias
_STUCK = 1e-4  # the share of its speed that is left to a field caught in a minimum on the way
_MOST_DOUBT = 0.5


class Launch(NamedTuple):
    """The speed at the start, and how far it may be from the one that was meant, relatively."""

    speed: float
    doubt: float


def attractor_speed(model: Model, phi: float, towards: float) -> Launch:
    """The speed at `phi` of a field that has been rolling for a while.

    Where it could roll either way, the sign of `towards` decides.
    """
    field = phi - model.flow.origin
    speed = _terminal_speed(model, field, towards)
    slope = _state_at(model, field, speed).dphi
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
                time = path.rises((path.field - field) * np.sign(speed), 0.0)[0]
                doubt = 0.0 if time > _LONG_ENOUGH else _lag(model, behind, first)
                return Launch(float(path.at(np.array([time]))[1, 0]), doubt * np.exp(-3 * time))
    return Launch(speed, _lag(model, field, speed))


def _run_up(model: Model, behind: float, speed: float, field: float) -> FieldPath:
    there = Stops(field, np.sign(speed))
    path = integrate(model, np.array([behind, speed]), there, most_panels=_MANY_PANELS)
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
        ahead = field + _state_at(model, field, speed).dphi * _RELAXATION
        changes = [abs(_terminal_speed(model, place, speed) / speed - 1) for place in ahead]
        return min(max(changes), _MOST_DOUBT)
    return _MOST_DOUBT


def speed_for_slope(model: Model, phi: float, slope: float) -> float:
    """The speed at which dphi/dN has the given value."""
    field = phi - model.flow.origin
    if not slope and np.isfinite(flow_of(model, np.array([field]), np.zeros(1)).speed_slope[0]):
        return 0.0
    # It rises with the speed in most models, but falls where the energy is all kinetic.
    for side in (-1.0, 1.0) if slope else ():
        sign = np.sign(slope)
        for speed in _roots(model, field, Threshold(OUTPUT.dphi, side * sign, slope), sign):
            state = _state_at(model, field, speed)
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


def _state_at(model: Model, field: float, speed: float) -> FieldState[float]:
    return FieldState(*model.state(field, speed))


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
    phi = field + model.flow.origin
    problems = []
    for sign in (1.0, -1.0) if towards > 0 else (-1.0, 1.0):
        for speed in _roots(model, field, Threshold(OUTPUT.push, sign), sign):
            state = _state_at(model, field, speed)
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
    trials = state_of(model, field, _TRIAL_SPEEDS)
    has_energy = trials.energy > 0
    hint = "If the potential is flat there, move phi_start or give dphi_start."
    if np.any(trials.sound_squared[has_energy & (np.abs(trials.epsilon) < 1)] <= 0):
        hint = "It has c_s^2 <= 0 at inflating speeds; check P_X and P_X + 2 X P_XX."
    elif np.any(trials.epsilon[has_energy] < 0):
        hint = "Its kinetic term has the wrong sign (P_X < 0)."
    raise ModelError(f"The model has no attractor at phi_start = {phi:g}. {hint}")


def _require_energy(model: Model, field: float) -> None:
    state, phi = _state_at(model, field, LEAST_SPEED), field + model.flow.origin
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
