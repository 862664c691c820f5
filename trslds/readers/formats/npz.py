"""NumPy's .npy and .npz."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog, Entry
from trslds.readers.arrays.variables import Variables
from trslds.readers.faults import pickle_refused, quoted
from trslds.readers.guards.archive import open_archive
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Array

_LONGEST_HEADER = 10_000


@contextmanager
def open_npy(path: Path, budget: Budget) -> Iterator[Variables]:
    entry = _entry("array", lambda: path.open("rb"), path.stat().st_size, budget)
    yield Variables(Catalog([entry], "npy"), budget)


@contextmanager
def open_npz(path: Path, budget: Budget) -> Iterator[Variables]:
    with open_archive(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        budget.count(len(members))
        entries = [
            _entry(member.filename.removesuffix(".npy"), partial(archive.open, member), member.file_size, budget)
            for member in members
        ]
        yield Variables(Catalog(entries, "npz"), budget)


def _entry(name: str, opened: Callable[[], IO[bytes]], stored: int, budget: Budget) -> Entry:
    with opened() as stream:
        old = npy.read_magic(stream) == (1, 0)
        # NumPy reads the header before it checks its length.
        if int.from_bytes(stream.read(2 if old else 4), "little") > _LONGEST_HEADER:
            raise InputError(f"the header of {quoted(name)} is damaged: it is too long", "file")
        stream.seek(npy.MAGIC_LEN)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        present = stored - stream.tell()
    if dtype.hasobject:
        raise pickle_refused(f"{quoted(name)}, an array of Python objects,")
    size = math.prod(shape) * max(dtype.itemsize, 1)
    if min(shape, default=0) < 0 or (size > present and dtype.itemsize):
        raise InputError(f"is cut short: {quoted(name)} of shape {shape} needs {size} bytes and has {present}", "file")

    def load() -> list[Array]:
        budget.spend(size, quoted(name))
        with opened() as stream:
            return [npy.read_array(stream, allow_pickle=False)]

    return Entry(name, [shape], load, dtype.kind not in "biuf")
