"""xarray's DataArray and Dataset."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.variables import Variables
from trslds.readers.guards.limits import Budget


def xarray_source(data: Any, field: str, budget: Budget) -> Variables:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=field)
    if not isinstance(data, xr.Dataset):
        raise InputError(f"{field} is an xarray {type(data).__name__}; pass a DataArray or a Dataset", field)
    return Variables(Catalog(_entries(data), "xarray"), budget)


def _entries(dataset: xr.Dataset) -> Iterator[Entry]:
    yield from (Entry.of(str(key), value) for key, value in dataset.attrs.items())
    for name, variable in dataset.variables.items():
        yield from (Entry.of(f"{name}/{key}", value) for key, value in variable.attrs.items())
        if variable.dtype.kind in "mM" and variable.size:
            moments = variable.values
            elapsed = moments - moments.flat[0] if variable.dtype.kind == "M" else moments
            yield Entry.of(str(name), elapsed / np.timedelta64(1, "s"))
            yield Entry.of(f"{name}/units", "s")
        else:
            yield _entry(str(name), variable, name in dataset.coords)


def _entry(name: str, variable: xr.Variable, aside: bool) -> Entry:
    text = variable.dtype.kind not in "biuf"
    return Entry(
        name, [variable.shape], lambda: [variable.values], text, dims=tuple(map(str, variable.dims)), aside=aside
    )
