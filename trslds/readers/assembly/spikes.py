"""Counting spike times in bins."""

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import channels
from trslds.readers.assembly.clock import seconds_per_unit
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import doubt, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

# In bins. 0.06 / 0.02 falls just short of 3, yet a spike at 0.06 s belongs to the fourth bin.
EDGE = 1e-7
# So many empty bins before the first spike, if they are most of the bins, are not part of the recording.
_LONG_SILENCE = 100
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}


def bin_spikes(
    trains: Trains, options: ReadOptions, budget: Budget, intervals: Floats | None = None, slack: float = 0
) -> Recording:
    """Counts for each trial of `trains`, or for one session cut at the (start, stop) `intervals`.

    `slack` is the seconds by which rounding may have shortened an interval.
    """
    if (width := options.bin_width) is None:
        raise InputError("holds spike times; give `bin_width` in seconds to count them in bins", "bin_width")
    options.refuse("rebin max_gap", "spike times, which are binned at `bin_width`")
    keep, names, notes = channels.chosen(trains.names, len(trains.trials[0]), trains.curation, options)
    every = _checked(trains)
    scale, unit = _scale(every, trains, options)
    notes.append(unit)
    if intervals is not None:
        options.refuse("start stop", "trials that are cut by `intervals`")
        starts, counts = intervals[:, 0], _whole_bins(intervals, width, slack)
    elif trains.bounds is not None and options.start is None and options.stop is None:
        # Bounds that were taken from the spikes end at the last one, which one more bin keeps.
        lasts = [max((train.max() for train in trial if len(train)), default=-np.inf) for trial in trains.trials]
        at_end = scale * np.array(lasts) >= trains.bounds[:, 1] - EDGE * width
        starts, counts = trains.bounds[:, 0], _whole_bins(trains.bounds, width, 0) + at_end
    else:
        first = scale * min(float(train.min()) for train in every)
        start, count = _window(first, scale * max(float(train.max()) for train in every), width, options)
        starts, counts = np.full(len(trains.trials), start), np.full(len(trains.trials), count)
        notes += _late_start(first, width, count) if options.start is None else []
    if counts.min() < 1:
        raise InputError(f"trial {counts.argmin()} is shorter than one bin of {width:g} s", "bin_width")
    budget.check(
        8 * float(counts.sum()) * len(keep),
        f"{counts.sum():.6g} bins of {len(keep)} units",
        "bin_width",
        "widen `bin_width`, choose `channels`, or set `start` and `stop`",
    )
    ordered = [[np.sort(trial[index].astype(np.float64)) * scale for index in keep] for trial in trains.trials]
    sources = ordered * len(starts) if len(ordered) == 1 else ordered
    binned = [
        _counted(source, start, width, int(count)) for source, start, count in zip(sources, starts, counts, strict=True)
    ]
    return Recording(binned, names, width, starts, notes=notes, counted=True, chosen=True)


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


def _late_start(first: float, width: float, bins: float) -> list[Note]:
    empty = np.floor(first / width + EDGE)
    if empty < max(_LONG_SILENCE, bins / 2):
        return []
    text = f"the first {empty:,.0f} of {bins:,.0f} bins come before any spike; if the recording began later, give"
    return [doubt(f"{text} `start` as {empty * width:.10g}", "start")]


def _whole_bins(intervals: Floats, width: float, slack: float) -> Floats:
    return np.asarray(np.floor((intervals[:, 1] - intervals[:, 0] + min(slack, width / 4)) / width + EDGE))


def _window(first: float, last: float, width: float, options: ReadOptions) -> tuple[float, float]:
    """The start and the number of bins. They span all units, so that choosing among those does not move them."""
    start = min(float(np.floor(first / width + EDGE)), 0) * width if options.start is None else options.start
    if options.stop is not None:
        return start, float(np.floor((options.stop - start) / width + EDGE))
    if last < start - EDGE * width:
        raise InputError(f"`start` is {start:g} s, after the last spike at {last:g} s", "start")
    return start, float(np.floor((last - start) / width + EDGE)) + 1


def _counted(trains: list[Floats], start: float, width: float, bins: int) -> Floats:
    counts = np.empty((bins, len(trains)))
    for index, train in enumerate(trains):
        low, high = np.searchsorted(train, [start - width, start + (bins + 1) * width])
        at = np.floor((train[low:high] - start) / width + EDGE).astype(np.int64)
        counts[:, index] = np.bincount(at[(at >= 0) & (at < bins)], minlength=bins)
    return counts
