"""From a scenario to its result."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .errors import AccuracyWarning, InputError, LateStartError, SizeError, one_of, require_type
from .inflation.dynamics import ErrorBound, ModelDynamics
from .inflation.single import taper_method
from .inflation.single.dynamics import FieldDynamics
from .inflation.single.vertices import HAMILTONIANS
from .inin import refinement
from .inin.dynamics import Dynamics
from .inin.spectrum import warn_if_nonperturbative
from .reports.record import (
    ComputedShape,
    ResultRecord,
    Spectrum,
    TabulatedSpectrum,
    reference_scale,
)
from .reports.untabulated import Untabulated, UntabulatedShape, UntabulatedSpectrum
from .result import Result
from .scenario.checks import checked_tolerance
from .scenario.definition import DEFAULT_TOLERANCE, Scenario
from .support.wrapper import inner

METHODS = ("window", "taper")
_POWER_SAMPLES = 200


def compute(
    scenario: Scenario,
    tol: float = DEFAULT_TOLERANCE,
    *,
    hamiltonian: str = "auto",
    method: str = "window",
) -> Result:
    """The whole tree-level bispectrum of a scenario, with no slow-roll approximation.

    Parameters
    ----------
    scenario : Scenario
        The model and the range of k.
    tol : float
        The relative error to reach, as `Result.error` measures it. Every other setting follows
        from this and the model. Rounding allows about 1e-9.
    hamiltonian : {"auto", "local", "equilateral"}
        The form of the interaction Hamiltonian. Both are exact; "auto" takes the one whose
        vertices cancel least. Several fields have one form only, in the flat gauge.
    method : {"window", "taper"}
        How the time integrals are started. "taper" is the paper's own scheme: a second route to
        the same answer, which takes seconds and reaches a `tol` of about 1e-3.

    Returns
    -------
    Result
        Where a table of S would be too large or too slow, it keeps the solved dynamics instead,
        and evaluates what is asked for. Its ``settings["nodes"]`` is then 0.

    Raises
    ------
    InputError
        If an argument is malformed.
    ModelError
        If the model does not inflate through the range of k.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above `tol`, P nears 1, or zeta is still changing when it is read.
    """
    require_type("compute", scenario, Scenario, "a Scenario, such as Scenario.from_file(path)")
    options = checked_options(tol, hamiltonian, method)

    scenario = scenario.solved()
    k_min, k_max, k_ref, tol = (
        scenario.k_min,
        scenario.k_max,
        reference_scale(scenario),
        options["tol"],
    )
    dynamics = inner(scenario).solve(k_min, k_max, options["hamiltonian"])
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

    c_s = float(dynamics.background.state_at(np.array(dynamics.clock.crossing(k_ref))).c_s)
    settings = {**options, "hamiltonian": dynamics.hamiltonian, **found.settings}
    if error > tol:
        message = f"The estimated error is {error:.1e}, above tol = {tol:g}. {advice}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    for caution in dynamics.cautions(tol):
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return Result(ResultRecord(scenario, found.shape, found.spectrum, error, settings, c_s))


class _Found(NamedTuple):
    """S and P in either form."""

    shape: ComputedShape
    spectrum: Spectrum
    error: ErrorBound  # as the solution's own checks see it
    settings: dict[str, Any]
    difference: Callable[[Dynamics], float]


def _tabulated(
    dynamics: ModelDynamics, k_min: float, k_max: float, method: str, tol: float
) -> _Found | None:
    """The tables, unless they would be too large or too slow."""
    if method == "taper":
        if not isinstance(dynamics, FieldDynamics):
            raise InputError('method="taper" is for one field whose zeta freezes. Leave it out.')
        solution = taper_method.solve(dynamics, k_min, k_max, tol)
    else:
        try:
            solution = refinement.solve(dynamics, k_min, k_max, tol, quick=True)
        except SizeError:
            return None
        if solution.is_full:
            return None
    spectrum, k = TabulatedSpectrum(solution.log_power), np.geomspace(k_min, k_max, _POWER_SAMPLES)
    warn_if_nonperturbative(k, np.exp(spectrum.log_power(k)))
    difference = partial(refinement.difference, solution, tol=tol)
    error = ErrorBound(solution.error, solution.advice)
    return _Found(solution.shape, spectrum, error, solution.settings, difference)


def _untabulated(
    dynamics: Dynamics, k_min: float, k_max: float, k_ref: float, tol: float
) -> _Found:
    """S and P that are evaluated when they are asked for."""
    source = Untabulated(dynamics, k_min, k_max, tol)
    verdict, spectrum = source.evaluator.sampled_verdict(k_ref), UntabulatedSpectrum(source)
    spectrum.log_power(np.array(k_ref))  # which warns if the units are wrong
    return _Found(
        UntabulatedShape(source),
        spectrum,
        ErrorBound(verdict.error, verdict.advice),
        source.evaluator.settings_at(k_ref),
        partial(source.evaluator.difference, k_ref=k_ref),
    )


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "method": one_of("method", method, METHODS),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
    }
