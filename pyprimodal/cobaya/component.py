"""What both components share: their credits, and how they treat a failure.

A point that fails is rejected and counted. A mistake in the set-up stops the run.
"""

import inspect
import logging
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from cobaya.log import LoggedError

from ..errors import PrimodalError, accuracy_warnings

_NUMBER = re.compile(r"(?<![\w.])[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_FIRST_REPORT, _MOST_BETWEEN_REPORTS = 100, 10_000  # points; a run that is killed never closes


@contextmanager
def setting_up(log: logging.Logger) -> Iterator[None]:
    """Turn the package's errors into Cobaya's own, which stop every process with a message."""
    try:
        yield
    except PrimodalError as error:
        raise LoggedError(log, "%s", str(error)) from None


class Component:
    """Answers cobaya-doc and cobaya-bib, and counts rejections. It precedes Cobaya's class."""

    _description: str
    _bibtex: str
    if TYPE_CHECKING:  # Cobaya's class has these, and would take them for options here.
        log: logging.Logger
        stop_at_error: bool

    @property
    def rejections(self) -> dict[str, int]:
        """How many points this process has rejected, by reason."""
        return dict(self._rejections)

    def close(self, *args: Any) -> None:
        """Log the count of rejections."""
        self._report()

    @classmethod
    def get_defaults(cls, return_yaml: bool = False, *args: Any, **options: Any) -> Any:
        """The options' defaults, which as YAML follow the docstring. Cobaya needs a file for it."""
        defaults = super().get_defaults  # type: ignore[misc]
        if not return_yaml:
            return defaults(False, *args, **options)
        comment = textwrap.indent(inspect.getdoc(cls) or "", "# ", lambda line: True)
        return f"{comment}\n{defaults(True)}"

    @classmethod
    def get_bibtex(cls) -> str:
        """What to cite."""
        return inspect.cleandoc(cls._bibtex)

    @classmethod
    def _get_desc(cls, info: Any = None) -> str:
        return cls._description

    def _start_counting(self) -> None:
        self._rejections: Counter[str] = Counter()
        self._cautions: Counter[str] = Counter()
        self._points, self._next_report = 0, _FIRST_REPORT

    def _passes(
        self, work: Callable[[], None], point: Mapping[str, float], tolerated: tuple[str, ...] = ()
    ) -> bool:
        """Whether `work` ends with no error, and no AccuracyWarning but those that begin so."""
        with accuracy_warnings() as texts:
            try:
                work()
                faults = [text for text in texts if not text.startswith(tolerated)]
            except PrimodalError as error:
                faults = [str(error)]
            except Exception as error:
                # Cobaya would stop at some kinds of error, and pass over the others in silence.
                self.log.debug("The error's origin:", exc_info=True)
                faults = [f"Unexpected {type(error).__name__}: {error}"]
        if faults and self.stop_at_error:
            raise LoggedError(self.log, "At %s: %s", _listed(point), faults[0])
        if faults:
            self._count(self._rejections, "Rejected", faults[0], point)
        elif texts:
            self._count(self._cautions, "Kept", texts[0], point)
        self._points += 1
        if self._points == self._next_report:
            self._next_report += min(self._points, _MOST_BETWEEN_REPORTS)
            if self._rejections or self._cautions:
                self._report()
        return not faults

    def _report(self) -> None:
        """Log the counts of this process."""
        lines = [f"Rejected {self._rejections.total()} of {self._points} points."]
        lines += [f"{count:8d}  {reason}" for reason, count in self._rejections.most_common()]
        if self._cautions:
            lines.append(f"Kept {self._cautions.total()} with a caution.")
            lines += [f"{count:8d}  {reason}" for reason, count in self._cautions.most_common()]
        self.log.log(logging.WARNING if len(lines) > 1 else logging.INFO, "%s", "\n".join(lines))

    def _count(
        self, counts: Counter[str], fate: str, message: str, point: Mapping[str, float]
    ) -> None:
        """A reason is a message's first sentence, less its numbers. The first is logged in full."""
        reason = _NUMBER.sub("#", message.split(". ")[0].removesuffix("."))
        counts[reason] += 1
        if counts[reason] == 1:
            self.log.warning(
                "%s %s, and will only count others like it: %s", fate, _listed(point), message
            )


def _listed(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.8g}" for name, value in point.items()) or "the scenario"
