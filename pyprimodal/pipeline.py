"""From a scenario to its result."""

from typing import Any

from .errors import one_of, require_type
from .inflation.single.vertices import HAMILTONIANS
from .reports.computing import computed_record
from .result import Result
from .scenario.checks import checked_tolerance
from .scenario.definition import DEFAULT_TOLERANCE, Scenario
from .support.wrapper import inner

METHODS = ("window", "taper")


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
    dynamics = inner(scenario).solve(scenario.k_min, scenario.k_max, options["hamiltonian"])
    return Result(computed_record(scenario, dynamics, options))


def checked_options(tol: float, hamiltonian: str, method: str) -> dict[str, Any]:
    """The keyword arguments of `compute`, if they are valid."""
    return {
        "tol": checked_tolerance(tol),
        "method": one_of("method", method, METHODS),
        "hamiltonian": one_of("hamiltonian", hamiltonian, ["auto", *HAMILTONIANS]),
    }
