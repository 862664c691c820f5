"""Opening HDF5 so that it reads nothing but itself, and no more than the size limit."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.faults import quoted, require
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Array

# What a Python string or a reference takes, about.
_OBJECT_BYTES = 64


@contextmanager
def guarded_file(path: Path, budget: Budget, form: str, extra: str = "hdf5") -> Iterator[tuple[Any, dict[str, Any]]]:
    """The open file and its objects by path, none of which leads to another file."""
    h5py = require("h5py", extra, form)
    try:
        file = _opened(h5py, path)
    except OSError as error:
        if sizes := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error)):
            raise InputError(f"is cut short: it needs {sizes[2]} bytes and has {sizes[1]}", "file") from error
        raise
    with file:
        links: list[tuple[bytes, int]] = []
        file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
        budget.count(len(links))
        # All are checked before any is followed, since a soft link may lead through an external one.
        for name, kind in links:
            if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
                raise _outside(name.decode(errors="replace"), "an external link")
        objects = {name.decode(errors="replace"): file[name] for name, kind in links if kind == h5py.h5l.TYPE_HARD}
        for item in objects.values():
            if isinstance(item, h5py.Dataset):
                check_storage(item)
        yield file, objects


def _opened(h5py: Any, path: Path) -> Any:
    """With no lock, unless this process has the file open already: HDF5 then insists on the same setting."""
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "lock" not in str(error).replace(str(path), ""):
                raise
    return h5py.File(path, "r", locking=True)


def check_storage(dataset: Any) -> None:
    if dataset.is_virtual:
        raise _outside(dataset.name, "a virtual data set")
    if dataset.external:
        raise _outside(dataset.name, "kept in external storage")


def size_of(dataset: Any, shape: tuple[int, ...] | None = None) -> int:
    item = max(dataset.dtype.itemsize, _OBJECT_BYTES if dataset.dtype.hasobject else 1)
    return int(math.prod((dataset.shape or ()) if shape is None else shape) * item)


def loaded(dataset: Any, budget: Budget, rows: slice | None = None) -> Array:
    """The data set, or a run of its rows."""
    # A reference can lead to a data set that no link names.
    check_storage(dataset)
    if dataset.chunks:
        budget.check(size_of(dataset, dataset.chunks), f"one chunk of {quoted(dataset.name)}")
    shape = None if rows is None else (rows.stop - rows.start, *dataset.shape[1:])
    budget.spend(size_of(dataset, shape), quoted(dataset.name))
    return np.asarray(dataset[() if rows is None else rows])


def _outside(name: str, what: str) -> InputError:
    return InputError(
        f"{quoted(name)} is {what}, which reads from other files and so is refused; copy the data into this file",
        "file",
    )
