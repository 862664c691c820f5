"""An NWB time series, in its own units, on a regular grid."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.clock import grid_of, stamps_of
from trslds.readers.assembly.curation import labels_among
from trslds.readers.assembly.spans import Spans
from trslds.readers.assembly.windows import SLACK
from trslds.readers.faults import quoted, used
from trslds.readers.guards.hdf5 import loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.names import says_counts
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording

_MEASURED = {"ElectricalSeries", "PatchClampSeries", "RoiResponseSeries", "SpatialSeries"}


class _Samples:
    """A series' values by time. Against the standard, some programs store them by channel."""

    def __init__(self, series: Any, axes: str | None, budget: Budget) -> None:
        self.series, self.budget, self.name = series, budget, quoted(series.name)
        regions = (getattr(series, link, None) for link in ("rois", "electrodes"))
        self.region = next((region for region in regions if region is not None), None)
        shape = (*series.data.shape, 1)[:2]
        if axes not in (None, "time,channel", "channel,time") or (axes and series.data.ndim == 1):
            raise InputError(
                "for an NWB series of several channels, `axes` is 'time,channel' or 'channel,time'", "axes"
            )
        by_region = self.region is not None and len(self.region.data) == shape[0]
        by_times = series.timestamps is not None and len(series.timestamps) == shape[1]
        seems_turned = series.data.ndim == 2 and shape[0] != shape[1] and (by_region or by_times)
        self.turned = seems_turned if axes is None else axes == "channel,time"
        self.total, self.count = shape[::-1] if self.turned else shape
        # That of an ndx-pose series. It goes on the grid as one more column.
        trust: Any = getattr(series, "confidence", None)
        self.confidence = trust if hasattr(trust, "chunks") and trust.shape == (self.total,) else None

    @cached_property
    def _whole(self) -> Array:
        return loaded(self.series.data, self.budget)

    def between(self, first: int, last: int) -> Floats:
        series, steps = self.series, slice(first, last)
        stored = self._whole.T[steps] if self.turned else loaded(series.data, self.budget, steps)
        values = stored.reshape(last - first, -1).astype(np.float64)
        values *= series.conversion
        if (by_channel := getattr(series, "channel_conversion", None)) is not None:
            values *= np.asarray(by_channel)
        values += series.offset
        if self.confidence is None:
            return values
        return np.column_stack([values, loaded(self.confidence, self.budget, steps)])

    def timestamps(self) -> Floats:
        times = loaded(self.series.timestamps, self.budget).astype(np.float64)
        if times.shape != (self.total,):
            raise InputError(f"{self.name} has {len(times)} timestamps for {self.total} samples", "file")
        if (back := ~(np.diff(times) >= 0)).any():
            raise InputError(
                f"the timestamps of {self.name} are missing or go back at sample {back.argmax() + 1}; "
                f"set `time` to {NONE!r} to take the samples as they come",
                "time",
            )
        return times

    def check_trials(self, samples: Floats, steps: float) -> None:
        if not samples.min() >= 1:
            raise InputError(
                f"trial {samples.argmin()} holds no sample of {self.name}; name other `intervals`, or {NONE!r}",
                "intervals",
            )
        self.budget.check(8 * float(steps) * self.count, f"{steps:.6g} steps of {self.name}")


def read_series(series: Any, spans: Spans | None, options: ReadOptions, budget: Budget) -> Recording:
    """Only the samples within the trials are loaded. Those that a trial lacks are missing."""
    samples = _Samples(series, options.axes, budget)
    if series.timestamps is not None and options.time is None:
        recording = _stamped(samples, spans, options, budget)
    else:
        recording = _at_fixed_rate(samples, spans, options)
    if samples.confidence is not None:
        both = recording.trials
        recording.trials = [trial[:, :-1] for trial in both]
        recording.confidence = [np.broadcast_to(trial[:, -1:], trial[:, :-1].shape) for trial in both]
    if samples.region is not None and len(rows := loaded(samples.region.data, budget)) == samples.count:
        table = samples.region.table
        recording.names = [str(number) for number in loaded(table.id.data, budget)[rows]]
        recording.curation = (labels := curation_of(table, budget)) and [labels[row] for row in rows]
    if samples.turned:
        recording.notes.append(used(samples.name, "channel by time, which is how it is stored", "axes"))
    measured = not _MEASURED.isdisjoint(kind.__name__ for kind in type(series).__mro__)
    recording.counts = False if measured else says_counts(series.name, str(series.unit))
    return recording


def read_input(series: Any, y: Recording, budget: Budget) -> Recording:
    """A series that has timestamps keeps them, however uneven, if y has a clock to bin them by."""
    if y.timed and series.timestamps is not None:
        samples = _Samples(series, None, budget)
        grid = stamps_of([samples.timestamps()], "s", lambda _, row: f"sample {row} of {samples.name}")
        if grid is not None:
            return grid.placed(Recording([samples.between(0, samples.total)[:, : samples.count]]), budget)
    return read_series(series, None, ReadOptions(), budget)


def curation_of(table: Any, budget: Budget) -> list[str] | None:
    """A label for each row of a table of units, regions of interest or electrodes."""

    def column(name: str) -> Array:
        data = getattr(table[name].data, "dataset", table[name].data)
        worded = data.dtype.kind == "S" or (data.dtype.metadata or {}).get("vlen") in (str, bytes)
        return loaded(data, budget) if worded or data.dtype.kind in "biuf" else np.empty((0, 0), object)

    return labels_among((name for name in table.colnames if not hasattr(table[name], "target")), column)


def _at_fixed_rate(samples: _Samples, spans: Spans | None, options: ReadOptions) -> Recording:
    series, name, total = samples.series, samples.name, samples.total
    options.refuse("max_gap", "a series at a fixed rate")
    rate = options.sample_rate or series.rate
    if rate is not None and not 1e-9 <= rate <= 1e9:
        raise InputError(f"{name} states a rate of {rate:g} Hz; give `sample_rate`", "sample_rate")
    step, origin = None if rate is None else 1 / float(rate), float(series.starting_time or 0)
    if spans is None:
        return Recording([samples.between(0, total)], None, step, None if step is None else np.array([origin]))
    if step is None or series.timestamps is not None:
        raise InputError(
            f"without its times, {name} cannot be cut into trials; set `intervals` to {NONE!r}", "intervals"
        )
    bounds = np.ceil((spans.bounds - origin) / step - np.clip(spans.slack / step, SLACK, 0.25))
    samples.check_trials(np.diff(bounds.clip(0, total))[:, 0], np.diff(bounds).sum())
    trials = [
        np.pad(samples.between(max(first, 0), min(last, total)), ((max(-first, 0), 0), (0, 0)), constant_values=np.nan)
        for first, last in bounds.astype(np.int64).tolist()
    ]
    return Recording(trials, None, step, origin + bounds[:, 0] * step)


def _stamped(samples: _Samples, spans: Spans | None, options: ReadOptions, budget: Budget) -> Recording:
    """Each trial has its own grid, since many rigs record only while a trial runs."""
    times = samples.timestamps()
    bounds = np.array([[0, len(times)]])
    if spans is not None:
        options.refuse("max_gap", "trials that are cut by `intervals`")
        # The table alone cuts the trials.
        options = options.model_copy(update={"max_gap": np.inf})
        bounds = np.searchsorted(times, spans.bounds - max(min(spans.slack, np.ptp(times) / len(times) / 4), 1e-9))
    samples.check_trials(np.diff(bounds)[:, 0], np.diff(bounds).sum())
    parts = [times[first:last] for first, last in bounds]
    trials = [samples.between(first, last) for first, last in bounds.tolist()]
    grid = grid_of(parts, "s", lambda trial, row: f"sample {bounds[trial, 0] + row} of {samples.name}", options, trials)
    if spans is not None and grid.step is not None:
        # Frames that were dropped at a trial's start must not shift the rest.
        starts = np.array([part[0] for part in parts])
        late = np.floor((starts - spans.bounds[:, 0]) / grid.step + SLACK).clip(0, 2.0**50).astype(np.int64)
        grid = replace(grid, runs=[run._replace(steps=run.steps + late[run.trial]) for run in grid.runs])
    return grid.placed(Recording(trials), budget)
