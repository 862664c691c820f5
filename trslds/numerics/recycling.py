"""Memory that every sweep needs anew. Large arrays go back to the system when freed, and fresh pages are slow."""

import math
import weakref

import numpy as np

from trslds.arrays import Floats

# The C library keeps up to 32 MB by itself.
_FEWEST_VALUES = 1 << 22


class Recycler:
    """For arrays of one purpose. It keeps the memory of as many as were ever in use at once."""

    def __init__(self) -> None:
        self._unused: list[Floats] = []

    def empty(self, *shape: int) -> Floats:
        """As `np.empty`. The memory is handed out again only when the array and all its views are gone."""
        if (size := math.prod(shape)) < _FEWEST_VALUES:
            return np.empty(shape)
        memory = self._at_least(size)
        # Through a buffer, so that views refer to `lent` and not to the memory beneath it.
        lent = np.frombuffer(memory.data, count=size)
        weakref.finalize(lent, self._unused.append, memory)
        return lent.reshape(shape)

    def _at_least(self, size: int) -> Floats:
        try:
            memory = self._unused.pop()
        except IndexError:  # asking first would race with other threads
            return np.empty(size)
        return memory if len(memory) >= size else np.empty(size)
