"""Taking annotations the way that their data went: into order of time, out of padding, and into bins."""

from collections.abc import Container, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from trslds.annotations import Annotation
from trslds.annotations.annotation import Per
from trslds.annotations.entries import fault, interpreted, name_and_kind
from trslds.annotations.matching import Misfit, in_order, joined, matched, with_names
from trslds.arrays import Ints
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.trials import times_in_trials


def asked_for(options: ReadOptions, known: Container[str]) -> Iterator[tuple[str, str]]:
    """Each annotation as the user wrote it, and the name to look for in the file."""
    for item in options.annotations or ():
        for key in split_items([item], [item] if item.rpartition(":")[0] in known else known):
            yield key, name_and_kind(key)[0]


def in_bins(recording: Recording, lengths: Ints, factor: int) -> dict[str, Annotation]:
    """`lengths` counts the steps without padding, of which `factor` make a bin."""
    return dict(_in_bins(key, data, recording, lengths, factor) for key, data in recording.annotations.items())


def _in_bins(key: str, data: Any, recording: Recording, lengths: Ints, factor: int) -> tuple[str, Annotation]:
    (name, kind), bins = name_and_kind(key), lengths // factor
    try:
        annotation = with_names(interpreted(name, *on_steps(name, data, recording, lengths), kind, lengths), data)
    except Misfit:
        with suppress(Misfit):
            return matched(key, data, bins)
        raise
    whole = np.flatnonzero(times_in_trials(lengths) < (bins * factor).repeat(lengths))
    if (annotation := annotation.take(np.arange(len(bins)), whole).rebinned(factor)).is_empty:
        raise fault(name, f"is too sparse for bins of {factor} steps: none is left with a label or value")
    return name, annotation.by_trial_if_steady(bins)


def on_steps(name: str, data: Any, recording: Recording, lengths: Ints) -> tuple[Array, Per]:
    """An annotation may have an entry for each stored row, or for each step once the gaps in time are filled."""
    steps = np.array([len(trial) for trial in recording.trials])
    if (placing := recording.placing) is None:
        return in_order(name, data, lengths, steps)
    try:
        entries, per = in_order(name, data, placing.rows)
    except Misfit:
        with suppress(Misfit):
            return in_order(name, data, lengths, steps)
        raise
    if per == "trial":
        return entries[[run.trial for run in placing.runs]], per
    stored = np.split(entries, placing.rows.cumsum()[:-1])
    parts = zip(placing.runs, lengths, strict=True)
    return joined([_spread(stored[run.trial][run.rows], run.steps, length) for run, length in parts]), per


def _spread(entries: Array, steps: Ints, length: int) -> Array:
    """A gap has no entry, unless the same one stands on both sides of it."""
    before = (np.searchsorted(steps, np.arange(length), "right") - 1).clip(0)
    after = np.searchsorted(steps, np.arange(length)).clip(max=len(steps) - 1)
    if entries.dtype.kind in "biuf":
        return np.where(entries[before] == entries[after], entries[before], np.nan)
    spread: Array = entries.astype(object)[before]
    spread[[at for at in np.flatnonzero(before != after) if str(spread[at]) != str(entries[after[at]])]] = None
    return spread
