"""A rough map of where a field would roll, and how fast, if friction balanced the force."""

import math
from collections.abc import Callable

import numpy as np

from ...formulas.program import Threshold
from ...support.wavenumbers import Array
from .models import OUTPUT, Model

#: Gives dphi/dN at values of phi, and NaN where the field cannot inflate.
Slopes = Callable[[Array], Array]

LEAST_SPEED, MOST_SPEED = 1e-100, 1e8
_HALVINGS = 14  # of that range in the logarithm, which leaves an error of 1%
_NEARLY_MOST_SPEED = 0.97 * MOST_SPEED  # a search that ends above this found no balance
_MOST_EPSILON = 0.75  # what this balance gives a canonical field where (V'/V)^2 / 2 is 1
# The short reaches keep a climb from stepping over an inflection point close by.
_REACHES = np.concatenate([[0.0], 2.0 ** np.arange(-16, 0), np.geomspace(1, 1e6, 80)])
# The first reach is at most this many e-folds, and this share of phi, to pass over no hilltop.
_FIRST_EFOLDS, _FIRST_SHARE = 0.02, 1e-3
_LEAST_EFOLDS = 1e-7  # if the slope ends within this, it ends here
_MOST_CLIMBS = 100  # each one at least halves the distance to a hilltop
_BESIDE = np.array([-1e-6, 1e-6])  # of phi
_NOISY = 0.05  # slopes that differ by more than this, and not only by their bisection
# The e-folds over which ripples are averaged. They are uneven, so that no ripple can alias.
_WITHIN_A_STRIDE = 3 * np.linspace(0, 1, 200) ** 1.1


def precise_enough(model: Model, phi: Array) -> Model:
    """The model, in quadruple precision if its force loses nearly all digits at some of `phi`."""
    if not model.can_extend:
        return model
    force, truth = (each.state_at(*_at_rest(each, phi)).push for each in (model, model.exact))
    return model.exact if np.any(abs(force - truth) > 1e-3 * abs(truth) + LEAST_SPEED) else model


def _at_rest(model: Model, phi: Array) -> tuple[Array, Array]:
    return phi - model.origin, np.full(np.shape(phi), LEAST_SPEED)


def terminal_slopes(model: Model, phi: Array) -> Array:
    """The `Slopes` of a model: where friction 3 p equals the force, by bisection in the speed."""
    field, rest = _at_rest(model, phi)
    force = model.state_at(field, rest).push
    direction = np.sign(force)
    # Friction is below the force on a field at rest.
    weaker = Threshold(OUTPUT.friction, -direction, force)
    speed = model.state.bisect(weaker, field, direction * rest, direction * MOST_SPEED, _HALVINGS)
    state = model.state_at(field, speed)
    inflates = (state.epsilon > 0) & (state.epsilon < _MOST_EPSILON) & (state.sound_squared > 0)
    balanced = (np.abs(force) > 3 * LEAST_SPEED) & (np.abs(speed) < _NEARLY_MOST_SPEED)
    return np.where(inflates & balanced, state.dphi, np.nan)


def gradient(model: Model, phi: Array) -> Array:
    """-V'/V for a field at rest, up to a constant factor."""
    state = model.state_at(*_at_rest(model, phi))
    with np.errstate(all="ignore"):
        return state.push / np.sqrt(state.energy)


def feature_density(model: Model, phi: Array) -> Array:
    """How many times in a unit of phi the formulas could do something new."""
    flow = model.flow_at(*_at_rest(model, phi))
    with np.errstate(all="ignore"):
        return flow.feature_rate / np.abs(flow.dphi)


def exact_slopes(model: Model) -> Slopes | None:
    """The `Slopes` in quadruple precision, if that is more than the model has."""
    return (lambda phi: terminal_slopes(model.exact, phi)) if model.can_extend else None


def uphill(
    slopes: Slopes, phi: float, efolds: float, exact: Slopes | None = None
) -> tuple[float, bool]:
    """Where the field is so many e-folds before `phi`, and whether the slope goes back that far.

    If it does not, the first result is the furthest place found. `exact` has more digits.
    """
    top, left = _climb(slopes, phi, efolds)
    if left and exact is not None:
        # At an inflection point, unlike a hilltop, the force runs out of digits before phi does.
        below, above = exact(top * (1 + _BESIDE))
        if (
            below * above > 0
            and not abs(slopes(np.array([top])) / exact(np.array([top])) - 1) < _NOISY
        ):
            top, left = _climb(exact, phi, efolds)
    if left and (beyond := _over_ripples(slopes, phi, efolds)) is not None:
        return beyond, True
    return top, not left


def _over_ripples(slopes: Slopes, phi: float, efolds: float) -> float | None:
    """The same by the mean slope, which the field follows over ripples. None if there are none."""
    slope, turns = slopes(np.array([phi]))[0], 0
    for _ in range(math.ceil(efolds) if np.isfinite(slope) else 0):
        found = np.nan_to_num(slopes(phi - slope * _WITHIN_A_STRIDE))
        if found.mean() / slope <= 0:
            return None
        turns += int(np.count_nonzero(np.diff(found / found.mean() > 1)))
        slope = found.mean()
        phi -= slope
    return float(phi) if turns > efolds else None


def _climb(slopes: Slopes, phi: float, efolds: float) -> tuple[float, float]:
    """Follow every detail of the slope uphill. The second result is the e-folds still missing.

    It sums N = integral of dphi / slope in steps that grow geometrically, with each step's mean
    slope, and begins again with short steps wherever the slope has halved within one.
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
            first = reaches[1]
            continue
        if gone[-1] >= efolds:
            return float(np.interp(efolds, np.append(0.0, gone), places[:count])), 0.0
        if places[count - 1] == phi:
            break
        phi, slope, efolds = places[count - 1], slope * found[count - 1], efolds - gone[-1]
    return float(phi), efolds


def short_form(phi: float, slope: float) -> str:
    """A value of the field, with just the digits that place it to a tenth of an e-fold."""
    digits = math.ceil(math.log10(10 * max(abs(phi / slope), 1.0))) + 1
    return f"{phi:.{min(digits, 17)}g}"
