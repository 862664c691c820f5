"""EEGLAB's data sets: (channel, time, epoch), in the MATLAB file or in an .fdt file beside it."""

from pathlib import PureWindowsPath

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly import windows
from trslds.readers.assembly.breaks import broken_at
from trslds.readers.assembly.curation import by_kind
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

# Where the types are numbers, EEGLAB marks a boundary with -99.
_BOUNDARY = ("boundary", "-99")


def read_eeglab(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if (data := _data(catalog, options)) is None:
        return None
    count, steps = (int(companions.number(catalog.beside(data, name)) or 0) for name in ("nbchan", "pnts"))
    if options.axes not in (None, "channel,time", "channel,time,trial"):
        options.refuse("axes" * data.text, "the samples in an .fdt file")
        return None
    options.refuse("kind time", "EEGLAB's samples")
    values = _from_fdt(catalog, data, budget) if data.text else data.load()[0]
    if values.size == 0 or values.size % (count * steps) or not (data.text or values.shape[0] == count):
        raise InputError(f"has {values.size} samples, which do not make {count} channels of {steps} steps", "file")
    catalog.use(data, "EEGLAB's samples, channel by time", "variable")
    names, kinds = (_texts(catalog.beside(data, f"chanlocs.{field}"), count) for field in ("labels", "type"))
    recording = Recording(values.reshape((count, steps, -1), order="F").T, names, counts=False)
    recording.curation, trials = kinds and by_kind(kinds), len(recording.trials)
    recording.step = step = companions.stored_step(catalog, data)
    if step is None:
        return recording
    recording.starts = np.full(trials, first := companions.number(catalog.beside(data, "xmin")) or 0.0)
    labels, latencies = _events(catalog, data)
    if trials > 1:
        return recording
    if (name := windows.event_name(options)) is not None:
        recording.events = windows.by_label(name, labels, first + (latencies - 1) * step)
    return broken_at(recording, latencies[np.isin(labels, _BOUNDARY)], "EEGLAB's boundary events")


def _data(catalog: Catalog, options: ReadOptions) -> Entry | None:
    data = catalog.get(options.variable) if options.variable else catalog.get("EEG.data") or catalog.get("data")
    if data is None or data.leaf != "data" or data.cells:
        return None
    sizes = (companions.number(catalog.beside(data, name)) or 0 for name in ("nbchan", "pnts"))
    return data if min(sizes) >= 1 else None


def _texts(entry: Entry | None, count: int) -> list[str] | None:
    texts = entry.texts() if entry is not None and entry.text else []
    return texts if len(texts) == count else None


def _events(catalog: Catalog, data: Entry) -> tuple[list[str], Floats]:
    """Each event's type, and its sample as MATLAB counts. A boundary lies between two samples."""
    kinds, latencies = (catalog.beside(data, f"event.{field}") for field in ("type", "latency"))
    if kinds is None or latencies is None or latencies.text or len(labels := kinds.texts()) != len(latencies.shapes):
        return [], np.empty(0)
    catalog.use(latencies, "the events", "event")
    return labels, np.array([array.flat[0] if array.size else np.nan for array in latencies.load()], np.float64)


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
