"""Checks on the settings of a scenario that names its fields, which put each in one plain form."""

import numbers
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from ..errors import InputError, finite_number, one_of
from ..inflation.several.model import MAX_FIELDS
from .formula import is_function, plain_name
from .lenient.pasted import formula_text, is_sympy, require_plain_name

#: These give a number for each field.
LISTS = ("phi_start", "dphi_start")
#: These give a value of one field.
PLACES = ("phi_pivot", "phi_end")

Metric = tuple[str, ...] | tuple[tuple[str, ...], ...]


def as_list(given: Any) -> list[Any] | None:
    """The entries of a list, a tuple, an array or a SymPy matrix; None for anything else."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    is_list = isinstance(given, Sequence) and not isinstance(given, str | bytes)
    return list(given) if is_list else None


def checked_fields(given: Any) -> tuple[str, ...]:
    """The fields' names, as the formulas spell them."""
    if isinstance(given, str):
        require_plain_name("field", given)
    typed = given.replace(",", " ").split() if isinstance(given, str) else as_list(given)
    if typed is None or not 1 <= len(typed) <= MAX_FIELDS:
        raise InputError(
            f'fields must be a list of 1 to {MAX_FIELDS} names, such as ["phi", "chi"].'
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
            raise InputError(f"fields names {name} twice. Give each field its own name.")
        names.append(name)
    return tuple(names)


def checked_entry(what: str, given: Any) -> str:
    """A formula or a number, as text."""
    if isinstance(given, str):
        return given
    if is_sympy(given):
        return formula_text(given)
    if isinstance(given, numbers.Real):
        return repr(finite_number(what, given)).removesuffix(".0")
    raise InputError(f"{what} must be a number or a formula in quotes, not {repr(given)[:60]}.")


def checked_metric(given: Any, fields: Sequence[str]) -> Metric:
    """The rows of a metric, or its diagonal, as text."""
    count, entries = len(fields), as_list(given)
    if entries is None and count == 1:
        entries = [given]
    rows = [as_list(entry) for entry in entries or ()]
    what = "An entry of the metric"
    if entries and len(rows) == count:
        if all(row is None for row in rows):
            return tuple(checked_entry(what, entry) for entry in entries)
        if all(row is not None and len(row) == count for row in rows):
            return tuple(tuple(checked_entry(what, entry) for entry in row or ()) for row in rows)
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


def checked_list(key: str, given: Any, fields: Sequence[str]) -> tuple[float, ...]:
    """A number for each field, from a list in their order or a mapping from their names."""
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
        finite_number(f"{key} of {name}", value) for name, value in zip(fields, values, strict=True)
    )


def checked_place(key: str, given: Any, fields: Sequence[str]) -> Mapping[str, float]:
    """One field's name, with its value."""
    if len(fields) == 1 and not isinstance(given, Mapping):
        given = {fields[0]: checked_list(key, given, fields)[0]}
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            f"{key} must name one of the fields, as in {key} = {{ {fields[-1]} = 0.1 }} in a file "
            f'or {key}={{"{fields[-1]}": 0.1}} in Python.'
        )
    ((name, value),) = given.items()
    return MappingProxyType({_field_named(name, fields): finite_number(key, value)})


def _field_named(typed: Any, fields: Sequence[str]) -> str:
    name = plain_name(str(typed))
    return name if name in fields else one_of("field", name, fields)


def as_data(setting: Any) -> Any:
    """A checked setting, with plain lists and dictionaries as JSON has them."""
    if isinstance(setting, MappingProxyType):
        return dict(setting)
    return [as_data(each) for each in setting] if isinstance(setting, tuple) else setting
