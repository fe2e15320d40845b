"""What is done for one point: computing, constraining and saving it, or finding it saved."""

import dataclasses
import hashlib
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..cmb.binned import BinnedShape
from ..errors import (
    AccuracyWarning,
    FileError,
    ModelError,
    PrimodalError,
    ScaleDependenceError,
    one_of,
    warn_caller,
)
from ..result.result import Result, compute
from ..result.summary import limit_triangles
from ..scenario.definition import Scenario
from ..scenario.file import explicit_sections, sections_of
from ..shapes.basis import BASES, Basis
from ..shapes.factorisation import checked_error
from ..shapes.shape import Expansion
from ..storage import load
from .folder import require_stamp
from .summary import Outcome

_lock = threading.Lock()
_texts_of_thread: dict[int, list[str]] = {}
_diversion = ExitStack()

_ATTRIBUTES = ("amplitude", "sigma", "fnl", "fnl_sigma", "log_likelihood", "scale_dependence")
COLUMNS = (*_ATTRIBUTES, "bins")

EXPANSION_COLUMNS = ("basis_size", "expansion_error", "fnl_error")
_RESULT_SHARE = 0.1  # of an expansion's tol, which in quadrature leaves nearly all to the fit
_TIGHTEST = 1e-8  # rounding keeps most results from a smaller error


@contextmanager
def accuracy_warnings() -> Iterator[list[str]]:
    """The texts of this thread's AccuracyWarnings, which are neither shown nor raised."""
    texts: list[str] = []
    # The filters belong to the process: the first thread in sets them, the last out restores them.
    with _lock:
        if not _texts_of_thread:
            _divert()
        _texts_of_thread[threading.get_ident()] = texts
    try:
        yield texts
    finally:
        with _lock:
            del _texts_of_thread[threading.get_ident()]
            if not _texts_of_thread:
                _diversion.close()


def _divert() -> None:
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        texts = _texts_of_thread.get(threading.get_ident())
        if texts is not None and issubclass(category, AccuracyWarning):
            texts.append(str(message))
        else:
            show_as_usual(message, category, *place, **more)

    _diversion.enter_context(warnings.catch_warnings(action="always", category=AccuracyWarning))
    warnings.showwarning = show


def constraint_entry(data: BinnedShape, result: Result) -> dict[str, Any]:
    """The numbers and the warning of a result's row, as JSON data that names its measurement.

    A result keeps this in its settings, as it can take seconds where there is no table.
    """
    digest, kept = data._digest, result.settings.get("constraint")
    if kept and kept["data"] == digest:
        return dict(kept)
    numbers = {}
    with accuracy_warnings() as texts:
        try:
            found = data.constrain(result)
            numbers = {name: getattr(found, name) for name in _ATTRIBUTES}
            numbers["bins"] = float(found.used.sum())
        except PrimodalError as refusal:
            texts.append(f"There is no constraint. {refusal}")
            if isinstance(refusal, ScaleDependenceError):
                numbers["scale_dependence"] = refusal.scale_dependence
    return {"data": digest, "numbers": numbers, "warning": " ".join(dict.fromkeys(texts))}


def result_tol(tol: float, expansion_tol: float | None) -> float:
    """A result's tolerance, tightened if an expansion of it needs that."""
    if expansion_tol is None:
        return tol
    return min(tol, max(_TIGHTEST, float(f"{_RESULT_SHARE * expansion_tol:.6g}")))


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
    """What all the points of a scan share. It is sent to a worker with each of them."""

    scenario: Scenario
    settings: dict[str, Any]
    folder: Path
    stamp: str
    data: BinnedShape | None = None
    expansion: dict[str, Any] = dataclasses.field(default_factory=dict)  # arguments of `expand`

    def run(self, file: str, changes: dict[str, float]) -> Outcome:
        """Compute and save a point. Faults of the machine are raised, those of the model not."""
        try:
            with accuracy_warnings() as texts:
                result = compute(self.scenario.replace(**changes), **self.settings)
                numbers = _numbers(result)
                expansion = self._expanded(result) if self.expansion else None
            if not result.settings["nodes"]:
                # Or a resumed scan would have to solve the model again to check its row.
                result._settings["headline"] = numbers
            if texts:
                # With this, the file holds all of its row, which a kill may keep from the summary.
                result._settings["warning"] = " ".join(dict.fromkeys(texts))
            if self.data:
                result._settings["constraint"] = constraint_entry(self.data, result)
            outcome = self._outcome(result, file)
        except (MemoryError, OSError):
            raise
        except PrimodalError as error:
            return Outcome.failure(str(error))
        except Exception as error:
            return Outcome.failure(f"Unexpected {type(error).__name__}: {error}")
        require_stamp(self.folder, self.stamp)
        if expansion:
            expansion.save(self._expansion_path(file))
        result.save(self.folder / file)
        return outcome

    def saved(self, file: str, changes: dict[str, float]) -> Outcome | None:
        """The outcome of a point whose file is whole, and is that point's own."""
        try:
            result = load(self.folder / file)
            if not (isinstance(result, Result) and self._belongs(result, changes)):
                return None
            # A point that could not be expanded has an empty entry.
            if self.expansion and (kept := result.settings.get("expansion")) != {}:
                expansion = load(self._expansion_path(file))
                if not isinstance(expansion, Expansion) or _expansion_numbers(expansion) != kept:
                    return None
        except FileError:
            return None
        return self._outcome(result, file)

    def _expansion_path(self, file: str) -> Path:
        return self.folder / file.replace("point", "expansion")

    def _expanded(self, result: Result) -> Expansion | None:
        """A point's expansion, if it can have one. The result keeps its columns."""
        try:
            expansion = result.expand(**self.expansion)
        except PrimodalError as refusal:
            warn_caller(f"There is no expansion. {refusal}")
            expansion = None
        result._settings["expansion"] = _expansion_numbers(expansion) if expansion else {}
        return expansion

    def _belongs(self, result: Result, changes: dict[str, float]) -> bool:
        try:
            wanted = self.scenario.replace(**changes)
            if name := wanted.solve_for:
                fixed = dataclasses.replace(wanted, solve_for=None, A_s=None)
                wanted = fixed.replace(**{name: result.scenario.parameters.get(name, 0.0)})
            # A file keeps a function's tabulation, so the two are compared as they are stored.
            same_scenario = explicit_sections(sections_of(result.scenario)) == explicit_sections(
                sections_of(wanted)
            )
        except PrimodalError:
            return False
        return same_scenario and all(
            value in ("auto", result.settings.get(key)) for key, value in self.settings.items()
        )

    def _outcome(self, result: Result, file: str) -> Outcome:
        name, warning = self.scenario.solve_for, result.settings.get("warning", "")
        numbers = result.settings.get("headline") or _numbers(result)
        numbers = {**numbers, **result.settings.get("expansion", {})}
        if self.data:
            entry = constraint_entry(self.data, result)
            numbers = {**numbers, **entry["numbers"]}
            warning = f"{warning} {entry['warning']}".strip()
        return Outcome(
            status="inaccurate" if warning else "ok",
            message=warning,
            file=file,
            numbers=numbers,
            solved=(result.scenario.parameters[name],) if name else (),
        )


def _expansion_numbers(expansion: Expansion) -> dict[str, float]:
    # Seven digits survive the rounding of another machine, on which a scan may resume.
    values = expansion.basis.size, expansion.error, expansion.fnl_error
    return {name: float(f"{x:.7g}") for name, x in zip(EXPANSION_COLUMNS, values, strict=True)}


def _numbers(result: Result) -> dict[str, float]:
    """The numbers of a row. A limit that is too costly is left out, with a warning."""
    numbers = {"A_s": result.A_s, "n_s": result.n_s, "c_s": result.c_s, "error": result.error}
    for limit, sides in limit_triangles(result).items():
        try:
            numbers[f"fnl_{limit}"] = float(result.fnl(*sides))
        except ModelError as refusal:
            warn_caller(f"The {limit} fnl is unknown. {refusal}")
    return numbers
