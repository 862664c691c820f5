"""Counting spike times in bins."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import channels, windows
from trslds.readers.assembly.clock import seconds_per_unit
from trslds.readers.assembly.silences import recorded
from trslds.readers.assembly.spans import EDGE, Spans, covered
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}


class Bins(NamedTuple):
    starts: Floats  # (trial,), in seconds
    counts: Floats
    notes: list[Note]
    zeros: Floats | None = None
    observed: Floats | None = None  # the spans outside which nothing was recorded
    sources: Ints | None = None  # the stored trial behind each, unless that is the same or the only one


def bin_spikes(trains: Trains, options: ReadOptions, budget: Budget, intervals: Spans | None = None) -> Recording:
    """Counts for each trial of `trains`, or for one session cut at the `intervals`."""
    if (width := options.bin_width) is None:
        raise InputError("holds spike times; give `bin_width` in seconds to count them in bins", "bin_width")
    options.refuse("rebin rebin_by", "spike times, which are binned at `bin_width`")
    keep, names, notes = channels.chosen(trains.names, len(trains.trials[0]), trains.curation, options)
    every = _checked(trains)
    scale, unit = _scale(every, trains, options)
    if intervals or options.event or trains.bounds is not None or len(trains.trials) > 1:
        options.refuse("max_gap", "spikes whose trials are known")
    if intervals is not None:
        bins = Bins(
            intervals.bounds[:, 0], _whole_bins(intervals.bounds, width, intervals.slack), [], None, _session(every)
        )
    elif trains.bounds is not None and not options.has_window:
        # Bounds that were taken from the spikes end at the last one, which one more bin keeps.
        lasts = [max((train.max() for train in trial if len(train)), default=-np.inf) for trial in trains.trials]
        at_end = scale * np.array(lasts) >= trains.bounds[:, 1] - EDGE * width
        bins = Bins(trains.bounds[:, 0], _whole_bins(trains.bounds, width, 0) + at_end, [])
    elif trains.bounds is not None and len(trains.trials) > 1 and options.event is None:
        bins = _within_bounds(trains.bounds, width, options)
    else:
        # The bins span all units, so that choosing among those does not move them.
        spikes = np.sort(np.concatenate(every, None, dtype=np.float64)) * scale
        bins = (_around_events if options.event else _of_spikes)(spikes, trains, width, options)
    starts, counts = bins.starts, bins.counts
    if counts.min() < 1:
        raise InputError(f"trial {counts.argmin()} is shorter than one bin of {width:g} s", "bin_width")
    budget.count(len(starts))
    budget.check(
        8 * float(counts.sum()) * len(keep),
        f"{counts.sum():.6g} bins of {len(keep)} units",
        "bin_width",
        "widen `bin_width`, choose `channels`, or set `start` and `stop`",
    )
    ordered = [[np.sort(trial[index].astype(np.float64)) * scale for index in keep] for trial in trains.trials]
    bounds = () if trains.bounds is None or not options.has_window else trains.bounds
    recorded_in = [_as_recorded(own, trial, scale, width) for own, trial in zip(bounds, trains.trials, strict=False)]
    binned, slack = [], intervals.slack if intervals else 0
    for trial, (start, count) in enumerate(zip(starts, counts, strict=True)):
        source = trial % len(ordered) if bins.sources is None else bins.sources[trial]
        edges = start + width * np.arange(count + 1)
        binned.append(values := _counted(ordered[source], start, width, int(count)))
        if bins.observed is not None:
            values[~covered(edges, bins.observed, 0)] = np.nan
        if recorded_in:
            values[~covered(edges, recorded_in[source], 0)] = np.nan
        for column, own in enumerate([trains.observed[source][index] for index in keep] if trains.observed else ()):
            if own is not None:
                values[~covered(edges, own.bounds, slack + own.slack), column] = np.nan
    return Recording(
        binned,
        names,
        width,
        starts,
        zeros=bins.zeros,
        sources=bins.sources,
        notes=[*notes, unit, *bins.notes],
        counts=True,
        numbered=all(re.search(r"\d", name) for name in names),
        counted=True,
        windowed=True,
        chosen=True,
    )


def _of_spikes(spikes: Floats, trains: Trains, width: float, options: ReadOptions) -> Bins:
    """A session's breaks cut it into trials. Between a given `start` and `stop` they are missing."""
    session = len(trains.trials) == 1 and trains.bounds is None
    stretches, first, notes = recorded(spikes, len(trains.trials[0]), width, options.max_gap, session)
    stretches[0, 0], breaks = first, len(stretches) - 1
    if breaks:
        shortest = (stretches[1:, 0] - stretches[:-1, 1]).min() * width
        what = f"{breaks} silence{'s' * (breaks > 1)} of all units, of {shortest:.6g} s or more,"
        silent = [used(what, "time that was not recorded; a larger `max_gap` counts it as zeros", "max_gap")]
        if not options.has_window:
            return Bins(stretches[:, 0] * width, np.diff(stretches)[:, 0] + 1, notes + silent)
    start = first * width if options.start is None else options.start
    if options.stop is None and spikes[-1] < start - EDGE * width:
        raise InputError(f"`start` is {start:g} s, after the last spike at {spikes[-1]:g} s", "start")
    count = np.floor(((spikes[-1] + width if options.stop is None else options.stop) - start) / width + EDGE)
    observed = (stretches + np.array([0, 1])) * width
    observed[0, 0], observed[-1, 1] = -np.inf, np.inf
    notes = notes * (options.start is None) + (silent if breaks else [])
    each = np.ones(len(trains.trials))
    return Bins(start * each, count * each, notes, observed=observed if breaks else None)


def _around_events(spikes: Floats, trains: Trains, width: float, options: ReadOptions) -> Bins:
    events, trials = np.concatenate(windows.events_in(trains.events, options)), len(trains.trials)
    (known, notes), (start, stop) = windows.known_events(events), windows.require_bounds(options)
    sources = None if trials == 1 else known
    if trials > 1 and len(events) != trials:
        bounds = np.empty((0, 2)) if trains.bounds is None else trains.bounds
        holding = (bounds[:, 0] <= events[known, None]) & (events[known, None] < bounds[:, 1])
        if (holding.sum(1) != 1).any():
            raise InputError(f"`event` has {len(events)} times, but needs one for each of the {trials} trials", "event")
        sources = holding.argmax(1)
    # An event may come a little before the first spike or after the last.
    events, margin = events[known], max(np.ptp(spikes) / 10, stop - start)
    if (far := (events + stop < min(spikes[0] - margin, 0)) | (events + start > spikes[-1] + margin)).any():
        raise windows.outside(events[far.argmax()])
    count = np.floor((stop - start) / width + EDGE)
    observed = _session([spikes]) if trials == 1 else None
    return Bins(events + start, np.full(len(events), count), notes, events, observed, sources)


def _within_bounds(bounds: Floats, width: float, options: ReadOptions) -> Bins:
    """The part of each trial that lies between `start` and `stop`."""
    starts, stops = bounds[:, 0], np.minimum(bounds[:, 1], np.inf if options.stop is None else options.stop)
    if options.start is not None:
        starts = options.start + np.ceil((starts - options.start) / width - EDGE).clip(0) * width
    counts = _whole_bins(np.column_stack([starts, stops]), width, 0)
    if not len(kept := np.flatnonzero(counts >= 1)):
        raise windows.nothing_within(*bounds[0])
    return Bins(starts[kept], counts[kept], windows.not_within(np.flatnonzero(counts < 1)), sources=kept)


def _as_recorded(bounds: Floats, trains: Sequence[Array], scale: float, width: float) -> Floats:
    """A bound at the first or the last spike was taken from the spikes, and says nothing of the recording."""
    ends = scale * np.array([end for train in trains if len(train) for end in (train.min(), train.max())], np.float64)
    known = [not (np.abs(ends - bound) <= EDGE * width).any() for bound in bounds]
    return np.where(known, bounds, [-np.inf, np.inf])[None]


def _session(every: list[Array]) -> Floats | None:
    """Nothing was recorded before a session's 0 s, unless spikes show otherwise."""
    return np.array([[0, np.inf]]) if min(train.min() for train in every) >= 0 else None


def _checked(trains: Trains) -> list[Array]:
    """The trains that hold any spike."""
    for trial in trains.trials:
        for index, train in enumerate(trial):
            if not (np.abs(train.astype(np.float64)) < 1e100).all():
                name = trains.names[index] if trains.names else index
                raise InputError(f"unit {quoted(name)} has a spike time that is missing or infinite", "file")
    if not (every := [train for trial in trains.trials for train in trial if len(train)]):
        raise InputError("holds no spikes", "file")
    return every


def _scale(every: list[Array], trains: Trains, options: ReadOptions) -> tuple[float, Note]:
    """The seconds in one unit of the stored times."""
    unit = trains.unit if trains.converted else options.time_unit or trains.unit
    if (scale := seconds_per_unit(every, unit)) is not None:
        options.refuse("sample_rate", "spike times that are not sample numbers")
        return scale, used(_UNITS.get(unit or "s", str(unit)), "the unit of the spike times", "time_unit")
    if rate := options.sample_rate or trains.rate:
        return 1 / rate, used(f"samples at {rate:g} Hz", "the unit of the spike times", "sample_rate")
    raise InputError(
        "the spike times are all whole numbers, so may not be seconds; give `sample_rate` if they count samples, "
        "or else `time_unit`",
        "sample_rate" if every[0].dtype.kind in "iu" else "time_unit",
    )


def _whole_bins(intervals: Floats, width: float, slack: float) -> Floats:
    return np.asarray(np.floor((intervals[:, 1] - intervals[:, 0] + min(slack, width / 4)) / width + EDGE))


def _counted(trains: list[Floats], start: float, width: float, bins: int) -> Floats:
    counts = np.empty((bins, len(trains)))
    for index, train in enumerate(trains):
        low, high = np.searchsorted(train, [start - width, start + (bins + 1) * width])
        at = np.floor((train[low:high] - start) / width + EDGE).astype(np.int64)
        counts[:, index] = np.bincount(at[(at >= 0) & (at < bins)], minlength=bins)
    return counts
