"""What is done for one point: its columns, and computing and saving it or finding it saved."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from ..cmb.binned import BinnedShape, Constraint
from ..errors import (
    FileError,
    PrimodalError,
    ScaleDependenceError,
    accuracy_warnings,
    one_of,
    warn_caller,
)
from ..result.columns import RESULT_COLUMNS, known_numbers
from ..result.result import Result, compute
from ..scenario.definition import Scenario
from ..scenario.file import explicit_sections, sections_of
from ..shapes.basis import BASES, Basis
from ..shapes.factorisation import checked_error
from ..shapes.shape import Expansion
from ..storage import load
from .folder import Row, require_stamp

_CONSTRAINT_COLUMNS: dict[str, Callable[[Constraint], float]] = {
    **{name: attrgetter(name) for name in ("amplitude", "sigma", "fnl", "fnl_sigma")},
    "log_likelihood": attrgetter("log_likelihood"),
    "scale_dependence": attrgetter("scale_dependence"),
    "bins": lambda found: found.used.sum(),
}
_EXPANSION_COLUMNS: dict[str, Callable[[Expansion], float]] = {
    "basis_size": attrgetter("basis.size"),
    "expansion_error": attrgetter("error"),
    "fnl_error": attrgetter("fnl_error"),
}


def expansion_options(
    basis: str | Basis | None, tol: float | None
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The checked arguments of `expand`, and the JSON data that tell them from any others."""
    options: dict[str, Any] = {} if tol is None else {"tol": checked_error(tol)}
    if isinstance(basis, Basis):
        # A basis that is built again on another machine may differ in its last bits.
        marks = [*basis._table.edges, abs(basis._user_functions.series).sum()]
        text = " ".join(f"{mark:.6g}" for mark in marks)
        name = f"{basis!r} {hashlib.sha256(text.encode()).hexdigest()[:16]}"
        return {**options, "basis": basis}, {**options, "basis": name}
    if basis is not None:
        options["basis"] = one_of("basis", basis, BASES)
    return options, options or None


@dataclasses.dataclass(frozen=True)
class Job:
    """What all the points of a scan share. It is sent to a worker with each of them.

    A kill may keep a row from the summary. So a result's settings keep whatever of its row is slow
    or impossible to find again: the warnings, the constraint, and the numbers.
    """

    scenario: Scenario
    settings: dict[str, Any]
    folder: Path
    stamp: str
    data: BinnedShape | None = None
    expansion: dict[str, Any] = dataclasses.field(default_factory=dict)  # arguments of `expand`

    @property
    def columns(self) -> list[str]:
        """The names of the numbers in a row."""
        constraint = _CONSTRAINT_COLUMNS if self.data else ()
        return [*RESULT_COLUMNS, *constraint, *(_EXPANSION_COLUMNS if self.expansion else ())]

    def run(self, file: str, changes: dict[str, float]) -> Row:
        """Compute and save a point. Faults of the machine are raised, those of the model not."""
        try:
            with accuracy_warnings() as texts:
                result = compute(self.scenario.replace(**changes), **self.settings)
                numbers = known_numbers(result, RESULT_COLUMNS)
                expansion = self._expanded(result)
            kept = result._settings
            if self.expansion:
                kept["expansion"] = _expansion_numbers(expansion) if expansion else {}
            kept["headline"] = numbers
            if texts:
                kept["warning"] = " ".join(dict.fromkeys(texts))
            if self.data:
                kept["constraint"] = _constraint_entry(self.data, result)
            row = self._row(result, file, numbers)
        except (MemoryError, OSError):
            raise
        except PrimodalError as error:
            return {"status": "failed", "message": str(error)}
        except Exception as error:
            return {"status": "failed", "message": f"Unexpected {type(error).__name__}: {error}"}
        require_stamp(self.folder, self.stamp)
        if expansion:
            expansion.save(self._expansion_path(file))
        result.save(self.folder / file)
        return row

    def saved(self, file: str, changes: dict[str, float]) -> Row | None:
        """The row of a point whose file is whole, and is that point's own."""
        try:
            result = load(self.folder / file)
            if not (isinstance(result, Result) and self._belongs(result, changes)):
                return None
            # A point that could not be expanded has an empty entry.
            if self.expansion and (kept := result.settings.get("expansion")) != {}:
                expansion = load(self._expansion_path(file))
                if not (isinstance(expansion, Expansion) and kept):
                    return None
                if not kept.items() <= (found := _expansion_numbers(expansion)).items():
                    return None
                result._settings["expansion"] = found
        except FileError:
            return None
        return self._row(result, file, result.settings.get("headline", {}))

    def _row(self, result: Result, file: str, numbers: Mapping[str, float | None]) -> Row:
        """A result's row, for which only what `numbers` lacks is computed."""
        lacking = {name: find for name, find in RESULT_COLUMNS.items() if name not in numbers}
        with accuracy_warnings() as texts:
            row: Row = {**numbers, **known_numbers(result, lacking)}
        row |= result.settings.get("expansion", {})
        warning = result.settings.get("warning", "")
        texts = [warning, *(text for text in dict.fromkeys(texts) if text not in warning)]
        if self.data:
            entry = _constraint_entry(self.data, result)
            row |= entry["numbers"]
            texts.append(entry["warning"])
        if name := self.scenario.solve_for:
            row["solved"] = result.scenario._constants[name]
        message = " ".join(texts).strip()
        return row | {"status": "inaccurate" if message else "ok", "file": file, "message": message}

    def _expanded(self, result: Result) -> Expansion | None:
        try:
            return result.expand(**self.expansion) if self.expansion else None
        except PrimodalError as refusal:
            warn_caller(f"There is no expansion. {refusal}")
            return None

    def _expansion_path(self, file: str) -> Path:
        return self.folder / file.replace("point", "expansion")

    def _belongs(self, result: Result, changes: dict[str, float]) -> bool:
        try:
            wanted = self.scenario.replace(**changes)
            if name := wanted.solve_for:
                fixed = dataclasses.replace(wanted, solve_for=None, A_s=None)
                wanted = fixed.replace(**{name: result.scenario._constants.get(name, 0.0)})
            # A file keeps a function's tabulation, so the two are compared as they are stored.
            same_scenario = explicit_sections(sections_of(result.scenario)) == explicit_sections(
                sections_of(wanted)
            )
        except PrimodalError:
            return False
        return same_scenario and all(
            value in ("auto", result.settings.get(key)) for key, value in self.settings.items()
        )


def _constraint_entry(data: BinnedShape, result: Result) -> dict[str, Any]:
    """The numbers and the warning of a constraint, as JSON data that names its measurement."""
    digest, kept = data._digest, result.settings.get("constraint")
    if kept and kept["data"] == digest:
        is_refused = "amplitude" not in kept["numbers"]
        if is_refused or _CONSTRAINT_COLUMNS.keys() <= kept["numbers"].keys():
            return dict(kept)
    numbers = {}
    with accuracy_warnings() as texts:
        try:
            found = data.constrain(result)
            numbers = {name: float(find(found)) for name, find in _CONSTRAINT_COLUMNS.items()}
        except PrimodalError as refusal:
            texts.append(f"There is no constraint. {refusal}")
            if isinstance(refusal, ScaleDependenceError):
                numbers["scale_dependence"] = refusal.scale_dependence
    return {"data": digest, "numbers": numbers, "warning": " ".join(dict.fromkeys(texts))}


def _expansion_numbers(expansion: Expansion) -> dict[str, float]:
    # Seven digits survive the rounding of another machine, on which a scan may resume.
    return {name: float(f"{find(expansion):.7g}") for name, find in _EXPANSION_COLUMNS.items()}
