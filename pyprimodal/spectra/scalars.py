"""The scalar spectrum from the modes alone, with no bispectrum.

Here are its table, its running, and the spectrum of the fields across the path.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import ModelError
from ..inflation.dynamics import ModelDynamics
from ..inin.accuracy import PROBE_MARGIN, ErrorBound
from ..inin.bands import Bands, GridKey
from ..inin.dynamics import Dynamics, Stepper
from ..inin.integrator import MAX_BAND_SAMPLES, WindowIntegrator
from ..inin.plan import LEAST_TOLERANCE, MOST_STRENGTH, Plan
from ..inin.spectrum import tabulate_spectrum
from ..inin.survey import Bounds
from ..support.piecewise import Piecewise, lobatto_points, lobatto_transform, spread
from ..support.wavenumbers import Array

BAND = 2.0  # the most e-folds of k that share one time grid and one depth of vacuum
# Where a band's table is checked, from 0 to 1. Multiples of the golden ratio stay off its nodes,
# and out of step with any oscillation.
_PROBES = np.sort(np.append(np.arange(1, 9) * (math.sqrt(5) - 1) / 2 % 1, [0.0, 1.0]))
_KNOTS_A_PANEL = 9

# For the running.
_POINTS = 17
_REACHES = 0.2 / 2.0 ** np.arange(8)  # in ln k; the least resolves the ringing of any window
_MORE_FOR_RUNNING = 7.0  # errors a thousand times below that of P, for the derivative to magnify
_STRONGEST_FOR_RUNNING = 28.0  # beyond this, rounding is the larger error
_ADVICE = "Ringing from a sharp feature counts far more in it than in P: try a smaller tol."

# For the isocurvature. What leaks across the path from along it is up to 1e-20 of P, so an error is
# taken relative to no less than this share of P.
_LEAST_ISOCURVATURE = 1e-10
_LESS_STRENGTH = 3.0  # of a plan that only shows the error of the first


class ScalarTable:
    """Ln P over any range of k.

    Each band of k is tabulated by one plan, and checked between its nodes by a stricter one.
    `knots` are wavenumbers, the ends among them, that are dense enough to see every feature of P.
    """

    def __init__(self, dynamics: Dynamics, k_min: float, k_max: float, tol: float) -> None:
        self._edges = np.geomspace(k_min, k_max, math.ceil(math.log(k_max / k_min) / BAND) + 1)
        self._tol = max(tol, LEAST_TOLERANCE)
        bands = [_band(dynamics, *ends, tol=self._tol) for ends in pairwise(self._edges.tolist())]
        tables, self._plans, errors = zip(*bands, strict=True)
        self.error: ErrorBound = max(errors)
        edges = np.concatenate([tables[0].edges[:1], *(table.edges[1:] for table in tables)])
        self._table = Piecewise(edges, np.concatenate([table.series for table in tables]))
        inside = spread(edges[:-1], edges[1:], np.linspace(-1, 1, _KNOTS_A_PANEL)[:-1])
        self.knots = np.concatenate([[k_min], np.exp(inside.ravel()[1:]), [k_max]])

    def log_power(self, k: Array) -> Array:
        """``ln P``."""
        return self._table(np.log(k))[0]

    def index(self, k: Array) -> Array:
        """``n_s = 1 + d ln P / d ln k``."""
        return 1 + self._table.derivative()(np.log(k))[0]

    def plan_at(self, k: float) -> Plan:
        """The plan of the band that holds k."""
        return self._plans[np.searchsorted(self._edges[1:-1], k)]

    def difference(self, dynamics: Dynamics) -> float:
        """The largest change of ln P if other dynamics are tabulated alike."""
        other = ScalarTable(dynamics, self._edges[0], self._edges[-1], self._tol)
        return float(np.abs(other.log_power(self.knots) - self.log_power(self.knots)).max())


def _band(
    dynamics: Dynamics, low: float, high: float, *, tol: float
) -> tuple[Piecewise, Plan, ErrorBound]:
    """The table by the first plan that agrees with a stricter one, or else by the last."""

    def power_by(plan: Plan) -> Callable[[Array], Array]:
        return WindowIntegrator(
            dynamics, low, high, plan, most_samples=MAX_BAND_SAMPLES
        ).stepper.power

    bounds, probes = Bounds(dynamics, low, high, tol), low * (high / low) ** _PROBES
    plan = bounds.plan(low, high)
    power, advice = power_by(plan), "Rounding, or a very sharp feature, allows no less."
    stricter = plan.later()
    check = power_by(stricter)
    found, better = power(probes), check(probes)
    while _miss(found, better) > tol / 2 and stricter.strength < MOST_STRENGTH:
        try:
            next_check = power_by(stricter.later())
        except ModelError as obstacle:
            advice = str(obstacle)
            break
        plan, stricter, power, check = stricter, stricter.later(), check, next_check
        found, better = better, check(probes)

    table, table_error = tabulate_spectrum(power, bounds.survey(), tol)
    miss = _miss(np.exp(table(np.log(probes))[0]), better)
    if not math.isfinite(miss + table_error):
        raise ModelError("The spectrum is beyond the range of floating-point numbers.")
    if miss > tol >= _miss(found, better) or table_error > tol:
        advice = "It rings too fast for a table: make the features wider or slower."
    return table, plan, ErrorBound(max(miss, table_error), advice)


def _miss(found: Array, better: Array) -> float:
    return PROBE_MARGIN * float(np.abs(found / better - 1).max())


def running_at(dynamics: Dynamics, k: float, plan: Plan) -> tuple[float, ErrorBound]:
    """``d^2 ln P / d (ln k)^2``, with its error over ``max(1, |running|)``.

    A second derivative would magnify the error of a table of P many times, so this steps modes of
    its own around k, and differentiates their Chebyshev series. `plan` is the one that gave P. The
    two strictest plans that the background has room for give the value and its error.
    """
    reach = math.exp(_REACHES[0])
    found: list[tuple[float, float]] = []
    for trial in _plans(plan):
        try:
            stepper = WindowIntegrator(dynamics, k / reach, k * reach, trial).stepper
        except ModelError as obstacle:
            refusal = obstacle
            continue
        found.append(_curvature(stepper, k))
        if len(found) == 2:
            (value, error), (other, _) = found
            return value, ErrorBound(max(error, abs(value - other)) / max(1.0, abs(value)), _ADVICE)
    raise ModelError(f"The running needs modes on both sides of k = {k:g}. {refusal}")


def _plans(plan: Plan) -> list[Plan]:
    """Plans from far stricter than the given one to a little looser."""
    strength = max(plan.strength, min(plan.strength + _MORE_FOR_RUNNING, _STRONGEST_FOR_RUNNING))
    depths = [
        Plan(strength + 2, 3 * plan.flat + 20, spare=0.0),
        Plan(strength, 2 * plan.flat + 10, spare=0.0),
        Plan(strength, plan.flat, spare=0.0),
        Plan(plan.strength + 2, 0.8 * plan.flat, spare=0.0),
        Plan(plan.strength, 0.6 * plan.flat, spare=0.0),
    ]
    return [replace(each, fineness=plan.fineness) for each in depths]


def _curvature(stepper: Stepper, k: float) -> tuple[float, float]:
    """The running and its error, on the interval where the last terms of ln P count least."""
    log_k = np.outer(_REACHES, lobatto_points(_POINTS))
    log_power = np.log(stepper.power(k * np.exp(log_k.ravel()))).reshape(log_k.shape)
    series = lobatto_transform(_POINTS) @ (log_power - log_power.mean()).T
    values = chebyshev.chebval(0.0, chebyshev.chebder(series, 2)) / _REACHES**2
    errors = np.abs(series[-3:]).sum(axis=0) * (_POINTS / _REACHES) ** 2
    # Ringing too fast for a wide interval looks like noise there, so the narrower ones must agree.
    agrees = np.abs(values[:, None] - values) <= 3 * (errors[:, None] + errors)
    trusted = np.all(agrees | (_REACHES[:, None] <= _REACHES), axis=1)
    best = np.argmin(np.where(trusted, errors, np.inf))
    return float(values[best]), float(errors[best])


def isocurvature_at(
    dynamics: ModelDynamics, k: Array, k_range: tuple[float, float], tol: float
) -> Array:
    """The dimensionless spectrum of the fields across the path, with a warning if it misses `tol`.

    `k_range` is that of the dynamics. Its bands alone decide the plans and the time grids, so a
    value depends neither on the other k nor on how a result was narrowed.
    """
    bands = Bands(dynamics, *k_range, max(tol, LEAST_TOLERANCE))
    row, found, worst = np.clip(k.ravel(), *k_range), np.empty(k.size), ErrorBound(0.0, "")
    places = bands.of(row)
    for band in np.unique(places).tolist():
        plan, error = _isocurvature_plan(dynamics, bands, band, tol)
        with_ends = np.append(bands.edges[band : band + 2], row[places == band])
        found[places == band] = dynamics.isocurvature_power(with_ends, plan)[2:]
        worst = max(worst, error)
    worst.warn_if_above(tol, "the isocurvature spectrum")
    return found.reshape(k.shape)[()]


def _isocurvature_plan(
    dynamics: ModelDynamics, bands: Bands, band: int, tol: float
) -> tuple[Plan, ErrorBound]:
    """The first plan that agrees with the one before at the band's ends, or else the last."""
    ends, plan = bands.edges[band : band + 2], bands.plan(GridKey(band))
    looser = replace(plan, strength=plan.strength - _LESS_STRENGTH)
    before, found = (dynamics.isocurvature_power(ends, each) for each in (looser, plan))
    if not found.any():
        return plan, ErrorBound(0.0, "")
    floor = _LEAST_ISOCURVATURE * bands.grid(GridKey(band)).stepper.power(ends)
    advice = "Rounding, or a very sharp feature, allows no less."
    while (error := float(np.max(np.abs(before - found) / np.maximum(found, floor)))) > tol:
        if plan.strength > MOST_STRENGTH:
            break
        try:
            before, found = found, dynamics.isocurvature_power(ends, plan.stricter())
        except ModelError as obstacle:
            advice = str(obstacle)
            break
        plan = plan.stricter()
    return plan, ErrorBound(error, advice)
