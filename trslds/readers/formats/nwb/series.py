"""An NWB time series, in its own units, on a regular grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.clock import grid_of, stamps_of
from trslds.readers.faults import quoted
from trslds.readers.formats.nwb.spans import Spans
from trslds.readers.guards.hdf5 import loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording

# In steps: a sample this close to a trial's start is its first.
_SLACK = 1e-3


def read_series(series: Any, spans: Spans | None, options: ReadOptions, budget: Budget) -> Recording:
    """Only the samples within the trials are loaded. Those that a trial lacks are missing."""
    recording = _on_grid(series, spans, options, budget)
    if _confidence(series) is not None:
        both = recording.trials
        recording.trials = [trial[:, :-1] for trial in both]
        recording.confidence = [np.broadcast_to(trial[:, -1:], trial[:, :-1].shape) for trial in both]
    return recording


def read_input(series: Any, y: Recording, budget: Budget) -> Recording:
    """A series that has timestamps keeps them, however uneven, if y has a clock to bin them by."""
    if y.timed and series.timestamps is not None:
        grid = stamps_of([_timestamps(series, budget)], "s", lambda _, row: f"sample {row} of {quoted(series.name)}")
        if grid is not None:
            values = _samples(series, 0, len(series.data), budget)[:, : series.data.size // len(series.data)]
            return grid.placed(Recording([values]), budget)
    return read_series(series, None, ReadOptions(), budget)


def _on_grid(series: Any, spans: Spans | None, options: ReadOptions, budget: Budget) -> Recording:
    name, total = quoted(series.name), len(series.data)
    if options.time not in (None, NONE):
        raise InputError(f"in NWB, `time` can only be {NONE!r}", "time")
    if series.timestamps is not None and options.time is None:
        return _stamped(series, spans, options, budget)
    options.refuse("max_gap", "a series at a fixed rate")
    rate = options.sample_rate or series.rate
    if rate is not None and not 1e-9 <= rate <= 1e9:
        raise InputError(f"{name} states a rate of {rate:g} Hz; give `sample_rate`", "sample_rate")
    step, origin = None if rate is None else 1 / float(rate), float(series.starting_time or 0)
    names = _names(series, budget)
    if spans is None:
        return Recording(
            [_samples(series, 0, total, budget)], names, step, None if step is None else np.array([origin])
        )
    if step is None or series.timestamps is not None:
        raise InputError(
            f"without its times, {name} cannot be cut into trials; set `intervals` to {NONE!r}", "intervals"
        )
    bounds = np.ceil((spans.bounds - origin) / step - np.clip(spans.slack / step, _SLACK, 0.25))
    _check_trials(series, np.diff(bounds.clip(0, total))[:, 0], np.diff(bounds).sum(), budget)
    trials = [
        np.pad(
            _samples(series, max(first, 0), min(last, total), budget),
            ((max(-first, 0), 0), (0, 0)),
            constant_values=np.nan,
        )
        for first, last in bounds.astype(np.int64).tolist()
    ]
    return Recording(trials, names, step, origin + bounds[:, 0] * step)


def _timestamps(series: Any, budget: Budget) -> Floats:
    name = quoted(series.name)
    times = loaded(series.timestamps, budget).astype(np.float64)
    if times.shape != series.data.shape[:1]:
        raise InputError(f"{name} has {len(times)} timestamps for {len(series.data)} samples", "file")
    if (back := ~(np.diff(times) >= 0)).any():
        raise InputError(
            f"the timestamps of {name} are missing or go back at sample {back.argmax() + 1}; "
            f"set `time` to {NONE!r} to take the samples as they come",
            "time",
        )
    return times


def _stamped(series: Any, spans: Spans | None, options: ReadOptions, budget: Budget) -> Recording:
    """Each trial has its own grid, since many rigs record only while a trial runs."""
    name, times = quoted(series.name), _timestamps(series, budget)
    bounds = np.array([[0, len(times)]])
    if spans is not None:
        options.refuse("max_gap", "trials that are cut by `intervals`")
        # The table alone cuts the trials.
        options = options.model_copy(update={"max_gap": np.inf})
        bounds = np.searchsorted(times, spans.bounds - max(min(spans.slack, np.ptp(times) / len(times) / 4), 1e-9))
    _check_trials(series, np.diff(bounds)[:, 0], np.diff(bounds).sum(), budget)
    parts = [times[first:last] for first, last in bounds]
    grid = grid_of(parts, "s", lambda trial, row: f"sample {bounds[trial, 0] + row} of {name}", options)
    if spans is not None and grid.step is not None:
        # Frames that were dropped at a trial's start must not shift the rest.
        starts = np.array([part[0] for part in parts])
        late = np.floor((starts - spans.bounds[:, 0]) / grid.step + _SLACK).clip(0, 2.0**50).astype(np.int64)
        grid = replace(grid, runs=[run._replace(steps=run.steps + late[run.trial]) for run in grid.runs])
    trials = [_samples(series, first, last, budget) for first, last in bounds.tolist()]
    return grid.placed(Recording(trials, _names(series, budget)), budget)


def _check_trials(series: Any, samples: Floats, steps: float, budget: Budget) -> None:
    if not samples.min() >= 1:
        raise InputError(
            f"trial {samples.argmin()} holds no sample of {quoted(series.name)}; name other `intervals`, or {NONE!r}",
            "intervals",
        )
    budget.check(8 * float(steps) * series.data.size / len(series.data), f"{steps:.6g} steps of {quoted(series.name)}")


def _samples(series: Any, first: int, last: int, budget: Budget) -> Floats:
    values = loaded(series.data, budget, slice(first, last)).reshape(last - first, -1).astype(np.float64)
    values *= series.conversion
    if (by_channel := getattr(series, "channel_conversion", None)) is not None:
        values *= np.asarray(by_channel)
    values += series.offset
    if (confidence := _confidence(series)) is None:
        return values
    return np.column_stack([values, loaded(confidence, budget, slice(first, last))])


def _confidence(series: Any) -> Any:
    """That of an ndx-pose series. It goes on the grid as one more column."""
    found: Any = getattr(series, "confidence", None)
    return found if hasattr(found, "chunks") and found.shape == series.data.shape[:1] else None


def _names(series: Any, budget: Budget) -> list[str] | None:
    """The ids of the regions of interest or the electrodes."""
    for link in ("rois", "electrodes"):
        if (region := getattr(series, link, None)) is not None:
            ids = loaded(region.table.id.data, budget)[loaded(region.data, budget)]
            count = series.data.size // len(series.data)
            if len(ids) == len(series.data) != count:
                raise InputError(
                    f"{quoted(series.name)} is stored as channel × time, against the NWB standard; "
                    "load its data with PyNWB and pass the array with `axes`",
                    "file",
                )
            return [str(number) for number in ids] if len(ids) == count else None
    return None
