"""What is done for one point: computing and saving it, or finding it already saved."""

import dataclasses
from pathlib import Path
from typing import Any

from ..cmb.binned import BinnedShape
from ..errors import FileError, ModelError, PrimodalError
from ..pipeline import compute
from ..reports.summary import limit_triangles
from ..result import Result
from ..scenario.definition import Scenario
from ..scenario.file import explicit_sections
from ..scenario.stored import sections_of
from ..storage import load
from ..support.caller import warn_caller
from ..support.wrapper import inner
from .caught import accuracy_warnings
from .constraints import constraint_entry
from .folder import require_stamp
from .summary import Outcome


@dataclasses.dataclass(frozen=True)
class Job:
    """What all the points of a scan share. It is sent to a worker with each of them."""

    scenario: Scenario
    settings: dict[str, Any]
    folder: Path
    stamp: str
    data: BinnedShape | None = None

    def run(self, file: str, changes: dict[str, float]) -> Outcome:
        """Compute and save a point. Faults of the machine are raised, those of the model not."""
        try:
            with accuracy_warnings() as texts:
                result = compute(self.scenario.replace(**changes), **self.settings)
                numbers = _numbers(result)
            if not result.settings["nodes"]:
                # Or a resumed scan would have to solve the model again to check its row.
                inner(result).settings["headline"] = numbers
            if texts:
                # With this, the file holds all of its row, which a kill may keep from the summary.
                inner(result).settings["warning"] = " ".join(dict.fromkeys(texts))
            if self.data:
                inner(result).settings["constraint"] = constraint_entry(self.data, result)
            outcome = self._outcome(result, file)
        except (MemoryError, OSError):
            raise
        except PrimodalError as error:
            return Outcome.failure(str(error))
        except Exception as error:
            return Outcome.failure(f"Unexpected {type(error).__name__}: {error}")
        require_stamp(self.folder, self.stamp)
        result.save(self.folder / file)
        return outcome

    def saved(self, file: str, changes: dict[str, float]) -> Outcome | None:
        """The outcome of a point whose file is whole, and is that point's own."""
        try:
            result = load(self.folder / file)
        except FileError:
            return None
        if isinstance(result, Result) and self._belongs(result, changes):
            return self._outcome(result, file)
        return None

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


def _numbers(result: Result) -> dict[str, float]:
    """The numbers of a row. A limit that is too costly is left out, with a warning."""
    numbers = {"A_s": result.A_s, "n_s": result.n_s, "c_s": result.c_s, "error": result.error}
    for limit, sides in limit_triangles(inner(result)).items():
        try:
            numbers[f"fnl_{limit}"] = float(result.fnl(*sides))
        except ModelError as refusal:
            warn_caller(f"The {limit} fnl is unknown. {refusal}")
    return numbers
