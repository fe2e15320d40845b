"""The command's standard output and error, which a reader may close at any time."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from ..errors import FileError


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
