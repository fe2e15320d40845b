"""The parameters of a scenario, of which some may be formulas of the others."""

import graphlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..errors import InputError
from .formula import formula_value, is_built_in, names_in


class Parameters(Mapping[str, float]):
    """A read-only mapping of numbers, which keeps the formulas that some of them came from."""

    def __init__(self, values: Mapping[str, float], formulas: Mapping[str, str]) -> None:
        self._values, self._formulas = dict(values), dict(formulas)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Parameters):
            return as_typed(self) == as_typed(other)
        return self._values == other

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self._values, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self._values}

    def copy(self) -> dict[str, float]:
        """The numbers, as a dictionary."""
        return dict(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def _formulas_of(parameters: Mapping[str, Any]) -> Mapping[str, str]:
    return parameters._formulas if isinstance(parameters, Parameters) else {}


def as_typed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Each parameter's formula if it has one, or else its number."""
    return {**parameters, **_formulas_of(parameters)}


def with_their_sources(names: Iterable[str], parameters: Mapping[str, float]) -> set[str]:
    """Some names, and all those that their values follow from."""
    formulas, known = _formulas_of(parameters), frozenset(parameters)
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += names_in(formulas.get(name, ""), known)
    return found


def evaluated(typed: Mapping[str, float | str], fields: Sequence[str]) -> Parameters:
    """The values of parameters, whose formulas may stand in any order."""
    known = frozenset([*typed, *fields])
    texts = {name: text for name, text in typed.items() if isinstance(text, str)}
    sources = {name: _sources(name, text, known, fields) for name, text in texts.items()}
    try:
        order = list(graphlib.TopologicalSorter(sources).static_order())
    except graphlib.CycleError as error:
        first, *others = reversed(error.args[1])
        raise InputError(
            f"The parameters go round in a circle: {first} needs {', which needs '.join(others)}. "
            "Give one of them a number."
        ) from None
    # A formula's own place is filled before any other formula reads it.
    values = {name: 0.0 if isinstance(value, str) else value for name, value in typed.items()}
    for name in filter(texts.__contains__, order):
        # A number such as 2d-1 is one whatever the parameters are called.
        is_number = not sources[name] and all(map(is_built_in, names_in(texts[name], known)))
        values[name] = formula_value(f"value of {name}", texts[name], {} if is_number else values)
    return Parameters(values, {name: text for name, text in texts.items() if sources[name]})


def _sources(name: str, text: str, known: frozenset[str], fields: Sequence[str]) -> list[str]:
    """The parameters that one parameter's formula uses."""
    used = sorted(names_in(text, known) & known)
    for field in set(used) & set(fields):
        raise InputError(
            f"The parameter {name} depends on the field {field}, but a parameter is a constant. "
            f"Write ({text[:60]}) in the model's formulas in place of {name}."
        )
    # Text such as e^2 has always been a number, whatever the parameters are called.
    if used and all(map(is_built_in, used)):
        with suppress(InputError):
            formula_value(name, text, {})
            warnings.warn(
                f'In {name} = "{text[:60]}", {used[0]} has its mathematical meaning, and is not '
                f"the parameter {used[0]}. If the parameter is meant, rename it.",
                stacklevel=2,
            )
            return []
    return used
