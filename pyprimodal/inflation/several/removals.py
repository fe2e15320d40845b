"""Judges the oscillations that trajectory.py removed from a path, and follows those that matter.

One that changes the path's speed by the share d at the frequency w adds about 0.3 d w^(5/2) to fnl,
in the modes whose depth is w (Flauger & Pajer, arXiv:1002.0833). It fades like a^(-3/2). It also
holds the fields back, which matters if that moves the pivot or changes the path.
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import SizeError
from ...inin.accuracy import ErrorBound
from .background import turn_rate
from .course import Course, follow_inflation
from .geometry import Geometry
from .model import FieldsModel
from .start import FieldsStart
from .trajectory import Removal

_MOST_RADIANS = 1e5  # of the heaviest field, times the fields' number: a minute, and two gigabytes
_PATH_SHARE = 0.2  # of that cost, for a radian in which no mode is sampled
_MASS_SAMPLES, _FEW_PANELS = 256, 1000  # along a path, which needs none if it has so few panels
NEGLIGIBLE = 1e-7  # an error below that of the tightest usual tolerance
_SWING_GAIN = 0.3  # the factor of d w^(5/2) above
_LEAST_SQUARED_SPEED = 1e-200  # keeps a ratio to the speed finite, even squared and magnified
_FADING = 1.5  # in an e-fold
_RESONANCE_EFOLDS = 1.0  # after a mode's depth has passed w, it still feels that frequency
_EFOLDS_INSIDE, _EFOLDS_OF_MODES = 6.0, 18.0  # before a mode crosses, and in all


class Loss(NamedTuple):
    """What a removal could have changed, and how long it would have to wait to be negligible."""

    bound: ErrorBound
    harmless_from: float  # e-folds after the start; infinite if the modes must see it
    radians: float  # that would then be followed


def most_radians(model: FieldsModel) -> float:
    """Through how many the heaviest field may be followed."""
    return _MOST_RADIANS / len(model.names)


def settled_course(
    model: FieldsModel, start: FieldsStart, k_min: float, k_max: float
) -> tuple[Course, ErrorBound]:
    """The course with every oscillation that matters and can be followed, and what it lacks."""
    course = follow_inflation(model, start, k_max)
    loss = _worst_loss(course, start, k_min, k_max)
    if loss.bound.error > NEGLIGIBLE and loss.radians < most_radians(model):
        course = follow_inflation(model, start, k_max, removes_from=loss.harmless_from)
        loss = _worst_loss(course, start, k_min, k_max)
    if loss.bound.error > 1:
        raise SizeError(loss.bound.advice)
    return course, loss.bound


def require_affordable(course: Course, start: FieldsStart, k_min: float, k_max: float) -> None:
    """Refuse to follow every swing of a heavy field along a course, if there are too many."""
    path = course.path
    if not path.is_stiff and len(path.states) < _FEW_PANELS:
        return
    times, gap = np.linspace(path.edges[0], path.edges[-1], _MASS_SAMPLES, retstep=True)
    masses = np.sqrt(np.abs(np.linalg.eigvalsh(Geometry(path.model, path.at(times).T).mass)))
    since = times - course.pivot - math.log(k_min / start.k_pivot) + _EFOLDS_INSIDE
    is_felt = (since > 0) & (since < _efolds_of_modes(k_min, k_max))
    radians = gap * masses.max(axis=1) @ np.where(is_felt, 1.0, _PATH_SHARE)
    if radians > (limit := most_radians(path.model)):
        raise SizeError(
            f"A field of up to {masses.max():.2g} H would have to be followed through every swing, "
            f"which costs {radians:.1e} radians, and the limit is {limit:.1e}. That is "
            "needed after a kink or a sharp turn, if the field is light for a while, and if zeta "
            "is read early in a valley that winds. Smooth the feature, give or move "
            "readout_efolds, choose fields of which one runs along the valley, or lighten the "
            "field."
        )


def _efolds_of_modes(k_min: float, k_max: float) -> float:
    """From when the first mode begins until the last is read, at the most."""
    return _EFOLDS_INSIDE + math.log(k_max / k_min) + _EFOLDS_OF_MODES


def _worst_loss(course: Course, start: FieldsStart, k_min: float, k_max: float) -> Loss:
    losses = [_loss(course, start, k_min, k_max, each) for each in course.path.removals]
    return max(losses, default=Loss(ErrorBound(0.0, ""), 0.0, 0.0))


def _loss(course: Course, start: FieldsStart, k_min: float, k_max: float, removal: Removal) -> Loss:
    path, pivot, frequency = course.path, course.pivot, removal.frequency
    times = path.times.ravel()
    log_horizon = np.maximum.accumulate(times + np.log(path.energy.ravel()) / 2)
    log_horizon += math.log(start.k_pivot) - np.interp(pivot, times, log_horizon)
    first, last = np.interp(
        np.log([k_min, k_max]) - math.log(frequency), log_horizon, times, -np.inf
    )

    # The calm path at the removal, and at the panels in which some mode has a depth of w.
    starts = path.edges[:-1]
    removed = min(int(np.searchsorted(starts, removal.time)), len(starts) - 1)
    low = max(removed, int(np.searchsorted(starts, first)) - 1)
    panels = [removed, *range(low, max(low + 1, np.searchsorted(starts, last + _RESONANCE_EFOLDS)))]
    calm = Geometry(path.model, path.states[panels, 0])
    mixing = np.minimum(2 * turn_rate(calm.v, calm.acceleration) / frequency, 1.0)
    recoil = calm.epsilon + mixing + removal.drift
    size = removal.swing / np.sqrt(2 * calm.epsilon + _LEAST_SQUARED_SPEED)

    resonant = 0.0
    if removal.since < last + _RESONANCE_EFOLDS:
        there = Geometry(path.model, path.at(np.array([pivot])).T)
        slow_roll = there.epsilon + np.abs(np.vecdot(there.v, there.acceleration)) / there.epsilon
        met = np.maximum(first, np.append(removal.since, starts[panels[2:]]))
        faded = size[1:] * np.exp(_FADING * np.minimum(removal.time - met, _EFOLDS_OF_MODES))
        fnl = _SWING_GAIN * faded * (mixing[1:] + faded * recoil[1:]) * frequency**2.5
        resonant = float(np.max(fnl / (slow_roll + mixing[1:] ** 2)))

    counted = start.efolds_after_start if removal.time < pivot else start.efolds_before_end
    lag = float(size[0] * (size[0] * recoil[0] + mixing[0] / frequency))
    is_felt = first < removal.time < times[-1] or (removal.light > 1 and removal.time < times[-1])
    if counted is None and not is_felt:
        lag = 0.0
    advice = (
        f"A field of {frequency:.2g} H oscillates {removal.time:.3g} e-folds after the start, with "
        f"{size[0]:.1g} of the path's speed. That is too fast to follow, and too large to "
        "leave out. Start earlier, or on the valley's floor with no dphi_start, and smooth any "
        "sharp turn."
    )
    bound = ErrorBound(resonant + lag, advice)
    wait = math.log(max(1.0, 2 * lag / NEGLIGIBLE)) / _FADING
    begins = pivot + math.log(k_min / start.k_pivot) - _EFOLDS_INSIDE
    is_seen = (
        removal.time < begins + _efolds_of_modes(k_min, k_max) and removal.time + wait > begins
    )
    if resonant > NEGLIGIBLE or is_seen:
        length = float(np.ptp(times))
        efolds = min(length, _efolds_of_modes(k_min, k_max)) + _PATH_SHARE * length
        return Loss(bound, math.inf, frequency * efolds)
    return Loss(bound, removal.time + wait, _PATH_SHARE * frequency * wait)
