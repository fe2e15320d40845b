"""The homogeneous solution of a model, with time counted in e-folds from the pivot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, ModelError
from ..support.piecewise import Piecewise, integral_to_end, lobatto_points, spread
from ..support.wavenumbers import Array
from .single.history import History, follow_inflation
from .single.models import Model
from .single.rounding import RoundingShows, extended
from .single.slow_roll import terminal_slopes
from .single.start import Start

_LOOK_BACK = 100.0  # earlier e-folds are dropped, as exp(-N) would overflow in the end
_BARELY_MOVING = 1e-4  # of phi in an e-fold
# Eta has a pole where the field is at rest. Above the first value the panels may not resolve it,
# and they are dropped until it is below the second.
_ETA_AT_REST, _ETA_MOVING = 200.0, 20.0


@dataclass(frozen=True, eq=False)
class BackgroundState:
    """The background at some times, in units of the reduced Planck mass. A prime is d/dN.

    Attributes
    ----------
    N : ndarray
        E-folds since the field passed the pivot.
    a : ndarray
        The scale factor, normalised so that ``c_s k_pivot = a H`` at the pivot.
    phi, dphi : ndarray
        The field, and phi'.
    H, c_s : ndarray
        The Hubble rate and the sound speed.
    epsilon, eta, epsilon_s : ndarray
        ``-H'/H``, ``epsilon'/epsilon`` and ``c_s'/c_s``.
    lambda_over_sigma : ndarray
        The strength of the cubic term in zeta'. It is also called `r`, which is not the
        tensor-to-scalar ratio.
    tau_s : ndarray
        The sound-horizon time, with ``tau_s' = c_s / (a H)``. It is negative, in units of 1/k.
    """

    N: Array
    a: Array
    phi: Array
    dphi: Array
    H: Array
    c_s: Array
    epsilon: Array
    eta: Array
    epsilon_s: Array
    r: Array
    tau_s: Array

    @property
    def lambda_over_sigma(self) -> Array:
        """``X^2 (P_XX + 2 X P_XXX / 3) / (X P_X + 2 X^2 P_XX)``."""
        return self.r


@dataclass(frozen=True, eq=False)
class Background:
    """A solved background. Call it with e-folds to get a `BackgroundState`.

    Attributes
    ----------
    samples : BackgroundState
        The solution at the integrator's own times, which resolve every feature. They run from the
        start until inflation ends, or until well after ``k_max`` has frozen for good.
    end : float or None
        When inflation ends, in e-folds after the pivot: at ``phi_end``, or when epsilon reaches 1
        and ``a H`` does not grow well past that peak again. It is None if no end was found. Beyond
        the last of the samples, it is good to about 0.01.
    pauses : tuple of (float, float)
        From when until when epsilon is above 1 before the end, in e-folds after the pivot.
    ending : str
        What happens where the field was last followed, and what is assumed beyond.
    """

    samples: BackgroundState
    end: float | None
    pauses: tuple[tuple[float, float], ...]
    ending: str
    _table: Piecewise  # the fields of BackgroundState from phi on
    _a_pivot: float
    _last_event: str  # what ends the samples
    _earlier_advice: Callable[[float], str]  # how to gain some e-folds before the samples

    def __call__(self, N: ArrayLike) -> BackgroundState:
        """The background at `N` e-folds after the pivot."""
        times = np.asarray(N, dtype=float)
        first, last = self.samples.N[[0, -1]]
        if not np.all((times >= first - 1e-9) & (times <= last + 1e-9)):
            raise InputError(f"The background is solved from N = {first:.6g} to {last:.6g} only.")
        return BackgroundState(times, self._a_pivot * np.exp(times), *self._table(times))

    def __repr__(self) -> str:
        return f"<Background from N = {self.samples.N[0]:.4g} to {self.samples.N[-1]:.4g}>"

    def _crossing(self, k: float) -> float:
        """When c_s k = a H, for a k that does cross."""
        depth = np.log(k * self.samples.c_s / (self.samples.a * self.samples.H))
        return float(np.interp(0.0, np.maximum.accumulate(-depth), self.samples.N))

    def _time_at(self, sound_time: ArrayLike) -> Array:
        """Roughly when |tau_s| has the given values."""
        return np.interp(-np.log(sound_time), self._clock, self.samples.N)

    def _exact_time_at(self, sound_time: Array) -> Array:
        """The same to rounding, by Newton's method."""
        times = self._time_at(sound_time)
        for _ in range(3):
            horizon, _, found = self._mode_table(times)
            times = times + np.log(found / sound_time) * found / horizon
        return np.clip(times, self.samples.N[0], self.samples.N[-1])

    @cached_property
    def _clock(self) -> Array:
        """-ln |tau_s| at the samples."""
        return -np.log(-self.samples.tau_s)

    @cached_property
    def _detail(self) -> Array:
        """The integrator's panels per e-fold at the samples: how fast the background changes."""
        edges = self._table.edges
        panel = np.searchsorted(edges[1:-1], self.samples.N, side="right")
        return 1 / np.diff(edges)[panel]

    @cached_property
    def _mode_table(self) -> Piecewise:
        """c_s / (a H), mu and |tau_s|: all that the mode equation needs."""
        edges = self._table.edges
        times = spread(edges[:-1], edges[1:], lobatto_points(self._table.series.shape[-1]))
        _, _, hubble, sound, _, eta, epsilon_s, _, tau = self._table(times)
        horizon = sound / (self._a_pivot * np.exp(times) * hubble)
        return Piecewise.from_lobatto(edges, np.array([horizon, 1 + (eta - epsilon_s) / 2, -tau]))


def solve_background(model: Model, start: Start, *, precise_to_end: bool = False) -> Background:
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


def _tabulate(history: History, start: Start) -> Background:
    first, stop = _usable_panels(history)
    path, pivot = history.path.panels(first, stop), history.pivot
    edges, times, phi, state = path.edges - pivot, path.times - pivot, path.phi, path.state
    hubble, sound = np.sqrt(state.energy / 3), np.sqrt(state.sound_squared)
    _require_conserved_energy(edges, phi, hubble, state.epsilon)

    a_pivot = start.k_pivot / history.wavenumber_over_a
    a = a_pivot * np.exp(times)
    horizon = sound / (a * hubble)
    tau = -(integral_to_end(edges, horizon) + horizon[-1, -1])
    rates = state.epsilon, state.eta, state.epsilon_s
    columns = np.array(
        [times, a, phi, state.dphi, hubble, sound, *rates, state.lambda_over_sigma, tau]
    )
    if not np.isfinite(columns).all():
        where = phi[~np.isfinite(columns).all(axis=0)][0]
        raise ModelError(f"The model's derivatives are not finite at phi = {where:.6g}.")
    samples = np.append(columns[:, :, :-1].reshape(len(columns), -1), columns[:, -1, -1:], axis=1)

    last_event, advice = history.path.ending(), partial(start.earlier_advice, path.model)
    if stop < len(history.path.field):
        last_event = f"the field stops and turns round near phi = {phi[-1, -1]:.6g}"
    if np.any(history.path.edges[history.path.turning[history.path.turning < first]] > 1):
        advice = partial(_turn_advice, phi[0, 0])
    return Background(
        BackgroundState(*samples),
        None if history.end is None else history.end - pivot,
        tuple((begins - pivot, ends - pivot) for begins, ends in history.pauses),
        _ending(history),
        Piecewise.from_lobatto(edges, columns[2:]),
        a_pivot,
        last_event,
        advice,
    )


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
    broken = mismatch > 1e-11 + 1e-6 * epsilon.max(axis=1)
    if broken.any():
        raise ModelError(
            f"Energy is not conserved near phi = {phi[np.argmax(broken), 0]:.6g}: the model jumps "
            "there, or an exponent exceeds 230. Smooth a jump, with tanh for instance."
        )
