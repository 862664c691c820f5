"""One Zarr array: its metadata, and its chunks as bytes.

Chunks are coded here and not by zarr-python, which takes a millisecond over each and writes it straight to its
final place, where a commit needs it staged first.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.store.objects import StoreError

Values = NDArray[Any]
Fetch = Callable[[Sequence[str]], list[bytes | None]]

# Draws hardly compress, so this level only squeezes out padding and repeats, at the speed of a copy.
_COMPRESSION = {"level": -1, "checksum": True}
_ZSTD = Zstd(**_COMPRESSION)
_CHUNKS_AT_ONCE = 16


@dataclass(frozen=True)
class Array:
    """Cut into runs of `rows` along axis `axis`. Each index of the axes before that has chunks of its own."""

    path: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    axis: int
    rows: int
    dtype: str = "float64"
    description: str = ""

    @property
    def row_shape(self) -> tuple[int, ...]:
        return self.shape[self.axis + 1 :]

    @property
    def empty(self) -> bool:
        """Whether the model lacks this variable. Such arrays are left out of the store."""
        return prod(self.row_shape) == 0

    @property
    def fill(self) -> float:
        return np.nan if self.dtype == "float64" else -1

    def metadata(self) -> dict[str, Any]:
        text = self.dtype == "string"
        coding = {"name": "vlen-utf8", "configuration": {}} if text else _LITTLE_ENDIAN
        chunk_shape = [1] * self.axis + [self.rows] + list(self.row_shape)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "" if text else "NaN" if self.dtype == "float64" else -1,
            "codecs": [coding, {"name": "zstd", "configuration": _COMPRESSION}],
            "dimension_names": list(self.dimensions),
            "attributes": {"description": self.description},
        }

    def key(self, place: tuple[int, ...], block: int) -> str:
        return f"{self.path}/c.{'.'.join(map(str, (*place, block)))}{'.0' * len(self.row_shape)}"

    def keys(self, place: tuple[int, ...], rows: int) -> list[str]:
        """The chunks that hold the first `rows` rows."""
        return [] if self.empty else [self.key(place, block) for block in range(-(-rows // self.rows))]

    def blank(self) -> Values:
        return np.full((self.rows, *self.row_shape), self.fill, self.dtype)

    def encode(self, rows: Values) -> bytes:
        if self.dtype == "string":
            return bytes(_ZSTD.encode(VLenUTF8().encode(rows)))
        if len(rows) < self.rows:
            rows = np.concatenate([rows, self.blank()[len(rows) :]])
        return bytes(_ZSTD.encode(np.ascontiguousarray(rows, np.dtype(self.dtype).newbyteorder("<"))))

    def chunks(self, place: tuple[int, ...], values: Values) -> Iterator[tuple[str, bytes]]:
        """The objects that hold `values`, made one at a time."""
        for block, key in enumerate(self.keys(place, len(values))):
            yield key, self.encode(values[block * self.rows : (block + 1) * self.rows])

    def decode(self, key: str, content: bytes | None) -> Values:
        if content is None:
            raise StoreError(f"the store is damaged: {key} is missing")
        try:
            flat = np.frombuffer(_ZSTD.decode(content), np.dtype(self.dtype).newbyteorder("<"))
            return flat.reshape(self.rows, *self.row_shape)
        except (RuntimeError, ValueError) as error:
            raise StoreError(f"the store is damaged: {key} cannot be decoded ({error})") from error

    def read(self, fetch: Fetch, places: Sequence[tuple[int, ...]], rows: Ints) -> Values:
        """(place, row, ...), from only the chunks that hold these rows."""
        values = np.empty((len(places), len(rows), *self.row_shape), self.dtype)
        if values.size == 0:
            return values
        blocks = rows // self.rows
        order = np.argsort(blocks, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
        wanted = [
            (self.key(place, int(blocks[group[0]])), index, group)
            for index, place in enumerate(places)
            for group in groups
        ]
        for at in range(0, len(wanted), _CHUNKS_AT_ONCE):
            batch = wanted[at : at + _CHUNKS_AT_ONCE]
            for (key, index, group), content in zip(batch, fetch([key for key, _, _ in batch]), strict=True):
                values[index, _run(group)] = self.decode(key, content)[_run(rows[group] % self.rows)]
        return values


_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


def _run(indices: Ints) -> Ints | slice:
    """A slice where one will do, since it copies several times as fast."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def rows_within(budget: int, row_shape: Sequence[int], most: int) -> int:
    """How many rows of doubles to put in a chunk of `budget` bytes."""
    return max(1, min(most, budget // max(8 * prod(row_shape), 1)))


def select(which: slice | Sequence[int] | Ints | None, count: int, what: str) -> Ints:
    """Indices below `count`: all of them, a slice of them, or those given."""
    if which is None or isinstance(which, slice):
        return np.arange(*(which or slice(None)).indices(count))
    indices = np.asarray(which, np.int64).reshape(-1)
    if (outside := indices[(indices < 0) | (indices >= count)]).size:
        raise IndexError(f"there is no {what} {outside[0]}: the store holds {count}")
    return indices
