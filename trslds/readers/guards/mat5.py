"""Checking a MATLAB v5 file's layout before SciPy parses it.

SciPy's compiled reader trusts the sizes and type codes in a file: a damaged one can make it take any amount of memory,
or crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from trslds.errors import InputError
from trslds.readers.guards.limits import MAX_DEPTH, Budget

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX = 1 << 11


def checked_variables(stream: IO[bytes], budget: Budget) -> Iterator[bytes]:
    """Each variable as an unpacked file of its own."""
    end = stream.seek(0, 2)
    stream.seek(0)
    header = stream.read(_HEADER)
    if len(header) < _HEADER:
        raise _cut_short(_HEADER, end)
    if header[124:] not in (b"\0\1IM", b"\1\0MI"):
        raise _damaged("its header names no known version")
    order = "<" if header.endswith(b"IM") else ">"
    while (at := stream.tell()) < end:
        tag = stream.read(8)
        kind, size = struct.unpack(order + "II", tag.ljust(8, b"\0"))
        if at + 8 + size > end:
            raise _cut_short(at + 8 + size, end)
        budget.check(size, "a variable")
        if kind == _COMPRESSED:
            variable = header + _inflated(stream.read(size), order, budget)
        else:
            budget.spend(size, "its variables")
            variable = header + tag + stream.read(size)
        _Walk(variable, order, budget).matrix(_HEADER, len(variable), 0)
        yield variable


def _inflated(packed: bytes, order: str, budget: Budget) -> bytes:
    size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed, 8))[1]
    budget.spend(size, "its variables")
    inflater = zlib.decompressobj()
    # Room for padding, so that the stream reaches its checksum.
    unpacked = inflater.decompress(packed, size + 24)
    if not inflater.eof:
        raise _damaged("a compressed variable does not end where it says")
    return unpacked


class _Walk:
    """Visits the elements in the order in which SciPy will."""

    def __init__(self, data: bytes, order: str, budget: Budget) -> None:
        self.data = data
        self.order = order
        self.budget = budget

    def matrix(self, at: int, end: int, depth: int) -> int:
        """Check the array that starts at `at`, and return where it ends."""
        kind, size = self._tag(at, end)
        if kind != _MATRIX:
            raise _damaged(f"an element of type {kind} stands where an array should")
        if depth > MAX_DEPTH:
            raise InputError(f"nests structs and cells more than {MAX_DEPTH} deep", "file")
        if size == 0 and depth:
            return at + 8
        flags, at = self._integers(at + 8, end)
        if len(flags) != 2:
            raise _damaged("an array has no flags")
        form, parts = flags[0] & 0xFF, 2 if flags[0] & _COMPLEX else 1
        if form == _OPAQUE:
            return self.matrix(self._skip(at, end, 3), end, depth + 1)
        dims, at = self._integers(at, end)
        if len(dims) < 2 or min(dims) < 0:
            raise _damaged(f"an array has the size {dims}")
        count, at = math.prod(dims), self._skip(at, end, 1)
        if form in _NUMERIC:
            return self._skip(at, end, parts)
        if form == _CHAR:
            self.budget.spend(4 * count, "its text")
            return self._skip(at, end, 1)
        if form == _SPARSE:
            return self._sparse(at, end, dims, parts)
        if form in (_STRUCT, _OBJECT):
            width, at = self._integers(self._skip(at, end, form == _OBJECT), end)
            _, _, size, at = self._element(at, end)
            if len(width) != 1 or width[0] < 1:
                raise _damaged("a struct's field names cannot be read")
            fields = size // width[0]
            self.budget.count(fields or count)
            count *= fields
        elif form == _FUNCTION:
            count = 1
        elif form != _CELL:
            raise _damaged(f"an array is of the unknown class {form}")
        self.budget.count(count)
        for _ in range(count):
            at = self.matrix(at, end, depth + 1)
        return at

    def _sparse(self, at: int, end: int, dims: list[int], parts: int) -> int:
        """The columns' starts are followed unchecked as soon as the matrix is loaded."""
        kind, start, size, at = self._element(self._skip(at, end, 1), end)
        if kind not in (5, 6) or len(dims) != 2 or size // 4 <= dims[1]:
            raise _damaged("a sparse matrix has no index")
        starts = np.frombuffer(self.data, self.order + "i4", dims[1] + 1, start)
        if starts[0] != 0 or (starts[1:] < starts[:-1]).any():
            raise _damaged("a sparse matrix's index is out of order")
        return self._skip(at, end, parts)

    def _tag(self, at: int, end: int) -> tuple[int, int]:
        if at + 8 > end:
            raise _damaged("a variable ends too soon")
        kind, size = struct.unpack_from(self.order + "II", self.data, at)
        return kind, size

    def _element(self, at: int, end: int) -> tuple[int, int, int, int]:
        """The type, start and size of a run of numbers, and where the next element starts."""
        kind, size = self._tag(at, end)
        if kind >> 16:
            # Up to four bytes share the tag's eight.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, at + 4, 4
        else:
            start, room = at + 8, size + -size % 8
        if kind not in _DATA_TYPES or size > room or start + size > end:
            raise _damaged(f"an element claims {size} bytes of type {kind}")
        return kind, start, size, start + room

    def _skip(self, at: int, end: int, elements: int) -> int:
        for _ in range(elements):
            at = self._element(at, end)[3]
        return at

    def _integers(self, at: int, end: int) -> tuple[list[int], int]:
        kind, start, size, at = self._element(at, end)
        if kind not in (5, 6) or size > 128 or size % 4:
            raise _damaged("an array's description cannot be read")
        return list(struct.unpack_from(f"{self.order}{size // 4}i", self.data, start)), at


def _cut_short(needed: int, present: int) -> InputError:
    return InputError(f"is cut short: it needs at least {needed} bytes and has {present}", "file")


def _damaged(cause: str) -> InputError:
    return InputError(f"is a damaged MATLAB file: {cause}", "file")
