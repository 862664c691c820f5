"""Counting spike times in bins."""

from collections.abc import Sequence

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly import channels
from trslds.readers.assembly.clock import seconds_per_unit
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

# In bins. 0.06 / 0.02 falls just short of 3, yet a spike at 0.06 s belongs to the fourth bin.
EDGE = 1e-7


def bin_spikes(
    trains: Sequence[Sequence[Array]],
    names: Sequence[str] | None,
    unit: str | None,
    options: ReadOptions,
    budget: Budget,
    intervals: Floats | None = None,
) -> Recording:
    """Counts from `trains[trial][unit]`, or from one session's trains cut at the (start, stop) `intervals`."""
    if (width := options.bin_width) is None:
        raise InputError("holds spike times; give `bin_width` in seconds to count them in bins", "bin_width")
    options.refuse("rebin sample_rate", "spike times, which are binned at `bin_width`")
    names = channels.named(names, len(trains[0]), options)
    keep = channels.kept(names, options)
    every = [train for trial in trains for train in trial if len(train)]
    if not every:
        raise InputError("holds no spikes", "file")
    for trial in trains:
        for name, train in zip(names, trial, strict=True):
            if not (np.abs(train.astype(np.float64)) < 1e100).all():
                raise InputError(f"unit {quoted(name)} has a spike time that is missing or infinite", "file")
    if (scale := seconds_per_unit(every, options.time_unit or unit)) is None:
        raise InputError("the spike times are all whole numbers, so may not be seconds; give `time_unit`", "time_unit")
    if intervals is None:
        first, last = min(float(train.min()) for train in every), max(float(train.max()) for train in every)
        start, count = _window(first * scale, last * scale, width, options)
        starts, counts = np.full(len(trains), start), np.full(len(trains), count)
    else:
        options.refuse("start stop", "trials that are cut by `intervals`")
        starts, counts = intervals[:, 0], np.floor((intervals[:, 1] - intervals[:, 0]) / width + EDGE)
    if counts.min() < 1:
        raise InputError(f"trial {counts.argmin()} is shorter than one bin of {width:g} s", "bin_width")
    budget.check(
        8 * float(counts.sum()) * len(keep),
        f"{counts.sum():.6g} bins of {len(keep)} units",
        "bin_width",
        "widen `bin_width`, choose `channels`, or set `start` and `stop`",
    )
    ordered = [[np.sort(trial[index].astype(np.float64)) * scale for index in keep] for trial in trains]
    sources = ordered if intervals is None else ordered * len(intervals)
    binned = [
        _counted(source, start, width, int(count)) for source, start, count in zip(sources, starts, counts, strict=True)
    ]
    return Recording(binned, [names[index] for index in keep], width, starts, chosen=True)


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
