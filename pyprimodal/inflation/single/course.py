"""Follows inflation from its start, through the pivot and any pauses, to its end."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...support.wavenumbers import Array
from .. import ending
from ..background import Milestones
from ..trajectory import Outcome, Stops
from .models import LocalState, Model, state_of
from .start import Start
from .trajectory import OneFieldPath

# A rough path is trusted only while the speed of zeta stays within this factor of its least. More
# means ultra-slow roll, which magnifies errors and may decide whether the field is trapped.
_LOG_QUIET = math.log(100.0)
_LOG_STILL = -40.0  # a faster zeta has been woken already, and must be followed until it settles


@dataclass(frozen=True, eq=False)
class Course:
    """What inflation does. Times are e-folds from the start."""

    path: OneFieldPath  # precise, and on until the modes are frozen for good
    pivot: float
    wavenumber_over_a: float  # H / c_s at the pivot
    milestones: Milestones
    start_doubt: float


def follow_inflation(model: Model, start: Start, *, precise_to_end: bool = False) -> Course:
    """Integrate precisely as far as the modes need, and look at all that comes after."""
    speed, doubt = start.launch(model)
    first = np.array([start.phi_start - model.flow.origin, speed])

    def stop_at(phi: float | None) -> Stops:
        return ending.stop_at(None if phi is None else phi - model.flow.origin, first[0])

    to_end = to_pivot = stop_at(start.phi_end)
    if start.phi_pivot is not None:
        to_pivot, wanted = stop_at(start.phi_pivot), f"phi_pivot = {start.phi_pivot:g}"
    elif start.efolds_after_start is not None:
        to_pivot = replace(to_end, time=start.efolds_after_start)
        wanted = f"efolds_after_start = {start.efolds_after_start:g}"
    if math.isfinite(start.most_efolds):
        log_hubble = math.log(state_of(model, first[0], first[1:]).energy[0] / 3) / 2
        to_pivot = replace(to_pivot, horizon=log_hubble + start.most_efolds)
    path = ending.continued(OneFieldPath.at_start(model, first), to_pivot, to_end)
    if start.efolds_before_end is None:
        pivot = ending.pivot_at_stop(path, to_pivot, wanted)
    else:
        pivot = _pivot_before_end(path, start, start.efolds_before_end, to_end)

    there = state_of(model, *path.at(np.array([pivot])))
    wavenumber_over_a = math.sqrt(there.energy[0] / 3 / there.sound_squared[0])
    crossing = pivot + math.log(wavenumber_over_a * start.k_max / start.k_pivot)
    kept = max(crossing, pivot + math.log(wavenumber_over_a)) + ending.LOOK_AHEAD
    if path.is_open(to_end):
        path = ending.continued(path, replace(to_end, sound_horizon=kept), to_end)

    furthest = path
    if path.is_open(to_end):
        far = replace(to_end, sound_horizon=kept + ending.LOOK_OUT)
        furthest = ending.continued(path, far, to_end, rough=True)
        rest = path.edges[-1], ending.end_of(furthest, to_end) or math.inf
        if precise_to_end or _may_wake(furthest, *rest, crossing, start):
            furthest = path = ending.continued(path, far, to_end)

    end = ending.end_of(furthest, to_end)
    beyond = "; nothing later is assumed to change zeta"
    milestones = ending.milestones_of(furthest, end, pivot, beyond)
    if end is not None and end < path.edges[-1] and furthest.outcome == Outcome.REACHED_FIELD:
        path = furthest.until(end)
    return Course(path, pivot, wavenumber_over_a, milestones, doubt)


def shows_enough(path: OneFieldPath, start: Start) -> bool:
    """Whether a path that went on past epsilon = 1 covers all that `follow_inflation` looks at."""
    horizon = path.times + np.log(path.state.energy / 3) / 2

    def is_past(phi: float | None) -> NDArray[np.bool_]:
        return (path.phi - (math.nan if phi is None else phi)) * (
            path.last[0] - start.phi_start
        ) > 0

    after_pivot = horizon[
        is_past(start.phi_pivot) | (path.times > (start.efolds_after_start or math.inf))
    ]
    wanted = max(0.0, math.log(start.k_max / start.k_pivot)) + ending.LOOK_AHEAD + ending.LOOK_OUT
    return bool(
        is_past(start.phi_end).any()
        or horizon.max() - horizon[-1, -1] > ending.GIVEN_UP
        or (after_pivot.size and np.ptp(after_pivot) > wanted)
    )


def _may_wake(path: OneFieldPath, first: float, last: float, crossing: float, start: Start) -> bool:
    """Whether anything between two times could set frozen modes moving."""
    state, times = path.state, path.times.ravel()
    hubble, sound = np.sqrt(state.energy.ravel() / 3), np.sqrt(state.sound_squared.ravel())
    depth = np.exp(np.minimum(crossing - times - np.log(hubble / sound), ending.LOOK_OUT))
    width = start.k_max / start.k_min
    motion = log_motion(log_inertia(path.times, state).ravel(), depth, width)
    motion = motion[np.searchsorted(times, first) - 1 : np.searchsorted(times, last) + 1]
    rise = np.max(motion - np.minimum.accumulate(motion), initial=0.0)
    return bool(rise > _LOG_QUIET or np.any(motion > _LOG_STILL))


def _pivot_before_end(path: OneFieldPath, start: Start, efolds: float, to_end: Stops) -> float:
    end = ending.required_end(path, to_end)
    if end <= efolds:
        advice = start.earlier_advice(path.model, efolds - end + start.usual_lead)
        raise ending.too_short(end, efolds, advice)
    return end - efolds


def log_inertia(times: Array, state: LocalState[Array]) -> Array:
    """The logarithm of a^3 epsilon H / c_s^2, less a constant."""
    epsilon = np.maximum(state.epsilon, np.finfo(float).tiny)  # it is 0 where the field turns
    return 3 * times + np.log(epsilon * np.sqrt(state.energy) / state.sound_squared)


def log_motion(inertia: Array, depth: Array, width: float) -> Array:
    """An estimate of the largest ln |zeta'/zeta| in a range of k, from the background alone.

    The mode equation is (m zeta')' = -m y^2 zeta, with the inertia m = a^3 epsilon H / c_s^2 and
    y = c_s k / (a H). So the momentum m zeta' keeps the most that it has gained, and zeta wakes
    again whenever the inertia falls, as it does in ultra-slow roll.

    `inertia` is from `log_inertia`, `depth` is y for the largest k, and `width` is the ratio of the
    largest k to the least.
    """
    gained = inertia + 2 * np.log(np.minimum(depth, 1))
    outside = np.maximum.accumulate(depth < width)
    motion = np.maximum.accumulate(np.where(outside, gained, -np.inf)) - inertia
    return np.where(outside, motion, 0.0)
