"""What the command writes: its files, its rows, its warnings, and the object for `--json`."""

import inspect
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from traceback import walk_stack
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, FileError, InputError
from ..result.summary import Row, as_text
from ..support import __version__
from ..support.archive import as_path, replacing, require_writable

FORMAT_VERSION = 1

# A name may end in anything but a suffix that promises another kind of file.
_SUFFIXES = {
    ".npz": {".npz"},
    ".toml": {".toml", ".txt"},
    ".csv": {".csv", ".txt", ".dat"},
    ".txt": {".csv", ".txt", ".dat"},
}
_FOREIGN = {".png", ".pdf", ".svg", ".jpg", ".json", ".npy", ".h5", ".hdf5", ".fits", ".py", ".f90"}


def require_output(name: str, suffix: str, *sources: str | None) -> None:
    """Refuse a file that is a source, cannot be written, or has the suffix of another kind."""
    given = Path(name).suffix.lower()
    _require_different(name, sources)
    if given in _FOREIGN.union(*_SUFFIXES.values()) - _SUFFIXES[suffix]:
        raise InputError(f"{name} would not be a {given} file. End its name in {suffix}.")
    require_writable(name)


@contextmanager
def picture(name: str, *sources: str) -> Iterator[Any]:
    """An empty figure, whose name is checked before any work, and which is saved at the end."""
    suffix = Path(name).suffix.lower()[1:]
    if suffix not in ("png", "pdf", "svg"):
        raise InputError(f"The picture's name must end in .png, .pdf or .svg, unlike {name}.")
    _require_different(name, sources)
    require_writable(name)
    from ..plot.canvas import require_matplotlib  # `run` loads no pictures

    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")  # unlike pyplot, this never looks for a display
    yield figure
    with replacing(name) as stream:
        figure.savefig(stream, format=suffix, dpi=300)
    print_row("written", name)


def _require_different(output: str, sources: Sequence[str | None]) -> None:
    for source in filter(None, sources):
        with suppress(OSError):  # one of them does not exist
            if as_path(output).samefile(as_path(source)):
                raise InputError(f"The output would replace {source} itself. Give another name.")


def print_row(name: str, text: object) -> None:
    """Print a row that lines up with those of a result's summary."""
    print(as_text([Row(name, str(text))]))


class _Tolerant:
    """A stream that drops its text once the reader has gone, so that files still get written."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or io.StringIO()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., Any], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            # Python flushes once more as it exits, which must not fail again.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            if not isinstance(error, BrokenPipeError):
                raise FileError(f"Cannot write the output: {error.strerror}.") from None


@contextmanager
def tolerating_closed_pipes() -> Iterator[None]:
    """Within this, `| head -1` loses the rest of the text and nothing else."""
    output: Any = _Tolerant(sys.stdout)
    errors: Any = _Tolerant(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            with suppress(FileError):
                output.flush()


@contextmanager
def output_withheld() -> Iterator[None]:
    """Drop what Python prints. What compiled code or a worker prints goes to standard error."""
    with ExitStack() as stack:
        with suppress(OSError):  # either may be closed
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(io.StringIO()))
        yield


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
    modules = (
        str(frame.f_globals.get("__name__")) for frame, _ in walk_stack(inspect.currentframe())
    )
    packages = [module.partition(".")[0] for module in modules]
    machinery = [i for i, name in enumerate(packages) if name in ("warnings", "_py_warnings")]
    return (
        category is UserWarning and bool(machinery) and packages[machinery[-1] + 1] == "pyprimodal"
    )


def json_text(numbers: Mapping[str, Any], warnings: Sequence[str]) -> str:
    """Strict JSON, in which a number that is unknown or not finite is null."""
    header = {"format_version": FORMAT_VERSION, "written_by": f"pyprimodal {__version__}"}
    return json.dumps(
        _plain({**header, **numbers, "warnings": warnings}), indent=2, allow_nan=False
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
