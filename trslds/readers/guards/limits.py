"""The size limit, which is checked before memory is taken."""

from trslds.errors import InputError

MAX_BYTES = 4 << 30
MAX_ARRAYS = 500_000
MAX_DEPTH = 32


class TooLargeError(InputError):
    """The data would pass the size limit once unpacked, binned or filled in."""


class Budget:
    """Bounds all that a reading unpacks, taken together, and each array that it builds."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.spent = 0
        self._arrays = 0

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def check(self, size: float, what: str, field: str = "file", advice: str = "") -> None:
        if not size <= self.limit:
            message = f"{what} would take at least {_in_words(size)}, past the limit of {_in_words(self.limit)}"
            raise TooLargeError(f"{message}; {advice}" if advice else message, field)

    def spend(self, size: int, what: str) -> None:
        self.check(self.spent + size, f"unpacking {what}")
        self.spent += size

    def count(self, arrays: int) -> None:
        """Arrays cost time and memory even when they are empty."""
        self._arrays += arrays
        if self._arrays > MAX_ARRAYS:
            raise TooLargeError(f"holds more than {MAX_ARRAYS:,} separate arrays, which is the limit", "file")


def _in_words(size: float) -> str:
    for unit, scale in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if size >= scale:
            return f"{min(size, 1e300) / scale:.4g} {unit}"
    return f"{size:.0f} bytes"
