"""From a scenario to its result."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .errors import AccuracyWarning, ModelError, SizeError, one_of, require_type
from .inflation.single import taper_method
from .inflation.single.potentials import FunctionPotential, NumericPotential, TablePotential
from .inflation.single.vertices import HAMILTONIANS, best_hamiltonian
from .inin import refinement
from .inin.accuracy import Yardstick, probe_wavenumbers
from .inin.survey import while_crossing
from .result import Result, reference_scale
from .scenario.checks import checked_tolerance
from .scenario.definition import Scenario

METHODS = {"window": refinement.solve, "taper": taper_method.solve}
# Black-hole models peak at a few hundredths. At this P, zeta is typically a third.
_LARGE_POWER = 0.1
_POWER_SAMPLES = 200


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
        If the estimated error is above `tol`, or P nears 1.
    """
    require_type("compute", scenario, Scenario, "a Scenario, such as Scenario.from_file(path)")
    options = checked_options(tol, hamiltonian, method)

    scenario = scenario.solved()
    try:
        result, advice = _computed(scenario, **options)
    except SizeError as error:
        if not isinstance(scenario.potential, NumericPotential):
            raise
        hint = "Rounding in the potential's values may also pass for features; a formula has none."
        raise SizeError(f"{error} {hint}") from None
    for doubt, remedy in _doubts(result):
        if doubt > result.error:
            result.error, advice = doubt, remedy
    if result.error > options["tol"]:
        warnings.warn(
            f"The estimated error is {result.error:.1e}, above tol = {tol:g}. {advice}",
            AccuracyWarning,
            stacklevel=2,
        )
    _warn_if_nonperturbative(result)
    return result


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


def _doubts(result: Result) -> Iterator[tuple[float, str]]:
    """Errors of the background itself, which the solver's checks share and so cannot see."""
    potential = result.scenario.potential
    if result.scenario.kind == "general":
        # In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly.
        yield (
            1e-12 / result.c_s**2,
            'Rounding grows at so low a sound speed, but not for kind="dbi".',
        )
    if isinstance(potential, TablePotential):
        remedy = "The potential's table is too coarse or too rounded: give more rows or digits."
        yield _change(result, potential.thinned()), remedy
    if isinstance(potential, FunctionPotential):
        remedy = "The function's values have too few digits for its slope: give a formula."
        yield _change(result, replace(potential, spacing=1.3)), remedy


def _change(result: Result, potential: NumericPotential) -> float:
    """Twice the change in S for another sampling of the potential, as their errors overlap."""
    tol, hamiltonian = result.settings["tol"], result.settings["hamiltonian"]
    try:
        other, _ = _computed(
            result.scenario.replace(potential=potential), tol, hamiltonian, "window"
        )
    except ModelError:
        return 1.0
    k = probe_wavenumbers(result.k_min, result.k_max, result.settings["nodes"])
    own, others = (shape.shape(*np.ix_(k, k, k)) for shape in (result, other))
    return 2 * Yardstick(k, own, result._nodes.level(k)).compare(others)
