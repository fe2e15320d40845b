"""One canonical field by SciPy alone: a judge that shares no code with pyprimodal.

The field rolls down to the potential's minimum at phi = 0. It is followed all the way there, so
no rule decides when to stop, and inflation ends where aH is greatest. A prime is d/dN.
"""

import cmath
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ode
from scipy.optimize import brentq

Array = NDArray[np.float64]

_BOTTOM = 1e-3  # the phi at which the field has reached the minimum
_LONGEST_STEP = 0.2  # e-folds; its twelve stages cannot miss a feature 0.1 e-folds wide
_FINE_STEP = 0.005
_SEEMS_STIFF = -4  # DOP853's return code
_IMAGINARY_STEP = 1e-30
_RTOL = 1e-13  # a field that barely clears a hill magnifies errors by its slowdown squared
_RTOL_OF_WAVES = 1e-10  # their short steps keep the field's own error far below this
_SHALLOWEST, _DEEPEST = 60.0, 400.0  # k / aH at which a mode's vacuum may be set
_LAST_WAVE = 5.0  # k / aH down to which a mode's oscillation sets the steps
_MOST_EXCITATION = 1e-6  # of a mode, by setting its vacuum while the background changes


class Potential:
    """A formula in phi, with its slope from a complex step."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        names = {"exp": cmath.exp, "tanh": cmath.tanh, "sqrt": cmath.sqrt}
        self._function = eval(f"lambda phi: {formula.replace('^', '**')}", names)

    def __call__(self, phi: float) -> tuple[float, float]:
        """V and dV/dphi."""
        value = self._function(complex(phi, _IMAGINARY_STEP))
        return value.real, value.imag / _IMAGINARY_STEP


@dataclass(frozen=True, eq=False)
class Path:
    """The field at the integrator's steps. `arrived` is false if it stuck on the way."""

    potential: Potential
    N: Array
    phi: Array
    dphi: Array
    arrived: bool

    @property
    def epsilon(self) -> Array:
        """``-H'/H``."""
        return self.dphi**2 / 2

    @cached_property
    def hubble(self) -> Array:
        """H, from the Friedmann equation."""
        return np.sqrt([self.potential(phi)[0] for phi in self.phi] / (3 - self.epsilon))

    @property
    def log_aH(self) -> Array:
        """With a = 1 at N = 0."""
        return self.N + np.log(self.hubble)

    @cached_property
    def peaks(self) -> Array:
        """The times at which epsilon rises through 1."""
        steps = np.flatnonzero((self.epsilon[:-1] < 1) & (self.epsilon[1:] >= 1))
        return np.array([self._root(lambda s: s[1] ** 2 - 2, step) for step in steps])

    @property
    def end(self) -> float:
        """When aH is greatest."""
        return float(self.peaks[np.argmax(np.interp(self.peaks, self.N, self.log_aH))])

    def time_at(self, phi: float) -> float:
        """When the field passes a value."""
        return self._root(lambda state: state[0] - phi, int(np.argmax(self.phi < phi)) - 1)

    def field_at_horizon(self, log_aH: float) -> float:
        """Roughly phi when ln(aH) first has a value."""
        return float(np.interp(log_aH, np.maximum.accumulate(self.log_aH), self.phi))

    def state_at(self, time: float) -> Array:
        """Phi and phi', integrated from the step before."""
        step = int(np.searchsorted(self.N, time - 1e-9)) - 1
        solver = _solver(_field_equation(self.potential), _RTOL)
        solver.set_initial_value([self.phi[step], self.dphi[step]], self.N[step])
        return np.array(solver.integrate(time))

    def log_aH_at(self, time: float) -> float:
        """ln(aH) at any time."""
        phi, dphi = self.state_at(time)
        return time + math.log(self.potential(phi)[0] / (3 - dphi**2 / 2)) / 2

    def power(self, log_k: float, fine: bool = False) -> float:
        """P at the end of inflation, for the mode that crosses when ln(aH) = `log_k`.

        It solves ``zeta' = p / I`` and ``p' = -I (k / aH)^2 zeta``, with ``I = a^3 epsilon H``. The
        momentum p keeps its digits however long the mode lies frozen. `fine` takes far shorter
        steps, for a field so finely balanced that the usual ones show in P.
        """
        depths = np.exp(log_k - self.log_aH)
        step = self._quiet_step(depths)
        first, y, mass = self.N[step], depths[step], self._mass[step]
        epsilon, hubble = self.epsilon[step], self.hubble[step]
        field = _field_equation(self.potential)
        state = [self.phi[step], self.dphi[step]]

        def rise(time: float, now: Array) -> list[float]:
            phi, dphi, zeta_re, zeta_im, p_re, p_im = now.tolist()
            value, slope = self.potential(phi)
            drag, a = 3 - dphi**2 / 2, math.exp(time - first)
            H = math.sqrt(abs(value / drag)) / hubble
            inertia = a**3 * H * dphi**2 / (2 * epsilon)
            pull = -inertia * (y / (a * H)) ** 2
            force = -drag * (dphi + slope / value)
            return [dphi, force, p_re / inertia, p_im / inertia, pull * zeta_re, pull * zeta_im]

        # The adiabatic vacuum of z zeta, whose frequency is aH sqrt(y^2 - mass).
        frequency = math.sqrt(y**2 - mass)
        growth = 1 + field(first, np.array(state))[1] / state[1]
        drift = mass * (1 - epsilon) / (2 * frequency**2)
        now = np.array([*state, 1.0, 0.0, drift - growth, -frequency])
        waves_end = self.N[np.argmax(depths < _LAST_WAVE)]
        if fine:
            now = _advanced(_solver(rise, _RTOL / 10, _FINE_STEP), now, first, self.end)
        else:
            now = _advanced(_solver(rise, _RTOL_OF_WAVES), now, first, waves_end)
            now = _advanced(_solver(rise, _RTOL), now, waves_end, self.end)
        zeta = now[2:4]
        return float(hubble**2 * y**3 / (8 * np.pi**2 * epsilon * frequency) * (zeta @ zeta))

    @cached_property
    def _mass(self) -> Array:
        """``z_tautau / z`` over ``(aH)^2``, with ``z = a phi'``."""
        step = 1e-6
        value, slope = np.transpose([self.potential(phi) for phi in self.phi])
        curvature = (np.array([self.potential(phi + step)[1] for phi in self.phi]) - slope) / step
        coupled = curvature + 2 * self.dphi * slope + self.dphi**2 * value
        return 2 - self.epsilon - coupled / self.hubble**2

    def _quiet_step(self, depths: Array) -> int:
        """The last step at which a mode is deep in the horizon, and nothing has yet excited it."""
        first, last = np.argmax(depths < _DEEPEST), np.argmax(depths < _SHALLOWEST)
        excitation = np.abs(np.gradient(self._mass, self.N)[first:last]) / depths[first:last] ** 3
        quiet = np.maximum.accumulate(excitation / 8) < _MOST_EXCITATION
        return int(first + max(quiet.sum() - 1, 0))

    def _root(self, function: Callable[[Array], float], step: int) -> float:
        return brentq(lambda time: function(self.state_at(time)), *self.N[step : step + 2])


def roll(
    potential: Potential, phi: float, most_efolds: float, stop: float = _BOTTOM, rtol: float = _RTOL
) -> Path:
    """Follow the field from slow roll at `phi` down to `stop`, unless it turns or lingers."""
    steps: list[Sequence[float]] = []

    def record(time: float, state: Array) -> int:
        steps.append((time, *state))
        return -1 if state[0] < stop or state[1] >= 0 else 0

    value, slope = potential(phi)
    solver = _solver(_field_equation(potential), rtol)
    solver.set_solout(record)
    solver.set_initial_value([phi, -slope / value], 0.0)
    solver.integrate(most_efolds)
    times, field, speed = np.transpose(steps)
    arrived = bool(field[-1] < stop)
    kept = field > 0  # the last step may pass the minimum, where a root of phi is undefined
    return Path(potential, times[kept], field[kept], speed[kept], arrived)


def _field_equation(potential: Potential) -> Callable[[float, Array], list[float]]:
    def rise(_: float, state: Array) -> list[float]:
        phi, dphi = state.tolist()
        value, slope = potential(phi)
        return [dphi, (dphi**2 / 2 - 3) * (dphi + slope / value)]

    return rise


def _advanced(solver: ode, state: Array, start: float, stop: float) -> Array:
    """The state at `stop`. DOP853 may take rounding for stiffness and halt, and is then resumed."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*probably stiff")
        while True:
            state = np.array(solver.set_initial_value(state, start).integrate(stop))
            if solver.get_return_code() > 0:
                return state
            if solver.get_return_code() != _SEEMS_STIFF or solver.t <= start:
                raise RuntimeError("SciPy could not follow a mode to the end of inflation.")
            start = solver.t


def _solver(
    rise: Callable[[float, Array], list[float]], rtol: float, step: float = _LONGEST_STEP
) -> ode:
    """DOP853 with its compiled driver, which is several times faster than `solve_ivp`."""
    return ode(rise).set_integrator(
        "dop853", rtol=rtol, atol=1e-3 * rtol, max_step=step, nsteps=100_000
    )
