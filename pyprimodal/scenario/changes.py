"""Changes to a scenario by name: from Python, typed as NAME=VALUE, or varied in a scan.

A name is a parameter, a key, or a component, which is one entry of a key: chi_start is the field
chi's entry of phi_start, and eta is an entry of history.
"""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, unknown_name
from ..inflation.history import model as history
from .file import TABLE_KEY, setting_value
from .formula import names_in
from .lenient.history import history_key
from .lenient.pasted import formula_key, plain_name, spelling
from .lenient.textfile import parse_number
from .parameters import as_typed
from .settings import FIELD_VALUES, KEYS, PATH_KEYS, PIVOT_KEYS, Settings
from .values import as_list, checked_fields, checked_list, parameter_value

_Scenario = TypeVar("_Scenario", bound=Settings)


def components_of(scenario: Settings, fields: Sequence[str] | None) -> dict[str, tuple[str, str]]:
    """Each component's key and entry, by name. One field's has that field in place of phi.

    A name that would mean two things is left out, such as k_pivot for a field called k.
    """
    found = [(key.replace("phi", f), (key, f)) for key in FIELD_VALUES for f in fields or ()]
    found += [(entry, ("history", entry)) for entry in history.KEYS if scenario.history]
    names = [name for name, _ in found] + [key for key in KEYS if key not in FIELD_VALUES]
    return {name: component for name, component in found if names.count(name) == 1}


def variable_names(scenario: Settings) -> list[str]:
    """What a scan may vary: the parameters, and the keys or components that are single numbers."""
    lists = FIELD_VALUES if len(scenario.fields or ()) > 1 else ()
    barred = PATH_KEYS if scenario.history else lists
    numbers = [name for name, key in KEYS.items() if key.holds == "number" and name not in barred]
    components = scenario.history or components_of(scenario, scenario.fields)
    return list(dict.fromkeys([*scenario.parameters, *components, *numbers]))


def replaced(scenario: _Scenario, /, **changes: Any) -> _Scenario:
    """What `Scenario.replace` returns."""
    parameters = as_typed(changes.pop("parameters", scenario.parameters))
    fields = scenario.fields
    if "fields" in changes and "fields" not in parameters:
        fields = changes["fields"]
        fields = None if fields is None else checked_fields("fields", fields, ())
    components = components_of(scenario, fields)
    settings, parts = {}, {}
    for typed, value in changes.items():
        name = _as_spelt(scenario, plain_name(typed), parameters)
        # A value for phi_start or the like may be the whole key, or else the field phi's.
        is_whole = value is None or isinstance(value, Mapping) or as_list(value) is not None
        if name == scenario.solve_for and "solve_for" not in changes:
            raise InputError(f"{typed} is solved for, so it cannot be set. Change A_s instead.")
        if name in parameters:
            parameters[name] = value
        elif name in components and not (typed in KEYS and is_whole):
            parts[components[name]] = value
        elif typed in KEYS:
            settings[typed] = value
        else:
            raise unknown_name("parameter", typed, [*parameters, *components, *KEYS])
    settings |= _with_components(vars(scenario) | settings, parts, fields)
    if settings.keys() & PIVOT_KEYS:
        settings = dict.fromkeys(PIVOT_KEYS) | settings
    return dataclasses.replace(scenario, parameters=parameters, **settings)


def _as_spelt(scenario: Settings, name: str, parameters: Collection[str]) -> str:
    """The name, or the key of the scenario's history that it stands for, such as eta for eta(N)."""
    return name if name in parameters or not scenario.history else history_key(name) or name


def _with_components(
    settings: Mapping[str, Any], values: Mapping[tuple[str, str], Any], fields: Sequence[str]
) -> dict[str, Any]:
    """The keys that some components change, each as a whole."""
    changed: dict[str, Any] = {}
    for (key, entry), value in values.items():
        whole = settings[key]
        if KEYS[key].per_field == "one":
            whole = {}
        elif whole is None and KEYS[key].per_field:
            raise InputError(
                f"{key.replace('phi', entry)} changes one entry of {key}, which the scenario does "
                f"not give. Give {key} as a list first."
            )
        elif KEYS[key].per_field:
            whole = zip(fields, checked_list(key, whole, fields), strict=True)
        changed.setdefault(key, dict(whole or {}))[entry] = value
        if value is None and not KEYS[key].per_field:
            del changed[key][entry]
    return changed


def with_changes(scenario: _Scenario, assignments: Sequence[str]) -> _Scenario:
    """The scenario with all the changes made at once. Values are read as they are in a file.

    A name is a new parameter only if one of the new formulas uses it.
    """
    pairs = [_split(text) for text in assignments]
    parameters = as_typed(scenario.parameters)
    settings = {key.lower(): key for key in (*KEYS, TABLE_KEY)}
    has_fields = bool(scenario.fields) or any(spelling(name) == "fields" for name, _ in pairs)
    components = components_of(scenario, scenario.fields)
    known = frozenset([*parameters, *(name for name, _ in pairs)])
    used = {each for name, text in pairs for each in names_in(text, known) - {name}}
    usable = [*parameters, *(name for name, _ in pairs if name in used and name not in KEYS)]

    changes: dict[str, Any] = {}
    for typed, text in pairs:
        name = _as_spelt(scenario, typed, {*parameters, *used})
        value: Any = None
        if name not in parameters and len(scenario.fields or ()) > 1:
            _refuse_unclear_comma(name, text)
        if name in parameters:
            value = parameter_value(name, text)
        elif name in components and components[name][0] not in FIELD_VALUES:
            value = None if text.lower() == "none" else text
        elif name in components and name not in KEYS:
            value = setting_value(name, text, usable, has_fields=False)
        elif key := formula_key(name):
            name, value = key, f"{name} = {text}"
        elif spelling(name) == TABLE_KEY:
            name, value = "potential", Path(text)
        elif spelling(name) in settings:
            name = settings[spelling(name)]
            if text.lower() != "none":
                value = setting_value(name, text, usable, has_fields=has_fields)
        elif name in used:
            value = parameters[name] = parameter_value(name, text)
        else:
            raise unknown_name("parameter or setting", name, [*parameters, *components, *KEYS])
        if name in changes:
            raise InputError(f"{name} is set twice. Keep one value.")
        changes[name] = value

    changed = replaced(scenario, parameters=parameters, **changes)
    if changes.keys() & changed._unused_parameters():
        changed._warn_of_unused()
    return changed


def _refuse_unclear_comma(name: str, text: str) -> None:
    """With several fields, phi_start takes either the whole list or the field phi's number."""
    if spelling(name) in FIELD_VALUES and "," in text and parse_number(text, ",") is not None:
        is_list = KEYS[spelling(name)].per_field == "each"
        whole = f"{name}=[{text}] for the list" if is_list else "one field's value"
        raise InputError(
            f"The comma in {name}={text} could separate the fields or mark decimals. Write "
            f"{whole}, and use a point for decimals, as in {name}={text.replace(',', '.')}."
        )


def _split(assignment: str) -> tuple[str, str]:
    name, _, text = (part.strip() for part in assignment.partition("="))
    text = re.sub(r"""^(["'])([^"']*)\1$""", r"\2", text).replace("\N{MINUS SIGN}", "-")
    if not (name and text):
        raise InputError(f"Cannot read '{assignment[:80]}'. Write NAME=VALUE, like beta=0.3.")
    return plain_name(name), text
