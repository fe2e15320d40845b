"""Checks on the parts of a scenario, which put each in one plain form."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError, finite_number, one_of
from ..inflation.single.function_potential import FrozenPotential, FunctionPotential
from ..inflation.single.potentials import NumericPotential
from .formula import is_planck_mass, names_in, plain_name
from .parameters import Parameters, as_typed, evaluated, with_their_sources
from .pasted import require_plain_name
from .potential_input import numeric_potential
from .sympy_text import formula_text, is_sympy

MAX_PARAMETERS = 200
# The settings of the first release. Later ones stay legal, as programs may use them as parameters.
_RESERVED = (
    *("kind", "potential", "warp", "lagrangian", "parameters", "solve_for"),
    *("phi_start", "dphi_start", "phi_pivot", "efolds_before_end", "k_pivot", "k_min", "k_max"),
)


def checked_tolerance(tol: float) -> float:
    """`tol` as a float, if it is one that can be aimed for."""
    value = finite_number("tol", tol)
    if not 0 < value < 1:
        raise InputError(f"tol = {value:g} must lie between 0 and 1; the default is 1e-5.")
    return value


def checked_formula(name: str, given: Any) -> str | NumericPotential:
    """A formula as text, or a potential that is none."""
    if is_sympy(given):
        return formula_text(given)
    if isinstance(given, str):
        return given
    if name != "potential":
        raise InputError(f"The {name} must be a formula in quotes, or a SymPy expression.")
    return numeric_potential(given)


def parameter_named(typed: Any, parameters: Mapping[str, float]) -> str:
    """The parameter that a user means."""
    name = plain_name(str(typed))
    return name if name in parameters else one_of("parameter", name, parameters)


def checked_parameters(
    parameters: Mapping[str, Any], formulas: Iterable[Any], fields: Sequence[str] | None = None
) -> Parameters:
    """The parameters' values, under the names that the formulas use."""
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f"The parameters must be a mapping of at most {MAX_PARAMETERS} names.")
    fields = fields or ["phi"]
    checked: dict[str, float | str] = {}
    for typed, value in as_typed(parameters).items():
        require_plain_name("parameter", str(typed))
        name = plain_name(str(typed))
        if not name.isidentifier():
            raise InputError(f"'{typed}' cannot name a parameter. Use letters, digits and _.")
        if name in _RESERVED:
            raise InputError(f"{name} is a setting of the scenario, and cannot be a parameter.")
        if name in fields or name in checked:
            raise InputError(f"The name '{typed}' is taken, by the field or another parameter.")
        if isinstance(value, str) or (is_sympy(value) and not isinstance(value, numbers.Real)):
            checked[name] = value if isinstance(value, str) else formula_text(value)
        else:
            checked[name] = finite_number(f"The parameter {name}", value)

    # A parameter that the formulas spell only in another letter case takes their spelling.
    known = frozenset([*checked, *fields])
    texts = [text for text in (*formulas, *checked.values()) if isinstance(text, str)]
    used = {name for text in texts for name in names_in(text, known)}
    for name in sorted(checked.keys() - used):
        meant = [other for other in used - known - {"X"} if other.lower() == name.lower()]
        if len(meant) == 1 and meant[0] not in checked:
            checked[meant[0]] = checked.pop(name)
    return evaluated(checked, fields)


def unused_parameters(
    parameters: Mapping[str, float], formulas: Iterable[Any], fields: Sequence[str] | None = None
) -> list[str]:
    """The parameters that no formula or function of the model depends on."""
    used: set[str] = set()
    for formula in formulas:
        if isinstance(formula, str):
            used |= names_in(formula, frozenset([*parameters, *(fields or ["phi"])]))
        elif isinstance(formula, FunctionPotential):
            used.update(formula.arguments(parameters))
        elif isinstance(formula, FrozenPotential):
            used.update(formula.parameters)
    used = with_their_sources(used, parameters)
    return [name for name in parameters if name not in used]


def warn_of_unused(
    parameters: Mapping[str, float], formulas: Iterable[Any], fields: Sequence[str] | None = None
) -> None:
    """Warn the caller's caller of any `unused_parameters`."""
    if unused := unused_parameters(parameters, formulas, fields):
        warnings.warn(
            f"Nothing uses the parameter(s) {', '.join(unused)}, so their values change nothing. "
            "Check the formulas, or remove them.",
            stacklevel=3,
        )


def warn_of_other_units(parameters: Mapping[str, float]) -> None:
    """Warn the caller's caller of a Planck mass that seems meant to set the units."""
    for name, value in parameters.items():
        if is_planck_mass(name) and value != 1:
            warnings.warn(
                f"{name} = {value:g} is an ordinary parameter, and does not set the units. The "
                "reduced Planck mass is always 1, so give fields and masses in units of it.",
                stacklevel=3,
            )
