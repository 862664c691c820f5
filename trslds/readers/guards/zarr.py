"""Checking a Zarr array before Zarr decodes it, since Zarr runs any codec that a store names, with no bound."""

import bz2
import json
import lzma
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np

from trslds.errors import InputError
from trslds.readers.faults import pickle_refused, quoted
from trslds.readers.guards.limits import Budget

_STREAMS: dict[str, Callable[[], Any]] = {
    "zlib": zlib.decompressobj,
    "gzip": lambda: zlib.decompressobj(wbits=31),
    "bz2": bz2.BZ2Decompressor,
    "lzma": lambda: lzma.LZMADecompressor(memlimit=1 << 27),
}
_BLOCKS = ("blosc", "zstd", "lz4")
_TEXT = ("vlen-utf8", "vlen-bytes")
_SIZE_KEEPING = ("bytes", "transpose", "shuffle", "bitround", "delta")
_TEXT_BYTES = 256
# Zarr's bookkeeping for one chunk, stored or not.
_CHUNK_OVERHEAD = 4096


@dataclass(frozen=True)
class Layout:
    name: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    item_bytes: int
    numeric: bool
    codecs: list[tuple[str, dict[str, Any]]]  # in the order of encoding
    shard: tuple[int, ...] | None = None
    sharding: dict[str, Any] | None = None

    @classmethod
    def of(cls, name: str, metadata: dict[str, Any]) -> "Layout":
        shard = sharding = None
        if metadata["zarr_format"] == 2:
            stages = [*(metadata.get("filters") or ()), metadata.get("compressor")]
            codecs = [(stage["id"], stage) for stage in stages if stage]
            chunks, kind = metadata["chunks"], metadata["dtype"]
        else:
            codecs = _named(metadata["codecs"])
            chunks, kind = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["data_type"]
            if [codec for codec, _ in codecs] == ["sharding_indexed"]:
                shard, sharding = tuple(chunks), codecs[0][1]
                chunks, codecs = sharding["chunk_shape"], _named(sharding["codecs"])
        if "pickle" in json.dumps(codecs).lower():
            raise pickle_refused(quoted(name))
        shape = tuple(metadata["shape"])
        if not all(isinstance(n, int) and n >= 0 for n in (*shape, *chunks, *(shard or ()))):
            raise InputError(f"the metadata of {quoted(name)} are damaged: its sizes are not whole numbers", "file")
        return cls(name, shape, tuple(chunks), *_item(kind), codecs, shard, sharding)

    def spend(self, budget: Budget) -> None:
        """Refuse unknown codecs, and charge for every chunk in full."""
        names = [codec for codec, _ in self.codecs if codec != "crc32c"]
        if names and (names[-1] in _STREAMS or names[-1] in _BLOCKS):
            names.pop()
        odd = [name for name in names if name not in _SIZE_KEEPING + _TEXT]
        odd += [
            name for name, config in self.codecs if config.get("astype", config.get("dtype")) != config.get("dtype")
        ]
        if self.sharding is not None:
            odd += [name for name, _ in _named(self.sharding["index_codecs"]) if name not in ("bytes", "crc32c")]
        if odd or not self.item_bytes:
            what = f"the codec {quoted(odd[0])}" if odd else "a data type"
            raise InputError(
                f"{quoted(self.name)} uses {what} that is not read here; save it with Zarr's defaults", "file"
            )
        outer = self.shard or self.chunks
        stored = math.prod(-(-extent // max(part, 1)) for extent, part in zip(self.shape, outer, strict=True))
        budget.spend(max(stored, 1) * self._per_shard * (self._chunk_bytes + _CHUNK_OVERHEAD), quoted(self.name))

    def check_chunk(self, data: bytes) -> None:
        """Refuse a stored chunk, or shard, that unpacks to more than its declared size."""
        if self.sharding is None:
            return self._check(data)
        size = 16 * self._per_shard
        stages = _named(self.sharding["index_codecs"])
        tail = 4 * sum(codec == "crc32c" for codec, _ in stages)
        at = 0 if self.sharding.get("index_location") == "start" else len(data) - size - tail
        order = ">" if stages[0][1].get("endian") == "big" else "<"
        for start, length in np.frombuffer(data, order + "u8", size // 8, at).reshape(-1, 2).tolist():
            if (start, length) != (2**64 - 1, 2**64 - 1):
                self._check(data[start : start + length])
        return None

    @property
    def _per_shard(self) -> int:
        return math.prod(-(-a // max(b, 1)) for a, b in zip(self.shard or self.chunks, self.chunks, strict=True))

    @property
    def _chunk_bytes(self) -> int:
        return math.prod(self.chunks) * self.item_bytes

    def _check(self, data: bytes) -> None:
        most = self._chunk_bytes + 64
        for codec, _ in reversed(self.codecs):
            if codec == "crc32c":
                data = data[:-4]
            elif codec in _STREAMS:
                stream = _STREAMS[codec]()
                data = stream.decompress(data, most)
                if not stream.eof or stream.unused_data:
                    raise self._overgrown()
            elif codec in _BLOCKS:
                data = self._unpacked(codec, data, most)
            elif codec in _TEXT and int.from_bytes(data[:4], "little") != math.prod(self.chunks):
                raise self._overgrown()

    def _unpacked(self, codec: str, data: bytes, most: int) -> bytes:
        # Blosc reads as many bytes as its header claims.
        if codec == "blosc" and not 16 <= int.from_bytes(data[12:16], "little") <= len(data):
            raise self._overgrown()
        out = np.zeros(self._chunk_bytes if self.numeric else most, np.uint8)
        try:
            numcodecs.get_codec({"id": codec}).decode(data, out)
        except (ValueError, RuntimeError) as error:
            raise self._overgrown() from error
        return out[:4].tobytes()

    def _overgrown(self) -> InputError:
        return InputError(
            f"a chunk of {quoted(self.name)} is damaged, cut short or unpacks past its declared size", "file"
        )


def _named(stages: list[Any]) -> list[tuple[str, dict[str, Any]]]:
    full: list[Any] = [{"name": stage} if isinstance(stage, str) else stage for stage in stages]
    return [(stage["name"].removeprefix("numcodecs."), stage.get("configuration") or {}) for stage in full]


def _item(kind: Any) -> tuple[int, bool]:
    """The bytes of one value, or 0 for a type that is not read, and whether it is a real number."""
    if isinstance(kind, dict):
        return max(int(kind.get("configuration", {}).get("length_bytes", 0)), 0), False
    if kind in ("string", "bytes", "variable_length_bytes", "|O"):
        return _TEXT_BYTES, False
    try:
        dtype = np.dtype(kind)
    except TypeError:
        return 0, False
    return dtype.itemsize, dtype.kind in "biuf"
