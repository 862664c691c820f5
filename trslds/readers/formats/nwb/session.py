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
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly import channels
from trslds.readers.assembly.annotations import asked_for
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import left_out, listing, quoted, require, used
from trslds.readers.formats.nwb import annotations
from trslds.readers.formats.nwb.groups import chosen_groups, groups_of, read_groups
from trslds.readers.formats.nwb.series import read_input, read_series
from trslds.readers.formats.nwb.spans import Spans, mask_outside, mask_within
from trslds.readers.guards.hdf5 import loaded, size_of
from trslds.readers.guards.limits import Budget
from trslds.readers.names import column_names
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording

# PyNWB leaves these on disk. Any other data set it may load as it opens the file.
_LEFT_ON_DISK = {"data", "timestamps", "spike_times", "waveforms", "image_mask", "pixel_mask", "voxel_mask"}
_CURATION = ("quality", "kslabel", "ks_label", "label", "group")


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
        options.refuse("axes inputs_axes" if with_inputs else "axes", "NWB, where time always comes first")
        options.refuse("kind time_unit trial header delimiter decimal encoding empty_rows", "NWB")
        groups = chosen_groups(options.variable, self.series, self.units)
        known = self.units | self.series
        taken = [path for members in groups.values() for path in members] or [self._variable(options.variable)]
        table = self._table(options)
        spans = None if table is None else self._spans(table)
        if taken[0] in self.units:
            recording = self._counts(self.units[taken[0]], spans, options)
        else:
            options.refuse("start stop", "a time series")
            read = partial(read_series, spans=spans, options=options, budget=self.budget)
            recording = read_groups(groups, read) if groups else read(self.series[taken[0]])
        notes = [] if groups else [used(quoted(taken[0]), "the data", "variable")]
        if table is not None:
            notes.append(used(f"the table {quoted(table.name)}", "the trials", "intervals"))
        recording.notes[:0] = notes
        self._mask_invalid(recording)
        if with_inputs and options.inputs:
            recording.inputs = self._inputs(options, recording, table)
        self._annotate(recording, options, table)
        spare = [path for path in sorted(known) if path not in taken and path not in self._read_beside]
        recording.notes += left_out(spare, "not needed; `variable` chooses the data", "variable")
        return recording

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        return self._inputs(options, y, self._table(options))

    def _variable(self, name: str | None) -> str:
        try:
            return _pick(name, self.units | self.series, "variable", "units tables and time series")
        except InputError as error:
            if groups := [path for path in groups_of(self.series) if "/" in path]:
                error.args = (f"{error}; or a whole group: {listing(map(quoted, groups))}",)
            raise

    def _table(self, options: ReadOptions) -> Any:
        if options.intervals is None:
            return self.tables.get("intervals/trials")
        if options.intervals == NONE:
            return None
        return self.tables[_pick(options.intervals, self.tables, "intervals", "interval tables")]

    def _spans(self, table: Any) -> Spans:
        columns = [loaded(table[name].data, self.budget) for name in ("start_time", "stop_time")]
        spans = np.column_stack(columns).astype(np.float64)
        self.budget.count(len(spans))
        if (bad := ~(np.isfinite(spans).all(1) & (spans[:, 0] <= spans[:, 1]))).any():
            start, stop = spans[bad.argmax()]
            raise InputError(
                f"row {bad.argmax()} of {quoted(table.name)} runs from {start:g} to {stop:g} s; "
                f"name other `intervals`, or {NONE!r}",
                "intervals",
            )
        return Spans.of(spans)

    def _ragged(self, column: Any) -> list[Floats]:
        ends = loaded(column.data, self.budget).astype(np.int64)
        values = loaded(column.target.data, self.budget)
        self.budget.count(len(ends))
        if (np.diff(ends, prepend=0) < 0).any() or ends[-1] > len(values):
            raise InputError(f"is damaged: the index of {quoted(column.target.name)} does not fit its data", "file")
        return np.split(values, ends)[:-1]

    def _counts(self, units: Any, spans: Spans | None, options: ReadOptions) -> Recording:
        ids = [str(number) for number in loaded(units.id.data, self.budget)]
        trains = Trains([self._ragged(units["spike_times"])], ids, "s")
        if options.keep:
            trains.curation = self._curation(units)
        bounds, slack = spans or (None, 0.0)
        recording = bin_spikes(trains, options, self.budget, bounds, slack)
        if "obs_intervals" in units.colnames:
            observed = self._ragged(units["obs_intervals"])
            for column, unit in enumerate(channels.chosen(ids, len(ids), trains.curation, options)[0]):
                # A unit that lists no intervals is taken as always observed.
                if len(own := observed[unit].astype(np.float64)):
                    mask_outside(recording, column, Spans(own, slack + Spans.of(own).slack))
        return recording

    def _curation(self, units: Any) -> list[str] | None:
        named = (units[name].data for name in units.colnames if name.lower() in _CURATION)
        labels = next((data[:] for data in named if data.dtype.kind in "OS"), None)
        return None if labels is None else [label.lower() for label in Entry.of("", list(labels)).texts()]

    def _mask_invalid(self, recording: Recording) -> None:
        if (table := self.tables.get("intervals/invalid_times")) is None or recording.starts is None:
            return
        recording.notes.append(used("the table 'invalid_times'", "times at which the data are missing"))
        mask_within(recording, self._spans(table))

    def _annotate(self, y: Recording, options: ReadOptions, trials: Any) -> None:
        """A bare name is first looked for among the columns of the table that cuts the `trials`."""
        if not options.annotations:
            return
        columns = {
            f"{path}/{name}": (table, table[name])
            for path, table in self.tables.items()
            for name in table.colnames
            if annotations.holds_entries(table[name])
        }
        own = {column.name.removesuffix("_index"): path for path, (table, column) in columns.items() if table is trials}
        known = self.series | self.tables | columns
        for key, name in asked_for(options, known):
            path = own.get(name) or _pick(name, known, "annotations", "time series, interval tables and columns")
            self._read_beside.add(path)
            y.notes.append(used(quoted(path), "an annotation", "annotations"))
            if path in self.series:
                found = annotations.of_series(key, self.series[path], y, self.budget)
            else:
                table, column = columns.get(path) or (self.tables[path], None)
                entries = None if column is None else annotations.entries_of(column, self.budget)
                if table is trials and entries is not None:
                    found = {key: entries}
                else:
                    found = annotations.of_intervals(key, self._spans(table).bounds, entries, y)
            y.annotations |= by_name(found)

    def _inputs(self, options: ReadOptions, y: Recording, table: Any) -> list[Recording]:
        """Time series, or numeric columns of the interval table, which hold for a whole trial."""
        columns = {
            f"{table.name}/{name}": table[name]
            for name in (table.colnames if table is not None else ())
            if not hasattr(table[name], "target") and _is_signal(table[name].data) and table[name].data.ndim == 1
        }
        known = self.series | columns
        sources = []
        for wanted in channels.split_items(options.inputs, known) if options.inputs else [None]:
            name = _pick(wanted, known, "inputs", "time series and trial columns")
            self._read_beside.add(name)
            label = name.rpartition("/")[2]
            if name in columns:
                values = loaded(columns[name].data, self.budget)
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


def _pick(name: str | None, known: dict[str, Any], field: str, what: str) -> str:
    """The one path that is `name` or ends in it."""
    tail = "" if name is None else "/" + name.strip("/")
    found = [path for path in known if f"/{path}" == tail] or [path for path in known if f"/{path}".endswith(tail)]
    if len(found) == 1:
        return found[0]
    if not known:
        raise InputError(f"holds no {what} to read", field if name else "file")
    problem = f"holds several {what}" if found else f"holds nothing called {quoted(name)}"
    raise InputError(f"{problem}; choose with `{field}` among {listing(map(repr, sorted(found or known)))}", field)
