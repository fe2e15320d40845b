"""Solves the background of one field, from its start, through the pivot and any pauses, to its end.

The equations are those of models.py. The path is precise until the modes are frozen for good. A
rough one then looks at the rest of inflation, for its end and for anything that could wake them.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...errors import FieldAtRestError, ModelError
from .. import ending
from ..background import ASSUMED_BEYOND, Milestones
from ..kinks import OFFSETS, find_kinks, jumps, require_conserved_energy, smooth_forms
from ..trajectory import Outcome, Stops
from .dynamics import ComovingBackground, comoving_background, log_inertia, log_motion
from .models import Model, OneFieldPath, RoundingShows
from .slow_roll import terminal_slopes
from .start import Start

_BARELY_MOVING = 1e-4  # of phi in an e-fold
# Eta has a pole where the field is at rest. Above the first value the panels may not resolve it,
# and they are dropped until it is below the second.
_ETA_AT_REST, _ETA_MOVING = 200.0, 20.0
# A rough path is trusted only while the speed of zeta stays within this factor of its least. More
# means ultra-slow roll, which magnifies errors and may decide whether the field is trapped.
_LOG_QUIET = math.log(100.0)
_LOG_STILL = -40.0  # a faster zeta has been woken already, and must be followed until it settles


def solve_background(model: Model, start: Start) -> ComovingBackground:
    """Integrate from the start until the modes are frozen for good, with the digits it takes."""
    try:
        return _followed(model, start)
    except RoundingShows:
        # Counted from the start, a field that barely moves keeps its digits.
        slope = terminal_slopes(model.exact, np.array([start.phi_start]))[0]
        origin = start.phi_start if abs(slope) < _BARELY_MOVING * abs(start.phi_start) else 0.0
        return _followed(model.extended_about(origin), start)


def _followed(model: Model, start: Start) -> ComovingBackground:
    """Integrate precisely as far as the modes need, and look at all that comes after."""
    speed, doubt = start.launch(model)
    first = np.array([start.phi_start - model.origin, speed])

    def stop_at(phi: float | None) -> Stops:
        return ending.stop_at(None if phi is None else phi - model.origin, first[0])

    to_end = to_pivot = stop_at(start.phi_end)
    if start.phi_pivot is not None:
        to_pivot, wanted = stop_at(start.phi_pivot), f"phi_pivot = {start.phi_pivot:g}"
    elif start.efolds_after_start is not None:
        to_pivot = replace(to_end, time=start.efolds_after_start)
        wanted = f"efolds_after_start = {start.efolds_after_start:g}"
    if math.isfinite(start.most_efolds):
        log_hubble = math.log(model.state_at(*first).energy / 3) / 2
        to_pivot = replace(to_pivot, horizon=log_hubble + start.most_efolds)
    path = ending.continued(OneFieldPath.at_start(model, first), to_pivot, to_end)
    if start.efolds_before_end is None:
        pivot = ending.pivot_at_stop(path, to_pivot, wanted)
    else:
        pivot = _pivot_before_end(path, start, start.efolds_before_end, to_end)

    there = model.state_at(*path.at(np.array([pivot])))
    wavenumber_over_a = math.sqrt(there.energy[0] / 3 / there.sound_squared[0])
    crossing = pivot + math.log(wavenumber_over_a * start.k_max / start.k_pivot)
    kept = max(crossing, pivot + math.log(wavenumber_over_a)) + ending.LOOK_AHEAD
    if path.is_open(to_end):
        path = ending.continued(path, replace(to_end, sound_horizon=kept), to_end)

    furthest, end = path, ending.end_of(path, to_end)
    if path.is_open(to_end):
        far = replace(to_end, sound_horizon=kept + ending.LOOK_OUT)
        furthest = ending.continued(path, far, to_end, rough=True)
        end = ending.end_of(furthest, to_end)
        if _may_wake(furthest, path.edges[-1], end or math.inf, crossing, start):
            furthest = path = ending.continued(path, far, to_end)
            end = ending.end_of(furthest, to_end)

    milestones = ending.milestones_of(furthest, end, pivot, ASSUMED_BEYOND)
    if end is not None and end < path.edges[-1] and furthest.outcome == Outcome.REACHED_FIELD:
        path = furthest.until(end)
    background = _tabulated(path, pivot, start.k_pivot / wavenumber_over_a, milestones, start)
    return replace(background, start_doubt=doubt)


def shows_enough(path: OneFieldPath, start: Start) -> bool:
    """Whether a path that went on past epsilon = 1 covers all that `solve_background` looks at."""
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
    motion = log_motion(log_inertia(times, state.epsilon.ravel(), hubble, sound), depth, width)
    motion = motion[times.searchsorted(first) - 1 : times.searchsorted(last) + 1]
    rise = (motion - np.minimum.accumulate(motion)).max(initial=0.0)
    return bool(rise > _LOG_QUIET or (motion > _LOG_STILL).any())


def _pivot_before_end(path: OneFieldPath, start: Start, efolds: float, to_end: Stops) -> float:
    end = ending.required_end(path, to_end)
    if end <= efolds:
        advice = start.earlier_advice(path.model, efolds - end + start.usual_lead)
        raise ending.too_short(end, efolds, advice)
    return end - efolds


def _usable_panels(path: OneFieldPath, pivot: float) -> tuple[int, int]:
    """The first and one past the last of the panels about the pivot on which the field moves."""
    at_pivot = int(path.edges.searchsorted(pivot)) - 1
    with np.errstate(invalid="ignore"):
        eta = np.abs(path.state.eta).max(axis=1)
    at_rest = [*path.turning, *([] if eta[0] < _ETA_AT_REST else [0])]
    moving = np.setdiff1d(np.flatnonzero(eta < _ETA_MOVING), at_rest) if at_rest else np.zeros(0)
    first = path.first_kept(pivot)
    stop = len(eta)
    for panel in at_rest:
        if panel <= at_pivot:
            first = max(first, int(moving[moving > panel].min(initial=len(eta))))
        else:
            stop = min(stop, int(moving[moving < panel].max(initial=-1)) + 1)
    if not first <= at_pivot < stop:
        raise FieldAtRestError(
            f"The field is at rest or turns round at the pivot, phi = {path.phi[at_pivot, 0]:.6g}, "
            "where zeta is singular. Move the pivot, or change the start."
        )
    return first, stop


def _tabulated(
    whole: OneFieldPath, pivot: float, a_pivot: float, milestones: Milestones, start: Start
) -> ComovingBackground:
    """The part of a path on which zeta is regular, with time counted from the pivot."""
    first, stop = _usable_panels(whole, pivot)
    path = whole.panels(first, stop)
    phi, state = path.phi, path.state
    hubble, sound = np.sqrt(state.energy / 3), np.sqrt(state.sound_squared)
    require_conserved_energy(path, hubble, state.epsilon)
    _require_steady_sound(path)
    rates = state.epsilon, state.eta, state.epsilon_s
    columns = np.array([phi, state.dphi, hubble, sound, *rates, state.lambda_over_sigma])
    if not np.isfinite(columns).all():
        where = phi[~np.isfinite(columns).all(axis=0)][0]
        raise ModelError(f"The model's derivatives are not finite at phi = {where:.6g}.")

    last_event, advice = whole.ending(), partial(start.earlier_advice, path.model)
    if turns_later := stop < len(whole.field):
        last_event = f"the field stops and turns round near phi = {phi[-1, -1]:.6g}"
    # A turn in the first e-fold belongs to a start from rest.
    if has_turned := any(panel < first and whole.edges[panel] > 1 for panel in whole.turning):
        advice = partial(_turn_advice, phi[0, 0])
    return replace(
        comoving_background(path.edges - pivot, columns, a_pivot, milestones, last_event, advice),
        begins_after_a_turn=has_turned,
        ends_at_rest=turns_later or whole.outcome == Outcome.FIELD_STALLED,
        ends_at_phi_end=whole.outcome == Outcome.REACHED_FIELD,
    )


def _require_steady_sound(path: OneFieldPath) -> None:
    """Zeta passes any kink exactly, unless c_s jumps there, which a kink in X can do."""
    if path.model.switches is None:
        return
    for kink in find_kinks(path, path.model.switches(path.field, path.speed)):
        about = path.at(kink.time + kink.reach * OFFSETS)
        if jumps(np.log(path.model.state_at(*about).sound_squared)):
            place = path.place(kink.state)
            raise ModelError(f"The sound speed jumps at {place}. {smooth_forms(kink.rate)}")


def _turn_advice(phi: float, _: float) -> str:
    return f"The field turns round near phi = {phi:.6g} before that, where zeta is singular."
