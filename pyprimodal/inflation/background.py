"""The homogeneous solution of a model, with time counted in e-folds from the pivot."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from ..errors import InputError, ModelError
from ..piecewise import Piecewise, integral_to_end, lobatto_points, lobatto_transform, spread
from ..wavenumbers import Array
from .attractor import crossing
from .models import Model
from .start import Start
from .trajectory import Outcome, Trajectory, integrate

_LOOK_BACK = 100.0  # earlier e-folds are dropped, as exp(-N) would overflow in the end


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
    r : ndarray
        ``lambda / Sigma``, the strength of the cubic term in zeta'.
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


@dataclass(frozen=True, eq=False)
class Background:
    """A solved background. Call it with e-folds to get a `BackgroundState`.

    Attributes
    ----------
    samples : BackgroundState
        The solution at the integrator's own times, which resolve every feature. They run from the
        start until inflation ends, or until well after ``k_max`` has frozen.
    """

    samples: BackgroundState
    _table: Piecewise  # the fields of BackgroundState from phi on
    _a_pivot: float
    _ending: str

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


def solve_background(model: Model, start: Start) -> Background:
    """Integrate from the start, through the pivot, until long after k_max has crossed."""
    path = integrate(model, start.phi_start, start.speed(model), phi_stop=start.phi_pivot)
    if start.phi_pivot is None:
        assert start.efolds_before_end is not None
        pivot = _pivot_before_end(model, path, start.efolds_before_end)
    else:
        pivot = _pivot_at_field(model, path, start.phi_pivot)

    phi, speed = Piecewise.from_lobatto(path.edges, path.states.transpose(2, 0, 1))([pivot])
    _, energy, _, sound_squared, *_ = model.state(phi, speed)[:, 0]
    wavenumber_over_a = math.sqrt(energy / 3 / sound_squared)
    path = path.continued(model, pivot + math.log(wavenumber_over_a) + start.efolds_after_pivot)
    return _tabulate(model, path, pivot, start.k_pivot / wavenumber_over_a)


def _time_in_last_panel(path: Trajectory, place: float) -> float:
    return float(path.edges[-2] + (place + 1) / 2 * (path.edges[-1] - path.edges[-2]))


def _end_of_inflation(model: Model, path: Trajectory) -> float:
    """When epsilon first reaches 1, on a path that stopped for that reason."""
    epsilon = model.state(*path.states[-1].T)[2]
    fine = np.linspace(-1, 1, 2001)
    values = chebyshev.chebval(fine, lobatto_transform(len(epsilon)) @ epsilon)
    return _time_in_last_panel(path, float(np.interp(1.0, np.maximum.accumulate(values), fine)))


def _pivot_at_field(model: Model, path: Trajectory, phi_pivot: float) -> float:
    if len(path.states) and (path.last[0] - phi_pivot) * path.last[1] >= 0:
        phi = path.states[-1, :, 0]
        return _time_in_last_panel(path, crossing(lobatto_transform(len(phi)) @ phi, phi_pivot))
    raise ModelError(
        f"The field never reaches phi_pivot = {phi_pivot:g}: {path.ending}, "
        f"{path.edges[-1]:.3g} e-folds after the start. Change the model, phi_start or phi_pivot."
    )


def _pivot_before_end(model: Model, path: Trajectory, efolds: float) -> float:
    if path.outcome != Outcome.INFLATION_ENDED:
        raise ModelError(
            f"efolds_before_end needs inflation to end, but {path.ending}, {path.edges[-1]:.3g} "
            "e-folds after the start. Give phi_pivot in its place, or start nearer the end."
        )
    end = _end_of_inflation(model, path)
    if end <= efolds:
        raise ModelError(
            f"The pivot is never reached: inflation lasts only {end:.1f} e-folds from phi_start, "
            f"and efolds_before_end is {efolds:g}. Start more than {efolds - end:.1f} e-folds "
            "earlier, and about 10 more for k_min."
        )
    return end - efolds


def _tabulate(model: Model, path: Trajectory, pivot: float, a_pivot: float) -> Background:
    first = max(0, int(np.searchsorted(path.edges, pivot - _LOOK_BACK)) - 1)
    edges = path.edges[first:] - pivot
    phi, speed = path.states[first:].transpose(2, 0, 1)
    dphi, energy, epsilon, sound_squared, _, eta, epsilon_s, r = model.state(phi, speed)
    times = spread(edges[:-1], edges[1:], lobatto_points(phi.shape[1]))
    hubble, sound = np.sqrt(energy / 3), np.sqrt(sound_squared)
    _require_conserved_energy(edges, phi, hubble, epsilon)

    a = a_pivot * np.exp(times)
    horizon = sound / (a * hubble)
    tau = -(integral_to_end(edges, horizon) + horizon[-1, -1])
    columns = np.array([times, a, phi, dphi, hubble, sound, epsilon, eta, epsilon_s, r, tau])
    if not np.isfinite(columns).all():
        where = phi[~np.isfinite(columns).all(axis=0)][0]
        raise ModelError(f"The model's derivatives are not finite at phi = {where:.6g}.")
    samples = np.append(columns[:, :, :-1].reshape(len(columns), -1), columns[:, -1, -1:], axis=1)
    table = Piecewise.from_lobatto(edges, columns[2:])
    return Background(BackgroundState(*samples), table, a_pivot, path.ending)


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
