"""From solved dynamics to what a result holds: tables where they fit, and else none."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import AccuracyWarning, InputError, LateStartError, SizeError, finite_number
from ..inflation.dynamics import ModelDynamics
from ..inflation.single import taper
from ..inflation.single.dynamics import ComovingDynamics
from ..inin import refinement
from ..inin.accuracy import ErrorBound
from ..inin.dynamics import Dynamics
from ..inin.spectrum import LARGE_POWER, warn_if_nonperturbative
from ..scenario.definition import Scenario
from ..shapes.expansion import END_ROUNDING
from ..spectra.spectrum import ScalarSource, sound_speed
from .record import ComputedShape, ResultRecord, TabulatedSpectrum, reference_scale
from .untabulated import Untabulated, UntabulatedShape, UntabulatedSpectrum

_POWER_SAMPLES = np.linspace(0, 1, 200)  # along the range in ln k
_RESONANT_EFOLDS = 1.0  # about the longest that a mode stays in step with an oscillation
_PEAK_MARGIN = 100.0  # after ultra-slow roll, P peaks some ten times above the slow-roll estimate
_PEAK_REACH = 30.0  # a feature raises P from this factor below its own k to as far above its rate


def narrowed_scenario(scenario: Scenario, k_min: float | None, k_max: float | None) -> Scenario:
    """The scenario on a part of its range. An end that is None stays where it is."""
    ends = {"k_min": scenario.k_min, "k_max": scenario.k_max}
    for name, given in (("k_min", k_min), ("k_max", k_max)):
        if given is None:
            continue
        k = finite_number(name, given)
        if not scenario.k_min * (1 - END_ROUNDING) <= k <= scenario.k_max * (1 + END_ROUNDING):
            raise InputError(
                f"{name} = {k:.10g} is outside the result's range [{scenario.k_min:.10g}, "
                f"{scenario.k_max:.10g}]. To widen a range, compute the scenario again."
            )
        ends[name] = min(max(k, scenario.k_min), scenario.k_max)
    return dataclasses.replace(scenario, k_min=ends["k_min"], k_max=ends["k_max"])


def computed_record(
    scenario: Scenario, dynamics: ModelDynamics, options: Mapping[str, Any]
) -> ResultRecord:
    """S and P on a scenario's range, from dynamics that cover it and the options of `compute`."""
    k_min, k_max, tol = scenario.k_min, scenario.k_max, options["tol"]
    k_ref = reference_scale(scenario)
    untabulated = partial(_untabulated, dynamics, k_min, k_max, k_ref, tol)
    try:
        found = _tabulated(dynamics, k_min, k_max, options["method"], tol) or untabulated()
    except LateStartError as too_late:
        # A table gives every k the deepest window, and so needs an earlier start.
        if options["method"] == "taper":
            raise
        try:
            found = untabulated()
        except LateStartError:
            raise too_late from None
    error, advice = max([found.error, *dynamics.blind_spots(k_min, k_max, found.difference)])

    c_s = sound_speed(dynamics, k_ref)
    settings = {**options, "hamiltonian": dynamics.hamiltonian, **found.settings}
    if error > tol:
        message = f"The estimated error is {error:.1e}, above tol = {tol:g}. {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    for caution in dynamics.cautions(tol):
        warnings.warn(caution, AccuracyWarning, stacklevel=3)
    return ResultRecord(scenario, found.shape, found.spectrum, error, settings, c_s)


class _Found(NamedTuple):
    """S and P in either form."""

    shape: ComputedShape
    spectrum: ScalarSource
    error: ErrorBound  # as the solution's own checks see it
    settings: dict[str, Any]
    difference: Callable[[Dynamics], float]


def _tabulated(
    dynamics: ModelDynamics, k_min: float, k_max: float, method: str, tol: float
) -> _Found | None:
    """The tables, unless they would be too large or too slow."""
    if method == "taper":
        if not isinstance(dynamics, ComovingDynamics):
            raise InputError('method="taper" is for one field whose zeta freezes. Leave it out.')
        solution = taper.solve(dynamics, k_min, k_max, tol)
    else:
        try:
            solution = refinement.solve(dynamics, k_min, k_max, tol, quick=True)
        except SizeError:
            return None
        if solution.is_full:
            return None
    spectrum, k = TabulatedSpectrum(solution.log_power), k_min * (k_max / k_min) ** _POWER_SAMPLES
    warn_if_nonperturbative(k, np.exp(spectrum.log_power(k)))
    difference = partial(refinement.difference, solution, tol=tol)
    error = ErrorBound(solution.error, solution.advice)
    return _Found(solution.shape, spectrum, error, solution.settings, difference)


def _untabulated(
    dynamics: ModelDynamics, k_min: float, k_max: float, k_ref: float, tol: float
) -> _Found:
    """S and P that are evaluated when they are asked for."""
    source = Untabulated(dynamics, k_min, k_max, tol)
    verdict, spectrum = source.evaluator.sampled_verdict(k_ref), UntabulatedSpectrum(source)
    # If P is large even at k_ref, the units are wrong: this warns, and so does every later use.
    if spectrum.log_power(np.array(k_ref)) <= np.log(LARGE_POWER):
        low, high = _where_power_may_be_large(dynamics)
        if (low := max(low, k_min)) < (high := min(high, k_max)):
            source.evaluator.look_for_peak(low, high)
    return _Found(
        UntabulatedShape(source),
        spectrum,
        ErrorBound(verdict.error, verdict.advice),
        source.evaluator.settings_at(k_ref),
        partial(source.evaluator.difference, k_ref=k_ref),
    )


def _where_power_may_be_large(dynamics: ModelDynamics) -> tuple[float, float]:
    """The ends of a range of k, which may be empty, outside which P should stay far below 1.

    For one field, P is about ``H^2 / (8 pi^2 epsilon c_s)`` at crossing. A feature can excite a
    mode, and raise ln P by up to the total variation of the logarithm of that estimate. Other
    fields can feed zeta with no sign in the background, so then every k is suspect.
    """
    if not isinstance(dynamics, ComovingDynamics):
        return 0.0, np.inf
    times = dynamics.clock.edges
    state = dynamics.background.state_at(times)
    estimate = np.log(state.H**2 / (8 * np.pi**2 * state.epsilon * state.c_s))
    varied = np.cumsum(np.abs(np.diff(estimate, prepend=estimate[0])))
    ceiling = estimate + varied - np.interp(times - _RESONANT_EFOLDS, times, varied)
    suspect = ceiling > np.log(LARGE_POWER / _PEAK_MARGIN)
    k, rate = -1 / state.tau_s[suspect], np.maximum(1, 1 / np.gradient(times)[suspect])
    return k.min(initial=np.inf) / _PEAK_REACH, (k * rate).max(initial=0.0) * _PEAK_REACH
