"""A rough map of where a field would roll, and how fast, if friction balanced the force."""

import math
from collections.abc import Callable

import numpy as np

from ..wavenumbers import Array
from .models import Model
from .rounding import can_extend, extended
from .trajectory import state_of

#: Gives dphi/dN at values of phi, and NaN where the field cannot inflate.
Slopes = Callable[[Array], Array]

LEAST_SPEED, MOST_SPEED = 1e-100, 1e8
_HALVINGS = 14  # of that range in the logarithm, which leaves an error of 1%
_MOST_EPSILON = 0.8
_MOST_GAIN = 1e3  # a force this much above that at rest belongs to some faster branch of motion
_REACHES = np.append(0.0, np.geomspace(1, 1e6, 80))
# The first reach is at most this many e-folds, and this share of phi, to pass over no hilltop.
_FIRST_EFOLDS, _FIRST_SHARE = 0.02, 1e-3
_LEAST_EFOLDS = 1e-7  # if the slope ends within this, it ends here
_MOST_CLIMBS = 100  # each one at least halves the distance to a hilltop


def terminal_slopes(model: Model, phi: Array) -> Array:
    """The `Slopes` of a model."""
    field, rest = phi - model.flow.origin, np.zeros_like(phi) + LEAST_SPEED
    force = state_of(model, field, rest).push
    if can_extend(model):
        exact = extended(model, 0.0)
        sample = state_of(exact, phi[::8], rest[::8]).push
        if np.any(np.abs(force[::8] - sample) > 1e-3 * np.abs(sample) + LEAST_SPEED):
            return terminal_slopes(exact, phi)
    direction = np.sign(force)
    low, gap = np.log(rest), math.log(MOST_SPEED / LEAST_SPEED)
    for _ in range(_HALVINGS):
        gap /= 2
        state = state_of(model, field, direction * np.exp(low + gap))
        push = direction * state.push
        low += gap * ((push > 0) & (push < _MOST_GAIN * np.abs(force)) & (state.epsilon < 1))
    state = state_of(model, field, direction * np.exp(low))
    # The search also stops at epsilon = 1, where nothing balances.
    inflates = (state.epsilon > 0) & (state.epsilon < _MOST_EPSILON) & (state.sound_squared > 0)
    return np.where(inflates & (np.abs(force) > 3 * LEAST_SPEED), state.dphi, np.nan)


def steepness(model: Model, phi: Array) -> Array:
    """|V'/V| for a field at rest, up to a constant factor."""
    state = state_of(model, phi - model.flow.origin, np.zeros_like(phi) + LEAST_SPEED)
    with np.errstate(all="ignore"):
        return np.abs(state.push) / np.sqrt(state.energy)


def uphill(slopes: Slopes, phi: float, efolds: float) -> tuple[float, bool]:
    """Where the field is so many e-folds before `phi`, and whether the slope goes back that far.

    If it does not, the first result is the furthest place found.
    """
    slope = slopes(np.array([phi]))[0]
    first = _FIRST_EFOLDS
    for _ in range(_MOST_CLIMBS if np.isfinite(slope) else 0):
        reaches = _REACHES * min(first, _FIRST_SHARE * abs(phi / slope) or 1.0)
        places = phi - slope * reaches
        found = slopes(places) / slope
        # Towards a hilltop the slope falls fast, and the points must close in again.
        usable = (found[1:] > found[:-1] / 2) & (found[1:] > 0)
        count = 1 + int(np.argmin(np.append(usable, False)))
        gone = np.cumsum(np.diff(reaches[:count]) * 2 / (found[1:count] + found[: count - 1]))
        if count == 1:
            if first < _LEAST_EFOLDS:
                break
            first = reaches[1] / 30
            continue
        if gone[-1] >= efolds:
            return float(np.interp(efolds, np.append(0.0, gone), places[:count])), True
        phi, slope, efolds = places[count - 1], slope * found[count - 1], efolds - gone[-1]
    return float(phi), False


def short_form(phi: float, slope: float) -> str:
    """A value of the field, with just the digits that place it to a tenth of an e-fold."""
    digits = math.ceil(math.log10(10 * max(abs(phi / slope), 1.0))) + 1
    return f"{phi:.{min(digits, 17)}g}"
