"""MATLAB's v5 format, which `save -v6` and `-v7` write."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.variables import Variables
from trslds.readers.formats.file import File
from trslds.readers.formats.matlab import EMPTY, Cells, Leaf, Node, entries, opaque
from trslds.readers.guards.limits import Budget
from trslds.readers.guards.mat5 import checked_variables
from trslds.readers.names import as_text
from trslds.readers.recording import Array


@contextmanager
def open_mat5(file: File, budget: Budget) -> Iterator[Variables]:
    with file.path.open("rb") as stream:
        tree = variables(stream, budget)
    yield Variables(Catalog(entries("", tree, budget), "mat", path=file.own_path), budget)


def variables(stream: IO[bytes], budget: Budget) -> dict[str, Node]:
    tree: dict[str, Node] = {}
    with warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read.
        warnings.filterwarnings("error", "Unreadable variable")
        for variable in checked_variables(stream, budget):
            content: Any = io.BytesIO(variable)
            try:
                loaded = loadmat(content)
            except Warning as fault:
                raise InputError(f"is a damaged MATLAB file: {fault}", "file") from fault
            for name, value in loaded.items():
                if not name.startswith("__"):
                    # SciPy leaves an object's name inside it.
                    tree[_field(value, "s0") or name] = _node(value, budget)
    return tree


def _field(value: Any, *names: str) -> str:
    """Text from the description of an object."""
    present = [name for name in names if isinstance(value, MatlabOpaque) and name in (value.dtype.names or ())]
    return as_text(value[present[0]].flat[0]) if present else ""


def _node(value: Any, budget: Budget) -> Node:
    if hasattr(value, "tocsc"):
        return Leaf(value.shape, lambda: _dense(value, budget), value.dtype.kind not in "biuf")
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return opaque(_field(value, "s2", "_Class") or getattr(value, "classname", ""))
    if value.size == 0:
        return EMPTY
    if fields := value.dtype.names:
        structs: list[Node] = [{field: _node(item[field], budget) for field in fields} for item in value.flat]
        return structs[0] if len(structs) == 1 else Cells(value.shape, structs)
    if value.dtype.hasobject:
        return Cells(value.shape, [_node(item, budget) for item in value.flat])
    return Leaf(value.shape, lambda: value, value.dtype.kind not in "biuf")


def _dense(matrix: Any, budget: Budget) -> Array:
    budget.spend(math.prod(matrix.shape) * matrix.dtype.itemsize, "a sparse matrix")
    matrix = matrix.tocsc()
    # SciPy would follow a damaged index out of the array.
    matrix.check_format(full_check=True)
    return np.asarray(matrix.toarray())
