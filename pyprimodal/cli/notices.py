"""Prints pyprimodal's own warnings as the command's, and leaves those of other libraries theirs."""

import inspect
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import AccuracyWarning


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """The texts of our own warnings so far. Each warning is printed once."""
    ours: list[str] = []
    seen: set[str] = set()

    def show(message: Any, category: type[Warning], file: str, line: int, *_: Any) -> None:
        if (text := str(message)) in seen:
            return
        seen.add(text)
        if _is_ours(category):
            ours.append(text)
            print(f"pyprimodal: warning: {text}", file=sys.stderr)
        else:
            print(f"{file}:{line}: {category.__name__}: {text}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield ours


def _is_ours(category: type[Warning]) -> bool:
    """A warning's file is that of some caller, so the stack must tell who raised it."""
    if issubclass(category, AccuracyWarning):
        return True
    frame, packages = inspect.currentframe(), []
    while frame:
        packages.append(str(frame.f_globals.get("__name__")).partition(".")[0])
        frame = frame.f_back
    machinery = [i for i, name in enumerate(packages) if name in ("warnings", "_py_warnings")]
    return (
        category is UserWarning and bool(machinery) and packages[machinery[-1] + 1] == "pyprimodal"
    )
