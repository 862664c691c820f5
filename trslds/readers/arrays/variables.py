"""Reading from a file of named arrays, whatever its format."""

import math
import re
from dataclasses import replace

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays import axes, companions
from trslds.readers.arrays.catalog import Catalog, Entry
from trslds.readers.assembly.channels import split_items
from trslds.readers.assembly.clock import plain, stated_unit
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording


class Variables:
    def __init__(self, catalog: Catalog, budget: Budget) -> None:
        self.catalog = catalog
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        options.refuse("intervals trial header delimiter decimal encoding empty_rows", "a file of arrays")
        catalog = self.catalog
        wanted = split_items(options.inputs or (), catalog.entries) if with_inputs else []
        if options.variable is None:
            entry = catalog.only("variable", "y", [*wanted, options.time or ""])
        else:
            entry = catalog.find(options.variable, "variable")
        if with_inputs and not wanted and entry.name != "inputs" and catalog.get("inputs"):
            wanted = ["inputs"]
        names = companions.stored_names(catalog, entry)
        given = options.channel_names or ()
        listed = catalog.get(given[0]) if len(given) == 1 else None
        if listed is not None:
            names = listed.texts()
            options = options.model_copy(update={"channel_names": tuple(names)})
        if entry.vectors:
            # Loaded once, though both the look at it and the reading need it.
            arrays = entry.load()
            entry = replace(entry, load=lambda: arrays)
        if options.kind == "spike_times" or (options.kind == "auto" and _seems_spike_times(entry, options)):
            recording = self._spikes(entry, names, options)
            recording.inputs = [self._input(name, recording, None, options, True) for name in wanted]
            return recording
        options.refuse("start stop", "samples at regular steps")
        order = axes.stated_order(entry, options.axes, "axes") or axes.inferred_order(
            entry, catalog.form, len(names) if names else None, "axes"
        )
        recording = Recording(axes.arranged(entry, order), lengths=companions.stored_lengths(catalog, entry))
        count = recording.trials[0].shape[1]
        if names is not None and len(names) == count:
            recording.names = names
        elif listed is not None:
            raise InputError(f"{listed} does not hold one name for each of {count} channels", "channel_names")
        if listed is not None:
            recording.named = True
        if options.sample_rate is None:
            recording.step = companions.stored_step(catalog, entry)
        recording.inputs = [self._input(name, recording, order, options, False) for name in wanted]
        steps = [len(trial) for trial in recording.trials]
        if grid := companions.follow_clock(recording, catalog, entry, options, self.budget):
            for source in recording.inputs:
                if [len(trial) for trial in source.trials] == steps:
                    rows = [trial[: len(at)] for trial, at in zip(source.trials, grid.positions, strict=True)]
                    source.trials = grid.spread(rows, self.budget)
        return recording

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        catalog = self.catalog
        wanted = split_items(options.inputs or (), catalog.entries) or [catalog.only("inputs", "inputs").name]
        return [self._input(name, y, None, options, True) for name in wanted]

    def _input(self, name: str, y: Recording, like: axes.Order | None, options: ReadOptions, timed: bool) -> Recording:
        """`timed` inputs go by their own clock, where others share the steps of y."""
        entry = self.catalog.find(name, "inputs")
        factor = options.rebin or (max(round(options.bin_width / y.step), 1) if options.bin_width and y.step else 1)
        order = axes.stated_order(entry, options.inputs_axes, "inputs_axes") or axes.matching_order(
            entry, [len(trial) for trial in y.trials], like, factor, "inputs_axes"
        )
        source = Recording(axes.arranged(entry, order))
        count = source.trials[0].shape[1]
        names = companions.stored_names(self.catalog, entry, of_inputs=True)
        if names is not None and len(names) == count:
            source.names = names
        elif entry.name != "inputs":
            source.names = [entry.name] if count == 1 else [f"{entry.name}[{index}]" for index in range(count)]
        if timed:
            source.step = companions.stored_step(self.catalog, entry)
            own = ReadOptions(time_unit=options.time_unit)
            companions.follow_clock(source, self.catalog, entry, own, self.budget)
        return source

    def _spikes(self, entry: Entry, names: list[str] | None, options: ReadOptions) -> Recording:
        trains: list[list[Array]]
        if entry.vectors:
            # NaN pads some labs' spike trains.
            flat = [array[~np.isnan(array)] for array in entry.load()]
            trains = [[flat[index] for index in row] for row in _cell_layout(entry, options.axes)]
        elif entry.cells is None and len(entry.shapes[0]) == 2 and 2 in entry.shapes[0]:
            trains, names = _paired(entry, self.budget)
        else:
            raise InputError(f"{entry} is neither cells of spike times nor pairs of unit and time", "kind")
        fitting = names if names is not None and len(names) == len(trains[0]) else None
        return bin_spikes(trains, fitting, stated_unit(entry.leaf), options, self.budget)


def _seems_spike_times(entry: Entry, options: ReadOptions) -> bool:
    """Vectors that only ever rise, in cells or under a name that says so."""
    if not entry.vectors or "time" in (options.axes or ""):
        return False
    if entry.cells is None and not plain(entry.leaf).startswith("spiketime"):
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
    if len(shape) <= 1 and order in (None, "channel", "trial"):
        return cells[:, None] if order == "trial" else cells[None]
    if order in ("trial,channel", "channel,trial") and len(shape if len(shape) == 2 else entry.cells or ()) == 2:
        table = cells.reshape(shape if len(shape) == 2 else entry.cells or ())
        return table if order == "trial,channel" else table.T
    raise InputError(
        f"{quoted(entry.name)} holds spike times in {' × '.join(map(str, shape or [1]))} cells; give `axes` as "
        + ("'trial,channel' or 'channel,trial'" if len(shape) > 1 else "'channel' or 'trial'"),
        "axes",
    )


def _paired(entry: Entry, budget: Budget) -> tuple[list[list[Array]], list[str]]:
    """Trains from rows of (unit, time), or of (time, unit) where only the second are whole numbers."""
    pairs = entry.load()[0].astype(np.float64)
    units, times = pairs.T if pairs.shape[1] == 2 else pairs
    if (units != np.floor(units)).any():
        units, times = times, units
    if (units != np.floor(units)).any():
        raise InputError(f"neither column of {entry} holds whole numbers that could be units", "kind")
    order = np.argsort(units, kind="stable")
    ids, firsts = np.unique(units[order], return_index=True)
    budget.count(len(ids))
    return [np.split(times[order], firsts[1:])], [f"{unit:.0f}" for unit in ids]
