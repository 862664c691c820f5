"""Sharing a block's work among threads. The pieces depend on the data alone, so the draws never depend on threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import pairwise
from operator import add
from typing import TypeVar

import numpy as np

from trslds.arrays import Floats

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_SUBTOTALS = 64


class Threads:
    def __init__(self, count: int = 1) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count - 1, "trslds-block") if count > 1 else None

    def map(self, work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
        """The result of each piece, in order."""
        if self._pool is None or len(pieces) == 1:
            return [*map(work, pieces)]

        def run(share: Sequence[Piece]) -> list[Result]:
            return [*map(work, share)]

        size = -(-len(pieces) // self._count)
        others = [self._pool.submit(run, pieces[at : at + size]) for at in range(size, len(pieces), size)]
        return run(pieces[:size]) + [result for other in others for result in other.result()]

    def total(self, work: Callable[[Piece], Floats], pieces: Sequence[Piece]) -> Floats:
        """The sum of the pieces' results. Only subtotals are kept, since all the results may outweigh the data."""
        if len(pieces) <= _MOST_SUBTOTALS:
            return np.asarray(reduce(add, self.map(work, pieces)))
        groups = spans(0, len(pieces), -(-len(pieces) // _MOST_SUBTOTALS))
        return np.asarray(sum(self.map(lambda group: sum(map(work, pieces[slice(*group)])), groups)))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


def spans(first: int, stop: int, longest: int) -> list[tuple[int, int]]:
    """Cut a range into nearly equal spans."""
    count = max(1, -(-(stop - first) // longest))
    cuts = [first + (stop - first) * piece // count for piece in range(count + 1)]
    return list(pairwise(cuts))
