"""Checks a scenario's settings together, and puts each in one plain form."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, finite_number, one_of
from ..inflation.single.function_potential import FrozenPotential, FunctionPotential
from ..inflation.single.models import FORMULAS_OF_KIND
from ..support.wavenumbers import WIDEST_SCENARIO, checked_range
from .checks import checked_formula, checked_parameters, parameter_named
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
from .left_side import right_side

#: The ways to place the pivot.
PIVOT_KEYS = ("phi_pivot", "efolds_before_end", "efolds_after_start")
_FORMULA_KEYS = ("potential", "warp", "lagrangian")
# In 1/Mpc. This holds every multipole from the quadrupole up, and every bin of Planck's shape.
_CMB_RANGE = {"k_min": 3e-5, "k_max": 0.35}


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
