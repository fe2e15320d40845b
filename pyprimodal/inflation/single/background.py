"""Solves the background of one field, and tabulates it with time counted from the pivot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import ModelError
from ...inin.clock import Clock, in_a_row
from ...support.piecewise import Piecewise, integral_to_end
from ...support.wavenumbers import Array
from ..background import BackgroundState, Milestones, SolvedBackground
from ..modes import ModeEquation
from .freezing import log_inertia
from .history import History, follow_inflation
from .models import Model
from .rounding import RoundingShows, extended
from .slow_roll import terminal_slopes
from .start import Start

_LOOK_BACK = 100.0  # earlier e-folds are dropped, as exp(-N) would overflow in the end
_BARELY_MOVING = 1e-4  # of phi in an e-fold
# Eta has a pole where the field is at rest. Above the first value the panels may not resolve it,
# and they are dropped until it is below the second.
_ETA_AT_REST, _ETA_MOVING = 200.0, 20.0
# ln H may differ from the integral of -epsilon over a panel by this, and this share of epsilon.
_ENERGY_ROUNDING, _ENERGY_SLACK = 1e-11, 1e-6


@dataclass(frozen=True, eq=False)
class FieldBackground(SolvedBackground):
    """The background of one field."""

    equation: ModeEquation  # of zeta
    log_inertia: Array  # ln(a^3 epsilon H / c_s^2) at the clock's samples, less a constant
    last_event: str  # what ends the samples, as a clause
    earlier_advice: Callable[[float], str]  # how to gain some e-folds before the samples


def solve_background(
    model: Model, start: Start, *, precise_to_end: bool = False
) -> FieldBackground:
    """Integrate from the start until the modes are frozen for good, with the digits it takes."""
    try:
        history = follow_inflation(model, start, precise_to_end=precise_to_end)
    except RoundingShows:
        # Counted from the start, a field that barely moves keeps its digits.
        slope = terminal_slopes(extended(model, 0.0), np.array([start.phi_start]))[0]
        origin = start.phi_start if abs(slope) < _BARELY_MOVING * abs(start.phi_start) else 0.0
        history = follow_inflation(extended(model, origin), start, precise_to_end=precise_to_end)
    return _tabulate(history, start)


def _usable_panels(history: History) -> tuple[int, int]:
    """The first and one past the last of the panels about the pivot on which the field moves."""
    path = history.path
    at_pivot = int(np.searchsorted(path.edges, history.pivot)) - 1
    with np.errstate(invalid="ignore"):
        eta = np.abs(path.state.eta).max(axis=1)
    at_rest = [*path.turning, *([] if eta[0] < _ETA_AT_REST else [0])]
    moving = np.setdiff1d(np.flatnonzero(eta < _ETA_MOVING), at_rest) if at_rest else np.zeros(0)
    first = max(0, int(np.searchsorted(path.edges, history.pivot - _LOOK_BACK)) - 1)
    stop = len(eta)
    for panel in at_rest:
        if panel <= at_pivot:
            first = max(first, int(moving[moving > panel].min(initial=len(eta))))
        else:
            stop = min(stop, int(moving[moving < panel].max(initial=-1)) + 1)
    if not first <= at_pivot < stop:
        raise ModelError(
            f"The field is at rest or turns round at the pivot, phi = {path.phi[at_pivot, 0]:.6g}, "
            "where zeta is singular. Move the pivot, or change the start."
        )
    return first, stop


def _tabulate(history: History, start: Start) -> FieldBackground:
    first, stop = _usable_panels(history)
    path, pivot = history.path.panels(first, stop), history.pivot
    edges, times, phi, state = path.edges - pivot, path.times - pivot, path.phi, path.state
    hubble, sound = np.sqrt(state.energy / 3), np.sqrt(state.sound_squared)
    _require_conserved_energy(edges, phi, hubble, state.epsilon)

    a_pivot = start.k_pivot / history.wavenumber_over_a
    clock = Clock.from_horizon(edges, sound / (a_pivot * np.exp(times) * hubble))
    rates = state.epsilon, state.eta, state.epsilon_s
    tau = -clock.on_panels.sound_time
    # These are the fields of BackgroundState, from phi on.
    columns = np.array([phi, state.dphi, hubble, sound, *rates, state.lambda_over_sigma, tau])
    if not np.isfinite(columns).all():
        where = phi[~np.isfinite(columns).all(axis=0)][0]
        raise ModelError(f"The model's derivatives are not finite at phi = {where:.6g}.")
    state_at = partial(_state_at, Piecewise.from_lobatto(edges, columns), a_pivot)

    last_event, advice = history.path.ending(), partial(start.earlier_advice, path.model)
    if stop < len(history.path.field):
        last_event = f"the field stops and turns round near phi = {phi[-1, -1]:.6g}"
    if np.any(history.path.edges[history.path.turning[history.path.turning < first]] > 1):
        advice = partial(_turn_advice, phi[0, 0])
    milestones = Milestones(
        None if history.end is None else history.end - pivot,
        tuple((begins - pivot, ends - pivot) for begins, ends in history.pauses),
        _ending(history),
    )
    friction = 1 + (state.eta - state.epsilon_s) / 2
    equation = ModeEquation.on(clock, friction, partial(_vacuum, state_at))
    inertia = in_a_row(log_inertia(times, state))
    return FieldBackground(state_at, clock, milestones, equation, inertia, last_event, advice)


def _state_at(table: Piecewise, a_pivot: float, times: Array) -> BackgroundState:
    return BackgroundState(times, a_pivot * np.exp(times), *table(times))


def _vacuum(state_at: Callable[[Array], BackgroundState], times: Array) -> Array:
    """The product k |zeta|^2 in the Bunch-Davies vacuum (Clarke & Shellard, eq. 2.14)."""
    state = state_at(times)
    return state.c_s / (4 * state.epsilon * state.a**2)


def _turn_advice(phi: float, _: float) -> str:
    return f"The field turns round near phi = {phi:.6g} before that, where zeta is singular."


def _ending(history: History) -> str:
    furthest = history.furthest
    if history.end is not None:
        efolds = history.end - history.pivot
        return f"{furthest.ending(history.end)}, {efolds:.2f} e-folds after the pivot"
    return (
        f"{furthest.ending()}, {furthest.edges[-1] - history.pivot:.1f} e-folds after the pivot; "
        "nothing later is assumed to change zeta"
    )


def _require_conserved_energy(edges: Array, phi: Array, hubble: Array, epsilon: Array) -> None:
    """H'/H = -epsilon holds only if the force is the slope of the energy, and nothing jumps."""
    efolds = integral_to_end(edges, epsilon)
    mismatch = np.abs(np.log(hubble[:, 0] / hubble[:, -1]) - (efolds[:, 0] - efolds[:, -1]))
    broken = mismatch > _ENERGY_ROUNDING + _ENERGY_SLACK * epsilon.max(axis=1)
    if broken.any():
        raise ModelError(
            f"Energy is not conserved near phi = {phi[np.argmax(broken), 0]:.6g}: the model jumps "
            "there, or an exponent exceeds 230. Smooth a jump, with tanh for instance."
        )
