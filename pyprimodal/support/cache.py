"""A cache that keeps what was used last, within a limit on its memory."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._most_bytes,)
