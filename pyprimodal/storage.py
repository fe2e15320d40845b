"""Opens whatever pyprimodal has saved."""

import csv
import json
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cmb.projection import Projection, restored_projection
from .errors import FileError, warn_caller
from .result.result import Result, restored_result
from .shapes.shape import Expansion, Factorisation, restored_expansion, restored_factorisation
from .support.archive import (
    SCAN_MANIFEST,
    SIGNS_OF_DAMAGE,
    PathLike,
    as_path,
    reading_archive,
    refuse_other_kinds,
)

FORMAT_VERSION = 2
SUMMARY = "summary.csv"
STATUSES = ("ok", "inaccurate", "failed")
_KINDS = {"point": int, "status": object, "file": object, "message": object}  # the rest are floats
_FORMULA_STARTS = tuple("=+-@\t\r")
_RESTORED: dict[str, Callable[..., Result | Expansion | Factorisation | Projection]] = {
    "result": restored_result,
    "expansion": restored_expansion,
    "factorisation": restored_factorisation,
    "projection": restored_projection,
}


def load(path: PathLike) -> Result | Expansion | Factorisation | Projection | NDArray[np.void]:
    """Read a saved result, expansion, factorisation or projection, or a scan. It runs no pickle.

    The folder of a scan gives the array that `scan` returns. That of an unfinished scan gives the
    rows of its finished points, with a warning.

    Raises
    ------
    FileError
        If the file is missing, damaged, of another kind, or from a newer version of pyprimodal.
    """
    if os.path.isdir(as_path(path)):  # noqa: PTH112 (unlike Path.is_dir, this never raises)
        return read_scan(path).rows
    try:
        with reading_archive(path) as (header, arrays):
            if header["kind"] not in _RESTORED:
                raise ValueError(f"it holds a {header['kind']}")
            return _RESTORED[header["kind"]](header, arrays)
    except FileError:
        refuse_other_kinds(path, "a saved result or expansion", *_RESTORED)
        raise


class ScanTable(NamedTuple):
    """The rows of the finished points, the columns that were varied, and the stored scenario."""

    rows: NDArray[np.void]
    varied: tuple[str, ...]
    sections: dict[str, Any]


def row_type(names: Sequence[str]) -> np.dtype[np.void]:
    """The type of a row with these columns."""
    return np.dtype([(name, _KINDS.get(name, float)) for name in names])


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run a cell, which therefore gets an apostrophe in the file."""
    # Looking past apostrophes makes the one that is added safe to take off again.
    return text.lstrip("'").startswith(_FORMULA_STARTS)


def read_manifest(folder: Path) -> dict[str, Any]:
    """What identifies the scan in a folder, unless a later format holds it."""
    manifest: dict[str, Any] = json.loads((folder / SCAN_MANIFEST).read_bytes())
    if manifest["format_version"] > FORMAT_VERSION:
        raise FileError(
            f"The scan in {folder} has format version {manifest['format_version']}, but this "
            f"pyprimodal reads up to {FORMAT_VERSION}. Upgrade pyprimodal to open or resume it."
        )
    return manifest


def read_scan(folder: PathLike) -> ScanTable:
    """What a scan has recorded so far. It changes nothing, so the scan may still be running."""
    refuse_other_kinds(folder, "a scan's folder", "scan")
    path = as_path(folder)
    if not (path / SCAN_MANIFEST).is_file():
        raise FileError(f"{folder} holds no scan: there is no {SCAN_MANIFEST} in it.")
    try:
        manifest = read_manifest(path)
        count, dimensions = int(manifest["points"]["count"]), len(manifest["points"]["names"])
        sections = {name: dict(section) for name, section in manifest["scenario"].items()}
    except SIGNS_OF_DAMAGE:
        raise FileError(f"{path / SCAN_MANIFEST} is damaged, or is not a scan's.") from None
    try:
        names, rows = whole_rows(path / SUMMARY, count)
    except (csv.Error, StopIteration, *SIGNS_OF_DAMAGE):
        raise FileError(
            f"{path / SUMMARY} is missing or damaged. Run the same scan again, which rebuilds it."
        ) from None
    if len(rows) < count:
        warn_caller(
            f"The scan in {folder} is unfinished: it has {len(rows)} of {count} points. "
            "Run the same scan again to resume it.",
            UserWarning,
        )
    return ScanTable(rows, tuple(names[1 : 1 + dimensions]), sections)


def whole_rows(path: Path, count: int) -> tuple[list[str], NDArray[np.void]]:
    """The header, and the rows in the order of the points. A torn row counts as missing."""
    found = {}
    with path.open("rb") as stream:
        names = next(csv.reader([next(stream).decode("utf-8-sig")]))
        if names[0] != "point" or not _KINDS.keys() <= set(names):
            raise ValueError("it lacks a column")
        for line in stream:
            try:
                cells = next(csv.reader([line.decode()]))
                row = {name: _value(name, cell) for name, cell in zip(names, cells, strict=True)}
            except (ValueError, csv.Error):
                continue
            if line.endswith(b"\n") and row["status"] in STATUSES and 0 <= row["point"] < count:
                found[row["point"]] = tuple(row.values())
    return names, np.array([found[point] for point in sorted(found)], dtype=row_type(names))


def _value(name: str, cell: str) -> Any:
    if name not in _KINDS:
        return float(cell) if cell else math.nan
    if name == "point":
        return int(cell)
    return cell.removeprefix("'") if is_formula(cell) else cell
