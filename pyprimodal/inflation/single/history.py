"""Follows inflation from its start, through the pivot and any pauses, to its end."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import LateStartError, ModelError
from .freezing import log_inertia, log_motion
from .models import Model, state_of
from .start import Start
from .trajectory import Outcome, Stops, Trajectory, integrate

# Inflation has resumed after epsilon reached 1 if ln(a H) passes its peak by this much. Less can
# come from the field's first swings about its minimum.
_RESUMED = 1.0
# It has ended if ln(a H) falls this far, as when the field runs away with no minimum to swing in.
_GIVEN_UP = 25.0
# The background is kept for this growth of ln(a H / c_s) after k_max has crossed. By then zeta
# moves by exp(-44) of itself in an e-fold, far below what any tolerance can see.
_LOOK_AHEAD = 22.0
# Inflation that does not end is followed this much further. To wake a mode after that, epsilon
# would have to fall so far that P exceeded 1, even at the lowest scales of inflation.
_LOOK_OUT = 100.0
# A rough path is trusted only while the speed of zeta stays within this factor of its least. More
# means ultra-slow roll, which magnifies errors and may decide whether the field is trapped.
_LOG_QUIET = math.log(100.0)
_LOG_STILL = -40.0  # a faster zeta has been woken already, and must be followed until it settles


@dataclass(frozen=True, eq=False)
class History:
    """What inflation does. Times are e-folds from the start."""

    path: Trajectory  # precise, and on until the modes are frozen for good
    pivot: float
    wavenumber_over_a: float  # H / c_s at the pivot
    end: float | None
    pauses: tuple[tuple[float, float], ...]
    furthest: Trajectory  # the same path as far as it was followed; its last part may be rough


def follow_inflation(model: Model, start: Start, *, precise_to_end: bool = False) -> History:
    """Integrate precisely as far as the modes need, and look at all that comes after."""
    first = np.array([start.phi_start - model.flow.origin, start.speed(model)])
    to_end = _stop_at(model, start.phi_end, first[0])
    to_pivot = to_end if start.phi_pivot is None else _stop_at(model, start.phi_pivot, first[0])
    if math.isfinite(start.most_efolds):
        log_hubble = math.log(state_of(model, first[0], first[1:]).energy[0] / 3) / 2
        to_pivot = replace(to_pivot, horizon=log_hubble + start.most_efolds)
    path = _through_pauses(integrate(model, first, 0.0, to_pivot), to_pivot, to_end)
    if start.phi_pivot is None:
        pivot = _pivot_before_end(path, start, to_end)
    else:
        pivot = _pivot_at_field(path, start, to_pivot)

    there = state_of(model, *path.at(np.array([pivot])))
    wavenumber_over_a = math.sqrt(there.energy[0] / 3 / there.sound_squared[0])
    crossing = pivot + math.log(wavenumber_over_a * start.k_max / start.k_pivot)
    kept = max(crossing, pivot + math.log(wavenumber_over_a)) + _LOOK_AHEAD
    if start.phi_pivot is not None and path.outcome == Outcome.REACHED_FIELD:
        path = _continued(path, replace(to_end, sound_horizon=kept), to_end)

    furthest = path
    if path.outcome == Outcome.REACHED_HORIZON:
        far = replace(to_end, sound_horizon=kept + _LOOK_OUT)
        furthest = _continued(path, far, to_end, rough=True)
        rest = path.edges[-1], _end_of(furthest, to_end) or math.inf
        if precise_to_end or _may_wake(furthest, *rest, crossing, start):
            furthest = path = _continued(path, far, to_end)

    end = _end_of(furthest, to_end)
    if end is not None and end < path.edges[-1] and furthest.outcome == Outcome.REACHED_FIELD:
        path = furthest = furthest.until(end)
    return History(path, pivot, wavenumber_over_a, end, _pauses(furthest, end), furthest)


def shows_enough(path: Trajectory, start: Start) -> bool:
    """Whether a path that went on past epsilon = 1 covers all that `follow_inflation` looks at."""
    horizon = path.times + np.log(path.state.energy / 3) / 2

    def is_past(phi: float | None) -> NDArray[np.bool_]:
        return (path.phi - (math.nan if phi is None else phi)) * (
            path.last[0] - start.phi_start
        ) > 0

    after_pivot = horizon[is_past(start.phi_pivot)]
    wanted = max(0.0, math.log(start.k_max / start.k_pivot)) + _LOOK_AHEAD + _LOOK_OUT
    return bool(
        is_past(start.phi_end).any()
        or horizon.max() - horizon[-1, -1] > _GIVEN_UP
        or (after_pivot.size and np.ptp(after_pivot) > wanted)
    )


def _stop_at(model: Model, phi: float | None, field_now: float) -> Stops:
    if phi is None:
        return Stops()
    field = phi - model.flow.origin
    return Stops(field, math.copysign(1.0, field - field_now))


def _continued(path: Trajectory, stops: Stops, to_end: Stops, *, rough: bool = False) -> Trajectory:
    return _through_pauses(path.joined(path.onwards(stops, rough=rough)), stops, to_end, rough)


def _through_pauses(
    path: Trajectory, stops: Stops, to_end: Stops, rough: bool = False
) -> Trajectory:
    """Carry a path on for as long as inflation resumes after epsilon has reached 1."""
    while path.outcome == Outcome.INFLATION_ENDED:
        last = state_of(path.model, path.field[-1], path.speed[-1])
        peak = float(np.max(path.times[-1] + np.log(last.energy / 3) / 2))
        verdict = replace(
            to_end, horizon=peak + _RESUMED, least_horizon=peak - _GIVEN_UP, at_epsilon_one=False
        )
        ahead = path.onwards(verdict, rough=True)
        if ahead.outcome == Outcome.STILL_GOING and not rough:
            ahead = path.onwards(verdict)  # the verdict matters, so it gets all the steps it needs
        if ahead.outcome != Outcome.REACHED_HORIZON:
            break
        path = path.joined(path.onwards(stops, rough=rough))
    return path


def _may_wake(path: Trajectory, first: float, last: float, crossing: float, start: Start) -> bool:
    """Whether anything between two times could set frozen modes moving."""
    state, times = path.state, path.times.ravel()
    hubble, sound = np.sqrt(state.energy.ravel() / 3), np.sqrt(state.sound_squared.ravel())
    depth = np.exp(np.minimum(crossing - times - np.log(hubble / sound), _LOOK_OUT))
    width = start.k_max / start.k_min
    motion = log_motion(log_inertia(path.times, state).ravel(), depth, width)
    motion = motion[np.searchsorted(times, first) - 1 : np.searchsorted(times, last) + 1]
    rise = np.max(motion - np.minimum.accumulate(motion), initial=0.0)
    return bool(rise > _LOG_QUIET or np.any(motion > _LOG_STILL))


def _end_of(path: Trajectory, to_end: Stops) -> float | None:
    """When inflation ends: at phi_end, or with the last rise of epsilon to 1, if that is sooner."""
    if path.outcome not in (Outcome.INFLATION_ENDED, Outcome.REACHED_FIELD):
        return None
    ends = path.rises((path.field - to_end.field) * to_end.side, 0.0)[:1]
    if path.outcome == Outcome.INFLATION_ENDED:
        ends += [t for t in path.rises(path.state.epsilon, 1.0) if t >= path.edges[-2]][:1]
    return min(ends)


def _pauses(path: Trajectory, end: float | None) -> tuple[tuple[float, float], ...]:
    """The spans with epsilon above 1, between the beginning of inflation and its end."""
    if path.state.epsilon[:-1].max(initial=0.0) < 1:
        return ()
    starts = path.rises(path.state.epsilon, 1.0)
    stops = [t for t in path.rises(-path.state.epsilon, -1.0) if starts and t > starts[0]]
    return tuple(span for span in zip(starts, stops, strict=False) if end is None or span[1] < end)


def _pivot_at_field(path: Trajectory, start: Start, to_pivot: Stops) -> float:
    passed = path.rises((path.field - to_pivot.field) * to_pivot.side, 0.0)
    if passed:
        return passed[0]
    raise ModelError(
        f"The field never reaches phi_pivot = {start.phi_pivot:g}: {path.ending()}, "
        f"{path.edges[-1]:.3g} e-folds after the start. Change the model, phi_start or phi_pivot."
    )


def _pivot_before_end(path: Trajectory, start: Start, to_end: Stops) -> float:
    end, efolds = _end_of(path, to_end), start.efolds_before_end
    assert efolds is not None
    if end is None:
        mend = "Give phi_end, or phi_pivot in place of efolds_before_end"
        if start.phi_end is not None:
            mend = f"The field never reaches phi_end = {start.phi_end:g}: change that"
        raise ModelError(
            f"efolds_before_end needs inflation to end, but {path.ending()}, {path.edges[-1]:.3g} "
            f"e-folds after the start. {mend}, or start nearer the end."
        )
    if end <= efolds:
        missing = efolds - end + start.usual_lead
        raise LateStartError(
            f"The pivot is never reached: inflation lasts only {end:.1f} e-folds from phi_start, "
            f"and efolds_before_end is {efolds:g}. {start.earlier_advice(path.model, missing)}"
        )
    return end - efolds
