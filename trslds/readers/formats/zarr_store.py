"""Zarr, versions 2 and 3, as a folder or a zip of one."""

import base64
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.conventions import decoded, described
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.variables import Variables
from trslds.readers.formats.file import File
from trslds.readers.guards.folders import members_of
from trslds.readers.guards.limits import Budget
from trslds.readers.guards.zarr import Layout
from trslds.readers.recording import Array

_METADATA = ("zarr.json", ".zarray", ".zgroup")
Files = dict[str, Callable[[], bytes]]


@contextmanager
def open_zarr(file: File, budget: Budget) -> Iterator[Variables]:
    with warnings.catch_warnings():
        # They concern which data types and codecs the specification has taken up.
        warnings.simplefilter("ignore", zarr.errors.ZarrUserWarning)
        warnings.simplefilter("ignore", FutureWarning)
        with members_of(file.path) as members:
            files: Files = {name: partial(member.read, budget) for name, member in members.items()}
            yield Variables(Catalog(_entries(files, budget), "zarr"), budget)


def _entries(files: Files, budget: Budget) -> Iterator[Entry]:
    nodes = sorted((PurePosixPath(key) for key in files if key.rpartition("/")[2] in _METADATA), key=_depth)
    budget.count(len(nodes))
    # A zip may hold the store's folder, and not only its content.
    root = nodes[0].parent
    for node in nodes:
        if not node.is_relative_to(root):
            raise InputError("holds more than one Zarr store; zip one alone", "file")
        document = files[str(node)]()
        metadata = json.loads(document)
        beside = files.get(str(node.with_name(".zattrs")))
        attributes = json.loads(beside()) if beside else metadata.get("attributes", {})
        is_array = "shape" in metadata
        name = "/".join(node.parent.relative_to(root).parts) or ("array" if is_array else "")
        yield from described(name, attributes)
        if is_array:
            layout = Layout.of(name, metadata)
            dims = metadata.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS")
            if "_ARRAY_DIMENSIONS" in attributes:
                # There xarray keeps the mark of a missing value in version 2.
                attributes = attributes | {"_FillValue": metadata.get("fill_value")}
            elif isinstance(mark := attributes.get("_FillValue"), str) and layout.numeric:
                # JSON has no NaN, so in version 3 xarray packs a float's eight bytes.
                attributes = attributes | {"_FillValue": np.frombuffer(base64.b64decode(mark), "<f8")}
            yield Entry(
                name,
                [layout.shape],
                partial(_load, files, node, document, layout, attributes, budget),
                text=not layout.numeric,
                dims=tuple(str(dim or "") for dim in dims) if dims else None,
                aside=dims == [name.rpartition("/")[2]],
            )


def _depth(path: PurePosixPath) -> tuple[int, str]:
    return len(path.parts), str(path)


def _load(
    files: Files, node: PurePosixPath, document: bytes, layout: Layout, attributes: dict[str, Any], budget: Budget
) -> list[Array]:
    """Zarr is shown only this array's checked metadata and its checked chunks."""
    layout.spend(budget)
    content: dict[str, Any] = {node.name: Buffer.from_bytes(document)}
    prefix = str(node).removesuffix(node.name)
    for key, read in files.items():
        chunk = key.removeprefix(prefix)
        if key.startswith(prefix) and chunk and not chunk.strip("c0123456789./"):
            layout.check_chunk(data := read())
            content[chunk] = Buffer.from_bytes(data)
    array = zarr.open_array(MemoryStore(content, read_only=True), mode="r")
    return [decoded(np.asarray(array[...]), attributes, budget)]
