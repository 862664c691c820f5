"""MATLAB's v7.3 format: HDF5 with its axes reversed, and cells as references."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.variables import Variables
from trslds.readers.formats.file import File
from trslds.readers.formats.matlab import EMPTY, Cells, Leaf, Node, entries, opaque
from trslds.readers.guards.hdf5 import check_storage, guarded_file, loaded
from trslds.readers.guards.limits import MAX_DEPTH, Budget
from trslds.readers.names import as_text
from trslds.readers.recording import Array

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


@contextmanager
def open_mat73(source: File, budget: Budget) -> Iterator[Variables]:
    with guarded_file(source.path, budget, "MATLAB v7.3") as (file, _):
        walk = _Walk(file, budget)
        tree = {name: walk.node(file[name], 0) for name in file if not name.startswith("#")}
        yield Variables(Catalog(entries("", tree, budget), "mat", path=source.own_path), budget)


class _Walk:
    def __init__(self, file: Any, budget: Budget) -> None:
        self.file = file
        self.budget = budget
        # Many references may lead to one object.
        self.seen: dict[Any, Node] = {}

    def node(self, item: Any, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(f"nests structs and cells more than {MAX_DEPTH} deep, or in a circle", "file")
        if item.id not in self.seen:
            self.seen[item.id] = self._dataset(item, depth) if hasattr(item, "dtype") else self._group(item, depth)
        return self.seen[item.id]

    def _group(self, group: Any, depth: int) -> Node:
        if "MATLAB_sparse" in group.attrs:
            shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
            return Leaf(shape, lambda: self._dense(group, shape))
        if _class_of(group) != "struct":
            return opaque(_class_of(group))
        fields = {name: self.node(item, depth + 1) for name, item in group.items()}
        columns = {name: node for name, node in fields.items() if isinstance(node, Cells)}
        # A struct array keeps each field as references that, unlike a cell array's, have no class.
        if not fields or len(columns) < len(fields) or any(_class_of(item) for item in group.values()):
            return fields
        rows = zip(*(cells.items for cells in columns.values()), strict=True)
        return Cells(next(iter(columns.values())).shape, [dict(zip(columns, row, strict=True)) for row in rows])

    def _dataset(self, dataset: Any, depth: int) -> Node:
        check_storage(dataset)
        kind, shape = _class_of(dataset), dataset.shape[::-1]
        if dataset.attrs.get("MATLAB_empty"):
            return EMPTY
        if dataset.dtype.hasobject and kind in ("cell", ""):
            self.budget.count(math.prod(shape))
            references = loaded(dataset, self.budget).T.flat
            return Cells(shape, [self.node(self.file[reference], depth + 1) for reference in references])
        if kind == "char":
            return Leaf(shape[:1], lambda: _text(loaded(dataset, self.budget).T), text=True)
        if kind in _NUMERIC and dataset.dtype.kind in "biuf":
            return Leaf(shape, lambda: loaded(dataset, self.budget).T)
        return opaque("" if kind in _NUMERIC else kind)

    def _dense(self, group: Any, shape: tuple[int, int]) -> Array:
        values = loaded(group["data"], self.budget) if "data" in group else np.empty(0)
        self.budget.spend(math.prod(shape) * values.itemsize, "a sparse matrix")
        dense = np.zeros(shape, values.dtype)
        if len(values):
            starts = loaded(group["jc"], self.budget)
            columns = np.searchsorted(starts, np.arange(len(values), dtype=starts.dtype), "right") - 1
            dense[loaded(group["ir"], self.budget), columns] = values
        return dense


def _class_of(item: Any) -> str:
    return as_text(item.attrs.get("MATLAB_class", ""))


def _text(codes: Array) -> Array:
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(codes)])
