"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings

from ..errors import AccuracyWarning

# A cached property or a context manager puts a frame of its own between two of ours.
_PASSED = (__name__.partition(".")[0], "functools", "contextlib")


def warn_caller(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the nearest line that is outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
