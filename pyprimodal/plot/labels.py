"""The names of fields, as pictures show them."""

import re
from collections.abc import Sequence
from typing import Any

# Those that Matplotlib can set, as capitals that look like Latin ones have no command.
_GREEK = re.compile(
    "(alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|iota|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i"
    "|rho|[sS]igma|tau|[uU]psilon|[pP]hi|varphi|chi|[pP]si|[oO]mega)"
)
_SYMBOL = re.compile(rf"(?:{_GREEK.pattern}|([a-zA-Z]))(?:_?([0-9]+)|_([a-zA-Z0-9]+))?")


def field_label(name: str) -> str:
    """A letter with any subscript as mathematics, and any other name as it is."""
    found = _SYMBOL.fullmatch(name)
    if not found:
        return name.lstrip("_")  # a legend drops a label that begins with one
    greek, latin, number, word = found.groups()
    letter = latin or "\\" + greek
    return f"${letter}_{{{number or word}}}$" if number or word else f"${letter}$"


def name_lines(lines: Sequence[Any], fields: Sequence[str]) -> None:
    """Label a line for each field, if there are several to tell apart."""
    if len(lines) > 1:
        for line, name in zip(lines, fields, strict=True):
            line.set_label(field_label(name))
