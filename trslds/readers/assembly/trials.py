"""From a `Recording` to `Trials`: the steps that all formats share."""

from dataclasses import replace

import numpy as np

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import annotations, channels, points, rebinning
from trslds.readers.assembly.inputs import aligned
from trslds.readers.assembly.suspects import suspects
from trslds.readers.faults import used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.trials import Trials, checked_lengths


def assemble(recording: Recording, options: ReadOptions, budget: Budget) -> Trials:
    if options.sample_rate is not None and not recording.counted:
        _set_rate(recording, options.sample_rate)
    factor, width, notes = rebinning.plan(recording.step, options)
    lengths = checked_lengths(recording.trials, recording.lengths)
    if lengths.min() < factor:
        field = "rebin" if options.rebin else "bin_width"
        raise InputError(
            f"trial {lengths.argmin()} has {lengths.min()} steps, fewer than the {factor} that `{field}` joins", field
        )
    y, names, dropped = _channels(recording, lengths, factor, options, budget)
    if factor > 1:
        summed = rebinning.are_counts(y) if options.rebin_by == "auto" else options.rebin_by == "sum"
        y = [rebinning.rebinned(trial, factor, summed) for trial in y]
        notes.append(used(f"the {'sum' if summed else 'mean'} of each {factor} steps", "a bin", "rebin_by"))
    drives = [aligned(source, recording, lengths, factor) for source in recording.inputs]
    trials = Trials.of(
        y[0] if len(y) == 1 else y,
        lengths=lengths // factor,
        inputs=[np.hstack(parts) for parts in zip(*drives, strict=True)] or None,
        channel_names=names,
        input_names=_input_names(recording.inputs),
        bin_width=width,
    )
    return replace(
        trials,
        notes=tuple(dict.fromkeys([*recording.notes, *dropped, *notes, *suspects(trials)])),
        annotations=annotations.in_bins(recording, lengths, factor),
    )


def _channels(
    recording: Recording, lengths: Ints, factor: int, options: ReadOptions, budget: Budget
) -> tuple[Array | list[Array], list[str], list[Note]]:
    """The chosen channels' values, without padding, and their names."""
    count = recording.trials[0].shape[1]
    budget.check(64 * count, f"the names of {count:,} channels")
    notes: list[Note] = []
    if recording.chosen and recording.names is not None:
        keep, names = list(range(count)), recording.names
    else:
        naming = options.model_copy(update={"channel_names": None}) if recording.named else options
        keep, names, notes = channels.chosen(recording.names, count, recording.curation, naming)
    steps = int((lengths // factor).sum())
    columns = len(keep) + sum(source.trials[0].shape[1] for source in recording.inputs)
    budget.check(
        8 * steps * columns, f"{steps:,} steps of {columns:,} channels", advice="use `rebin` or choose `channels`"
    )
    y = _cut(recording.trials, lengths, keep)
    if recording.confidence is None:
        options.refuse("min_confidence", "data with no confidences")
    else:
        y, masked = points.trusted(list(y), list(_cut(recording.confidence, lengths, keep)), options)
        notes += masked
    if options.centre or options.heading:
        y, names, moved = points.posture(list(y), names, options)
        notes += moved
    return y, names, notes


def _cut(trials: Array | list[Array], lengths: Ints, keep: list[int]) -> Array | list[Array]:
    """Nothing is copied unless channels are dropped."""
    columns = slice(None) if keep == list(range(trials[0].shape[1])) else keep
    if isinstance(columns, slice) and (lengths == [len(trial) for trial in trials]).all():
        return trials
    return [trial[:length, columns] for trial, length in zip(trials, lengths, strict=True)]


def _set_rate(recording: Recording, rate: float) -> None:
    """Inputs that share the corrected steps are corrected with them."""
    stated = recording.step
    for part in (recording, *recording.inputs):
        if part is recording or (stated is not None and part.step == stated):
            part.step, part.starts = 1 / rate, None


def _input_names(sources: list[Recording]) -> list[str]:
    names = [name for source in sources for name in source.names or [""] * source.trials[0].shape[1]]
    return [name or str(index) for index, name in enumerate(names)]
