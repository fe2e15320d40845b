"""Reads text that is nearly TOML, such as `λ = 6.d0`, `[phi, chi]` or `{chi: 0,1}`."""

import json
import re
import tomllib
from collections.abc import Collection
from contextlib import suppress
from itertools import accumulate
from typing import Any

from ...errors import InputError
from .pasted import pasted_advice, spelling

_OPENING, _CLOSING = "[({", "])}"
_DEEPEST = 2  # a metric's rows
_DECIMAL = re.compile(r"[-+]?\d+,\d+")
_NAMED = re.compile(r"([^=:]+)[=:](.+)", re.DOTALL)
_MOST_REPAIRS = 250
_ASSIGNMENT = re.compile(
    r"""\s*["']?(?P<key>[^=#"'\[]+?)["']?\s*=\s*(?P<value>"[^"]*"|'[^']*'|[^#"'\[{\s][^#"']*?)\s*(#.*)?"""
)


def parse_toml(text: str, list_keys: Collection[str]) -> dict[str, Any]:
    """TOML, in which a line or a list that is not TOML is read as if it were quoted."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    unfenced = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # as copied from a page of Markdown
    lines = _with_lists_quoted(unfenced.split("\n"), list_keys)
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


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(accumulate((each in _OPENING) - (each in _CLOSING) for each in text))


def _with_lists_quoted(lines: list[str], list_keys: Collection[str]) -> list[str]:
    """A file's lines, with each list that is not TOML quoted on one line. They keep their count."""
    lines, after = list(lines), 0
    for first, line in enumerate(lines):
        key, _, value = line.partition("=")
        key = key.strip(" \t\"'")
        if first < after or not (value and spelling(key) in list_keys):
            continue
        parts, depth = [], 0
        for following in (value, *lines[first + 1 :]):
            parts.append(following.partition("#")[0].strip())
            depth += _depths(parts[-1] + " ")[-1]
            if depth <= 0:
                break
        else:
            raise InputError(f"A bracket in {key}, on line {first + 1}, is never closed.")
        after = first + len(parts)
        try:
            tomllib.loads("value = " + "\n".join(parts))
        except (ValueError, RecursionError):
            quoted = (json.dumps(text, ensure_ascii=False) for text in (key, " ".join(parts)))
            lines[first:after] = [" = ".join(quoted), *[""] * (len(parts) - 1)]
    return lines


def typed_list(text: str, *, by_spaces: bool, depth: int = 0) -> Any:
    """Lists and mappings of the entries' text; or the text itself, if it is one bare entry.

    Semicolons separate entries if there are any, which leaves commas for decimals. With
    `by_spaces`, spaces do if nothing else does.
    """
    text = _unquoted(text.strip())
    depths = _depths(text)
    is_wrapped = len(text) > 1 and depths[-1] == 0 and min(depths[:-1]) > 0
    inside = text[1:-1].strip() if is_wrapped else text
    if depth == _DEEPEST:
        return text
    for separator in (";", ",", *([" "] if by_spaces and not _NAMED.match(inside) else [])):
        entries = _split(inside, separator)
        if len(entries) > 1:
            break
    # Spaces may be many, and any separator may end the list.
    entries = [each for each in entries[:-1] if each or separator != " "] + [
        *filter(None, entries[-1:])
    ]
    named = [found for entry in entries if (found := _NAMED.fullmatch(entry))]
    if named and len(named) == len(entries):
        pairs = {_unquoted(found[1].strip()): _unquoted(found[2].strip()) for found in named}
        if len(pairs) < len(named):
            raise InputError(f"{text[:80]} names a field twice. Keep one value.")
        return pairs
    if entries == [inside] and not (is_wrapped and text[0] == "["):
        return text
    if by_spaces:
        return [_unquoted(entry) for entry in entries]
    # What may be a decimal or a row stays whole, so that it is refused as a formula.
    return [
        entry if _DECIMAL.fullmatch(entry) else typed_list(entry, by_spaces=False, depth=depth + 1)
        for entry in entries
    ]


def _split(text: str, separator: str) -> list[str]:
    """The parts between those separators that stand outside all brackets and quotes."""
    masked = re.sub(r""""[^"]*"|'[^']*'""", lambda found: "_" * len(found[0]), text)
    depths = _depths(masked)
    cuts = [i for i, each in enumerate(masked) if each == separator and depths[i] == 0]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r""""[^"]*"|'[^']*'""", text) else text
