"""Writes a scenario as a TOML file."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..inflation.single.function_potential import FrozenPotential, FunctionPotential
from ..inflation.single.table_potential import TablePotential
from ..support.archive import PathLike, as_path, replacing
from .file import MAX_SCENARIO_BYTES, TABLE_KEY, laid_out

_ORDER = ("model", "parameters", "background", "scales", "normalisation")
# All but plain ASCII and Greek letters, as the reader of files tidies some other characters.
_ESCAPED = re.compile(r'["\\]|[^ -~\u0391-\u03c9]')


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
