"""From a scenario to its result."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .errors import AccuracyWarning, InputError, SizeError, one_of, require_type
from .inflation.dynamics import ModelDynamics
from .inflation.single import taper_method
from .inflation.single.dynamics import FieldDynamics
from .inflation.single.potentials import NumericPotential
from .inflation.single.vertices import HAMILTONIANS
from .inin import refinement
from .inin.refinement import Solution
from .reports.record import ResultRecord, TabulatedSpectrum, reference_scale
from .result import Result
from .scenario.checks import checked_tolerance
from .scenario.definition import DEFAULT_TOLERANCE, Scenario
from .support.wrapper import inner

METHODS = ("window", "taper")
# Black-hole models peak at a few hundredths. At this P, zeta is typically a third.
_LARGE_POWER = 0.1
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

    Raises
    ------
    InputError
        If an argument is malformed.
    ModelError
        If the model does not inflate through the range of k, or is too large to compute.

    Warns
    -----
    AccuracyWarning
        If the estimated error is above `tol`, P nears 1, or zeta is still changing when it is read.
    """
    require_type("compute", scenario, Scenario, "a Scenario, such as Scenario.from_file(path)")
    options = checked_options(tol, hamiltonian, method)

    scenario = scenario.solved()
    dynamics = inner(scenario).solve(scenario.k_min, scenario.k_max, options["hamiltonian"])
    solution = _solution(scenario, dynamics, options["method"], options["tol"])
    crossing = np.array(dynamics.clock.crossing(reference_scale(scenario)))
    c_s = float(dynamics.background.state_at(crossing).c_s)
    settings = {**options, "hamiltonian": dynamics.hamiltonian, **solution.settings}
    spectrum = TabulatedSpectrum(solution.log_power)
    result = Result(ResultRecord(scenario, solution.shape, spectrum, solution.error, settings, c_s))
    if result.error > options["tol"]:
        warnings.warn(
            f"The estimated error is {result.error:.1e}, above tol = {tol:g}. {solution.advice}",
            AccuracyWarning,
            stacklevel=2,
        )
    for caution in dynamics.cautions(options["tol"]):
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    _warn_if_nonperturbative(result)
    return result


def _solution(scenario: Scenario, dynamics: ModelDynamics, method: str, tol: float) -> Solution:
    """The shape and the spectrum, with an error that includes what their own checks cannot see."""
    try:
        if method == "window":
            solution = refinement.solve(dynamics, scenario.k_min, scenario.k_max, tol)
        elif isinstance(dynamics, FieldDynamics):
            solution = taper_method.solve(dynamics, scenario.k_min, scenario.k_max, tol)
        else:
            raise InputError('method="taper" is for one field whose zeta freezes. Leave it out.')
    except SizeError as error:
        if not isinstance(scenario.potential, NumericPotential):
            raise
        hint = "Rounding in the potential's values may also pass for features; a formula has none."
        raise SizeError(f"{error} {hint}") from None
    for spot in dynamics.blind_spots(solution, tol):
        if spot.error > solution.error:
            solution = replace(solution, error=spot.error, advice=spot.advice)
    return solution


def _warn_if_nonperturbative(result: Result) -> None:
    k = np.geomspace(result.k_min, result.k_max, _POWER_SAMPLES)
    power = result.power(k)
    if power.max() > _LARGE_POWER:
        warnings.warn(
            f"P reaches {power.max():.3g} at k = {k[power.argmax()]:.3g}. Perturbation theory "
            "fails as P nears 1, so the tree-level result means little there. Check the units: the "
            "reduced Planck mass is 1, and the CMB has P = 2.1e-9.",
            AccuracyWarning,
            stacklevel=3,
        )


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "method": one_of("method", method, METHODS),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
    }
