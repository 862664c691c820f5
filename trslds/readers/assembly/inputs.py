"""Lining inputs up with the bins of the observations."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.assembly.rebinning import rebinned
from trslds.readers.faults import listing, quoted
from trslds.readers.recording import Array, Recording


def aligned(source: Recording, y: Recording, lengths: Ints, factor: int) -> list[Floats]:
    """One (bin, input) array a trial. `lengths` counts y's stored steps, of which `factor` make a bin."""
    order = _trial_order(source, y)
    bins = lengths // factor
    if source.starts is not None and y.starts is not None and source.step and y.step:
        return [
            _by_clock(source.trials[at], source.starts[at] - start, source.step, y.step * factor, count)
            for at, start, count in zip(order, y.starts, bins, strict=True)
        ]
    if len(source.trials) != len(y.trials):
        raise _unequal_trials(source, y)
    drives = [source.trials[at] for at in order]
    ratios = [factor, 1]
    if source.step and y.step:
        exact = y.step * factor / source.step
        ratios = [round(exact)] if abs(round(exact) / exact - 1) < 2e-3 else []
        if not ratios:
            raise InputError(
                f"the inputs' steps of {source.step:g} s do not divide the bins of {y.step * factor:g} s", "inputs"
            )
    misfits = []
    for ratio in ratios:
        wrong = [
            index
            for index, (drive, stored, count) in enumerate(zip(drives, y.trials, bins, strict=True))
            if len(drive) < count * ratio or filled_length(drive) // ratio > len(stored) // factor
        ]
        if not wrong:
            return [rebinned(drive[: count * ratio], ratio, False) for drive, count in zip(drives, bins, strict=True)]
        misfits += wrong
    at = misfits[0]
    raise InputError(f"trial {at} has {len(drives[at])} steps of inputs for {lengths[at]} steps of y", "inputs")


def filled_length(trial: Array) -> int:
    """The steps up to the last one that holds any value."""
    if not np.isnan(trial[-1:]).all():
        return len(trial)
    return int(np.flatnonzero(~np.isnan(trial).all(1)).max(initial=-1)) + 1


def _unequal_trials(source: Recording, y: Recording) -> InputError:
    return InputError(f"the inputs hold {len(source.trials)} trials, but y holds {len(y.trials)}", "inputs")


def _trial_order(source: Recording, y: Recording) -> list[int]:
    if source.labels and y.labels:
        place = {label: index for index, label in enumerate(source.labels)}
        if absent := [label for label in y.labels if label not in place]:
            raise InputError(f"the inputs lack the trials {listing(map(quoted, absent))}", "inputs")
        return [place[label] for label in y.labels]
    if len(source.trials) == len(y.trials):
        return list(range(len(y.trials)))
    if len(source.trials) == 1:
        # One series on the session's clock serves every trial.
        return [0] * len(y.trials)
    raise _unequal_trials(source, y)


def _by_clock(drive: Array, offset: float, step: float, width: float, bins: int) -> Floats:
    """The mean of the samples in each bin, or for slower inputs the sample in force. NaN where there is none."""
    result = np.full((bins, drive.shape[1]), np.nan)
    if step > width:
        at = np.floor(((np.arange(bins) + 0.5) * width - offset) / step)
        inside = (at >= 0) & (at < len(drive))
        result[inside] = drive[at[inside].astype(np.int64)]
        return result
    # A sample belongs to the bin that holds its middle, so that rounded times cannot tip it over an edge.
    edges = np.ceil((np.arange(bins + 1) * width - offset) / step - 0.5 - 1e-6).clip(0, len(drive)).astype(np.int64)
    if (filled := np.diff(edges) > 0).any():
        part, firsts = drive[edges[0] : edges[-1]], edges[:-1][filled] - edges[0]
        known = ~np.isnan(part)
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.add.reduceat(np.where(known, part, 0), firsts, dtype=np.float64)
            result[filled] = sums / np.add.reduceat(known, firsts, dtype=np.int64)
    return result
