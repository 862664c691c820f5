"""EEGLAB's data sets: (channel, time, epoch), in the MATLAB file or in an .fdt file beside it."""

import math
from pathlib import PureWindowsPath

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording


def read_eeglab(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    data = catalog.get(options.variable) if options.variable else catalog.get("EEG.data") or catalog.get("data")
    if data is None or data.leaf != "data" or data.cells or (options.axes and not data.text):
        return None
    count, steps = (_count(catalog.beside(data, name)) for name in ("nbchan", "pnts"))
    if not count or not steps:
        return None
    options.refuse("kind start stop time_unit max_gap", "EEGLAB's samples")
    values = _from_fdt(catalog, data, budget) if data.text else data.load()[0]
    if values.size == 0 or values.size % (count * steps) or not (data.text or values.shape[0] == count):
        raise InputError(f"has {values.size} samples, which do not make {count} channels of {steps} steps", "file")
    catalog.use(data, "EEGLAB's samples, channel by time", "variable")
    labels = catalog.beside(data, "chanlocs.labels")
    names = labels.texts() if labels is not None and labels.text and len(labels.shapes) == count else None
    recording = Recording(
        values.reshape((count, steps, -1), order="F").T, names if names and len(names) == count else None
    )
    if options.sample_rate is None:
        recording.step = companions.stored_step(catalog, data)
    return recording


def _count(entry: Entry | None) -> int:
    if entry is None or entry.text or entry.size != 1:
        return 0
    value = float(entry.load()[0].item())
    return int(value) if math.isfinite(value) and value > 0 else 0


def _from_fdt(catalog: Catalog, data: Entry, budget: Budget) -> Array:
    """Only an .fdt file in the same folder is read, whatever path the data set gives."""
    name = PureWindowsPath(data.texts()[0]).stem + ".fdt"
    # A data set that was renamed keeps the old name inside.
    places = (
        [catalog.path.with_suffix(".fdt"), catalog.path.parent / name] if catalog.path and name.isprintable() else []
    )
    for place in places:
        if place.is_file():
            budget.spend(place.stat().st_size, quoted(place.name))
            return np.fromfile(place, "<f4")
    raise InputError(
        f"its samples are in {quoted(name)}, which is not beside it; read the two from one folder, or have EEGLAB "
        "save the data set as one file",
        "file",
    )
