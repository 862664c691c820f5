"""Spike times in one array or cell array: a vector for each unit, or rows of unit and time."""

import math
import re

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.trains import Trains, as_pairs, of_ids
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.names import names_spike_times, plain
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array


def by_index(entry: Entry, catalog: Catalog, budget: Budget) -> Entry:
    """Units' times that lie end to end, as in NWB, as a cell for each unit."""
    index = catalog.beside(entry, f"{entry.leaf}_index")
    if index is None or index.text or entry.cells or index.cells or not names_spike_times(entry.leaf):
        return entry
    ends = index.load()[0].ravel().astype(np.int64)
    budget.count(len(ends))
    if not len(ends) or ends[-1] != entry.size or (np.diff(ends, prepend=0) < 0).any():
        raise InputError(f"{index} does not give the end of each unit in {entry}", "file")
    catalog.use(index, "the end of each unit's spikes")
    trains = np.split(entry.load()[0].ravel(), ends[:-1])
    return Entry(entry.name, [train.shape for train in trains], lambda: trains, cells=(len(trains),))


def trains_in(entry: Entry, names: list[str] | None, options: ReadOptions, budget: Budget) -> Trains:
    if entry.vectors:
        # NaN pads some labs' spike trains.
        flat = [array[~np.isnan(array)] for array in entry.load()]
        trials = [[flat[index] for index in row] for row in _cell_layout(entry, options.axes)]
        return Trains(trials, names if names is not None and len(names) == len(trials[0]) else None)
    if entry.cells is not None or len(entry.shapes[0]) != 2 or 2 not in entry.shapes[0]:
        raise InputError(f"{entry} is neither cells of spike times nor pairs of unit and time", "kind")
    if (pairs := as_pairs(entry.load()[0].astype(np.float64))) is None:
        raise InputError(f"neither column of {entry} holds whole numbers that could be units", "kind")
    return of_ids(*pairs, None, options, budget)


def seem_spike_times(entry: Entry, name: str, options: ReadOptions) -> bool:
    """Vectors that only ever rise, in cells or under a `name` that says so."""
    if not entry.vectors or "time" in (options.axes or ""):
        return False
    if entry.cells is None and not (plain(name).startswith("spiketime") or names_spike_times(name)):
        return False
    trains = [array[~np.isnan(array)].astype(np.float64) for array in entry.load()]
    rising = all((train[1:] >= train[:-1]).all() for train in trains)
    if not rising and re.search("spikes?time", plain(entry.name)):
        raise InputError(
            f"{entry} is named like spike times, but they are out of order; give `kind` as 'spike_times' or 'samples'",
            "kind",
        )
    return rising and any(len(train) > 1 and train[-1] > train[0] for train in trains)


def _cell_layout(entry: Entry, order: str | None) -> Array:
    """The number of each (trial, unit)'s cell."""
    shape = [extent for extent in entry.cells or () if extent > 1]
    cells = np.arange(math.prod(shape))
    if (len(shape) <= 1 and order in (None, "channel", "trial")) or order == "channel,channel":
        return cells[:, None] if order == "trial" else cells[None]
    if order in ("trial,channel", "channel,trial") and len(shape if len(shape) == 2 else entry.cells or ()) == 2:
        table = cells.reshape(shape if len(shape) == 2 else entry.cells or ())
        return table if order == "trial,channel" else table.T
    raise InputError(
        f"{quoted(entry.name)} holds spike times in {' × '.join(map(str, shape or [1]))} cells; give `axes` as "
        + (
            "'trial,channel' or 'channel,trial', or 'channel,channel' if each is a unit"
            if len(shape) > 1
            else "'channel' or 'trial'"
        ),
        "axes",
    )
