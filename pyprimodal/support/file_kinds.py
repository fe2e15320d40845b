"""Tells the kinds of file apart by their content, so that one in the wrong place can be named."""

import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import FileError
from .archive import SIGNS_OF_DAMAGE, PathLike, as_path

SCAN_MANIFEST = "scan.json"
SAVED = ("result", "expansion", "factorisation", "projection")

# What each kind is called, and what it is for.
_KINDS = {
    "scenario": ("a scenario", "Use it with `pyprimodal run` or pm.Scenario.from_file."),
    "result": ("a saved result", "Use it with `pyprimodal eval`, `pyprimodal plot` or pm.load."),
    "expansion": ("a saved expansion", "Use it with `pyprimodal eval` or pm.load."),
    "factorisation": ("a saved factorisation", "Open it with pm.load."),
    "projection": ("a saved projection", "Use it with `pyprimodal cmb --projection` or pm.load."),
    "export": ("an export for Fortran", "The reader primodal.f90 loads it."),
    "data": ("Planck's binned measurement", "Give it as --data, or to pm.cmb.BinnedShape."),
    "scan": ("a scan's folder", "Use it with `pyprimodal plot` or pm.load, or name a file in it."),
    "picture": ("a picture", "Give the file that it was drawn from."),
}
_SNIFFED_BYTES = 8192
_PICTURE = re.compile(rb"\x89PNG|%PDF-|\xff\xd8\xff|GIF8[79]a|(?:<\?xml.*?)?<svg\b", re.DOTALL)
_SCENARIO = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]*\[(?:model|parameters|background|scales)\]",
    re.MULTILINE | re.IGNORECASE,
)


def kind_of(path: PathLike) -> str | None:
    """The kind of a file or folder, or None if it is missing or is of no known kind."""
    place = as_path(path)
    with suppress(*SIGNS_OF_DAMAGE):
        if (place / SCAN_MANIFEST).is_file():
            return "scan"
        if not place.is_file():  # reading from a pipe would use it up
            return None
        with place.open("rb") as stream:
            start = stream.read(_SNIFFED_BYTES)
        if start.startswith(b"PK"):
            return _kind_of_archive(place)
        if _PICTURE.match(start):
            return "picture"
        if start.startswith(b"pyprimodal-expansion"):
            return "export"
        if _SCENARIO.search(start) or place.suffix.lower() == ".toml":
            return "scenario"
    return None


def refuse_other_kinds(path: PathLike, wanted: str, *kinds: str) -> None:
    """Refuse a file of a known kind that is none of `kinds`. `wanted` says those in words."""
    if (kind := kind_of(path)) and kind not in kinds:
        name, use = _KINDS[kind]
        raise FileError(f"{path} is {name}, not {wanted}. {use}")


def _kind_of_archive(path: Path) -> str | None:
    with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as stored:
        if {"x", "y", "data", "cov"} <= set(stored.files):
            return "data"
        kind = json.loads(str(stored["header"]))["kind"]
    return kind if kind in SAVED else None
