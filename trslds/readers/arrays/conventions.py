"""The attributes with which xarray and netCDF describe an array in HDF5 or Zarr."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trslds.readers.arrays.entry import Entry
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Array


def described(owner: str, attributes: Mapping[str, Any]) -> Iterator[Entry]:
    return (Entry.of(f"{owner}/{key}".lstrip("/"), value) for key, value in attributes.items())


def decoded(array: Array, attributes: Mapping[str, Any], budget: Budget) -> Array:
    """The values that packed numbers stand for, with NaN for the mark of a missing one."""
    numbers = {
        key: float(np.ravel(attributes[key])[0])
        for key in ("_FillValue", "missing_value", "scale_factor", "add_offset")
        if key in attributes and np.asarray(attributes[key]).dtype.kind in "iuf"
    }
    numbers = {key: value for key, value in numbers.items() if not np.isnan(value)}
    if not numbers or array.dtype.kind not in "iuf":
        return array
    budget.check(8 * array.size, "decoding an array")
    missing = (array == numbers.get("_FillValue", np.nan)) | (array == numbers.get("missing_value", np.nan))
    values = array.astype(np.float64) * numbers.get("scale_factor", 1.0) + numbers.get("add_offset", 0.0)
    return np.where(missing, np.nan, values)
