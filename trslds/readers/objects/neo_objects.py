"""Neo's blocks, segments, spike trains and signals. Each segment is a trial."""

from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.objects.signals import stamped, steady
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording


def read_neo(data: Any, options: ReadOptions, budget: Budget) -> Trains | Recording:
    trials = _trials(data, options)
    if not trials or not trials[0] or len({len(trial) for trial in trials}) > 1:
        raise InputError("holds no spike trains or signals, or not as many in each trial", "y")
    if hasattr(trials[0][0], "waveforms"):
        return _trains(trials)
    signals = [signal for (signal,) in trials]
    values, labels = [np.asarray(signal.magnitude) for signal in signals], signals[0].array_annotations
    names = [str(name) for name in labels["channel_names"]] if "channel_names" in labels else None
    if not hasattr(signals[0], "sampling_period"):
        return stamped(values, [_seconds(signal.times) for signal in signals], names, options, budget)
    steps = [float(_seconds(signal.sampling_period)) for signal in signals]
    return steady(values, steps, [float(_seconds(signal.t_start)) for signal in signals], names)


def _trials(data: Any, options: ReadOptions) -> list[list[Any]]:
    """Each trial's spike trains, or its one signal."""
    if hasattr(data, "segments"):
        items = list(data.segments)
    else:
        items = [data] if hasattr(data, "analogsignals") or hasattr(data, "times") else list(data)
    if all(hasattr(item, "analogsignals") for item in items):
        return [_of_segment(segment, options.variable) for segment in items]
    options.refuse("variable", "spike trains or signals with no segment")
    if hasattr(items[0], "waveforms") and options.axes != "trial":
        return [items]
    trials = [[item] if hasattr(item, "times") else list(item) for item in items]
    return [list(trial) for trial in zip(*trials, strict=True)] if options.axes == "channel,trial" else trials


def _of_segment(segment: Any, variable: str | None) -> list[Any]:
    signals = [*segment.analogsignals, *segment.irregularlysampledsignals]
    parts = {"spiketrains": list(segment.spiketrains)} if len(segment.spiketrains) else {}
    for at, signal in enumerate(signals):
        parts[signal.name if signal.name and signal.name not in parts else f"signal {at}"] = [signal]
    found = [name for name in parts if variable in (None, name)]
    if parts and len(found) != 1:
        raise InputError(f"holds {listing(map(quoted, parts))}; choose one with `variable`", "variable")
    return parts[found[0]] if parts else []


def _trains(trials: list[list[Any]]) -> Trains:
    names = [str(train.name or train.annotations.get("id", at)) for at, train in enumerate(trials[0])]
    starts = [min(_seconds(train.t_start) for train in trial) for trial in trials]
    stops = [max(_seconds(train.t_stop) for train in trial) for trial in trials]
    return Trains(
        [[_seconds(train.times) for train in trial] for trial in trials],
        names if len(set(names)) == len(names) else None,
        "s",
        converted=True,
        bounds=np.column_stack([starts, stops]),
    )


def _seconds(quantity: Any) -> Array:
    return np.asarray(quantity.astype(np.float64).rescale("s").magnitude)
