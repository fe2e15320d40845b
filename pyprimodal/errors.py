"""The errors and warnings that pyprimodal raises, and checks that raise them."""

import difflib
import graphlib
import inspect
import math
import numbers
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import UnionType
from typing import Any

# A cached property or a context manager puts a frame of its own between two of ours.
_PASSED = (__name__.partition(".")[0], "functools", "contextlib")

_lock = threading.Lock()
_texts_of_thread: dict[int, list[str]] = {}
_diversion = ExitStack()


class PrimodalError(Exception):
    """Something that the user can mend. The message names the cause."""


class InputError(PrimodalError, ValueError):
    """A scenario, formula or argument is malformed or out of range."""


class ArgumentError(InputError, TypeError):
    """A call has an argument that it does not take, for which Python itself raises a TypeError."""


class ModelError(PrimodalError):
    """The model does not inflate as the scenario needs, or is too costly to compute."""


class SizeError(ModelError):
    """The bispectrum has more structure than the limits of size allow."""


class LateStartError(ModelError):
    """The field does not inflate for long enough before the modes cross."""


class FieldAtRestError(ModelError):
    """A single field stops or turns round, where zeta is singular."""


class TrappedError(ModelError):
    """The field comes to rest for good before it gets where it should. `place` says where."""

    place: str


class ScaleDependenceError(ModelError):
    """A shape is too far from scale-invariant for data that sum over the overall scale.

    Attributes
    ----------
    scale_dependence : float
        The rms movement of the prediction with that scale, in units of the data's errors.
    """

    def __init__(self, message: str, scale_dependence: float = math.nan) -> None:
        super().__init__(message)
        self.scale_dependence = scale_dependence


class FileError(PrimodalError):
    """A file cannot be read or written, or is not what it should be."""


class AccuracyWarning(UserWarning):
    """A number is less accurate than was asked for."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the likeliest one meant."""
    names = list(dict.fromkeys(known))
    close = difflib.get_close_matches(str(name).lower(), [choice.lower() for choice in names], n=1)
    meant = " or ".join(f"'{choice}'" for choice in names if choice.lower() in close)
    hint = f" Did you mean {meant}?" if meant else ""
    choices = ", ".join(names) or "none"
    return InputError(f"Unknown {what} '{str(name)[:60]}'.{hint} The choices are: {choices}.")


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """The known name that `name` spells, in any letter case."""
    choices = list(known)
    for choice in choices:
        if isinstance(name, str) and name.strip().lower() == choice.lower():
            return choice
    raise unknown_name(what, name, choices)


def require_type(what: str, value: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse an argument of the wrong kind; `wanted` says in words what would do."""
    if not isinstance(value, kind):
        raise InputError(f"{what} needs {wanted}, not a {type(value).__name__}.")


def finite_number(what: str, value: object) -> float:
    """`value` as a float, if it is a finite real number."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:
            raise InputError(f"{what} is too large for a floating-point number.") from None
    raise InputError(f"{what} must be a finite number, not {repr(value)[:60]}.")


def checked_index(what: str, value: object) -> float:
    """`value` as a float, if it could be a spectral index."""
    index = finite_number(what, value)
    if not -2 <= index <= 4:
        raise InputError(f"{what} = {index:g} must lie between -2 and 4; 1 is no tilt.")
    return index


def whole_number(what: str, value: object, least: int, most: int) -> int:
    """`value` as an int, if it is one from `least` to `most`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number <= most:
            return number
    raise InputError(f"{what} must be a whole number from {least} to {most}, not {value!r}.")


def in_order_of_need(what: str, sources: Mapping[str, Iterable[str]], mend: str) -> list[str]:
    """Some names, each after those that it needs, unless they need each other."""
    try:
        return list(graphlib.TopologicalSorter(sources).static_order())
    except graphlib.CycleError as error:
        first, *others = reversed(error.args[1])
        raise InputError(
            f"{what} go round in a circle: {first} needs {', which needs '.join(others)}. {mend}"
        ) from None


def warn_caller(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the nearest line that is outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
