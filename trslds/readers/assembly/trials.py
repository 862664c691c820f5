"""From a `Recording` to `Trials`: the steps that all formats share."""

import numpy as np

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.readers.assembly import channels, rebinning
from trslds.readers.assembly.inputs import aligned, filled_length
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Recording
from trslds.trials import Trials


def assemble(recording: Recording, options: ReadOptions, budget: Budget) -> Trials:
    if options.sample_rate is not None:
        _set_rate(recording, options.sample_rate)
    factor, width = rebinning.plan(recording.step, options)
    lengths = _lengths(recording)
    if lengths.min() < factor:
        field = "rebin" if options.rebin else "bin_width"
        raise InputError(
            f"trial {lengths.argmin()} has {lengths.min()} steps, fewer than the {factor} that `{field}` joins", field
        )
    y, count = recording.trials, recording.trials[0].shape[1]
    budget.check(64 * count, f"the names of {count:,} channels")
    if recording.chosen and recording.names is not None:
        names, keep = recording.names, list(range(count))
    else:
        names = channels.named(recording.names, count, ReadOptions() if recording.named else options)
        keep = channels.kept(names, options)
    steps = int((lengths // factor).sum())
    columns = len(keep) + sum(source.trials[0].shape[1] for source in recording.inputs)
    budget.check(
        8 * steps * columns, f"{steps:,} steps of {columns:,} channels", advice="use `rebin` or choose `channels`"
    )
    if keep != list(range(count)):
        y = [trial[:length, keep] for trial, length in zip(y, lengths, strict=True)]
    if factor > 1:
        y = [trial[:length] for trial, length in zip(y, lengths, strict=True)]
        summed = rebinning.are_counts(y) if options.rebin_by == "auto" else options.rebin_by == "sum"
        y = [rebinning.rebinned(trial, factor, summed) for trial in y]
    elif (lengths < [len(trial) for trial in y]).any():
        y = [trial[:length] for trial, length in zip(y, lengths, strict=True)]
    drives = [aligned(source, recording, lengths, factor) for source in recording.inputs]
    return Trials.of(
        y[0] if len(y) == 1 else y,
        lengths=lengths // factor,
        inputs=[np.hstack(parts) for parts in zip(*drives, strict=True)] or None,
        channel_names=[names[index] for index in keep],
        input_names=_input_names(recording.inputs),
        bin_width=width,
    )


def _set_rate(recording: Recording, rate: float) -> None:
    """Inputs that share the corrected steps are corrected with them."""
    stated = recording.step
    for part in (recording, *recording.inputs):
        if part is recording or (stated is not None and part.step == stated):
            part.step, part.starts = 1 / rate, None


def _lengths(recording: Recording) -> Ints:
    if recording.lengths is None:
        return np.array([max(filled_length(trial), 1) for trial in recording.trials], np.int64)
    given = np.ravel(recording.lengths)
    if len(given) != len(recording.trials):
        raise InputError(f"lengths has {len(given)} entries for {len(recording.trials)} trials", "lengths")
    for index, (length, trial) in enumerate(zip(given, recording.trials, strict=True)):
        if not 1 <= length <= len(trial) or length != int(length):
            raise InputError(
                f"lengths gives trial {index} {length:g} steps; it must be a whole number from 1 to {len(trial)}",
                "lengths",
            )
    return given.astype(np.int64)


def _input_names(sources: list[Recording]) -> list[str]:
    names = [name for source in sources for name in source.names or [""] * source.trials[0].shape[1]]
    return [name or str(index) for index, name in enumerate(names)]
