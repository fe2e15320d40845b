"""The check of each type of value that a scenario holds, which puts it in one plain form.

Each takes the key's name, what was given, and the names of the fields if the scenario has any.
"""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, finite_number, one_of
from ..inflation.history import model as history
from ..inflation.several.model import MAX_FIELDS
from ..inflation.single.potentials import (
    FrozenPotential,
    FunctionPotential,
    NumericPotential,
    TablePotential,
    with_slope,
)
from ..support.archive import shaped
from ..support.piecewise import Piecewise
from .formula import formula_value, is_function, parameters_in
from .lenient.history import checked_history_key, history_formula, history_key
from .lenient.pasted import formula_key, formula_text, is_sympy, plain_name, require_plain_name
from .lenient.textfile import is_ambiguous, parse_number, read_table
from .parameters import ReadOnly

#: These are empty if the scenario names no fields.
Fields = Sequence[str]
Metric = tuple[str, ...] | tuple[tuple[str, ...], ...]


def checked_number(key: str, given: Any, _: Fields) -> float:
    """A finite number."""
    return finite_number(key, given)


def checked_efolds(key: str, given: Any, _: Fields) -> float:
    """A positive number of e-folds."""
    if (value := finite_number(key, given)) <= 0:
        raise InputError(f"{key} = {value:g} must be positive.")
    return value


def checked_scale(key: str, given: Any, _: Fields) -> float:
    """A wavenumber, in any unit."""
    if not 1e-30 <= (value := finite_number(key, given)) <= 1e30:
        raise InputError(f"{key} = {value:g} must be positive, from 1e-30 to 1e30.")
    return value


def checked_formula(key: str, given: Any, _: Fields) -> str:
    """A formula, as text."""
    if not (isinstance(given, str) or is_sympy(given)):
        raise InputError(f"The {key} must be a formula in quotes, or a SymPy expression.")
    return given if isinstance(given, str) else formula_text(given)


def checked_entry(key: str, given: Any, fields: Fields) -> str:
    """A formula or a number, as text."""
    if isinstance(given, str) or is_sympy(given):
        return checked_formula(key, given, fields)
    if isinstance(given, numbers.Real):
        return repr(finite_number(f"The {key}", given)).removesuffix(".0")
    raise InputError(f"The {key} must be a number or a formula in quotes, not {repr(given)[:60]}.")


def parameter_value(name: str, value: Any) -> Any:
    """A number if it was typed as one, such as 6.d0, 0,29 or 1/3. A formula stays as it is."""
    if "(" in name and (formula_key(name) or history_key(name)):
        raise InputError(f"{name} belongs under [{'history' if history_key(name) else 'model'}].")
    if not isinstance(value, str):
        return value
    text = value.strip()
    if not text:
        raise InputError(f"Cannot read {name}: a value is empty. Fill it in, or remove it.")
    if is_ambiguous(text):
        raise InputError(
            f"The comma in {name} = {text} could mark decimals or thousands. Use a point."
        )
    number = parse_number(text, ",")
    return value if number is None else number


def checked_history(key: str, given: Any, fields: Fields) -> Mapping[str, str]:
    """Each key of a history as text, under its plain name and in the usual order."""
    if not isinstance(given, Mapping):
        raise InputError(f'The {key} must be a mapping, such as {{"H": 1e-5, "epsilon": 0.01}}.')
    found = {}
    for typed, value in given.items():
        name = checked_history_key(str(typed))
        if name in found:
            raise InputError(f"The history gives {name} twice. Keep one.")
        # A number has one spelling, so that a scenario equals the one read back from its file.
        what = f"history's {name}"
        text = history_formula(name, checked_entry(what, value, fields))
        found[name] = checked_entry(what, _plain_number(name, text), fields)
    history.require_a_whole_history(list(found))
    return ReadOnly({name: found[name] for name in history.KEYS if name in found})


def _plain_number(name: str, text: str) -> float | str:
    number = parse_number(text.strip())
    return parameter_value(name, text) if number is None else number


def checked_potential(key: str, given: Any, fields: Fields) -> str | NumericPotential:
    """A formula; or else a function, the path of a table, two columns, or stored data."""
    if isinstance(given, str) or is_sympy(given):
        return checked_formula(key, given, fields)
    if fields:
        raise InputError(
            "With fields, a metric or a coupling, the potential must be a formula. A table or a "
            "function serves for one canonical field only."
        )
    if isinstance(given, NumericPotential):
        return given
    if callable(given):
        return FunctionPotential(given)
    if isinstance(given, os.PathLike):
        field_names = ("phi", "varphi", "\u03c6", "field", "phi/mpl", "phi/mp")
        given = read_table(given, labels=True).columns(
            field_names, ("v", "potential", "v/mpl^4", "v/mp^4")
        )
    elif isinstance(given, Mapping) and given.keys() == {"phi", "V"}:
        given = given["phi"], given["V"]
    elif isinstance(given, Mapping) and given.keys() == {"edges", "series", "parameters"}:
        series = np.array(given["series"], dtype=float)[:, None]
        curve = Piecewise(shaped(np.array(given["edges"], dtype=float), len(series) + 1), series)
        return FrozenPotential(with_slope(curve), dict(given["parameters"]))
    return TablePotential.from_columns(given)


def checked_fields(key: str, given: Any, _: Fields) -> tuple[str, ...]:
    """The fields' names, as the formulas spell them."""
    if isinstance(given, str):
        require_plain_name("field", given)
    typed = given.replace(",", " ").split() if isinstance(given, str) else as_list(given)
    if typed is None or not 1 <= len(typed) <= MAX_FIELDS:
        raise InputError(
            f'{key} must be a list of 1 to {MAX_FIELDS} names, such as ["phi", "chi"].'
        )
    names: list[str] = []
    for each in typed:
        if isinstance(each, str):
            require_plain_name("field", each)
        name = plain_name(str(each))
        if not ((isinstance(each, str) or is_sympy(each)) and name.isidentifier()):
            raise InputError(
                f"{repr(each)[:60]} cannot name a field. Use a letter, then letters, digits and _."
            )
        if is_function(name):
            raise InputError(f"{name} is a function, so it cannot name a field. Rename it.")
        if name in names:
            raise InputError(f"{key} names {name} twice. Give each field its own name.")
        names.append(name)
    return tuple(names)


def checked_metric(key: str, given: Any, fields: Fields) -> Metric:
    """The rows of a metric, or its diagonal, as text."""
    count, entries = len(fields), as_list(given)
    if entries is None and count == 1:
        entries = [given]
    rows = [as_list(entry) for entry in entries or ()]
    what = f"{key}'s entry"
    if entries and len(rows) == count:
        if all(row is None for row in rows):
            return tuple(checked_entry(what, entry, fields) for entry in entries)
        if all(row is not None and len(row) == count for row in rows):
            return tuple(
                tuple(checked_entry(what, entry, fields) for entry in row or ()) for row in rows
            )
    raise InputError(
        f"The metric must be a list of {count} row(s) of {count}, or one list of {count} for a "
        f"diagonal, as fields names {', '.join(fields)}. It is {repr(given)[:100]}."
    )


def metric_rows(metric: Any) -> list[list[str]]:
    """The whole of a checked metric, even if only its diagonal was given."""
    every = range(len(metric))
    if isinstance(metric[0], str):
        return [[metric[i] if i == j else "0" for j in every] for i in every]
    return [list(row) for row in metric]


def checked_list(key: str, given: Any, fields: Fields) -> tuple[float | str, ...]:
    """A value for each field, from a list in their order or a mapping from their names."""
    if isinstance(given, Mapping):
        by_name = {_field_named(name, fields): value for name, value in given.items()}
        values = [by_name[name] for name in fields if name in by_name]
        if len(by_name) < len(given):
            raise InputError(f"{key} names a field twice. Keep one value.")
    else:
        listed = as_list(given)
        values = [given] if listed is None else listed
    if len(values) != len(fields):
        hint = " In a list, write decimals with a point." if len(values) > len(fields) else ""
        if isinstance(given, float):
            hint = " Put the list in brackets: without them, a lone comma marks decimals."
        raise InputError(
            f"{key} has {len(values)} value(s), but needs a list of {len(fields)}: one for each of "
            f"{', '.join(fields)}.{hint}"
        )
    return tuple(
        _field_value(f"{key} of {name}", value) for name, value in zip(fields, values, strict=True)
    )


def checked_place(key: str, given: Any, fields: Fields) -> Mapping[str, float | str]:
    """One field's name, with its value."""
    if len(fields) == 1 and not isinstance(given, Mapping):
        given = {fields[0]: checked_list(key, given, fields)[0]}
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            f"{key} must name one of the fields, as in {key} = {{ {fields[-1]} = 0.1 }} in a file "
            f'or {key}={{"{fields[-1]}": 0.1}} in Python.'
        )
    ((name, value),) = given.items()
    return ReadOnly({_field_named(name, fields): _field_value(key, value)})


def checked_lone_value(key: str, given: Any) -> float | str:
    """The value that stands for a list or a place, if the scenario names no fields."""
    if isinstance(given, Mapping) or as_list(given) is not None:
        raise InputError(
            f"{key} must be a finite number, as the scenario has the one field phi. For several, "
            'name them under [model], as in fields = ["phi", "chi"].'
        )
    return _field_value(key, given)


class Following(float):
    """A number that keeps the formula of parameters that it came from, so that copies follow it."""

    formula: str


def _field_value(key: str, given: Any) -> float | str:
    """A number, or the text of a formula, which `evaluated` reads once the parameters are known."""
    if isinstance(given, Following):
        return given.formula
    if isinstance(given, str) or (is_sympy(given) and not isinstance(given, numbers.Real)):
        return checked_formula(key, given, ())
    return finite_number(key, given)


def evaluated(key: str, checked: Any, parameters: Mapping[str, float]) -> Any:
    """A checked value of the fields, with a number in place of each formula."""
    if isinstance(checked, Mapping):
        return ReadOnly({name: evaluated(key, each, parameters) for name, each in checked.items()})
    if isinstance(checked, tuple):
        return tuple(evaluated(key, each, parameters) for each in checked)
    if not isinstance(checked, str):
        return checked
    if not parameters_in(checked, parameters):
        return formula_value(f"value of {key}", checked, {})
    value = Following(formula_value(f"value of {key}", checked, parameters))
    value.formula = checked
    return value


def _field_named(typed: Any, fields: Sequence[str]) -> str:
    name = plain_name(str(typed))
    return name if name in fields else one_of("field", name, fields)


def as_list(given: Any) -> list[Any] | None:
    """The entries of a list, a tuple, an array or a SymPy matrix; None for anything else."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    is_list = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    return list(given) if is_list else None


def as_data(setting: Any, change: Callable[[Any], Any] = lambda entry: entry) -> Any:
    """A setting with plain lists and dictionaries, as JSON has them, and each entry changed."""
    if isinstance(setting, Mapping):
        return {name: as_data(entry, change) for name, entry in setting.items()}
    if isinstance(setting, tuple | list):
        return [as_data(entry, change) for entry in setting]
    return change(setting.formula if isinstance(setting, Following) else setting)
