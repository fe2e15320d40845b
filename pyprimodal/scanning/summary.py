"""The summary of a scan: a row for each point, as an array and as a CSV file."""

import csv
import dataclasses
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..storage import SUMMARY, is_formula, row_type
from ..support.archive import replacing
from .points import Points

_NUMBERS = ("A_s", "n_s", "c_s", "fnl_equilateral", "fnl_folded", "fnl_squeezed", "error")


@dataclasses.dataclass(frozen=True)
class Outcome:
    """How one point ended."""

    status: str
    message: str
    file: str = ""
    numbers: dict[str, float] = dataclasses.field(default_factory=dict)
    solved: tuple[float, ...] = ()

    @classmethod
    def failure(cls, reason: str) -> "Outcome":
        """A point that has no result."""
        return cls("failed", reason)


class Summary:
    """The rows so far. Those that are still to come have the status None."""

    def __init__(
        self, folder: Path, points: Points, solve_for: str | None, more: tuple[str, ...] = ()
    ) -> None:
        self._path, self._points = folder / SUMMARY, points
        self._unsolved = (math.nan,) if solve_for else ()
        self._numbers = (*_NUMBERS, *more)
        outputs = ["status", *self._numbers, "file", "message"]
        inputs = _distinct([*points.names, *([solve_for] if solve_for else [])], outputs)
        self._names = ["point", *inputs, *outputs]
        self.rows: NDArray[np.void] = np.empty(len(points), dtype=row_type(self._names))

    def missing(self) -> NDArray[np.intp]:
        """The points that have no row yet."""
        return np.flatnonzero([status is None for status in self.rows["status"]])

    def set(self, index: int, outcome: Outcome) -> None:
        """Fill in a row, in memory only."""
        self.rows[index] = self._row(index, outcome)

    def append(self, index: int, outcome: Outcome) -> None:
        """Fill in a row, and add it to the end of the file."""
        self.set(index, outcome)
        with self._path.open("ab") as stream:
            stream.write(csv_line(self.rows[index].item()))

    def write(self) -> None:
        """Replace the file with the rows so far, in the order of the points."""
        with replacing(self._path) as stream:
            stream.write(csv_line(self._names))
            for row in self.rows:
                if row["status"] is not None:
                    stream.write(csv_line(row.item()))

    def recorded_failures(self) -> Iterator[tuple[int, Outcome]]:
        """The failures in the file, which is their only record."""
        if not self._path.exists():
            return
        with self._path.open("rb") as stream:
            for line in stream:
                try:
                    first, *_, message = next(csv.reader([line.decode()]))
                    index = range(len(self.rows)).index(int(first))
                except (ValueError, csv.Error):
                    continue
                outcome = Outcome.failure(message[1:] if is_formula(message) else message)
                # A row that was torn or edited does not come out the same.
                if csv_line(self._row(index, outcome)) == line:
                    yield index, outcome

    def _row(self, index: int, outcome: Outcome) -> tuple[Any, ...]:
        return (
            index,
            *self._points[index].values(),
            *(outcome.solved or self._unsolved),
            outcome.status,
            *(outcome.numbers.get(name, math.nan) for name in self._numbers),
            outcome.file,
            " ".join(outcome.message.split()),  # a row is one line, so a torn one can be told
        )


def csv_line(cells: Iterable[str | float]) -> bytes:
    """A row in which a spreadsheet reads numbers as numbers, and no text as a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, cells))
    return line.getvalue().encode(errors="replace")


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + value if is_formula(value) else value
    return "" if math.isnan(value) else str(value)


def _distinct(inputs: list[str], outputs: list[str]) -> list[str]:
    """Column names for the inputs, one of which may be called A_s or c_s like an output."""
    names = []
    for name in inputs:
        if name in ("point", *outputs):
            while name in inputs:
                name = f"input_{name}"
        names.append(name)
    return names
