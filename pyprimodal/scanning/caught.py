"""Collects accuracy warnings thread by thread, which `warnings.catch_warnings` alone cannot."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import AccuracyWarning

_lock = threading.Lock()
_texts_of_thread: dict[int, list[str]] = {}
_diversion = ExitStack()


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
