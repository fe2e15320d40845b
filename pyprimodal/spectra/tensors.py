"""The spectrum of gravitational waves, from their own mode equation.

With a prime for d/dN, each polarisation obeys ``h'' + (3 - epsilon) h' + (k / aH)^2 h = 0``. That
is zeta's equation with c_s = 1 and a constant z / a, so zeta's stepper solves it. The vacuum is
normalised so that ``P_T = 2 H^2 / pi^2`` in de Sitter space, for both polarisations together.
"""

import math
from functools import partial

import numpy as np

from ..errors import ModelError
from ..inflation.background import SolvedBackground
from ..inflation.modes import ModeEquation, ModeStepper
from ..inin.accuracy import ErrorBound
from ..inin.clock import Clock, in_a_row
from ..inin.plan import SWITCH_BANDWIDTH, Plan, kaiser_step
from ..inin.timegrid import Steps
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .scalars import BAND

_POINTS, _MOST_PANELS = 16, 200  # of a band's table
_SHARE = 0.03  # of tol, for each source of error
_SHALLOWEST, _DEEPEST = 4.0, 3000.0  # k |tau| at which the expansion is fully on
_DEPTH_A_PANEL = 6.0  # the k |tau| that resonates with all that one panel an e-fold can hold
_MOST_TO_COME = 1e-2  # of P_T still to come, above which a mode does not count as frozen at all
_EARLIER = "Move phi_start uphill, and raise any efolds_after_start by the e-folds that this adds."


class TensorSpectrum:
    """P_T over a range of k, tabulated band by band as it is asked for."""

    def __init__(
        self, background: SolvedBackground, k_min: float, k_max: float, tol: float
    ) -> None:
        state = background.state_at(background.clock.panel_times)
        self._clock = Clock.from_horizon(background.clock.edges, 1 / (state.a * state.H))
        vacuum = partial(_vacuum, float(background.state_at(np.array(0.0)).a))
        self._equation = ModeEquation.on(self._clock, np.ones_like(state.N), vacuum)
        self._epsilon = in_a_row(state.epsilon)
        self._aim = _SHARE * min(max(tol, 1e-11), 1e-5)  # a looser aim would save nothing
        self._strength = 2 - math.log(self._aim)
        self._horizon = self._clock.samples.horizon
        span = math.log(k_max / k_min)
        self._edges = math.log(k_min) + np.linspace(0, span, math.ceil(span / BAND) + 1)
        self._bands: dict[int, tuple[Piecewise, ErrorBound]] = {}

    def __call__(self, k: Array) -> tuple[Array, ErrorBound]:
        """P_T at wavenumbers in the range, with its relative error."""
        advice = "The background ends before these modes have frozen: use a lower k."
        error = ErrorBound(self._motion_left(k.max(initial=0.0)), advice)
        log_k, log_power = np.log(k), np.zeros(k.shape)
        places = np.searchsorted(self._edges[1:-1], log_k)
        for place in np.unique(places).tolist():
            if place not in self._bands:
                self._bands[place] = self._tabulate(self._edges[place : place + 2])
            table, in_band = self._bands[place]
            log_power = np.where(places == place, table(log_k)[0], log_power)
            error = max(error, in_band)
        return np.exp(log_power), error

    def _motion_left(self, k: float) -> float:
        """Outside the horizon, P_T is still to fall by about (k / aH)^2 of itself."""
        motion = float(k * self._horizon.min()) ** 2
        if motion > _MOST_TO_COME:
            raise ModelError(
                f"The tensor mode k = {k:g} never freezes: k / aH only falls to "
                f"{math.sqrt(motion):.2g}. Tensors leave the horizon ln(1 / c_s) e-folds after "
                "scalars do. Use a lower k, or move the pivot earlier."
            )
        return motion

    def _tabulate(self, edges: Array) -> tuple[Piecewise, ErrorBound]:
        low, high = np.exp(edges)
        ramp = kaiser_step(self._strength, _SHALLOWEST, SWITCH_BANDWIDTH).edges[-1] - _SHALLOWEST
        room = low * self._clock.samples.sound_time[0] - ramp
        if room < 2 * _SHALLOWEST:
            missing = math.log((2 * _SHALLOWEST + ramp) / (room + ramp))
            raise ModelError(
                f"The start is too late for the tensor mode k = {low:g}: "
                f"{math.ceil(10 * missing) / 10:.1f} e-folds are missing. {_EARLIER}"
            )
        wanted = self._depth_needed(low, high)
        depth = min(wanted, room, _DEEPEST)
        stepper = self._stepper(low, high, depth)
        table, excess = Piecewise.fit(
            lambda log_k: np.log(stepper.power(np.exp(log_k))),
            edges,
            _POINTS,
            lambda _: self._aim,
            _MOST_PANELS,
        )
        error = ErrorBound(excess * self._aim, "The spectrum rings too fast: smooth the feature.")
        if depth < wanted:
            log_k = np.linspace(edges[0], edges[1], 4 * _POINTS)
            shallow = np.log(self._stepper(low, high, depth / 2).power(np.exp(log_k)))
            change = float(np.abs(shallow - table(log_k)[0]).max())
            if change > error.error:
                advice = (
                    f"A feature excites these modes early, and smoothing it would help. {_EARLIER}"
                )
                return table, ErrorBound(change, advice)
        return table, error

    def _depth_needed(self, low: float, high: float) -> float:
        """The k |tau| beyond which nothing excites the modes from `low` to `high`.

        As ``a_tautau / a = (aH)^2 (2 - epsilon)``, the Born approximation bounds the change in P_T
        by the sum of ``|d epsilon| (aH / k)^2 / 2``. Nor is a mode excited while it oscillates
        faster than anything in the background.
        """
        conformal = self._clock.samples.sound_time[1:]
        kicks = np.abs(np.diff(self._epsilon)) / (2 * (low * self._horizon[1:]) ** 2)
        resonant = _DEPTH_A_PANEL * self._clock.detail[1:]
        kicks[low * self._horizon[1:] > resonant] = 0.0
        felt = np.cumsum(kicks) > self._aim
        deepest = np.minimum(high, resonant / self._horizon[1:]) * conformal
        inside = high * self._horizon[1:] > 1
        return float(np.max(deepest[felt & inside], initial=_SHALLOWEST))

    def _stepper(self, low: float, high: float, depth: float) -> ModeStepper:
        clock, times = self._clock, self._clock.times
        switch = kaiser_step(self._strength, depth, SWITCH_BANDWIDTH)
        start = float(clock.time_at(switch.edges[-1] / low))
        stillest = int(np.argmin(self._horizon))
        moving = np.flatnonzero((high * self._horizon[:stillest]) ** 2 > self._aim / 10)
        end = times[moving[-1] + 1]
        grid = np.concatenate([[start], times[(times > start) & (times < end)], [end]])
        horizon, conformal = clock(grid)
        frequency = horizon * np.minimum(high, switch.edges[-1] / conformal)
        # The steps' errors add up over the radians that a mode turns through.
        plan = Plan(self._strength + 2 + math.log(switch.edges[-1]), depth)
        rate = plan.step_rate(frequency)
        return ModeStepper(self._equation, Steps.through(grid, rate), switch)


def _vacuum(a_pivot: float, times: Array) -> Array:
    """The product k |h|^2 deep inside the horizon, summed over both polarisations."""
    return 4 / (a_pivot * np.exp(times)) ** 2
