"""What spike sorters write: one vector of all spikes' times, and one of their units."""

import re
from typing import NamedTuple

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog, Entry
from trslds.readers.assembly.clock import is_even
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
_TRIALS = re.compile(f"(?:spikes?)?trial{NUMBERED}")


class Pair(NamedTuple):
    times: Entry
    units: Entry


def read_sorted_spikes(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if (pair := _chosen_pair(catalog, options)) is None:
        return None
    times, ids = (np.concatenate([array.ravel() for array in entry.load()]) for entry in pair)
    if not are_whole(ids) or not (
        _is_named(pair) or options.kind == "spike_times" or not is_even(np.diff(times * 1.0))
    ):
        # A clock, beside a label for each step.
        return None
    if len(times) != len(ids):
        raise InputError(f"{pair.times} and {pair.units} must have one entry for each spike, but differ", "file")
    options.refuse("axes", "spike times with their units")
    trains = of_ids(times, ids, _trials(catalog, pair, ids, options), options, budget)
    trains.unit, trains.rate = stated_unit(pair.times.leaf), companions.sample_rate(catalog, pair.times)
    catalog.use(pair.times, "each spike's time", "variable")
    catalog.use(pair.units, "each spike's unit")
    _curate(trains, catalog, pair.times)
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
    return catalog.get("y") is not None or any(not _BY_PRODUCTS.search(plain(entry.leaf)) for entry in matrices)


def _pairs(catalog: Catalog) -> list[Pair]:
    scopes: dict[str, list[Entry]] = {}
    for entry in catalog.numeric():
        if entry.vectors:
            scopes.setdefault(entry.scope, []).append(entry)
    pairs = []
    for vectors in scopes.values():
        ids = sorted((entry for entry in vectors if _names_ids(entry.leaf)), key=_doubt_of_ids)[:20]
        for times in (entry for entry in vectors if _names_times(entry.leaf)):
            # A sorter's own names make a pair even if one is cut short, which is then an error.
            own = times.cells is None and times.leaf == "spike_times"
            fitting = (
                entry for entry in ids if _sizes(entry) == _sizes(times) or (own and entry.leaf == "spike_clusters")
            )
            if units := next(fitting, None):
                pairs.append(Pair(times, units))
    return pairs


def _names_times(name: str) -> bool:
    return names_spike_times(name) or is_time_name(name) or plain(name) in ("t", "ts", "st", "spikes", "samples")


def _names_ids(name: str) -> bool:
    return names_units(name) or plain(name) in ("i", "id", "ids", "index", "labels")


def _doubt_of_ids(entry: Entry) -> tuple[bool, bool]:
    """Phy's clusters are the curated form of Kilosort's templates."""
    return not names_units(entry.leaf), "template" in entry.leaf.lower()


def _sizes(entry: Entry) -> list[int]:
    return [int(np.prod(shape)) for shape in entry.shapes]


def _is_named(pair: Pair) -> bool:
    return bool(re.search("spike|spk", plain(pair.times.name + pair.units.name)))


def _trials(catalog: Catalog, pair: Pair, ids: Array, options: ReadOptions) -> Array | None:
    """Each spike's trial: its cell, unless the cells are units, or else a vector beside it."""
    if pair.times.cells is not None:
        cells = np.repeat(np.arange(len(pair.times.shapes)), _sizes(pair.times))
        return None if (np.diff(ids)[np.diff(cells) == 0] == 0).all() else cells
    for entry in catalog.numeric() if options.trial != NONE else ():
        if entry.scope == pair.times.scope and _TRIALS.fullmatch(plain(entry.leaf)) and entry.size == len(ids):
            catalog.use(entry, "each spike's trial", "trial")
            return np.concatenate([array.ravel() for array in entry.load()])
    return None


def _curate(trains: Trains, catalog: Catalog, times: Entry) -> None:
    if (entry := catalog.beside(times, CURATION)) is not None and entry.aside and entry.shapes[0][1:] == (2,):
        label = dict(entry.load()[0].tolist())
        trains.curation = [str(label.get(name, "unsorted")) for name in trains.names or ()]
