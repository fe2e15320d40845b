"""The speed with which the field starts."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import ModelError
from ..piecewise import lobatto_transform
from ..wavenumbers import Array
from .models import Model
from .trajectory import Outcome, integrate

_TRIAL_SPEEDS = np.geomspace(1e-100, 1e8, 217)
_SECTIONS = np.linspace(0, 1, 33)
_RUN_UP = 6.0  # e-folds, over which a departure from the attractor shrinks by 1e8


def attractor_speed(model: Model, phi: float, towards: float) -> float:
    """The speed at `phi` of a field that has been rolling for a while.

    Where it could roll either way, the sign of `towards` decides.
    """
    speed = _terminal_speed(model, phi, towards)
    slope = _state(model, phi, np.array([speed]))[0, 0]
    # The model may fail behind phi, beyond a hilltop or the end of a table.
    for efolds in (_RUN_UP, _RUN_UP / 4):
        behind = phi - efolds * slope
        try:
            first = _terminal_speed(model, behind, speed)
        except ModelError:
            continue
        if first * speed > 0:
            path = integrate(model, behind, first, phi_stop=phi, most_panels=4096)
            if path.outcome == Outcome.REACHED_TARGET:
                series = lobatto_transform(path.states.shape[1]) @ path.states[-1]
                return float(chebyshev.chebval(crossing(series[:, 0], phi), series[:, 1]))
    return speed


def speed_for_slope(model: Model, phi: float, slope: float) -> float:
    """The speed at which dphi/dN has the given value."""

    def miss(speeds: Array) -> Array:
        return np.abs(_state(model, phi, speeds)[0]) - abs(slope)

    # It rises with the speed in most models, but falls where the energy is all kinetic.
    for side in (-1.0, 1.0) if slope else ():
        for speed in _roots(lambda u, s=side: s * miss(u), np.sign(slope)):  # type: ignore[misc]
            found, _, epsilon, sound_squared, *_ = _state(model, phi, np.array([speed]))[:, 0]
            if abs(found / slope - 1) < 1e-6 and epsilon > 0 and sound_squared > 0:
                return speed
    _require_energy(model, phi)
    raise ModelError(
        f"The field cannot have dphi_start = {slope:g} at phi_start = {phi:g}. It must be neither "
        "zero nor above the model's speed limit. Leave it out to start on the attractor."
    )


def crossing(series: Array, level: float) -> float:
    """Where in [-1, 1] a monotonic Chebyshev series takes a value."""
    orders = np.arange(len(series))
    slopes = np.append(chebyshev.chebder(series), 0.0)
    x = 0.0
    for _ in range(30):
        terms = np.cos(orders * np.arccos(x))
        step = (terms @ series - level) / (terms @ slopes)
        x, before = min(1.0, max(-1.0, x - step)), x
        if abs(x - before) < 1e-9:
            break
    return x


def _state(model: Model, phi: float, speeds: Array) -> Array:
    return model.state(np.full_like(speeds, phi), speeds)


def _roots(function: Callable[[Array], Array], sign: float) -> Iterator[float]:
    """Speeds of one sign, slowest first, at which a function stops being positive.

    It may stop by becoming undefined: a speed limit can lie within a hair of the root.
    """
    speeds = sign * _TRIAL_SPEEDS
    positive = function(speeds) > 0
    for i in np.flatnonzero(positive[:-1] & ~positive[1:]):
        low, high = speeds[i : i + 2]
        for _ in range(8):
            between = low + (high - low) * _SECTIONS
            last = int(np.argmin(function(between[:-1]) > 0)) or len(between) - 1
            low, high = between[last - 1 : last + 1]
        yield float(low)


def _terminal_speed(model: Model, phi: float, towards: float) -> float:
    """The speed at which friction balances the force."""
    problems = []
    for sign in (1.0, -1.0) if towards > 0 else (-1.0, 1.0):
        for speed in _roots(lambda u, s=sign: s * _state(model, phi, u)[4], sign):  # type: ignore[misc]
            _, _, epsilon, sound_squared, *_ = _state(model, phi, np.array([speed]))[:, 0]
            if sound_squared <= 0:
                problems.append(f"c_s^2 = {sound_squared:.3g}; it must be positive")
            elif epsilon <= 0:
                problems.append("a kinetic term of the wrong sign (P_X <= 0)")
            elif epsilon < 1:
                return speed
            else:
                problems.append(f"epsilon = {epsilon:.3g}; inflation needs epsilon < 1")
    _require_energy(model, phi)
    if problems:
        raise ModelError(
            f"On the attractor at phi_start = {phi:g} the model has {problems[0]}. "
            "Change the model or phi_start."
        )
    _, energy, epsilon, sound_squared, *_ = _state(model, phi, _TRIAL_SPEEDS)
    hint = "If the potential is flat there, move phi_start or give dphi_start."
    if np.any(sound_squared[(energy > 0) & (np.abs(epsilon) < 1)] <= 0):
        hint = "It has c_s^2 <= 0 at inflating speeds; check P_X and P_X + 2 X P_XX."
    elif np.any(epsilon[energy > 0] < 0):
        hint = "Its kinetic term has the wrong sign (P_X < 0)."
    raise ModelError(f"The model has no attractor at phi_start = {phi:g}. {hint}")


def _require_energy(model: Model, phi: float) -> None:
    _, energy, _, _, force, *_ = _state(model, phi, _TRIAL_SPEEDS[:1])[:, 0]
    if energy <= 0:
        raise ModelError(
            f"The potential energy at phi_start = {phi:g} is zero or negative ({energy:.3g}). "
            "Inflation needs positive energy: check the signs and phi_start."
        )
    if not np.isfinite(energy + force):
        raise ModelError(
            f"The model is undefined or infinite at phi_start = {phi:g}. Check for a division "
            "by zero, a root or logarithm of a negative number, or a table that ends too soon."
        )
