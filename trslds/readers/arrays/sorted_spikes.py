"""What spike sorters write: one vector of all spikes' times, and one of their units."""

import math
import re
from typing import NamedTuple

import numpy as np

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.jitter import is_even
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import Trains, are_whole, of_ids
from trslds.readers.faults import doubt, listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.names import NUMBERED, is_time_name, names_spike_times, names_units, plain, stated_unit
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording

# The rows of unit and label that a folder's reader makes of Phy's tables.
CURATION = "cluster_labels"
_BY_PRODUCTS = re.compile(
    "template|feature|waveform|channel|whiten|similar|spikepos|amplitude|coords|winv|temps|cluster"
)
_TRIALS = re.compile(f"(?:spikes?)?(?:trial|segment){NUMBERED}")
_MOST_SETS = 100
_OF_EACH_SPIKE = re.compile("amp|depth|trial|segment|time|sample|chan|peak|pos")


class Pair(NamedTuple):
    times: Entry
    units: Entry


def read_sorted_spikes(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if (pair := _chosen_pair(catalog, options)) is None:
        return None
    times, ids = (np.concatenate([array.ravel() for array in entry.load()]) for entry in pair)
    if pair.units.text:
        ids = np.array(pair.units.texts())
    elif not are_whole(ids):
        return None
    if not _is_named(pair) and options.kind == "auto" and is_even(np.diff(times * 1.0)):
        # A clock, beside a label for each step.
        return None
    if not _names_ids(pair.units.leaf):
        if len(np.unique(ids)) > len(ids) / 2:
            return None
        text = f"{quoted(pair.units.name)} has a whole number for each spike, and was taken for its unit"
        catalog.doubts.append(doubt(text))
    if len(times) != len(ids):
        raise InputError(f"{pair.times} and {pair.units} must have one entry for each spike, but differ", "file")
    options.refuse("axes time", "spike times with their units")
    trains = of_ids(times, ids, _trials(catalog, pair, ids, options), options, budget)
    trains.unit, trains.rate = stated_unit(pair.times.leaf), companions.sample_rate(catalog, pair.times)
    catalog.use(pair.times, "each spike's time", "variable")
    catalog.use(pair.units, "each spike's unit")
    _curate(trains, catalog, pair.times)
    trains.events = companions.stored_events(catalog, options)
    return bin_spikes(trains, options, budget)


def _chosen_pair(catalog: Catalog, options: ReadOptions) -> Pair | None:
    if options.kind == "samples" or "time" in (options.axes or ""):
        return None
    pairs = _pairs(catalog)
    if (name := options.variable) is not None:
        exact = [pair for pair in pairs if catalog.get(name) in pair]
        pairs = exact or [pair for pair in pairs if catalog.get(name) is None and pair.times.is_called(name)]
    else:
        # Kilosort's wrappers leave copies in other units beside the original.
        pairs = [pair for pair in pairs if pair.times.leaf == "spike_times"] or pairs
        if pairs and options.kind == "auto" and _has_rival(catalog, pairs):
            if _is_named(pairs[0]):
                text = f"there are spike times too; give `variable` as {quoted(pairs[0].times.name)} to read those"
                catalog.doubts.append(doubt(text, "variable"))
            return None
    if len(pairs) > 1:
        choices = listing(quoted(pair.times.name) for pair in pairs)
        raise InputError(f"holds several sets of spikes; choose with `variable` among {choices}", "variable")
    return pairs[0] if pairs else None


def _has_rival(catalog: Catalog, pairs: list[Pair]) -> bool:
    """Whether a matrix that is none of a sorter's by-products could be the data."""
    if catalog.form == "folder" and pairs[0].times.leaf == "spike_times":
        return False
    paired = {entry.name for pair in pairs for entry in pair}
    matrices = (entry for entry in catalog.numeric() if entry.substantial and entry.name not in paired)
    return catalog.get("y") is not None or any(
        not _BY_PRODUCTS.search(plain(entry.name.rpartition("/")[2])) for entry in matrices
    )


def _pairs(catalog: Catalog) -> list[Pair]:
    scopes: dict[str, list[Entry]] = {}
    for entry in catalog.entries.values():
        if entry.vectors and not entry.aside and entry.size > len(entry.shapes):
            scopes.setdefault(entry.scope, []).append(entry)
    clocks = [entry for vectors in scopes.values() for entry in vectors if not entry.text and _names_times(entry.leaf)]
    found = ((times, _units_of(times, scopes[times.scope])) for times in clocks[:_MOST_SETS])
    return [Pair(times, units) for times, units in found if units is not None]


def _units_of(times: Entry, vectors: list[Entry]) -> Entry | None:
    """The vector beside the times that is named like their units or, beside sure spike times, the only other one."""
    # A sorter's own names make a pair even if one is cut short, which is then an error.
    own = "spike_clusters" if times.cells is None and times.leaf == "spike_times" else None
    alike = [entry for entry in vectors if entry is not times and (_sizes(entry) == _sizes(times) or entry.leaf == own)]
    if named := [entry for entry in alike if _names_ids(entry.leaf)]:
        # Phy's clusters are the curated form of Kilosort's templates.
        return min(named, key=lambda entry: (not names_units(entry.leaf), "template" in entry.leaf.lower()))
    rest = [entry for entry in alike if not entry.text and not _OF_EACH_SPIKE.search(plain(entry.leaf))]
    return rest[0] if len(rest) == 1 and times.cells is None and names_spike_times(times.leaf) else None


def _names_times(name: str) -> bool:
    return (
        names_spike_times(name)
        or is_time_name(name)
        or plain(name) in ("t", "ts", "st", "spikes", "samples", "sampleindex")
    )


def _names_ids(name: str) -> bool:
    return names_units(name) or plain(name) in ("i", "id", "ids", "index", "labels")


def _sizes(entry: Entry) -> list[int]:
    return [math.prod(shape) for shape in entry.shapes]


def _is_named(pair: Pair) -> bool:
    return bool(re.search("spike|spk", plain(pair.times.name + pair.units.name)))


def _trials(catalog: Catalog, pair: Pair, ids: Array, options: ReadOptions) -> Array | None:
    """Each spike's trial: its cell, unless the cells are units, or else a vector beside it."""
    if pair.times.cells is not None:
        cells = np.repeat(np.arange(len(pair.times.shapes)), _sizes(pair.times))
        return None if (ids[1:] == ids[:-1])[np.diff(cells) == 0].all() else cells
    for entry in catalog.numeric() if options.trial != NONE else ():
        if entry.scope == pair.times.scope and _TRIALS.fullmatch(plain(entry.leaf)) and entry.size == len(ids):
            catalog.use(entry, "each spike's trial", "trial")
            return np.concatenate([array.ravel() for array in entry.load()])
    return None


def _curate(trains: Trains, catalog: Catalog, times: Entry) -> None:
    if (entry := catalog.beside(times, CURATION)) is not None and entry.aside and entry.shapes[0][1:] == (2,):
        label = dict(entry.load()[0].tolist())
        trains.curation = [str(label.get(name, "unsorted")) for name in trains.names or ()]
        if "" in label:
            catalog.doubts.append(Note("left_out", "the rows of the clusters' table that have no id"))
