"""From a scenario to its result."""

import warnings
from typing import Any

import numpy as np

from .errors import AccuracyWarning, InputError, ModelError, one_of
from .inflation.potentials import TablePotential
from .inin import refinement, taper_method
from .inin.accuracy import Yardstick, probe_wavenumbers
from .inin.features import while_crossing
from .inin.vertices import HAMILTONIANS, best_hamiltonian
from .result import Result, reference_scale
from .scenario import Scenario
from .scenario_checks import checked_tolerance

METHODS = {"window": refinement.solve, "taper": taper_method.solve}


def compute(
    scenario: Scenario, tol: float = 1e-5, *, hamiltonian: str = "auto", method: str = "window"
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
        vertices cancel least.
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
        If the estimated error is above `tol`.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("compute needs a Scenario, such as Scenario.from_file(path).")
    options = checked_options(tol, hamiltonian, method)

    scenario = scenario.solved()
    result, advice = _computed(scenario, **options)
    if isinstance(scenario.potential, TablePotential):
        doubt = 2 * _doubt_from_table(result)  # the two fits share half of their rounding
        if doubt > result.error:
            result.error = doubt
            advice = "The potential's table is too coarse or too rounded: give more rows or digits."
    if result.error > options["tol"]:
        warnings.warn(
            f"The estimated error is {result.error:.1e}, above tol = {tol:g}. {advice}",
            AccuracyWarning,
            stacklevel=2,
        )
    return result


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
        "method": one_of("method", method, METHODS),
    }


def _computed(scenario: Scenario, tol: float, hamiltonian: str, method: str) -> tuple[Result, str]:
    """The result, and advice for the case that it misses tol."""
    background = scenario.background()
    k_min, k_max = scenario.k_min, scenario.k_max
    if hamiltonian == "auto":
        hamiltonian = best_hamiltonian(while_crossing(background, k_min, k_max))
    solution = METHODS[method](background, k_min, k_max, HAMILTONIANS[hamiltonian], tol)
    settings = {"tol": tol, "method": method, "hamiltonian": hamiltonian, **solution.settings}
    c_s = float(background(background._crossing(reference_scale(scenario))).c_s)
    result = Result(scenario, solution.shape, solution.log_power, solution.error, settings, c_s)
    return result, solution.advice


def _doubt_from_table(result: Result) -> float:
    """How far S moves when every other row of the potential's table is left out."""
    thinned = result.scenario.replace(potential=result.scenario.potential.thinned())
    try:
        other, _ = _computed(
            thinned, result.settings["tol"], result.settings["hamiltonian"], "window"
        )
    except ModelError:
        return 1.0
    k = probe_wavenumbers(result.k_min, result.k_max, result.settings["nodes"])
    return Yardstick(k, result.shape(*np.ix_(k, k, k))).compare(other.shape(*np.ix_(k, k, k)))
