"""Changes to a scenario that are typed as text, in the form NAME=VALUE."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_name
from .components import components_of
from .definition import Scenario
from .equations import formula_key
from .fields import LISTS, PLACES
from .file import SETTINGS, TABLE_KEY, parameter_value, setting_value, spelling
from .formula import names_in, plain_name
from .lenient.textfile import parse_number
from .parameters import as_typed
from .settings import formulas_in, unused_parameters, warn_of_unused


def with_changes(scenario: Scenario, assignments: Sequence[str]) -> Scenario:
    """The scenario with all the changes made at once. Values are read as they are in a file.

    A name is a new parameter only if one of the new formulas uses it.
    """
    pairs = [_split(text) for text in assignments]
    parameters = as_typed(scenario.parameters)
    settings = {key.lower(): key for key in (*SETTINGS, TABLE_KEY)}
    has_fields = bool(scenario.fields) or any(spelling(name) == "fields" for name, _ in pairs)
    components = components_of(scenario.fields)
    known = frozenset([*parameters, *(name for name, _ in pairs)])
    used = {each for name, text in pairs for each in names_in(text, known) - {name}}

    changes: dict[str, Any] = {}
    for typed, text in pairs:
        name = typed
        value: Any = None
        if name not in parameters and len(scenario.fields or ()) > 1:
            _refuse_unclear_comma(name, text)
        if name in parameters:
            value = parameter_value(name, text)
        elif name in components and name not in SETTINGS:
            value = setting_value(name, text, parameters, has_fields=False)
        elif key := formula_key(name):
            name, value = key, f"{name} = {text}"
        elif spelling(name) == TABLE_KEY:
            name, value = "potential", Path(text)
        elif spelling(name) in settings:
            name = settings[spelling(name)]
            if text.lower() != "none":
                value = setting_value(name, text, parameters, has_fields=has_fields)
        elif name in used:
            value = parameters[name] = parameter_value(name, text)
        else:
            raise unknown_name("parameter or setting", name, [*parameters, *components, *SETTINGS])
        if name in changes:
            raise InputError(f"{name} is set twice. Keep one value.")
        changes[name] = value

    changed = scenario.replace(parameters=parameters, **changes)
    formulas = formulas_in(vars(changed))
    if changes.keys() & set(unused_parameters(changed.parameters, formulas, changed.fields)):
        warn_of_unused(changed.parameters, formulas, changed.fields)
    return changed


def _refuse_unclear_comma(name: str, text: str) -> None:
    """With several fields, phi_start takes either the whole list or the field phi's number."""
    if spelling(name) in (*LISTS, *PLACES) and "," in text and parse_number(text, ",") is not None:
        whole = f"{name}=[{text}] for the list" if spelling(name) in LISTS else "one field's value"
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
