"""The schema of a scenario: each key and each kind of model, declared once.

The constructor, the file, changes, scans, stored results and the summary all follow from `Settings`
and `KINDS`. A new kind of model adds its keys to the one, and its way to a `Setup` to the other.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ..errors import InputError, finite_number, one_of
from ..inflation.canonical import CanonicalSetup
from ..inflation.dynamics import Setup
from ..inflation.history import model as history
from ..inflation.history.setup import HistorySetup
from ..inflation.several.model import FieldsModel, compile_fields
from ..inflation.several.setup import FieldsSetup
from ..inflation.several.start import FieldsStart, FieldValue
from ..inflation.single.models import Model, compile_model
from ..inflation.single.potentials import CodedPotential
from ..inflation.single.setup import OneFieldSetup
from ..inflation.single.start import Start
from ..support.wavenumbers import WIDEST_SCENARIO, checked_range
from .formula import parse_formula, understood
from .lenient.pasted import plain_name, right_side
from .lenient.textfile import parse_number
from .parameters import checked_parameters, unused_parameters
from .values import (
    Fields,
    Following,
    Metric,
    as_data,
    as_list,
    checked_efolds,
    checked_entry,
    checked_fields,
    checked_formula,
    checked_history,
    checked_list,
    checked_lone_value,
    checked_metric,
    checked_number,
    checked_place,
    checked_potential,
    checked_scale,
    evaluated,
    metric_rows,
)

# In 1/Mpc. This holds every multipole from the quadrupole up, and every bin of Planck's shape.
_CMB_RANGE = {"k_min": 3e-5, "k_max": 0.35}


class Key(NamedTuple):
    """What the package knows of one argument of `Scenario`."""

    #: Its heading in a file. A key that has its heading's name is a mapping of all under it.
    section: str
    holds: Literal["name", "number", "formula"]
    #: None is for a key that only the other keys can judge.
    check: Callable[[str, Any, Fields], Any] | None = None
    #: Whether it has an entry for each of the named fields, or names one of them.
    per_field: Literal["each", "one"] | None = None
    #: Whether it is one of the rival ways to place the pivot.
    pivot: bool = False


def _key(*declared: Any, default: Any = None, **more: Any) -> Any:
    """A dataclass's field for the `Key` with these arguments."""
    key = Key(*declared, **more)
    # A place and a section of formulas are mappings, which have no hash. Equality still sees them.
    is_hashed = key.per_field != "one" and (key.holds != "formula" or key.section == "model")
    return dataclasses.field(default=default, hash=is_hashed, metadata={"key": key})


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """A model of inflation and the range of k to compute. The reduced Planck mass is 1.

    Parameters
    ----------
    kind : {"canonical", "dbi", "general", "history"}, optional
        ``P = X - V``, ``P = (1 - sqrt(1 - 2 f X)) / f - V``, any ``P(X, phi)`` with
        ``X = (dphi/dt)^2 / 2``, or a history. By default it follows from the formulas.
    potential, warp, lagrangian : str or SymPy expression
        The formulas V(phi), f(phi) and P(X, phi) that the kind needs. The potential may also be a
        function of phi, whose further arguments are parameters; two columns (phi, V); or the
        `pathlib.Path` of a file of them.
    fields : sequence of str, optional
        The names of 1 to 16 fields, with ``L = -G_IJ dphi^I dphi^J / 2 - V`` and a formula for V.
        `phi_start` is then needed. It and `dphi_start` hold a number for each field, and
        `phi_pivot` and `phi_end` name their field, as in ``{"chi": 0.1}``.
    metric : sequence, optional
        G_IJ as rows of formulas or numbers, or one list for a diagonal. By default it is flat.
    coupling : str, optional
        F in ``F R / 2``. The potential and the metric are then those of the Jordan frame.
    history : mapping of str to str or float, optional
        Functions of N, the e-folds since the pivot crossed, in place of all the above. It needs
        ``H`` at N = 0 and ``epsilon``, which is the value at N = 0 if ``eta`` is given too. It may
        have ``c_s`` with ``lambda_over_sigma``, or a second field: ``turn_rate`` with
        ``mass_squared``, and any ``cubic`` and ``curvature``. It takes no start and no pivot.
    parameters : mapping of str to float or str
        The values of the other names in the formulas. One may be a formula of the others, and then
        follows when they change. The attribute `parameters` holds numbers alone.
    phi_start : float or str, optional
        Where the field starts, about 6 e-folds or more before `k_min` leaves the sound horizon.
        By default it is found, if the model can inflate in only one way. Like `dphi_start`,
        `phi_pivot` and `phi_end`, it may be a formula of the parameters, and then follows when
        they change. The attribute holds its value.
    dphi_start : float, optional
        dphi/dN at the start. It may be 0. By default the field starts on the attractor.
    phi_pivot, efolds_before_end, efolds_after_start : float
        One of the three says when `k_pivot` leaves the sound horizon: at this field value, this
        many e-folds before inflation ends, or this many after the start.
    phi_end : float, optional
        Where something outside the model, such as a waterfall, ends inflation.
    readout_efolds : float, optional
        When zeta is read, in e-folds after the pivot. By default that is once it is frozen for
        good, or else at the end of inflation.
    k_pivot, k_min, k_max : float
        The pivot scale and the range, in any one unit. By default they are the CMB's, in 1/Mpc:
        a pivot of 0.05, and a range from 3e-5 to 0.35.
    solve_for, A_s : str and float, optional
        A parameter to solve for, from its given value, so that the spectrum at `k_pivot` is `A_s`.
        It may also be a key of the history that is given as a number, such as ``H``.

    Raises
    ------
    InputError
        If a setting is missing, unknown or out of range, or a formula cannot be read.
    """

    # They are checked and written in this order.
    kind: str = _key("model", "name", default="")
    fields: Any = _key("model", "name", checked_fields, "each")
    potential: Any = _key("model", "formula", checked_potential)
    warp: Any = _key("model", "formula", checked_formula)
    lagrangian: Any = _key("model", "formula", checked_formula)
    metric: Any = _key("model", "formula", checked_metric, "each")
    coupling: Any = _key("model", "formula", checked_entry)
    history: Any = _key("history", "formula", checked_history)
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)
    phi_start: Any = _key("background", "number", checked_list, "each")
    dphi_start: Any = _key("background", "number", checked_list, "each")
    phi_pivot: Any = _key("background", "number", checked_place, "one", pivot=True)
    efolds_before_end: float | None = _key("background", "number", checked_efolds, pivot=True)
    efolds_after_start: float | None = _key("background", "number", checked_efolds, pivot=True)
    phi_end: Any = _key("background", "number", checked_place, "one")
    readout_efolds: float | None = _key("background", "number", checked_efolds)
    k_pivot: float = _key("scales", "number", checked_scale, default=0.05)
    k_min: float = _key("scales", "number", checked_number)
    k_max: float = _key("scales", "number", checked_number)
    solve_for: str | None = _key("normalisation", "name")
    A_s: float | None = _key("normalisation", "number", checked_number)
    if TYPE_CHECKING:  # It is no field, so dataclasses.asdict and the like leave it out.
        _setup: Setup = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        keep, given = partial(object.__setattr__, self), self._given()
        keep("kind", _checked_kind(self.kind, given))
        if self.fields is None and given.keys() & FIELD_SPACE:
            keep("fields", "phi")
        for name, key in KEYS.items():
            # A key that has a default cannot be None.
            if getattr(self, name) is not None or getattr(Settings, name) is not None:
                keep(name, self._checked(name, key))
        has_x = isinstance(self.parameters, Mapping) and "X" in self.parameters
        if has_x and self.kind == "general":
            raise InputError("X is the kinetic term, so it cannot be a parameter. Rename it.")
        keep("parameters", checked_parameters(self.parameters, self._formulas(), self._variables))
        for name in FIELD_VALUES:
            keep(name, evaluated(name, getattr(self, name), self.parameters))
        for name, end in zip(_CMB_RANGE, _checked_range(self), strict=True):
            keep(name, end)
        keep("solve_for", _checked_unknown(self))
        keep("_setup", KINDS[self.kind].setup(self))

    def _checked(self, name: str, key: Key) -> Any:
        """One key's value in its plain form, once those before it are checked."""
        value, fields = getattr(self, name), self.fields if isinstance(self.fields, tuple) else ()
        if name in FIELD_VALUES and not fields:
            return checked_lone_value(name, value)
        if key.check:
            value = key.check(name, value, fields)
        is_text = name in FORMULAS and isinstance(value, str)
        return right_side(name, value, self._variables) if is_text else value

    def _given(self) -> dict[str, Any]:
        """The keys that have a value, less the parameters."""
        return {name: value for name in KEYS if (value := getattr(self, name)) is not None}

    @property
    def _variables(self) -> tuple[str, ...]:
        """The names that the formulas may use, besides the parameters."""
        return self.fields or KINDS[self.kind].variables

    @property
    def _field_names(self) -> tuple[str, ...]:
        """Those of the fields that the background has along its first axis, if any."""
        return history.FIELDS if "turn_rate" in (self.history or ()) else self.fields or ()

    @property
    def _constants(self) -> dict[str, float]:
        """The parameters, and the keys of a history that are given as numbers."""
        numbers = {key: parse_number(text) for key, text in (self.history or {}).items()}
        return {**self.parameters, **{key: x for key, x in numbers.items() if x is not None}}

    def _formulas(self) -> list[Any]:
        """Every formula and value of the fields, and the potential if that is no formula."""
        found: list[Any] = []
        for name in (*FORMULAS, *FIELD_VALUES):
            if (value := getattr(self, name)) is not None:
                as_data(value, found.append)
        return found

    def _unused_parameters(self) -> list[str]:
        return unused_parameters(self.parameters, self._formulas(), self._variables)

    def _warn_of_unused(self) -> None:
        """Warn the caller's caller of parameters that nothing uses."""
        if unused := self._unused_parameters():
            warnings.warn(
                f"Nothing uses the parameter(s) {', '.join(unused)}, so their values change "
                "nothing. Check the formulas, or remove them.",
                stacklevel=3,
            )

    def _formula_rows(self) -> Iterator[tuple[str, str]]:
        """Each formula's name, and its text as it was understood, so that a misreading shows."""

        def read(given: Any) -> str:
            if isinstance(given, tuple):
                return f"[{', '.join(map(read, given))}]"
            symbols = (*self._variables, *self.parameters)
            return understood(given, symbols) if isinstance(given, str) else repr(given)

        if self.fields:
            yield "fields", ", ".join(self.fields)
        for name in dict.fromkeys([*FORMULAS, *KINDS[self.kind].needs]):  # It may need a number.
            value = getattr(self, name)
            if isinstance(value, Mapping):
                yield from ((entry, read(formula)) for entry, formula in value.items())
            elif isinstance(value, tuple) and isinstance(value[0], tuple):
                yield from (("" if i else name, read(row)) for i, row in enumerate(value))
            elif value is not None:
                yield name, f"diagonal, {read(value)}" if isinstance(value, tuple) else read(value)
        for name in FIELD_VALUES:
            value = getattr(self, name)
            for each in value.values() if isinstance(value, Mapping) else as_list(value) or [value]:
                if isinstance(each, Following):
                    yield name, f"{read(each.formula)} = {each:.9g}"


#: Every argument of `Scenario` but the parameters.
KEYS: dict[str, Key] = {
    f.name: f.metadata["key"] for f in dataclasses.fields(Settings) if f.metadata
}
FORMULAS = tuple(name for name, key in KEYS.items() if key.holds == "formula")
PIVOT_KEYS = tuple(name for name, key in KEYS.items() if key.pivot)
#: These have a number for each of the named fields, or for one of them.
FIELD_VALUES = tuple(name for name, key in KEYS.items() if key.holds == "number" and key.per_field)
#: These fix a field's path, and the pivot on it.
PATH_KEYS = (*FIELD_VALUES, *PIVOT_KEYS)
#: Any of these makes a scenario one with named fields.
FIELD_SPACE = ("fields", "metric", "coupling")


def guessed_kind(given: Collection[str]) -> str:
    """The kind of model that the names of some keys point to."""
    return next((name for name in reversed(KINDS) if KINDS[name].needs[-1] in given), "canonical")


def _checked_kind(typed: Any, given: Collection[str]) -> str:
    """The kind of model, if the keys that are given suit it."""
    name = one_of("kind of model", typed or guessed_kind(given), KINDS)
    kind, formulas = KINDS[name], [key for key in given if key in _NEEDED]
    if "history" in given:
        _require_a_history_alone(name, given)
    foreign = [key for key in given if key in _TAKEN_BY and key not in kind.takes]
    if foreign and name != "history":
        owner = _TAKEN_BY[foreign[0]]
        raise InputError(
            f"A {name} model has the one field phi, and cannot have {' or '.join(foreign)}. "
            f"Those are for the {owner} kind, with a {' and a '.join(KINDS[owner].needs)} alone."
        )
    if not (formulas or typed):
        raise InputError(
            "The scenario has no model. Give a potential or a lagrangian under [model], or else "
            "H and epsilon under [history]."
        )
    if set(formulas) != set(kind.needs):
        raise InputError(
            f"A {name} model needs {' and '.join(kind.needs)}, but the scenario gives "
            f"{' and '.join(formulas) or 'no formula'}."
        )
    return name


def _require_a_history_alone(kind: str, given: Collection[str]) -> None:
    rivals = [key for key in given if KEYS[key].section == "model" and key != "kind"]
    if rivals or kind != "history":
        raise InputError(
            f"The scenario has both a [history] and a [model], with {', '.join(rivals) or 'kind'}. "
            "Each gives the whole of inflation, so keep one of the two."
        )
    if placed := [key for key in given if key in PATH_KEYS]:
        raise InputError(
            f"A history takes no {' or '.join(placed)}. It has no field to start or end, and its N "
            "counts e-folds from when k_pivot leaves the sound horizon. Remove that."
        )


def _checked_range(settings: Settings) -> tuple[float, float]:
    """The range of k. An end that is left out is the CMB's, if the other scales allow that."""
    missing = [key for key in _CMB_RANGE if getattr(settings, key) is None]
    ends = _CMB_RANGE | {key: getattr(settings, key) for key in _CMB_RANGE if key not in missing}
    low, high, pivot = ends["k_min"], ends["k_max"], settings.k_pivot
    cmb_low, cmb_high = _CMB_RANGE.values()
    if missing and not cmb_low <= pivot <= cmb_high:
        misfit = f"k_pivot = {pivot:g} lies outside that, so it may be in another unit"
    elif missing and low >= high > 0:
        other = "k_max" if "k_min" in missing else "k_min"
        misfit = f"{other} = {ends[other]:g} leaves none of that"
    else:
        return checked_range(low, high, WIDEST_SCENARIO)
    raise InputError(
        f"Give {' and '.join(missing)} under [scales]. The default range is the CMB's, from "
        f"{cmb_low:g} to {cmb_high:g} in 1/Mpc, but {misfit}."
    )


def _checked_unknown(settings: Settings) -> str | None:
    """The parameter to solve for, as the scenario spells it."""
    if (settings.solve_for is None) != (settings.A_s is None):
        raise InputError("Give solve_for and A_s together, or neither.")
    if settings.A_s is None:
        return None
    name, constants = plain_name(str(settings.solve_for)), settings._constants
    if name not in constants:
        if name in (settings.history or ()):
            raise InputError(
                f"{name} is a formula, so it cannot be solved for. Solve for a parameter in it, or "
                f"give {name} as a number, which is the first guess."
            )
        name = one_of("parameter", name, constants)
    if not (constants[name] and settings.A_s > 0):
        raise InputError(f"A_s must be positive, and the guess for {name} not zero.")
    return name


def checked_tolerance(tol: float) -> float:
    """`tol` as a float, if it is one that can be aimed for."""
    value = finite_number("tol", tol)
    if not 0 < value < 1:
        raise InputError(f"tol = {value:g} must lie between 0 and 1; the default is 1e-5.")
    return value


def _start_of(settings: Settings, record: type) -> dict[str, Any]:
    """The keys that a record of the start takes, if they fix a path and a pivot on it."""
    if sum(getattr(settings, key) is not None for key in PIVOT_KEYS) != 1:
        raise InputError(
            "Give exactly one of phi_pivot and efolds_before_end, or else efolds_after_start, to "
            "say when the pivot scale leaves the horizon. The usual choice is "
            "efolds_before_end = 55, under [background]."
        )
    if settings.phi_start is None:
        if fields := settings.fields:
            raise InputError(
                "phi_start is missing: with fields, a metric or a coupling, the start is not "
                f"searched for. Under [background], add phi_start = [{', '.join(fields)}] with a "
                "number in place of each name. A rough guess will do: if it is too late, the "
                "error suggests an earlier one."
            )
        if settings.dphi_start is not None:
            raise InputError("dphi_start needs phi_start, to say where the field has that speed.")
        if settings.efolds_after_start is not None:
            raise InputError("efolds_after_start needs phi_start, to say where the count begins.")
    return {f.name: getattr(settings, f.name) for f in dataclasses.fields(record) if f.name in KEYS}


def _one_field(settings: Settings) -> OneFieldSetup:
    kind, parameters, start = settings.kind, settings.parameters, _start_of(settings, Start)
    if settings.phi_start is None:
        start["phi_start"] = math.nan
    potential = None if isinstance(settings.potential, str) else settings.potential
    if isinstance(potential, CodedPotential):
        potential.arguments(parameters)  # It refuses values that it cannot serve.
    given = [getattr(settings, name) for name in KINDS[kind].needs]
    formulas = tuple(formula if isinstance(formula, str) else None for formula in given)
    model = _one_field_model(kind, formulas, tuple(parameters))
    return OneFieldSetup(kind, model, dict(parameters), potential, Start(**start))


def _canonical(settings: Settings) -> Setup:
    fields, parameters = settings._variables, settings.parameters
    formulas = settings.potential, settings.metric, settings.coupling
    model = partial(_fields_model, fields, *formulas, tuple(parameters))
    if not settings.fields:
        setup = _one_field(settings)
        return CanonicalSetup(setup, model) if isinstance(settings.potential, str) else setup
    start = _start_of(settings, FieldsStart)
    for key, place in start.items():
        if isinstance(place, Mapping):
            ((name, value),) = place.items()
            start[key] = FieldValue(fields.index(name), value)
    return FieldsSetup(model(), dict(parameters), FieldsStart(**start))


@lru_cache(maxsize=64)
def _one_field_model(
    kind: str, formulas: tuple[str | None, ...], parameters: tuple[str, ...]
) -> Model:
    """A scan compiles its model only once, as the parameters' values are no part of it."""
    symbols = (*KINDS[kind].variables, *parameters)
    expressions = [
        None if formula is None else parse_formula(what, formula, symbols)
        for what, formula in zip(KINDS[kind].needs, formulas, strict=True)
    ]
    return compile_model(kind, expressions, parameters)


@lru_cache(maxsize=64)
def _fields_model(
    fields: tuple[str, ...],
    potential: str,
    metric: Metric | None,
    coupling: str | None,
    parameters: tuple[str, ...],
) -> FieldsModel:
    read = partial(parse_formula, symbols=(*fields, *parameters))
    rows = metric_rows(metric) if metric else []
    return compile_fields(
        fields,
        read("potential", potential),
        [[read("metric's entry", entry) for entry in row] for row in rows] or None,
        None if coupling is None else read("coupling", coupling),
        parameters,
    )


def _history(settings: Settings) -> HistorySetup:
    model = _history_model(tuple(settings.history.items()), tuple(settings.parameters))
    return HistorySetup(model, dict(settings.parameters), settings.k_pivot, settings.readout_efolds)


@lru_cache(maxsize=64)
def _history_model(
    formulas: tuple[tuple[str, str], ...], parameters: tuple[str, ...]
) -> history.HistoryModel:
    symbols = (*KINDS["history"].variables, *parameters)
    read = {key: parse_formula(f"history's {key}", text, symbols) for key, text in formulas}
    return history.compile_history(read, parameters)


class Kind(NamedTuple):
    """A kind of model. Keys that no kind needs or takes, such as the scales, serve them all."""

    #: The last of these tells the kind from those before it in `KINDS`.
    needs: tuple[str, ...]
    takes: tuple[str, ...]
    #: The variables of its formulas, unless fields are named.
    variables: tuple[str, ...]
    #: Hands the checked keys to the physics, or says why they do not go together.
    setup: Callable[[Settings], Setup]


KINDS = {
    "canonical": Kind(("potential",), (*FIELD_SPACE, *PATH_KEYS), ("phi",), _canonical),
    "dbi": Kind(("potential", "warp"), PATH_KEYS, ("phi",), _one_field),
    "general": Kind(("lagrangian",), PATH_KEYS, ("X", "phi"), _one_field),
    "history": Kind(("history",), (), (history.TIME, *history.KEYS), _history),
}
_NEEDED = {key for kind in KINDS.values() for key in kind.needs}
_TAKEN_BY = {key: name for name in reversed(KINDS) for key in KINDS[name].takes}  # the first kind
