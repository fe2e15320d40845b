"""Checks a scenario's settings, and puts each in one plain form."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import InputError, finite_number, one_of
from ..inflation.single.models import FORMULAS_OF_KIND
from ..inflation.single.potentials import FrozenPotential, FunctionPotential, NumericPotential
from ..support.wavenumbers import WIDEST_SCENARIO, checked_range
from .equations import right_side
from .fields import (
    LISTS,
    PLACES,
    as_list,
    checked_entry,
    checked_fields,
    checked_list,
    checked_metric,
    checked_place,
    metric_rows,
)
from .file import SECTIONS
from .formula import is_planck_mass, names_in, plain_name
from .lenient.pasted import formula_text, is_sympy, require_plain_name
from .lenient.textfile import numeric_potential
from .parameters import Parameters, as_typed, evaluated, with_their_sources

MAX_PARAMETERS = 200
# The settings of the first release. Later ones stay legal, as programs may use them as parameters.
_RESERVED = (
    *("kind", "potential", "warp", "lagrangian", "parameters", "solve_for"),
    *("phi_start", "dphi_start", "phi_pivot", "efolds_before_end", "k_pivot", "k_min", "k_max"),
)

#: The ways to place the pivot.
PIVOT_KEYS = ("phi_pivot", "efolds_before_end", "efolds_after_start")
_FORMULA_KEYS = ("potential", "warp", "lagrangian")
# In 1/Mpc. This holds every multipole from the quadrupole up, and every bin of Planck's shape.
_CMB_RANGE = {"k_min": 3e-5, "k_max": 0.35}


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


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Scenario`, if they are valid."""
    checked = {**given, **_checked_model(given)}
    for key in ("k_pivot", "A_s", *SECTIONS["background"]):
        if given[key] is not None or key == "k_pivot":
            checked[key] = _checked_value(key, given[key], checked["fields"])
    parameters = checked_parameters(given["parameters"], formulas_in(checked), checked["fields"])
    checked["parameters"] = parameters
    if given["solve_for"] is not None:
        checked["solve_for"] = parameter_named(given["solve_for"], parameters)
    _check_background(checked)
    checked["k_min"], checked["k_max"] = _checked_range(checked)
    _check_parameters(checked)
    return checked


def formulas_in(settings: Mapping[str, Any]) -> list[Any]:
    """Every formula of a checked model, and its potential if that is none."""
    rows = metric_rows(settings["metric"]) if settings["metric"] else []
    named = [settings[key] for key in (*_FORMULA_KEYS, "coupling") if settings[key] is not None]
    return [*named, *(entry for row in rows for entry in row)]


def _checked_model(given: Mapping[str, Any]) -> dict[str, Any]:
    keys = [key for key in _FORMULA_KEYS if given[key] is not None]
    guess = "general" if "lagrangian" in keys else "dbi" if "warp" in keys else "canonical"
    kind = one_of("kind of model", given["kind"] or guess, FORMULAS_OF_KIND)
    extras = [key for key in ("fields", "metric", "coupling") if given[key] is not None]
    if extras and (kind != "canonical" or guess != "canonical"):
        raise InputError(
            f"A {guess if kind == 'canonical' else kind} model has the one field phi, and cannot "
            f"have {' or '.join(extras)}. Those are for the canonical kind, with a potential alone."
        )
    if set(keys) != set(FORMULAS_OF_KIND[kind]):
        raise InputError(
            f"A {kind} model needs {' and '.join(FORMULAS_OF_KIND[kind])}, but the scenario "
            f"gives {' and '.join(keys) or 'no formula'}."
        )
    model: dict[str, Any] = {key: checked_formula(key, given[key]) for key in keys}
    if extras:
        if not isinstance(model["potential"], str):
            raise InputError(
                f"With {' and '.join(extras)}, the potential must be a formula. A table or a "
                "function serves for one canonical field only."
            )
        model["fields"] = checked_fields("phi" if given["fields"] is None else given["fields"])
        if given["metric"] is not None:
            model["metric"] = checked_metric(given["metric"], model["fields"])
        if given["coupling"] is not None:
            model["coupling"] = checked_entry("The coupling", given["coupling"])
    for key in (*keys, "coupling"):
        if isinstance(model.get(key), str):
            variables = ("X", "phi") if key == "lagrangian" else model.get("fields", ("phi",))
            model[key] = right_side(key, model[key], variables)
    return {**model, "kind": kind}


def _checked_value(key: str, given: Any, fields: tuple[str, ...] | None) -> Any:
    if fields and key in LISTS:
        return checked_list(key, given, fields)
    if fields and key in PLACES:
        return checked_place(key, given, fields)
    if key in (*LISTS, *PLACES) and (isinstance(given, Mapping) or as_list(given) is not None):
        raise InputError(
            f"{key} must be a finite number, as the scenario has the one field phi. For several, "
            'name them under [model], as in fields = ["phi", "chi"].'
        )
    return finite_number(key, given)


def _checked_range(settings: Mapping[str, Any]) -> tuple[float, float]:
    """The range of k. An end that is left out is the CMB's, if the other scales allow that."""
    missing = [key for key in _CMB_RANGE if settings[key] is None]
    low, high = (
        end if key in missing else finite_number(key, settings[key])
        for key, end in _CMB_RANGE.items()
    )
    cmb_low, cmb_high = _CMB_RANGE.values()
    pivot = settings["k_pivot"]
    if missing and not cmb_low <= pivot <= cmb_high:
        misfit = f"k_pivot = {pivot:g} lies outside that, so it may be in another unit"
    elif missing and low >= high > 0:
        given = "k_max" if "k_min" in missing else "k_min"
        misfit = f"{given} = {settings[given]:g} leaves none of that"
    else:
        return checked_range(low, high, WIDEST_SCENARIO)
    raise InputError(
        f"Give {' and '.join(missing)} under [scales]. The default range is the CMB's, from "
        f"{cmb_low:g} to {cmb_high:g} in 1/Mpc, but {misfit}."
    )


def _check_background(settings: Mapping[str, Any]) -> None:
    if sum(settings[key] is not None for key in PIVOT_KEYS) != 1:
        raise InputError(
            "Give exactly one of phi_pivot and efolds_before_end, or else efolds_after_start, to "
            "say when the pivot scale leaves the horizon. The usual choice is "
            "efolds_before_end = 55, under [background]."
        )
    if settings["phi_start"] is None:
        if fields := settings["fields"]:
            raise InputError(
                "phi_start is missing: with fields, a metric or a coupling, the start is not "
                f"searched for. Under [background], add phi_start = [{', '.join(fields)}] with a "
                "number in place of each name. A rough guess will do: if it is too late, the "
                "error suggests an earlier one."
            )
        if settings["dphi_start"] is not None:
            raise InputError("dphi_start needs phi_start, to say where the field has that speed.")
        if settings["efolds_after_start"] is not None:
            raise InputError("efolds_after_start needs phi_start, to say where the count begins.")
    for key in ("efolds_before_end", "efolds_after_start", "readout_efolds"):
        if settings[key] is not None and settings[key] <= 0:
            raise InputError(f"{key} = {settings[key]:g} must be positive.")
    if not 1e-30 <= settings["k_pivot"] <= 1e30:
        raise InputError(f"k_pivot = {settings['k_pivot']:g} must be positive, from 1e-30 to 1e30.")


def _check_parameters(settings: Mapping[str, Any]) -> None:
    parameters, potential = settings["parameters"], settings["potential"]
    solve_for, amplitude = settings["solve_for"], settings["A_s"]
    if settings["kind"] == "general" and "X" in parameters:
        raise InputError("X is the kinetic term, so it cannot be a parameter. Rename it.")
    if (solve_for is None) != (amplitude is None):
        raise InputError("Give solve_for and A_s together, or neither.")
    if solve_for and not (parameters[solve_for] and amplitude > 0):
        raise InputError(f"A_s must be positive, and the guess for {solve_for} not zero.")
    if isinstance(potential, FunctionPotential):
        potential.arguments(parameters)
    if isinstance(potential, FrozenPotential):
        for name, value in potential.parameters.items():
            if parameters.get(name) != value:
                raise InputError(
                    f"{name} cannot change: only a table of the potential's function was kept. "
                    "Give the function again; for a scan, define it with def in a module."
                )
