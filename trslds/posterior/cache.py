"""A cache that threads share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from trslds import interruption

Value = TypeVar("Value")
_ENTRY_BYTES = 1 << 16  # charged to every entry, so that small ones are bounded too
_SECONDS_BETWEEN_CHECKS = 0.1


class Cache:
    """Works each value out once, however many threads ask, and drops the least lately used past `limit` bytes."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._values: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._pending: dict[Hashable, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        interruption.check()
        with self._lock:
            turn = self._pending.setdefault(key, threading.Lock())
        # One lock a key: a long forecast holds up no other question. If its holder is interrupted, the next takes over.
        while not turn.acquire(timeout=_SECONDS_BETWEEN_CHECKS):
            interruption.check()
        try:
            with self._lock:
                if key in self._values:
                    self._values.move_to_end(key)
                    value: Value = self._values[key][0]
                    return value
            value = compute()
            self._keep(key, value)
            return value
        finally:
            with self._lock:
                self._pending.pop(key, None)
            turn.release()

    def _keep(self, key: Hashable, value: Any) -> None:
        size = _ENTRY_BYTES + _size(value)
        with self._lock:
            if size > self._limit or key in self._values:
                return
            self._values[key] = value, size
            self._bytes += size
            while self._bytes > self._limit:
                self._bytes -= self._values.popitem(last=False)[1][1]


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple | list) else int(getattr(value, "nbytes", 0))
