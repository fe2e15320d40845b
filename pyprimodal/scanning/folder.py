"""The folder of a scan: the manifest that says what scan it holds, its lock, and its summary."""

import csv
import errno
import hashlib
import io
import json
import math
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from ..scenario.definition import Scenario
from ..scenario.file import explicit_sections, migrated_sections, sections_of
from ..storage import FORMAT_VERSION, SUMMARY, is_formula, read_manifest, row_type, whole_rows
from ..support import __version__
from ..support.archive import SCAN_MANIFEST as MANIFEST
from ..support.archive import refuse_other_kinds, replacing
from .points import Points

# A point's values by column. It may leave some out, and a solved parameter is called "solved".
Row = dict[str, Any]

_LOCK = ".scan.lock"
_PARTIALS = [f".{name}*.partial" for name in (MANIFEST, SUMMARY, "point_", "expansion_")]
_CLUTTER = (_LOCK, ".DS_Store", _PARTIALS[0])
# In stored scans, and in the scripts that read them, a column of such a name is the parameter.
_YIELDING = ("r", "running")

# A POSIX lock does not keep out other threads of the process that holds it.
_held: set[Path] = set()
_held_lock = threading.Lock()


@contextmanager
def claimed(
    folder: Path, scenario: Scenario, points: Points, settings: Mapping[str, Any], **extras: Any
) -> Iterator[str]:
    """Hold a new folder, or one of this very scan. Gives the stamp for `require_stamp`.

    `extras` identify the measurement and the expansion, and are None if the scan has none.
    """
    digest = hashlib.sha256(points.tobytes()).hexdigest()
    identity = {
        "scenario": sections_of(scenario),
        "points": {"names": points.dtype.names, "count": len(points), "sha256": digest},
        **settings,
        **extras,
    }
    header = {"format_version": FORMAT_VERSION, "written_by": f"pyprimodal {__version__}"}
    text = (
        json.dumps(header | {k: v for k, v in identity.items() if v is not None}, indent=2) + "\n"
    )
    identity = json.loads(json.dumps(identity))
    try:
        _is_started(folder, identity)  # a folder that is refused does not even get a lock file
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            if not _is_started(folder, identity):
                with replacing(folder / MANIFEST) as stream:
                    stream.write(text.encode())
            _sweep(folder)
            try:
                yield _stamp(folder)
            finally:
                _sweep(folder)
    except OSError as error:
        raise FileError(f"Cannot scan into {folder}: {error.strerror or error}.") from error


def require_stamp(folder: Path, stamp: str) -> None:
    """Keep a worker that outlived its scan from writing into another scan's folder."""
    with suppress(OSError):
        if _stamp(folder) == stamp:
            return
    raise FileError(
        f"A worker cannot find this scan in {folder}. The folder must stay in place, on a file "
        "system that all the workers share."
    )


def _stamp(folder: Path) -> str:
    return hashlib.sha256((folder / MANIFEST).read_bytes()).hexdigest()


def _is_started(folder: Path, identity: Mapping[str, Any]) -> bool:
    """Whether the folder holds this scan. One that holds anything else is refused."""
    if not folder.exists():
        return False
    if not folder.is_dir():
        refuse_other_kinds(folder, "a folder for the scan")
        raise FileError(f"{folder} is a file. Give a folder for the scan.")
    occupied = any(not any(map(path.match, _CLUTTER)) for path in folder.iterdir())
    if not occupied:
        return False
    if not (folder / MANIFEST).exists():
        raise FileError(f"{folder} is not empty, and holds no scan. Give a new or empty folder.")
    try:
        stored = read_manifest(folder)
        if stored["format_version"] == 1:
            stored["scenario"] = migrated_sections(stored["scenario"])
        stored["scenario"] = explicit_sections(stored["scenario"])
        stored = {"data": None, "expansion": None, **stored}
        wanted = {**identity, "scenario": explicit_sections(identity["scenario"])}
        changed = [key for key, value in wanted.items() if stored[key] != value]
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise FileError(
            f"{folder / MANIFEST} is damaged, or is not a scan's. Give a new or empty folder."
        ) from None
    if changed:
        raise FileError(
            f"{folder} holds a different scan: it differs in its {' and '.join(changed)} (see "
            f"{MANIFEST} there). Repeat that scan exactly to resume it, or give another folder."
        )
    return True


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    busy = FileError(
        f"Another scan is running in {folder}. Wait for it, or stop it. Under mpiexec, add --mpi."
    )
    with _held_lock:
        if folder in _held:
            raise busy
        _held.add(folder)
    try:
        with (folder / _LOCK).open("ab") as stream:
            if sys.platform != "win32":
                import fcntl

                try:
                    # Unlike flock, this dies with the process even if forked workers live on.
                    fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError as error:
                    # Any other error is a file system without locks, as some clusters have.
                    if error.errno in (errno.EACCES, errno.EAGAIN):
                        raise busy from None
            yield
    finally:
        _held.discard(folder)


def _sweep(folder: Path) -> None:
    """Remove what was half written when a process was killed."""
    for pattern in _PARTIALS:
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)


class Summary:
    """The rows so far. Those that are still to come have the status None."""

    def __init__(
        self, folder: Path, points: Points, solve_for: str | None, numbers: list[str]
    ) -> None:
        self._path, self._points = folder / SUMMARY, points
        outputs = ["status", *numbers, "file", "message"]
        inputs = [*(points.dtype.names or ()), *filter(None, [solve_for])]
        self._names = _column_names(inputs, outputs)
        self._keys = ["solved", *outputs] if solve_for else outputs
        self.rows: NDArray[np.void] = np.empty(len(points), dtype=row_type(self._names))

    def set(self, index: int, row: Row) -> None:
        """Fill in a row, in memory only. A number that it lacks becomes NaN."""
        # A row is one line, so that a torn one can be told.
        row = {"file": "", **row, "message": " ".join(row["message"].split())}
        self.rows[index] = (index, *self._points[index].item(), *map(row.get, self._keys))

    def append(self, index: int, row: Row) -> None:
        """Fill in a row, and add it to the end of the file."""
        self.set(index, row)
        with self._path.open("ab") as stream:
            stream.write(csv_line(self.rows[index].item()))

    def write(self) -> None:
        """Replace the file with the rows so far, in the order of the points."""
        with replacing(self._path) as stream:
            stream.write(csv_line(self._names))
            for row in self.rows:
                if row["status"] is not None:
                    stream.write(csv_line(row.item()))

    def recover_failures(self) -> None:
        """Take up the failures in the file, which is their only record, whatever its columns."""
        with suppress(FileNotFoundError, csv.Error, StopIteration, ValueError):  # it is rebuilt
            rows = whole_rows(self._path, len(self.rows))[1]
            for row in rows[rows["status"] == "failed"]:
                point = self._points[row["point"]].item()
                if row.item()[1 : 1 + len(point)] == point:
                    self.set(row["point"], {"status": "failed", "message": row["message"]})


def csv_line(cells: Iterable[str | float]) -> bytes:
    """A row in which a spreadsheet reads numbers as numbers, and no text as a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, cells))
    return line.getvalue().encode(errors="replace")


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + value if is_formula(value) else value
    return "" if math.isnan(value) else str(value)


def _column_names(inputs: list[str], outputs: list[str]) -> list[str]:
    """The header. Where an input is called A_s or r like an output, one of them gets a prefix."""

    def distinct(name: str, prefix: str) -> str:
        while name in inputs:
            name = prefix + name
        return name

    after = [distinct(name, "result_") if name in _YIELDING else name for name in outputs]
    before = [distinct(name, "input_") if name in ("point", *after) else name for name in inputs]
    return ["point", *before, *after]
