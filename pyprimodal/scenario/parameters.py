"""The parameters of a scenario, of which some may be formulas of the others."""

import numbers
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from ..errors import InputError, finite_number, in_order_of_need
from ..inflation.single.potentials import CodedPotential
from .formula import formula_value, is_built_in, is_of_history, is_planck_mass, names_in
from .lenient.pasted import formula_text, is_sympy, plain_name, require_plain_name

MAX_PARAMETERS = 200
# The settings of the first release. Later ones stay legal, as programs may use them as parameters.
_RESERVED = (
    *("kind", "potential", "warp", "lagrangian", "parameters", "solve_for"),
    *("phi_start", "dphi_start", "phi_pivot", "efolds_before_end", "k_pivot", "k_min", "k_max"),
)


_Value = TypeVar("_Value")


class ReadOnly(Mapping[str, _Value]):
    """A mapping that cannot be changed. Unlike a mapping proxy, it can be copied and pickled."""

    def __init__(self, values: Mapping[str, _Value]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> _Value:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self._values, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self._values}

    def copy(self) -> dict[str, _Value]:
        """The entries, as a dictionary."""
        return dict(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class Parameters(ReadOnly[float]):
    """A read-only mapping of numbers, which keeps the formulas that some of them came from."""

    def __init__(self, values: Mapping[str, float], formulas: Mapping[str, str]) -> None:
        super().__init__(values)
        self._formulas = dict(formulas)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Parameters):
            return as_typed(self) == as_typed(other)
        return self._values == other


def _formulas_of(parameters: Mapping[str, Any]) -> Mapping[str, str]:
    return parameters._formulas if isinstance(parameters, Parameters) else {}


def as_typed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Each parameter's formula if it has one, or else its number."""
    return {**parameters, **_formulas_of(parameters)}


def checked_parameters(
    parameters: Mapping[str, Any], formulas: Iterable[Any], fields: Sequence[str]
) -> Parameters:
    """The parameters' values, under the names that the formulas use."""
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f"The parameters must be a mapping of at most {MAX_PARAMETERS} names.")
    checked: dict[str, float | str] = {}
    for typed, value in as_typed(parameters).items():
        require_plain_name("parameter", str(typed))
        name = plain_name(str(typed))
        if not name.isidentifier():
            raise InputError(f"'{typed}' cannot name a parameter. Use letters, digits and _.")
        if name in _RESERVED:
            raise InputError(f"{name} is a setting of the scenario, and cannot be a parameter.")
        if name in fields and is_of_history(fields):
            mend = "" if name == fields[0] else ", or give its value under [history] alone"
            raise InputError(
                f"{name} is the history's own, so it cannot name a parameter. Call the parameter "
                f"something else, such as {name}0{mend}."
            )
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
    return _evaluated(checked, fields)


def _evaluated(typed: Mapping[str, float | str], fields: Sequence[str]) -> Parameters:
    """The values of parameters, whose formulas may stand in any order."""
    known = frozenset([*typed, *fields])
    texts = {name: text for name, text in typed.items() if isinstance(text, str)}
    sources = {name: _sources(name, text, known, fields) for name, text in texts.items()}
    order = in_order_of_need("The parameters", sources, "Give one of them a number.")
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
        what, whose = (
            ("the history's", "its") if is_of_history(fields) else ("the field", "the model's")
        )
        raise InputError(
            f"The parameter {name} depends on {what} {field}, but a parameter is a constant. "
            f"Write ({text[:60]}) in {whose} formulas in place of {name}."
        )
    # Text such as e^2 is a number, whatever the parameters are called.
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


def unused_parameters(
    parameters: Mapping[str, float], formulas: Iterable[Any], fields: Sequence[str]
) -> list[str]:
    """The parameters that no formula or function of the model depends on."""
    used: set[str] = set()
    known, waiting = frozenset([*parameters, *fields]), list(formulas)
    while waiting:
        formula = waiting.pop()
        names: Iterable[str] = ()
        if isinstance(formula, str):
            names = names_in(formula, known)
        elif isinstance(formula, CodedPotential):
            names = formula.arguments(parameters)
        waiting += [_formulas_of(parameters).get(name) for name in names if name not in used]
        used.update(names)
    return [name for name in parameters if name not in used]


def warn_of_other_units(parameters: Mapping[str, float]) -> None:
    """Warn the caller's caller of a Planck mass that seems meant to set the units."""
    for name, value in parameters.items():
        if is_planck_mass(name) and value != 1:
            warnings.warn(
                f"{name} = {value:g} is an ordinary parameter, and does not set the units. The "
                "reduced Planck mass is always 1, so give fields and masses in units of it.",
                stacklevel=3,
            )
