"""A session's units table or time series, cut into trials by an interval table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from trslds.annotations.matching import by_name
from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.annotations import asked_for
from trslds.readers.assembly.spans import Spans, mask_within
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import left_out, listing, quoted, require, used
from trslds.readers.formats.nwb import annotations
from trslds.readers.formats.nwb.cuts import Cuts, cuts_of, spans_of
from trslds.readers.formats.nwb.groups import chosen_groups, groups_of, read_groups
from trslds.readers.formats.nwb.paths import pick
from trslds.readers.formats.nwb.series import curation_of, read_input, read_series
from trslds.readers.guards.hdf5 import loaded, size_of
from trslds.readers.guards.limits import Budget
from trslds.readers.names import column_names, split_items
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording

# PyNWB leaves these on disk. Any other data set it may load as it opens the file.
_LEFT_ON_DISK = {"data", "timestamps", "spike_times", "waveforms", "image_mask", "pixel_mask", "voxel_mask"}


@contextmanager
def open_session(file: Any, objects: dict[str, Any], budget: Budget) -> Iterator["Session"]:
    pynwb = require("pynwb", "nwb", "NWB")
    for name, item in objects.items():
        if hasattr(item, "shape") and not (name.rpartition("/")[2] in _LEFT_ON_DISK and item.dtype.kind in "biuf"):
            budget.check(size_of(item, item.chunks), f"one chunk of {quoted(name)}")
            budget.spend(size_of(item) if item.ndim < 2 or item.dtype.kind not in "biuf" else 0, quoted(name))
    with warnings.catch_warnings():
        # They concern schema versions and metadata that are not used here.
        warnings.simplefilter("ignore")
        with pynwb.NWBHDF5IO(file=file, mode="r", load_namespaces=True) as reader:
            yield Session(reader.read(), budget)


class Session:
    def __init__(self, nwb: Any, budget: Budget) -> None:
        from pynwb import TimeSeries
        from pynwb.epoch import TimeIntervals
        from pynwb.misc import Units

        self.budget = budget
        self.units: dict[str, Any] = {}
        self.series: dict[str, Any] = {}
        self.tables: dict[str, Any] = {}
        self._read_beside: set[str] = set()
        for item in nwb.objects.values():
            if isinstance(item, Units) and "spike_times" in item.colnames and len(item):
                self.units[_path(item["spike_times"].target.data)] = item
            elif isinstance(item, TimeIntervals) and len(item):
                self.tables[_path(item.id.data)] = item
            elif isinstance(item, TimeSeries) and _is_signal(item.data):
                self.series[_owner(item)] = item

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        options.refuse("inputs_axes" * with_inputs, "NWB, where time comes first")
        options.refuse("kind time_unit trial header delimiter decimal encoding empty_rows", "NWB")
        if options.time not in (None, NONE):
            raise InputError(
                f"in NWB, `time` can only be {NONE!r}; `event` names a column to cut trials around", "time"
            )
        groups = chosen_groups(options.variable, self.series, self.units)
        known = self.units | self.series
        taken = [path for members in groups.values() for path in members] or [self._variable(options.variable)]
        cuts = self._cuts(options)
        spans = cuts and cuts.spans
        if taken[0] in self.units:
            recording = self._counts(self.units[taken[0]], spans, options)
        else:
            read = partial(read_series, spans=spans, options=options, budget=self.budget)
            recording = read_groups(groups, read) if groups else read(self.series[taken[0]])
        notes = [] if groups else [used(quoted(taken[0]), "the data", "variable")]
        if cuts is not None:
            zeros = recording.starts if cuts.events is None else np.resize(cuts.events, len(recording.trials))
            recording.zeros, recording.windowed = zeros, True
            notes += cuts.notes
        recording.notes[:0] = notes
        self._mask_invalid(recording)
        if with_inputs and options.inputs:
            recording.inputs = self._inputs(options, recording, cuts)
        self._annotate(recording, options, cuts)
        spare = [path for path in sorted(known) if path not in taken and path not in self._read_beside]
        recording.notes += left_out(spare, "not needed; `variable` chooses the data", "variable")
        return recording

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        return self._inputs(options, y, self._cuts(options))

    def _cuts(self, options: ReadOptions) -> Cuts | None:
        return cuts_of(self.tables, self.series, options, self.budget)

    def _variable(self, name: str | None) -> str:
        try:
            return pick(name, self.units | self.series, "variable", "units tables and time series")
        except InputError as error:
            if groups := [path for path in groups_of(self.series) if "/" in path]:
                error.args = (f"{error}; or a whole group: {listing(map(quoted, groups))}",)
            raise

    def _ragged(self, column: Any) -> list[Floats]:
        ends = loaded(column.data, self.budget).astype(np.int64)
        values = loaded(column.target.data, self.budget)
        self.budget.count(len(ends))
        if (np.diff(ends, prepend=0) < 0).any() or ends[-1] > len(values):
            raise InputError(f"is damaged: the index of {quoted(column.target.name)} does not fit its data", "file")
        return np.split(values, ends)[:-1]

    def _counts(self, units: Any, spans: Spans | None, options: ReadOptions) -> Recording:
        options.refuse("axes time", "a units table")
        ids = [str(number) for number in loaded(units.id.data, self.budget)]
        trains = Trains([self._ragged(units["spike_times"])], ids, "s", curation=curation_of(units, self.budget))
        if "obs_intervals" in units.colnames:
            # A unit that lists no intervals is taken as always observed.
            listed = self._ragged(units["obs_intervals"])
            trains.observed = [[Spans.of(own.astype(np.float64)) if len(own) else None for own in listed]]
        return bin_spikes(trains, options, self.budget, spans)

    def _mask_invalid(self, recording: Recording) -> None:
        if (table := self.tables.get("intervals/invalid_times")) is None or recording.starts is None:
            return
        recording.notes.append(used("the table 'invalid_times'", "times at which the data are missing"))
        mask_within(recording, spans_of(table, self.budget))

    def _annotate(self, y: Recording, options: ReadOptions, cuts: Cuts | None) -> None:
        """A bare name is first looked for among the columns of the table that cuts the trials."""
        if not options.annotations:
            return
        trials = cuts and cuts.table
        columns = {
            f"{path}/{name}": (table, table[name])
            for path, table in self.tables.items()
            for name in table.colnames
            if annotations.holds_entries(table[name])
        }
        own = {column.name.removesuffix("_index"): path for path, (table, column) in columns.items() if table is trials}
        known = self.series | self.tables | columns
        for key, name in asked_for(options, known):
            path = own.get(name) or pick(name, known, "annotations", "time series, interval tables and columns")
            self._read_beside.add(path)
            y.notes.append(used(quoted(path), "an annotation", "annotations"))
            if path in self.series:
                found = annotations.of_series(key, self.series[path], y, self.budget)
            else:
                table, column = columns.get(path) or (self.tables[path], None)
                entries = None if column is None else annotations.entries_of(column, self.budget)
                if cuts and table is trials and entries is not None:
                    found = {key: entries[cuts.rows]}
                else:
                    found = annotations.of_intervals(key, spans_of(table, self.budget).bounds, entries, y)
            y.annotations |= by_name(found)

    def _inputs(self, options: ReadOptions, y: Recording, cuts: Cuts | None) -> list[Recording]:
        """Time series, or numeric columns of the interval table, which hold for a whole trial."""
        table: Any = cuts and cuts.table
        columns = {
            f"{table.name}/{name}": table[name]
            for name in (table.colnames if table is not None else ())
            if not hasattr(table[name], "target") and _is_signal(table[name].data) and table[name].data.ndim == 1
        }
        known = self.series | columns
        sources = []
        for wanted in split_items(options.inputs, known) if options.inputs else [None]:
            name = pick(wanted, known, "inputs", "time series and trial columns")
            self._read_beside.add(name)
            label = name.rpartition("/")[2]
            if cuts and name in columns:
                values = loaded(columns[name].data, self.budget)[cuts.rows]
                if len(values) != len(y.trials):
                    raise InputError(f"{quoted(name)} has {len(values)} rows for {len(y.trials)} trials", "inputs")
                held = [np.broadcast_to(value, (len(trial), 1)) for value, trial in zip(values, y.trials, strict=True)]
                sources.append(Recording(held, [label]))
            else:
                source = read_input(known[name], y, self.budget)
                source.names = column_names(label, range(source.trials[0].shape[1]))
                sources.append(source)
        return sources


def _is_signal(data: Any) -> bool:
    return hasattr(data, "chunks") and data.dtype.kind in "biuf" and data.ndim in (1, 2) and data.size > 0


def _path(dataset: Any) -> str:
    return str(dataset.parent.name).lstrip("/")


def _owner(series: Any) -> str:
    """A series' own path, which is not that of its data where those are a link."""
    if (path := _path(series.data)).rpartition("/")[2] == series.name:
        return path
    return f"{series.parent.name}/{series.name}"
