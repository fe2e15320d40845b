"""Solves the background of one field, and tabulates it with time counted from the pivot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import FieldAtRestError, ModelError
from ...inin.clock import Clock, in_a_row
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..background import BackgroundState, SolvedBackground
from ..kinks import OFFSETS, find_kinks, jumps, require_conserved_energy, smooth_forms
from ..modes import ModeEquation
from ..trajectory import Outcome
from .course import Course, follow_inflation, log_inertia
from .models import Model, state_of
from .slow_roll import terminal_slopes
from .start import Start
from .trajectory import OneFieldPath, RoundingShows, extended

_BARELY_MOVING = 1e-4  # of phi in an e-fold
# Eta has a pole where the field is at rest. Above the first value the panels may not resolve it,
# and they are dropped until it is below the second.
_ETA_AT_REST, _ETA_MOVING = 200.0, 20.0


@dataclass(frozen=True, eq=False)
class ComovingBackground(SolvedBackground):
    """The background of one field."""

    equation: ModeEquation  # of zeta
    log_inertia: Array  # ln(a^3 epsilon H / c_s^2) at the clock's samples, less a constant
    last_event: str  # what ends the samples, as a clause
    earlier_advice: Callable[[float], str]  # how to gain some e-folds before the samples
    begins_after_a_turn: bool
    ends_at_rest: bool
    ends_at_phi_end: bool
    start_doubt: float  # how far the first speed may be from the attractor's, relatively


def solve_background(
    model: Model, start: Start, *, precise_to_end: bool = False
) -> ComovingBackground:
    """Integrate from the start until the modes are frozen for good, with the digits it takes."""
    try:
        course = follow_inflation(model, start, precise_to_end=precise_to_end)
    except RoundingShows:
        # Counted from the start, a field that barely moves keeps its digits.
        slope = terminal_slopes(extended(model, 0.0), np.array([start.phi_start]))[0]
        origin = start.phi_start if abs(slope) < _BARELY_MOVING * abs(start.phi_start) else 0.0
        course = follow_inflation(extended(model, origin), start, precise_to_end=precise_to_end)
    return _tabulate(course, start)


def _usable_panels(course: Course) -> tuple[int, int]:
    """The first and one past the last of the panels about the pivot on which the field moves."""
    path = course.path
    at_pivot = int(np.searchsorted(path.edges, course.pivot)) - 1
    with np.errstate(invalid="ignore"):
        eta = np.abs(path.state.eta).max(axis=1)
    at_rest = [*path.turning, *([] if eta[0] < _ETA_AT_REST else [0])]
    moving = np.setdiff1d(np.flatnonzero(eta < _ETA_MOVING), at_rest) if at_rest else np.zeros(0)
    first = path.first_kept(course.pivot)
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


def _tabulate(course: Course, start: Start) -> ComovingBackground:
    first, stop = _usable_panels(course)
    path, pivot = course.path.panels(first, stop), course.pivot
    edges, times, phi, state = path.edges - pivot, path.times - pivot, path.phi, path.state
    hubble, sound = np.sqrt(state.energy / 3), np.sqrt(state.sound_squared)
    require_conserved_energy(path, hubble, state.epsilon)
    _require_steady_sound(path)

    a_pivot = start.k_pivot / course.wavenumber_over_a
    clock = Clock.from_horizon(edges, sound / (a_pivot * np.exp(times) * hubble))
    rates = state.epsilon, state.eta, state.epsilon_s
    tau = -clock.on_panels.sound_time
    # These are the fields of BackgroundState, from phi on.
    columns = np.array([phi, state.dphi, hubble, sound, *rates, state.lambda_over_sigma, tau])
    if not np.isfinite(columns).all():
        where = phi[~np.isfinite(columns).all(axis=0)][0]
        raise ModelError(f"The model's derivatives are not finite at phi = {where:.6g}.")
    state_at = partial(_state_at, Piecewise.from_lobatto(edges, columns), a_pivot)

    last_event, advice = course.path.ending(), partial(start.earlier_advice, path.model)
    if stop < len(course.path.field):
        last_event = f"the field stops and turns round near phi = {phi[-1, -1]:.6g}"
    turning, outcome = course.path.turning, course.path.outcome
    # A turn in the first e-fold belongs to a start from rest.
    has_turned = bool(np.any(course.path.edges[turning[turning < first]] > 1))
    if has_turned:
        advice = partial(_turn_advice, phi[0, 0])
    friction = 1 + (state.eta - state.epsilon_s) / 2
    equation = ModeEquation.on(clock, friction, partial(_vacuum, state_at))
    inertia = in_a_row(log_inertia(times, state))
    return ComovingBackground(
        state_at,
        clock,
        course.milestones,
        equation,
        inertia,
        last_event,
        advice,
        begins_after_a_turn=has_turned,
        ends_at_rest=stop < len(course.path.field) or outcome == Outcome.FIELD_STALLED,
        ends_at_phi_end=outcome == Outcome.REACHED_FIELD,
        start_doubt=course.start_doubt,
    )


def _require_steady_sound(path: OneFieldPath) -> None:
    """Zeta passes any kink exactly, unless c_s jumps there, which a kink in X can do."""
    if path.model.switches is None:
        return
    for kink in find_kinks(path, path.model.switches(path.field, path.speed)):
        about = path.at(kink.time + kink.reach * OFFSETS)
        if jumps(np.log(state_of(path.model, *about).sound_squared)):
            place = path.place(kink.state)
            raise ModelError(f"The sound speed jumps at {place}. {smooth_forms(kink.rate)}")


def _state_at(table: Piecewise, a_pivot: float, times: Array) -> BackgroundState:
    return BackgroundState(times, a_pivot * np.exp(times), *table(times))


def _vacuum(state_at: Callable[[Array], BackgroundState], times: Array) -> Array:
    """The product k |zeta|^2 in the Bunch-Davies vacuum (Clarke & Shellard, eq. 2.14)."""
    state = state_at(times)
    return state.c_s / (4 * state.epsilon * state.a**2)


def _turn_advice(phi: float, _: float) -> str:
    return f"The field turns round near phi = {phi:.6g} before that, where zeta is singular."
