"""The TOML format of scenarios, read and written, and the examples that ship with the package."""

import hashlib
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, one_of
from ..inflation.single.potentials import CodedPotential, NumericPotential, TablePotential
from ..support.archive import PathLike, as_path, refuse_other_kinds, replacing
from .formula import (
    formula_value,
    migrated_formula,
    parameters_in,
    understood,
)
from .lenient.history import history_key
from .lenient.pasted import formula_key, plain_name, spelling
from .lenient.textfile import UNREADABLE, UNREADABLE_ADVICE, parse_number, read_text
from .lenient.toml import parse_toml, typed_list
from .parameters import as_typed
from .settings import (
    FIELD_SPACE,
    FIELD_VALUES,
    FORMULAS,
    KEYS,
    KINDS,
    PATH_KEYS,
    Settings,
    guessed_kind,
)
from .values import as_data, parameter_value

MAX_SCENARIO_BYTES = 100_000
TABLE_KEY = "potential_table"
#: The keys under each heading. One with no keys is itself a key, which holds all under it.
_SECTIONS = {
    section: [name for name, key in KEYS.items() if key.section == section != name]
    for section in [*(key.section for key in KEYS.values()), "parameters"]
}
_EXAMPLES = Path(__file__).parents[1] / "examples"

# All but plain ASCII and Greek letters, as the reader of files tidies some other characters.
_ESCAPED = re.compile(r'["\\]|[^ -~\u0391-\u03c9]')


def example_names() -> list[str]:
    """The names of the shipped scenarios."""
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    """The file of a shipped scenario."""
    return _EXAMPLES / f"{one_of('example', name, example_names())}.toml"


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The arguments of `Scenario` that a file gives."""
    refuse_other_kinds(path, "a scenario", "scenario")
    lists = [name for name, key in KEYS.items() if key.per_field]
    settings = settings_of(parse_toml(read_text(path, MAX_SCENARIO_BYTES), lists), [TABLE_KEY])
    if TABLE_KEY in settings:
        name = settings.pop(TABLE_KEY)
        if "potential" in settings or not isinstance(name, str):
            raise InputError(f"Give either potential, or {TABLE_KEY} with a file name in quotes.")
        settings["potential"] = Path(path).expanduser().parent / Path(name).expanduser()
    return settings


def settings_of(sections: Mapping[str, Any], also: Collection[str] = ()) -> dict[str, Any]:
    """The arguments of `Scenario`, from data laid out like a file. `also` are keys of [model]."""
    layout = {**_SECTIONS, "model": [*_SECTIONS["model"], *also]}
    homes = {key.lower(): section for section, keys in layout.items() for key in keys}
    settings: dict[str, Any] = {}

    def put(key: str, value: Any) -> None:
        if key in settings:
            raise InputError(f"{key} is given twice. Keep one.")
        settings[key] = value

    for heading, entries in sections.items():
        if not isinstance(entries, Mapping):
            home = homes.get(formula_key(heading) or spelling(heading), "parameters")
            if history_key(heading) and "model" not in map(spelling, sections):
                home = "history"
            raise InputError(f"'{heading}' must stand under a heading, such as [{home}].")
        if UNREADABLE in f"{heading}{entries}":
            raise InputError(UNREADABLE_ADVICE)
        section = one_of("section", spelling(heading).replace("iz", "is"), layout)
        if section == "parameters":
            put(section, {name: parameter_value(name, value) for name, value in entries.items()})
            continue
        if section == "history":
            put(section, {})
        for typed, value in entries.items():
            if section == "history" and spelling(typed) in PATH_KEYS:
                put(spelling(typed), value)  # It is refused under any heading, with the reason.
                continue
            if (formula := formula_key(typed)) and isinstance(value, str):
                if section != "model":
                    raise InputError(f"{typed} belongs under [model].")
                put(formula, f"{typed} = {value}")
                continue
            if homes.get(spelling(typed), section) != section:
                raise InputError(f"{typed} belongs under [{homes[spelling(typed)]}].")
            if section == "history":
                settings[section][typed] = value
                continue
            if history_key(typed):
                raise InputError(
                    f"{typed} belongs under [history], which takes the place of [model]. If it is "
                    "only a constant of the formulas, it belongs under [parameters]."
                )
            try:
                key = one_of(f"key in [{section}]", spelling(typed), layout[section])
            except InputError as error:
                raise InputError(f"{error}{_other_meaning(typed)}") from None
            put(key, value)
    has_fields = bool(settings.keys() & FIELD_SPACE)
    parameters = settings.get("parameters", ())
    return {
        key: setting_value(key, value, parameters, has_fields=has_fields) if key in KEYS else value
        for key, value in settings.items()
    }


def _other_meaning(typed: str) -> str:
    """What else a key that is unknown may be meant for."""
    if re.fullmatch(r"n_?(\*|star|pivot|cmb|e|efolds)?|e_?folds", spelling(typed)):
        return " The e-folds from the pivot until inflation ends are efolds_before_end."
    if re.fullmatch(r"\w+_(start|0|i|ini|init)", spelling(typed)):
        return " All the fields start in one list under [background], as in phi_start = [12, 0.5]."
    return " A constant of the formulas belongs under [parameters]."


def sections_of(settings: Settings) -> dict[str, dict[str, Any]]:
    """A scenario as plain data, laid out like its file. A function is kept as its table."""
    given = as_data({**settings._given(), "parameters": as_typed(settings.parameters)})
    if isinstance(settings.potential, NumericPotential):
        given["potential"] = settings._setup.table.as_data()
    return {
        section: {key: given[key] for key in keys if key in given} if keys else given[section]
        for section, keys in _SECTIONS.items()
        if keys or section in given
    }


def setting_value(key: str, value: Any, parameters: Collection[str], *, has_fields: bool) -> Any:
    """A setting, with any list or number in it that was typed as text.

    A key that is no setting is one field's part of one, such as chi_start.
    """
    names = [plain_name(name) for name in parameters]
    number = partial(_number, key, names)
    holds, per_field = (KEYS[key].holds, KEYS[key].per_field) if key in KEYS else ("number", None)
    if per_field and isinstance(value, str):
        if holds == "number":
            is_number = parse_number(value.strip(), ",") is not None
            if is_number or not (has_fields or re.search(r"^\s*[\[{].*[,;=:]", value)):
                return number(value)
        if per_field == "one" and not re.search("[=:]", value):
            return number(value)
        # The comma of a lone {chi = 0,1} separates nothing.
        text = re.sub(r"([=:]\s*)([-+]?\d+,\d[\w+-]*)", r'\1"\2"', value)
        # Nor does the space before a unit, which would otherwise count as an entry of 1.
        text = re.sub(r"(?<=[\d.])\s+(?=M_?[Pp])", "*", text)
        # In a formula of parameters, a space may stand for a product.
        is_formula = holds == "formula" or (holds == "number" and parameters_in(text, names))
        value = typed_list(text, by_spaces=not is_formula)
    if holds != "number":
        return value
    if isinstance(value, Mapping):
        return {name: number(entry) for name, entry in value.items()}
    return [number(entry) for entry in value] if isinstance(value, list) else number(value)


def _number(name: str, parameters: Collection[str], value: Any) -> Any:
    """A setting's number, which may be typed as arithmetic. A field's formula stays as text."""
    text = parameter_value(name, value)
    if not isinstance(text, str):
        return text
    if used := parameters_in(text, parameters):
        if name not in KEYS or name in FIELD_VALUES:
            return text
        raise InputError(
            f'{name} = "{text[:60]}" uses the parameter {used[0]}, but only parameters and the '
            f"values of fields may be formulas of parameters. Give {name} as a number."
        )
    return formula_value(f"value of {name}", text, {})


def migrated_sections(sections: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario stored in format 1, with formulas that mean now what they meant then."""
    return _with_formulas(sections, migrated_formula)


def explicit_sections(sections: Mapping[str, Any]) -> dict[str, Any]:
    """A stored scenario with its formulas as they are understood, whatever their spelling."""
    return _with_formulas(sections, understood)


def _with_formulas(
    sections: Mapping[str, Any], rewrite: Callable[[str, list[str]], str]
) -> dict[str, Any]:
    model = sections["model"]
    variables = model.get("fields") or KINDS[guessed_kind([*sections, *model])].variables
    symbols = [*variables, *sections.get("parameters", ())]

    def rewritten(entries: Mapping[str, Any]) -> dict[str, Any]:
        formulas = {key: entries[key] for key in FORMULAS if key in entries}
        read = as_data(
            formulas, lambda text: rewrite(text, symbols) if isinstance(text, str) else text
        )
        return {**entries, **read}

    return {**rewritten(sections), "model": rewritten(model)}


def write_scenario(path: PathLike, settings: Settings) -> None:
    """Write checked settings, whole or not at all. A potential's table goes in a file beside it."""
    target, potential = as_path(path), settings.potential
    if isinstance(potential, CodedPotential):
        raise InputError(
            "The potential is a Python function, which a scenario file cannot hold. Give it as a "
            "formula or a table, or save the result, which keeps the function's values."
        )
    sections = sections_of(settings)
    table, rows = None, b""
    if isinstance(potential, TablePotential):
        pairs = zip(potential.phi, potential.values, strict=True)
        rows = "".join(["phi,V\n", *(f"{phi!r},{value!r}\n" for phi, value in pairs)]).encode()
        # Named by its content, it never replaces a table that another scenario needs.
        table = target.parent / f"{target.stem}_{hashlib.sha256(rows).hexdigest()[:8]}.csv"
        del sections["model"]["potential"]
        sections["model"][TABLE_KEY] = table.name
    if settings.history:
        del sections["model"]  # It holds only the kind, which the other heading gives.
    # The parameters follow the formulas that use them.
    order = dict.fromkeys([*(KEYS[name].section for name in FORMULAS), "parameters", *sections])
    text = "\n".join(
        _section(name, sections[name]) for name in order if sections.get(name)
    ).encode()
    if len(text) > MAX_SCENARIO_BYTES:
        raise InputError(
            f"The file would be over the limit of {MAX_SCENARIO_BYTES:,} bytes for a scenario. "
            "Shorten the formulas."
        )
    is_new = table is not None and not table.exists()
    try:
        with replacing(path) as stream:
            stream.write(text)
            if table:
                with replacing(table) as table_stream:
                    table_stream.write(rows)
    except BaseException:
        if table and is_new and table.exists():
            table.unlink()
        raise


def _section(name: str, entries: Mapping[str, Any]) -> str:
    return "".join([f"[{name}]\n", *(f"{_entry(*pair)}\n" for pair in entries.items())])


def _entry(key: str, value: Any) -> str:
    return f"{key if key.isascii() else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return '"' + _ESCAPED.sub(_escape, value) + '"'
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entry(*pair) for pair in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return repr(value)


def _escape(found: re.Match[str]) -> str:
    code = ord(found[0])
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
