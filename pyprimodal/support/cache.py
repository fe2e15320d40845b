"""What is kept between calls. It may change the time of a call, and never its value.

An object keeps its own work in a `Recent`. Large things that outlive objects go through `kept`,
and small tables through `cached`. The arrays of both are read-only, since all callers share them.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, Generic, TypeVar, cast

import numpy as np

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

_KEPT_BYTES = 6e8  # five factors of fits on the tetrapyd, or a few runs of CAMB


class Recent(Generic[Key, Value]):
    """The newest entry is kept even if it alone is over the limit. A pickled copy starts empty."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes, self._bytes = most_bytes, 0.0
        self._entries: OrderedDict[Key, tuple[Value, float]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Key) -> Value | None:
        """The value, if it is still kept."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Key, value: Value, size: float) -> None:
        """Keep a value of some size in bytes, and drop the oldest that no longer fit."""
        with self._lock:
            self._bytes += size - self._entries.pop(key, (None, 0.0))[1]
            self._entries[key] = value, size
            while self._bytes > self._most_bytes and len(self._entries) > 1:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        """Drop every entry."""
        with self._lock:
            self._entries.clear()
            self._bytes = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._most_bytes,)


_large: Recent[Hashable, Any] = Recent(_KEPT_BYTES)
_tables: list[Any] = []


def kept(key: Hashable, make: Callable[[], Value]) -> Value:
    """What `make` returns, from the one cache of large things. The key must determine it."""
    if (value := _large.get(key)) is None:
        value = make()
        _large.put(key, value, _freeze(value))
    return value


def cached(most: int) -> Callable[[Function], Function]:
    """Keep the last `most` results of a function that makes small tables."""

    def decorate(function: Function) -> Function:
        @lru_cache(most)
        @wraps(function)
        def table(*arguments: Any) -> Any:
            value = function(*arguments)
            _freeze(value)
            return value

        _tables.append(table)
        return cast(Function, table)

    return decorate


def clear_cache() -> None:
    """Free what is kept between calls, such as CAMB's runs and the factors of ``fit="tetrapyd"``.

    They take up to 600 MB, or the size of the newest if that is more. They only save time, so no
    value changes. What a result or a projection holds is freed with that object.
    """
    _large.clear()
    for table in _tables:
        table.cache_clear()


def _freeze(value: object) -> int:
    """Make the arrays within a value read-only, and count their bytes."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
        return value.nbytes
    parts = value if isinstance(value, tuple | list) else getattr(value, "__dict__", {}).values()
    return sum(map(_freeze, parts))
