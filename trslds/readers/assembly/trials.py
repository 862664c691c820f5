"""From a `Recording` to `Trials`: the steps that all formats share."""

from dataclasses import replace

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.counts import could_be_counts, seem_counts
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import annotations, channels, points, rebinning, windows
from trslds.readers.assembly.clock import restated
from trslds.readers.assembly.event_inputs import with_event_inputs
from trslds.readers.assembly.inputs import aligned
from trslds.readers.assembly.suspects import suspects
from trslds.readers.faults import doubt, used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.recordings import are_ids
from trslds.timing import overlap
from trslds.trials import Trials, checked_lengths


def assemble(recording: Recording, options: ReadOptions, budget: Budget) -> Trials:
    if options.sample_rate is not None and not recording.counted:
        _set_rate(recording, options.sample_rate)
    _refuse_unused(recording, options)
    if options.has_window and not recording.windowed:
        recording = windows.cut(recording, options, budget)
    factor, width = rebinning.plan(recording.step, options)
    lengths = checked_lengths(recording.trials, recording.lengths)
    if lengths.min() < factor:
        field = "rebin" if options.rebin else "bin_width"
        raise InputError(
            f"trial {lengths.argmin()} has {lengths.min()} steps, fewer than the {factor} that `{field}` joins", field
        )
    y, names, dropped = _channels(recording, lengths, factor, options, budget)
    counts, notes = _are_counts(y, names, recording, options)
    summed = counts if options.rebin_by == "auto" else options.rebin_by == "sum"
    if factor > 1:
        y = [rebinning.rebinned(trial, factor, summed) for trial in y]
        notes.append(used(f"the {'sum' if summed else 'mean'} of each {factor} steps", "a bin", "rebin_by"))
    drives = [aligned(source, recording, lengths, factor) for source in recording.inputs]
    origins, start_times = _times(recording, lengths, 1 if recording.step else (width or 1) / factor)
    trials = Trials.of(
        y[0] if len(y) == 1 else y,
        lengths=lengths // factor,
        inputs=[np.hstack(parts) for parts in zip(*drives, strict=True)] or None,
        channel_names=names,
        input_names=_input_names(recording.inputs),
        bin_width=width,
        counts=counts and (summed or factor == 1),
        origins=origins,
        start_times=start_times,
    )
    trials = replace(
        trials,
        notes=tuple(dict.fromkeys([*recording.notes, *dropped, *notes, *suspects(trials)])),
        annotations=annotations.in_bins(recording, lengths, factor),
        numbered=_are_numbered(names, recording, options),
    )
    return with_event_inputs(trials, options, budget)


def _refuse_unused(recording: Recording, options: ReadOptions) -> None:
    if not recording.inputs:
        options.refuse("inputs_axes", "data with no inputs")
    if not (recording.counted or any(part.stamped for part in (recording, *recording.inputs))):
        options.refuse("time_unit", "data with no stored times")
    if not recording.stamped and not recording.counted:
        options.refuse("max_gap", "data with no stored times")
    if not recording.corrected:
        options.refuse("neuropil", "data other than Suite2p's F with its Fneu")
    if recording.confidence is None:
        options.refuse("min_confidence", "data with no confidences")


def _are_counts(
    y: Array | list[Array], names: list[str], recording: Recording, options: ReadOptions
) -> tuple[bool, list[Note]]:
    """By what the user says, or else by what the file says, or else by the values."""
    if options.values != "auto":
        return options.values == "counts", []
    if not could_be_counts(y):
        return False, []
    counts = recording.counts
    if counts is None:
        counts = not points.points_in(names) and seem_counts(y)
    return counts, [] if counts else [used("the whole numbers", "measurements, and not as counts", "values")]


def _are_numbered(names: list[str], recording: Recording, options: ReadOptions) -> bool:
    if options.ids != "auto" or options.channel_names is not None:
        return options.ids == "unmatched"
    return are_ids(names) if recording.numbered is None else recording.numbered


def _times(recording: Recording, lengths: Ints, scale: float) -> tuple[Floats, Floats]:
    """The origins and the start times. Trials that follow one another in a session each count from their start."""
    starts = np.zeros(len(lengths)) if recording.starts is None else recording.starts
    if (zeros := recording.zeros) is None:
        zeros = np.zeros_like(starts) if overlap(starts, lengths, recording.step or 1) else starts
    return np.round((starts - zeros) * scale, 9), np.round(starts * scale, 9)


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
    if recording.confidence is not None:
        y, masked = points.trusted(list(y), list(_cut(recording.confidence, lengths, keep)), options)
        notes += masked
    if options.centre is None and options.heading is None:
        centred = points.place_dominates(y, names, tracked=recording.confidence is not None)
        notes += [doubt(points.CENTRED, "centre")] * centred
    else:
        centred = options.centre != (NONE,)
    if centred:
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
            part.starts, part.zeros = (
                None if times is None else restated(times, part.step, 1 / rate) for times in (part.starts, part.zeros)
            )
            part.step, part.times, part.clocked = 1 / rate, None, False


def _input_names(sources: list[Recording]) -> list[str]:
    names = [name for source in sources for name in source.names or [""] * source.trials[0].shape[1]]
    return [name or str(index) for index, name in enumerate(names)]
