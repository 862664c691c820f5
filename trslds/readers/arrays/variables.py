"""Reading from a file of named arrays, whatever its format."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from trslds.annotations.matching import Named
from trslds.errors import InputError
from trslds.readers.arrays import axes, companions
from trslds.readers.arrays.caiman import read_caiman
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.eeglab import read_eeglab
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.fieldtrip import read_fieldtrip
from trslds.readers.arrays.sorted_spikes import read_sorted_spikes
from trslds.readers.arrays.suite2p import TRACES, read_suite2p
from trslds.readers.arrays.tracks import read_tracks, seem_points
from trslds.readers.arrays.trains import by_index, seem_spike_times, trains_in
from trslds.readers.assembly.annotations import asked_for
from trslds.readers.assembly.inputs import cut_like
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import Trains, in_matrix
from trslds.readers.faults import doubt
from trslds.readers.guards.limits import Budget
from trslds.readers.names import column_names, says_counts, split_items, stated_unit
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording

# The ways in which the field's programs lay out their arrays. Each gives None for a file that is not its own.
LAYOUTS = (read_sorted_spikes, read_suite2p, read_caiman, read_tracks, read_eeglab, read_fieldtrip)
_POINTS = ("time", "channel", "coordinate")


class Variables:
    def __init__(self, catalog: Catalog, budget: Budget) -> None:
        self.catalog = catalog
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        options.refuse("intervals header delimiter decimal encoding empty_rows", "a file of arrays")
        if options.trial != NONE:
            options.refuse("trial", "a file of arrays")
        catalog, annotations = self.catalog, self.annotations(options)
        if options.variable is not None:
            options = options.model_copy(update={"variable": catalog.within_root(options.variable) or None})
        wanted = split_items(options.inputs or (), catalog.entries) if with_inputs else []
        if with_inputs and not wanted and options.variable != "inputs" and catalog.get("inputs"):
            wanted = ["inputs"]
        given = options.channel_names or ()
        listed = catalog.get(given[0]) if len(given) == 1 else None
        if listed is not None:
            catalog.use(listed, "the names of the channels", "channel_names")
            options = options.model_copy(update={"channel_names": tuple(listed.texts())})
        recording = next(filter(None, (layout(catalog, options, self.budget) for layout in LAYOUTS)), None)
        if recording is None:
            recording = self._plain(wanted, options, listed is not None)
        if not recording.windowed and recording.events is None:
            recording.events = companions.stored_events(catalog, options)
        if not recording.inputs:
            recording.inputs = [self._input(name, recording, None, options, True) for name in wanted]
        if listed is not None and not recording.chosen:
            if len(options.channel_names or ()) != (count := recording.trials[0].shape[1]):
                raise InputError(f"{listed} does not hold one name for each of {count} channels", "channel_names")
            recording.names, recording.named = list(options.channel_names or ()), True
        recording.annotations = annotations
        recording.notes[:0] = catalog.notes()
        return recording

    def annotations(self, options: ReadOptions) -> dict[str, Any]:
        catalog, found = self.catalog, dict[str, Any]()
        for key, name in asked_for(options, catalog.entries):
            entry = catalog.set_aside(name, "an annotation", "annotations")
            arrays = entry.load()
            found[key] = arrays if entry.cells else arrays[0]
            if not entry.text and (names := companions.label_names(catalog, entry, np.concatenate(arrays, None))):
                found[key] = Named(found[key], names)
        # The client sends names in this way, since not every text can be the name of a variable.
        own = catalog.get("annotation_keys")
        if found and own is not None and own.size == len(found):
            return dict(zip(own.texts(), found.values(), strict=True))
        return found

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        catalog = self.catalog
        wanted = split_items(options.inputs or (), catalog.entries) or [catalog.only("inputs", "inputs").name]
        return [self._input(name, y, None, options, True) for name in wanted]

    def _plain(self, inputs: list[str], options: ReadOptions, listed: bool) -> Recording:
        """One array or cell array, in no program's layout."""
        catalog = self.catalog
        if options.variable is None:
            entry = catalog.only("variable", "y", [*inputs, options.time or "", *(options.event or ())])
        else:
            entry = catalog.find(options.variable, "variable")
        names = list(options.channel_names or ()) if listed else companions.stored_names(catalog, entry)
        # The one array in an .npy file goes by the file's name.
        name = PurePath(catalog.name).stem if catalog.form == "npy" else entry.leaf
        if entry.vectors:
            entry = by_index(entry.loaded(), catalog, self.budget)
        elif entry.cells is None and len(entry.shapes[0]) == 2:
            entry = entry.loaded()
            if (trains := in_matrix(entry.load()[0], names, options, self.budget)) is not None:
                return self._spikes(trains, entry, name, options)
        if options.kind == "spike_times" or (options.kind == "auto" and seem_spike_times(entry, name, options)):
            return self._spikes(trains_in(entry, names, options, self.budget), entry, name, options)
        entry, order = axes.stated_order(entry, options.axes, "axes")
        if order is None and _may_be_points(entry) and seem_points(entry := entry.loaded()):
            order = _POINTS
            text = f"{entry} moves along its first axis, so was read as {','.join(order)!r}; `axes` settles it"
            catalog.doubts.append(doubt(text, "axes"))
        elif order is None:
            order = axes.inferred_order(
                entry, catalog.form, len(names) if names else None, companions.clock_lengths(catalog, entry), "axes"
            )
            if catalog.form == "npy" and name in TRACES and order[0] == "time":
                text = "Suite2p saves cell by frame: if this is its file, give its folder or `axes` as 'channel,time'"
                catalog.doubts.append(doubt(text, "axes"))
        catalog.use(entry, f"the data, by {', '.join(order)}", "axes")
        return replace(self._samples(entry, order, names, inputs, options), counts=says_counts(name))

    def _samples(
        self, entry: Entry, order: axes.Order, names: list[str] | None, inputs: list[str], options: ReadOptions
    ) -> Recording:
        catalog = self.catalog
        recording = Recording(axes.arranged(entry, order))
        recording.lengths = companions.stored_lengths(catalog, entry, [len(trial) for trial in recording.trials])
        recording.curation = companions.stored_curation(catalog, entry, recording.trials[0].shape[1])
        if recording.lengths is not None and all(float(n).is_integer() and n > 0 for n in recording.lengths):
            cut_like(recording, [int(n) for n in recording.lengths])
        recording.names = axes.channel_names(entry, order, names)
        if options.sample_rate is None:
            recording.step = companions.stored_step(catalog, entry)
        recording.inputs = [self._input(name, recording, order, options, False) for name in inputs]
        recording = companions.on_its_clock(recording, catalog, entry, options, self.budget)
        return companions.with_trial_times(recording, catalog, entry)

    def _input(self, name: str, y: Recording, like: axes.Order | None, options: ReadOptions, timed: bool) -> Recording:
        """`timed` inputs go by their own clock, where others share the steps of y."""
        entry, steps = self.catalog.find(name, "inputs"), [len(trial) for trial in y.trials]
        factor = options.rebin or (max(round(options.bin_width / y.step), 1) if options.bin_width and y.step else 1)
        entry, order = axes.stated_order(entry, options.inputs_axes, "inputs_axes")
        order = order or axes.matching_order(entry, steps, like, factor, "inputs_axes")
        self.catalog.use(entry, "known inputs", "inputs")
        source = Recording(axes.arranged(entry, order))
        count = source.trials[0].shape[1]
        names = companions.stored_names(self.catalog, entry, of_inputs=True)
        if names is not None and len(names) == count:
            source.names = names
        elif entry.name != "inputs":
            source.names = column_names(entry.name, range(count))
        if not timed:
            cut_like(source, steps)
            return source
        source.step = companions.stored_step(self.catalog, entry)
        own = ReadOptions(time_unit=options.time_unit)
        return companions.on_its_clock(source, self.catalog, entry, own, self.budget, stamped=y.timed)

    def _spikes(self, trains: Trains, entry: Entry, name: str, options: ReadOptions) -> Recording:
        options.refuse("time", "spike times")
        trains.events = companions.stored_events(self.catalog, options)
        trains.curation = companions.stored_curation(self.catalog, entry, len(trains.trials[0]))
        trains.unit, trains.rate = stated_unit(name), companions.sample_rate(self.catalog, entry)
        self.catalog.use(entry, "spike times", "kind")
        if entry.vectors and entry.cells is None and name == "spike_times" and self.catalog.form == "npy":
            text = "all spikes were counted as one unit; for a sorter's units, give its whole folder, or a zip of it"
            self.catalog.doubts.append(doubt(text))
        return bin_spikes(trains, options, self.budget)


def _may_be_points(entry: Entry) -> bool:
    shape = entry.shapes[0]
    return (
        entry.name != "y"
        and not entry.cells
        and len(shape) == 3
        and shape[2] in (2, 3)
        and shape[0] > max(shape[1], 10)
    )
