"""The scalar and tensor spectra over any range of k, with no bispectrum."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, warn_caller
from ..inin.accuracy import PROBE_MARGIN, ErrorBound
from ..inin.dynamics import Dynamics
from ..inin.integrator import WindowIntegrator
from ..inin.plan import LEAST_TOLERANCE, MOST_STRENGTH, Plan
from ..inin.spectrum import tabulate_spectrum, warn_if_nonperturbative
from ..inin.survey import Bounds
from ..scenario.definition import Scenario
from ..support.piecewise import Piecewise, spread
from ..support.wavenumbers import Array
from .estimate import Estimate
from .running import running_at
from .tensors import TensorSpectrum

_BAND = 2.0  # the most e-folds of k that share one time grid and one depth of vacuum
_MOST_SAMPLES = 400_000  # of one band's grid
# Where a band's table is checked, from 0 to 1. Multiples of the golden ratio stay off its nodes,
# and out of step with any oscillation.
_PROBES = np.sort(np.append(np.arange(1, 9) * (math.sqrt(5) - 1) / 2 % 1, [0.0, 1.0]))
_KNOTS_A_PANEL = 9


class _Band(NamedTuple):
    log_power: Piecewise
    plan: Plan
    error: ErrorBound


class Spectra:
    """P and P_T of a solved scenario, from `k_min` to `k_max`, whatever its own range.

    Each band of k is tabulated by one plan, and checked between its nodes by a stricter one.
    Whatever misses `tol` warns, as in a result.
    """

    def __init__(self, scenario: Scenario, k_min: float, k_max: float, tol: float) -> None:
        self.k_min, self.k_max, self.tol = k_min, k_max, tol
        self.dynamics = scenario._setup.solve(k_min, k_max)
        count = math.ceil(math.log(k_max / k_min) / _BAND)
        self._edges = np.geomspace(k_min, k_max, count + 1)
        self._bands = self._tabulated(self.dynamics)
        self._log_power = _joined(self._bands)
        blind_spots = self.dynamics.blind_spots(k_min, k_max, self._difference)
        self.error, advice = max([*(band.error for band in self._bands), *blind_spots])
        power = Estimate(self.power(self.knots), self.error, advice)
        warn_if_nonperturbative(self.knots, power.checked("the scalar spectrum", tol))
        for caution in self.dynamics.cautions(tol):
            warn_caller(caution)

    @cached_property
    def knots(self) -> Array:
        """Wavenumbers, the ends among them, that are dense enough to see every feature of P."""
        edges = self._log_power.edges
        inside = spread(edges[:-1], edges[1:], np.linspace(-1, 1, _KNOTS_A_PANEL)[:-1])
        return np.concatenate([[self.k_min], np.exp(inside.ravel()[1:]), [self.k_max]])

    def power(self, k: Array) -> Array:
        """The dimensionless spectrum P, at k in the range."""
        return np.exp(self._log_power(np.log(k))[0])

    def spectral_index(self, k: float) -> float:
        """``n_s = 1 + d ln P / d ln k``."""
        return float(1 + self._log_power.derivative()(math.log(k))[0])

    def running(self, k: float) -> float:
        """``d n_s / d ln k``."""
        plan = self._bands[np.searchsorted(self._edges[1:-1], k)].plan
        return float(running_at(self.dynamics, k, plan).checked("the running", self.tol))

    def sound_speed(self, k: float) -> float:
        """The sound speed when k leaves the sound horizon."""
        crossing = np.array(self.dynamics.clock.crossing(k))
        return float(self.dynamics.background.state_at(crossing).c_s)

    def tensor_power(self, k: Array) -> Array:
        """The dimensionless spectrum P_T of both polarisations, at k in the range."""
        return self._tensors(k).checked("the tensor spectrum", self.tol)

    @cached_property
    def _tensors(self) -> Callable[[Array], Estimate]:
        return TensorSpectrum(self.dynamics.background, self.k_min, self.k_max, self.tol)

    def _tabulated(self, dynamics: Dynamics) -> list[_Band]:
        tol, edges = max(self.tol, LEAST_TOLERANCE), self._edges.tolist()
        return [_band(dynamics, *edges[i : i + 2], tol=tol) for i in range(len(edges) - 1)]

    def _difference(self, other: Dynamics) -> float:
        log_k = np.log(self.knots)
        return float(np.abs(_joined(self._tabulated(other))(log_k) - self._log_power(log_k)).max())


def _band(dynamics: Dynamics, low: float, high: float, *, tol: float) -> _Band:
    """The table by the first plan that agrees with a stricter one, or else by the last."""

    def power_by(plan: Plan) -> Callable[[Array], Array]:
        return WindowIntegrator(dynamics, low, high, plan, most_samples=_MOST_SAMPLES).stepper.power

    bounds, probes = Bounds(dynamics, low, high, tol), low * (high / low) ** _PROBES
    plan = bounds.plan(low, high)
    power, advice = power_by(plan), "Rounding, or a very sharp feature, allows no less."
    stricter = _stricter(plan)
    check = power_by(stricter)
    found, better = power(probes), check(probes)
    while _miss(found, better) > tol / 2 and stricter.strength < MOST_STRENGTH:
        try:
            next_check = power_by(_stricter(stricter))
        except ModelError as obstacle:
            advice = str(obstacle)
            break
        plan, stricter, power, check = stricter, _stricter(stricter), check, next_check
        found, better = better, check(probes)

    table, table_error = tabulate_spectrum(power, bounds.survey(), tol)
    miss = _miss(np.exp(table(np.log(probes))[0]), better)
    if not math.isfinite(miss + table_error):
        raise ModelError("The spectrum is beyond the range of floating-point numbers.")
    if miss > tol >= _miss(found, better) or table_error > tol:
        advice = "It rings too fast for a table: make the features wider or slower."
    return _Band(table, plan, ErrorBound(max(miss, table_error), advice))


def _stricter(plan: Plan) -> Plan:
    """It also reads zeta later, to show what is lost if the background ends early."""
    return replace(plan.stricter(), spare=plan.spare / 3)


def _miss(found: Array, better: Array) -> float:
    return PROBE_MARGIN * float(np.abs(found / better - 1).max())


def _joined(bands: list[_Band]) -> Piecewise:
    tables = [band.log_power for band in bands]
    edges = np.concatenate([tables[0].edges[:1], *(table.edges[1:] for table in tables)])
    return Piecewise(edges, np.concatenate([table.series for table in tables]))
