"""A cache that threads share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from cachetools import LRUCache, cached

from trslds import interruption

Value = TypeVar("Value")
_ENTRY_BYTES = 1 << 16  # charged to every entry, so that small ones are bounded too
_SECONDS_BETWEEN_CHECKS = 0.1


class _Interruptible(threading.Condition):
    def wait(self, timeout: float | None = None) -> bool:
        interruption.check()
        return super().wait(_SECONDS_BETWEEN_CHECKS)


class Cache:
    """Works each value out once, however many threads ask, and drops the least lately used past `limit` bytes."""

    def __init__(self, limit: int) -> None:
        values = LRUCache[Hashable, Any](limit, lambda value: _ENTRY_BYTES + _size(value))
        self._get = cached(values, lambda key, _: key, condition=_Interruptible())(lambda _, compute: compute())

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        interruption.check()
        return cast(Value, self._get(key, compute))


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple | list) else int(getattr(value, "nbytes", 0))
