"""Query results as MATLAB files."""

import io
import json
import re
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from trslds.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_LONGEST_MATLAB_NAME = 63


def to_mat(dataset: "xr.Dataset") -> bytes:
    """Any result as a MATLAB v5 file: its variables and coordinates, with the structs `dims` and `attrs`.

    Text becomes cell arrays of strings. Labels and positions count from 0, as they do in Python.
    """
    from scipy.io import savemat

    names = _matlab_names(dataset.variables, taken=("dims", "attrs"))
    content: dict[str, Any] = {new: _matlab_value(dataset.variables[old].values) for old, new in names.items()}
    content["dims"] = {new: _matlab_value([str(dim) for dim in dataset[old].dims]) for old, new in names.items()}
    content["attrs"] = {new: _matlab_value(dataset.attrs[old]) for old, new in _matlab_names(dataset.attrs).items()}
    for old in names:
        if dataset.variables[old].nbytes >= 1 << 31:
            raise InputError(f"{old} takes over 2 GiB, the most that a .mat file holds; ask for fewer trials", "format")
    file: Any = io.BytesIO()  # SciPy takes a stream, though its stubs ask for a path
    savemat(file, content, do_compression=True, long_field_names=True, oned_as="column")
    return bytes(file.getvalue())


def _matlab_names(names: Iterable[Hashable], taken: tuple[str, ...] = ()) -> dict[Hashable, str]:
    valid: dict[Hashable, str] = {}
    for name in names:
        stem = re.sub(r"^(?![A-Za-z])", "v", re.sub(r"\W", "_", str(name), flags=re.ASCII))[:_LONGEST_MATLAB_NAME]
        new, count = stem, 1
        while new in taken or new in valid.values():
            count += 1
            new = f"{stem[: _LONGEST_MATLAB_NAME - 6]}_{count}"
        valid[name] = new
    return valid


def _matlab_value(value: Any) -> Any:
    if value is None:
        return np.empty((0, 0))
    if isinstance(value, str):
        return value
    if isinstance(value, dict) or (isinstance(value, list | tuple) and not all(map(np.isscalar, value))):
        return json.dumps(value, default=str)
    array = np.asarray(value)
    if array.dtype.kind in "iu":
        # MATLAB's integers round every quotient, and do not mix with its other types.
        return array.astype(np.float64) if np.abs(array).max(initial=0) < 2**53 else array
    if array.dtype.kind in "bfc" and (array.size or isinstance(value, np.ndarray)):
        return array
    return array.astype(str).astype(object)
