"""Lining inputs up with the bins of the observations."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.assembly.rebinning import rebinned
from trslds.readers.faults import listing, quoted
from trslds.readers.recording import Array, Recording
from trslds.trials import filled_length


def aligned(source: Recording, y: Recording, lengths: Ints, factor: int) -> list[Floats]:
    """One (bin, input) array a trial. `lengths` counts y's stored steps, of which `factor` make a bin."""
    bins = lengths // factor
    if source.timed and y.timed:
        return on_clock(source, y, bins, factor)
    cut_like(source, [len(trial) for trial in y.trials])
    order = _trial_order(source, y)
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


def on_clock(source: Recording, y: Recording, bins: Ints, factor: int, averaged: bool = True) -> list[Floats]:
    """As `aligned`, where both are timed. Unless `averaged`, a bin takes the sample in force at its middle."""
    assert source.step is not None
    assert y.step is not None
    step, held = source.step, not averaged or source.step > y.step * factor
    if len(source.trials) != len(y.trials) and not (source.labels and y.labels):
        source = _as_one(source)
    order = _trial_order(source, y)
    stamps = {at: source.edges(at)[:-1] for at in set(order)}

    def binned(shifts: Floats) -> list[Floats]:
        return [
            _by_clock(source.trials[at], stamps[at], step, y.edges(trial)[: count * factor + 1 : factor] - shift, held)
            for trial, (at, count, shift) in enumerate(zip(order, bins, shifts, strict=True))
        ]

    # Where the data have two clocks, the inputs are on the one that they cover: the session's, or each trial's own.
    drives = binned(np.zeros(len(order)))
    # One series that is far longer than a trial is the session's, even if it has gaps.
    per_trial = len(source.trials) == len(order) or len(stamps[0]) * step <= 2 * bins.max() * factor * y.step
    if y.zeros is None or not per_trial or _are_known(drives):
        return drives
    own = binned(y.zeros - (0 if source.zeros is None else source.zeros[order]))
    return own if _are_known(own) else drives


def _are_known(drives: list[Floats]) -> bool:
    return not any(np.isnan(drive).any() for drive in drives)


def _as_one(source: Recording) -> Recording:
    """Stretches that follow one another in a session are one series."""
    stamps = np.concatenate([source.edges(at)[:-1] for at in range(len(source.trials))])
    if len(source.trials) == 1 or (np.diff(stamps) <= 0).any():
        return source
    return replace(source, trials=[np.concatenate(source.trials)], times=[stamps], starts=stamps[:1], zeros=None)


def cut_like(source: Recording, steps: list[int]) -> None:
    """Cut a recording that holds trials of so many `steps` end to end."""
    if len(source.trials) < len(steps) and lie_end_to_end(steps, [len(trial) for trial in source.trials]):
        whole = source.trials[0] if len(source.trials) == 1 else np.concatenate(source.trials)
        source.trials, source.labels = np.split(whole, np.cumsum(steps)[:-1]), None


def lie_end_to_end(steps: list[int], stored: list[int]) -> bool:
    """Whether each of the `stored` stretches is a whole number of trials of so many `steps`."""
    return sum(steps) == sum(stored) and set(accumulate(stored)) <= set(accumulate(steps))


def _unequal_trials(source: Recording, y: Recording) -> InputError:
    return InputError(f"the inputs hold {len(source.trials)} trials, but y holds {len(y.trials)}", "inputs")


def _trial_order(source: Recording, y: Recording) -> list[int]:
    if source.labels and y.labels and source.labels != y.labels:
        if len(set(source.labels)) < len(source.labels):
            raise InputError("a trial's label stands for several stretches of the inputs, unlike y's", "inputs")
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


def _by_clock(drive: Array, stamps: Floats, step: float, edges: Floats, held: bool) -> Floats:
    """The mean of the samples in each bin, or else the sample in force. NaN where there is none."""
    first, last = np.searchsorted(stamps, [edges[0] - 2 * step, edges[-1] + 2 * step])
    drive, stamps = drive[first:last], stamps[first:last]
    if not len(stamps):
        return np.full((len(edges) - 1, drive.shape[1]), np.nan)
    result = _in_force(drive, stamps, step, (edges[:-1] + edges[1:]) / 2)
    # A sample belongs to the bin that holds its middle, so that rounded times cannot tip it over an edge.
    bounds = np.searchsorted(stamps, edges - (0.5 + 1e-6) * step)
    if not held and (filled := np.diff(bounds) > 0).any():
        part, firsts = drive[bounds[0] : bounds[-1]], bounds[:-1][filled] - bounds[0]
        known = ~np.isnan(part)
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.add.reduceat(np.where(known, part, 0), firsts, dtype=np.float64)
            result[filled] = sums / np.add.reduceat(known, firsts, dtype=np.int64)
    return result


def _in_force(drive: Array, stamps: Floats, step: float, moments: Floats) -> Floats:
    """A sample holds until the next, or for one step before a gap. The first after a gap reaches a step back."""
    following = np.searchsorted(stamps, moments + 1e-9 * step, "right")
    bounded = np.concatenate([[-np.inf], stamps, [np.inf]])
    since, until = moments - bounded[following], bounded[following + 1] - moments
    held = (since < step) | (since + until < 1.5 * step)
    at = np.where(held, following - 1, following).clip(0, len(stamps) - 1)
    return np.where((held | (until < step * (1 - 1e-6)))[:, None], drive[at], np.nan).astype(np.float64)
