"""HDF5, and netCDF 4 with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.conventions import decoded, described
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.variables import Variables
from trslds.readers.formats.file import File
from trslds.readers.formats.nwb.session import open_session
from trslds.readers.formats.pandas_hdf import stored_frames
from trslds.readers.guards.hdf5 import guarded_file, loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Source

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


@contextmanager
def open_hdf5(source: File, budget: Budget) -> Iterator[Source]:
    with guarded_file(source.path, budget, "HDF5") as (file, objects):
        if "nwb_version" in file.attrs:
            with open_session(file, objects, budget) as session:
                yield session
        elif {"frames", "instances", "pred_points"} <= set(objects):
            raise InputError("is a SLEAP project; in SLEAP, export it as Analysis HDF5 or Analysis CSV", "file")
        elif frames := {name: item for name, item in objects.items() if "pandas_type" in item.attrs}:
            yield stored_frames(frames, budget)
        else:
            yield Variables(Catalog(_entries(file, objects, budget), "hdf5"), budget)


@contextmanager
def open_nwb(source: File, budget: Budget) -> Iterator[Source]:
    with guarded_file(source.path, budget, "NWB", "nwb") as (file, objects):
        if "nwb_version" not in file.attrs:
            raise InputError("is named .nwb, but is plain HDF5 with no NWB 2 session in it; rename it to .h5", "file")
        with open_session(file, objects, budget) as session:
            yield session


def _entries(file: Any, objects: dict[str, Any], budget: Budget) -> Iterator[Entry]:
    yield from described("", _attributes(file))
    for name, item in objects.items():
        attributes = _attributes(item)
        yield from described(name, attributes)
        if getattr(item, "shape", None) is not None and _BARE_DIMENSION not in str(attributes.get("NAME")):
            budget.count(len(item.dtype.names or ()))
            yield from _entry(name, item, attributes, budget).by_field(item.dtype)


def _attributes(item: Any) -> dict[str, Any]:
    """All but those that hold references or records, which HDF5 keeps for its own use."""
    import h5py

    kinds = {key: item.attrs.get_id(key).dtype for key in item.attrs}
    return {key: item.attrs[key] for key, kind in kinds.items() if kind.kind in "biuf" or h5py.check_string_dtype(kind)}


def _entry(name: str, dataset: Any, attributes: dict[str, Any], budget: Budget) -> Entry:
    dims = tuple(dim.label or (str(dim[0].name).rpartition("/")[2] if len(dim) else "") for dim in dataset.dims)
    return Entry(
        name,
        [dataset.shape],
        lambda: [decoded(loaded(dataset, budget), attributes, budget)],
        text=dataset.dtype.kind not in "biuf",
        dims=dims if any(dims) else None,
        aside=bool(dataset.is_scale),
    )
