"""MATLAB's v5 format, which `save -v6` and `-v7` write."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.variables import Variables
from trslds.readers.formats.matlab import EMPTY, OPAQUE, Cells, Leaf, Node, entries
from trslds.readers.guards.limits import Budget
from trslds.readers.guards.mat5 import checked_variables
from trslds.readers.recording import Array


@contextmanager
def open_mat5(path: Path, budget: Budget) -> Iterator[Variables]:
    tree: dict[str, Node] = {}
    with path.open("rb") as stream, warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read.
        warnings.filterwarnings("error", "Unreadable variable")
        for variable in checked_variables(stream, budget):
            file: Any = io.BytesIO(variable)
            loaded = loadmat(file)
            tree |= {name: _node(value, budget) for name, value in loaded.items() if not name.startswith("__")}
    yield Variables(Catalog(entries("", tree, budget), "mat"), budget)


def _node(value: Any, budget: Budget) -> Node:
    if hasattr(value, "tocsc"):
        return Leaf(value.shape, lambda: _dense(value, budget), value.dtype.kind not in "biuf")
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabObject | MatlabOpaque):
        return OPAQUE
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
