"""A rough map of where a field would roll, and how fast, if friction balanced the force."""

import math
from collections.abc import Callable

import numpy as np

from ...support.program import Threshold
from ...support.wavenumbers import Array
from .models import OUTPUT, Model, state_of
from .rounding import can_extend, extended

#: Gives dphi/dN at values of phi, and NaN where the field cannot inflate.
Slopes = Callable[[Array], Array]

LEAST_SPEED, MOST_SPEED = 1e-100, 1e8
_HALVINGS = 14  # of that range in the logarithm, which leaves an error of 1%
_NEARLY_MOST_SPEED = 0.97 * MOST_SPEED  # a search that ends above this found no balance
_MOST_EPSILON = 0.75  # what this balance gives a canonical field where (V'/V)^2 / 2 is 1
_REACHES = np.append(0.0, np.geomspace(1, 1e6, 80))
# The first reach is at most this many e-folds, and this share of phi, to pass over no hilltop.
_FIRST_EFOLDS, _FIRST_SHARE = 0.02, 1e-3
_LEAST_EFOLDS = 1e-7  # if the slope ends within this, it ends here
_MOST_CLIMBS = 100  # each one at least halves the distance to a hilltop


def precise_enough(model: Model, phi: Array) -> Model:
    """The model, in quadruple precision if its force loses nearly all digits at some of `phi`."""
    if not can_extend(model):
        return model
    exact, rest = extended(model, 0.0), np.full(len(phi), LEAST_SPEED)
    force, truth = (state_of(each, phi, rest).push for each in (model, exact))
    return exact if np.any(np.abs(force - truth) > 1e-3 * np.abs(truth) + LEAST_SPEED) else model


def terminal_slopes(model: Model, phi: Array) -> Array:
    """The `Slopes` of a model."""
    field, rest = phi - model.flow.origin, np.zeros_like(phi) + LEAST_SPEED
    force = state_of(model, field, rest).push
    direction = np.sign(force)
    # Friction is below the force on a field at rest.
    weaker = Threshold(OUTPUT.friction, -direction, force)
    speed = model.state.bisect(weaker, field, direction * rest, direction * MOST_SPEED, _HALVINGS)
    state = state_of(model, field, speed)
    inflates = (state.epsilon > 0) & (state.epsilon < _MOST_EPSILON) & (state.sound_squared > 0)
    balanced = (np.abs(force) > 3 * LEAST_SPEED) & (np.abs(speed) < _NEARLY_MOST_SPEED)
    return np.where(inflates & balanced, state.dphi, np.nan)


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
