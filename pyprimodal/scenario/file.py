"""The TOML format of scenarios, read and written, and the examples that ship with the package."""

import hashlib
import json
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, one_of
from ..inflation.single.potentials import FrozenPotential, FunctionPotential, TablePotential
from ..support.archive import PathLike, as_path, replacing
from ..support.file_kinds import refuse_other_kinds
from .equations import formula_key
from .fields import LISTS, PLACES, as_data
from .formula import (
    formula_value,
    is_built_in,
    is_planck_mass,
    migrated_formula,
    names_in,
    plain_name,
    understood,
)
from .lenient.lists import typed_list, with_lists_quoted
from .lenient.pasted import pasted_advice
from .lenient.textfile import UNREADABLE, UNREADABLE_ADVICE, is_ambiguous, parse_number, read_text
from .parameters import as_typed

MAX_SCENARIO_BYTES = 100_000
SECTIONS = {
    "model": ("kind", "fields", "potential", "warp", "lagrangian", "metric", "coupling"),
    "background": (
        "phi_start",
        "dphi_start",
        "phi_pivot",
        "efolds_before_end",
        "efolds_after_start",
        "phi_end",
        "readout_efolds",
    ),
    "scales": ("k_pivot", "k_min", "k_max"),
    "normalisation": ("solve_for", "A_s"),
}
SETTINGS = [key for keys in SECTIONS.values() for key in keys]
TABLE_KEY = "potential_table"
NUMBERS = (*SECTIONS["background"], *SECTIONS["scales"], "A_s")
_LIST_KEYS = ("fields", "metric", *LISTS, *PLACES)
_MOST_REPAIRS = 250
_ASSIGNMENT = re.compile(
    r"""\s*["']?(?P<key>[^=#"'\[]+?)["']?\s*=\s*(?P<value>"[^"]*"|'[^']*'|[^#"'\[{\s][^#"']*?)\s*(#.*)?"""
)
_EXAMPLES = Path(__file__).parents[1] / "examples"

_ORDER = ("model", "parameters", "background", "scales", "normalisation")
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
    settings = settings_of(_parsed(read_text(path, MAX_SCENARIO_BYTES)), [TABLE_KEY])
    if TABLE_KEY in settings:
        name = settings.pop(TABLE_KEY)
        if "potential" in settings or not isinstance(name, str):
            raise InputError(f"Give either potential, or {TABLE_KEY} with a file name in quotes.")
        settings["potential"] = Path(path).expanduser().parent / Path(name).expanduser()
    return settings


def _parsed(text: str) -> dict[str, Any]:
    """TOML, in which a line that is not TOML, such as `λ = 6.d0`, is read as if it were quoted."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    unfenced = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # as copied from a page of Markdown
    lines = with_lists_quoted(unfenced.split("\n"), lambda key: spelling(key) in _LIST_KEYS)
    repaired: set[int] = set()
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except RecursionError:
            raise InputError("It is nested too deeply. A scenario needs no nested lists.") from None
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            number = int(place[1]) - 1 if place else len(lines) - 1
            # The pattern would take cubic time over a long run of spaces.
            typed = _ASSIGNMENT.fullmatch(re.sub(r"\s{9,}", " ", lines[number].strip()))
            if not typed or number in repaired or len(repaired) > _MOST_REPAIRS:
                line = text.split("\n")[number].strip()[:80]
                hint = (
                    "Is a key given twice?"
                    if "twice" in str(error) or "overwrite" in str(error)
                    else pasted_advice(line)
                )
                raise InputError(f"{error}: '{line}'. {hint or 'Write key = value.'}") from None
            repaired.add(number)
            parts = typed["key"], typed["value"].strip("\"'")
            lines[number] = " = ".join(json.dumps(part, ensure_ascii=False) for part in parts)


def settings_of(sections: Mapping[str, Any], also: list[str] | None = None) -> dict[str, Any]:
    """The arguments of `Scenario`, from data laid out like a file. `also` are keys of [model]."""
    layout = {**SECTIONS, "model": (*SECTIONS["model"], *(also or ()))}
    homes = {key.lower(): section for section, keys in layout.items() for key in keys}
    settings: dict[str, Any] = {}

    def put(key: str, value: Any) -> None:
        if key in settings:
            raise InputError(f"{key} is given twice. Keep one.")
        settings[key] = value

    for heading, entries in sections.items():
        if not isinstance(entries, Mapping):
            home = homes.get(formula_key(heading) or spelling(heading), "parameters")
            raise InputError(f"'{heading}' must stand under a heading, such as [{home}].")
        if UNREADABLE in f"{heading}{entries}":
            raise InputError(UNREADABLE_ADVICE)
        section = one_of("section", spelling(heading).replace("iz", "is"), [*layout, "parameters"])
        if section == "parameters":
            put(section, {name: parameter_value(name, value) for name, value in entries.items()})
            continue
        for typed, value in entries.items():
            if (formula := formula_key(typed)) and isinstance(value, str):
                if section != "model":
                    raise InputError(f"{typed} belongs under [model].")
                put(formula, f"{typed} = {value}")
                continue
            if homes.get(spelling(typed), section) != section:
                raise InputError(f"{typed} belongs under [{homes[spelling(typed)]}].")
            try:
                key = one_of(f"key in [{section}]", spelling(typed), layout[section])
            except InputError as error:
                raise InputError(f"{error}{_other_meaning(typed)}") from None
            put(key, value)
    has_fields = bool(settings.keys() & {"fields", "metric", "coupling"})
    parameters = settings.get("parameters", ())
    return {
        key: setting_value(key, value, parameters, has_fields=has_fields)
        if key in SETTINGS
        else value
        for key, value in settings.items()
    }


def _other_meaning(typed: str) -> str:
    """What else a key that is unknown may be meant for."""
    if re.fullmatch(r"n_?(\*|star|pivot|cmb|e|efolds)?|e_?folds", spelling(typed)):
        return " The e-folds from the pivot until inflation ends are efolds_before_end."
    if re.fullmatch(r"\w+_(start|0|i|ini|init)", spelling(typed)):
        return " All the fields start in one list under [background], as in phi_start = [12, 0.5]."
    return " A constant of the formulas belongs under [parameters]."


def laid_out(
    settings: Mapping[str, Any], parameters: Mapping[str, float]
) -> dict[str, dict[str, Any]]:
    """Checked settings as plain data, laid out like a file."""
    sections = {
        section: {key: as_data(settings[key]) for key in keys if settings[key] is not None}
        for section, keys in SECTIONS.items()
    }
    return {**sections, "parameters": as_typed(parameters)}


def spelling(key: str) -> str:
    """A key in lower case, with underscores between its words."""
    return re.sub(r"[-\s]+", "_", plain_name(key)).lower()


def setting_value(key: str, value: Any, parameters: Collection[str], *, has_fields: bool) -> Any:
    """A setting, with any list or number in it that was typed as text.

    A key that is no setting is one field's part of one, such as chi_start.
    """
    number = partial(_number, key, [plain_name(name) for name in parameters])
    if key in _LIST_KEYS and isinstance(value, str):
        if key in NUMBERS:
            is_number = parse_number(value.strip(), ",") is not None
            if is_number or not (has_fields or re.search(r"^\s*[\[{].*[,;=:]", value)):
                return number(value)
        if key in PLACES and not re.search("[=:]", value):
            return number(value)
        # The comma of a lone {chi = 0,1} separates nothing.
        text = re.sub(r"([=:]\s*)([-+]?\d+,\d[\w+-]*)", r'\1"\2"', value)
        # Nor does the space before a unit, which would otherwise count as an entry of 1.
        text = re.sub(r"(?<=[\d.])\s+(?=M_?[Pp])", "*", text)
        value = typed_list(text, by_spaces=key != "metric")
    if key in SETTINGS and key not in NUMBERS:
        return value
    if isinstance(value, Mapping):
        return {name: number(entry) for name, entry in value.items()}
    return [number(entry) for entry in value] if isinstance(value, list) else number(value)


def parameter_value(name: str, value: Any) -> Any:
    """A number if it was typed as one, such as 6.d0, 0,29 or 1/3. A formula stays as it is."""
    if "(" in name and formula_key(name):
        raise InputError(f"{name} belongs under [model].")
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


def _number(name: str, parameters: Collection[str], value: Any) -> Any:
    """A setting's number, which may be typed as a formula of numbers alone."""
    text = parameter_value(name, value)
    if not isinstance(text, str):
        return text
    used = names_in(text, frozenset(parameters))
    if any(map(is_planck_mass, used)):
        used |= set(filter(is_planck_mass, parameters))
    for each in sorted(used & set(parameters)):
        if not is_built_in(each):
            raise InputError(
                f'{name} = "{text[:60]}" uses the parameter {each}, but only parameters may be '
                f"formulas of parameters. Give {name} as a number."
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
    model = dict(sections["model"])
    symbols = [*model.get("fields", ["phi"]), *sections.get("parameters", ())]
    symbols += ["X"] if "lagrangian" in model else []

    def rewritten(entry: Any) -> Any:
        if isinstance(entry, list):
            return [rewritten(each) for each in entry]
        return rewrite(entry, symbols) if isinstance(entry, str) else entry

    for key in model.keys() & {"potential", "warp", "lagrangian", "metric", "coupling"}:
        model[key] = rewritten(model[key])
    return {**sections, "model": model}


def write_scenario(
    path: PathLike, settings: Mapping[str, Any], parameters: Mapping[str, float]
) -> None:
    """Write checked settings, whole or not at all. A potential's table goes in a file beside it."""
    target, potential = as_path(path), settings["potential"]
    if isinstance(potential, FunctionPotential | FrozenPotential):
        raise InputError(
            "The potential is a Python function, which a scenario file cannot hold. Give it as a "
            "formula or a table, or save the result, which keeps the function's values."
        )
    sections = laid_out(settings, parameters)
    table, rows = None, b""
    if isinstance(potential, TablePotential):
        pairs = zip(potential.phi, potential.values, strict=True)
        rows = "".join(["phi,V\n", *(f"{phi!r},{value!r}\n" for phi, value in pairs)]).encode()
        # Named by its content, it never replaces a table that another scenario needs.
        table = target.parent / f"{target.stem}_{hashlib.sha256(rows).hexdigest()[:8]}.csv"
        del sections["model"]["potential"]
        sections["model"][TABLE_KEY] = table.name
    text = "\n".join(_section(name, sections[name]) for name in _ORDER if sections[name]).encode()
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
