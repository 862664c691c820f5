"""Neo's blocks, segments, spike trains and signals. Each segment is a trial."""

from itertools import zip_longest
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly import windows
from trslds.readers.assembly.curation import labels_among
from trslds.readers.assembly.spans import Spans
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.objects.signals import in_one_unit, stamped, steady
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording


def read_neo(data: Any, options: ReadOptions, budget: Budget) -> Trains | Recording:
    trials = _trials(data, options)
    if not trials or not all(trials):
        raise InputError("holds no spike trains or signals, or none in some trial", "y")
    content = _trains(trials) if hasattr(trials[0][0], "waveforms") else _signals(trials, options, budget)
    if (name := windows.event_name(options)) is not None:
        content.events = _events(data, name)
    return content


def _signals(trials: list[list[Any]], options: ReadOptions, budget: Budget) -> Recording:
    if any(len(trial) > 1 for trial in trials):
        raise InputError("has several signals in one trial; join them with Neo's `merge`", "y")
    signals = in_one_unit([signal for (signal,) in trials])
    values, labels = [np.asarray(signal.magnitude) for signal in signals], signals[0].array_annotations
    each = [[str(name) for name in signal.array_annotations.get("channel_names", ())] for signal in signals]
    names = each[0] or None
    for at, own in enumerate(each):
        if own and names and own != names:
            if sorted(own) != sorted(set(names)):
                raise InputError(f"trial {at} has other channels than trial 0", "y")
            values[at] = values[at][:, [own.index(name) for name in names]]
    if hasattr(signals[0], "sampling_period"):
        options.refuse("time", "a signal at a fixed rate")
        steps = [float(_seconds(signal.sampling_period)) for signal in signals]
        recording = steady(values, steps, [float(_seconds(signal.t_start)) for signal in signals], names)
    else:
        recording = stamped(values, [_seconds(signal.times) for signal in signals], names, options, budget)
    recording.counts = None if signals[0].dimensionality.string == "dimensionless" else False
    recording.curation = labels_among(labels, labels.get)
    return recording


def _events(data: Any, name: str) -> list[Array]:
    """Each segment's events of that name, or with that label."""
    items = list(data.segments) if hasattr(data, "segments") else [data] if hasattr(data, "events") else list(data)
    marks = [
        (at, label, time)
        for at, item in enumerate(items)
        for event in getattr(item, "events", ())
        for own, time in zip_longest(map(str, event.labels), _seconds(event.times), fillvalue="")
        for label in dict.fromkeys(filter(None, (own, event.name)))
    ]
    windows.by_label(name, [label for _, label, _ in marks], np.zeros(len(marks)))
    each = ([time for own, label, time in marks if (own, label) == (at, name)] for at in range(len(items)))
    return [np.array(times or [np.nan], np.float64) for times in each]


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
    """Trains are matched by name, if they have names that recur. A unit is missing outside its train's bounds."""
    each = [[str(train.name or train.annotations.get("id", at)) for at, train in enumerate(trial)] for trial in trials]
    distinct = all(len(set(own)) == len(own) for own in each)
    named = all(train.name or "id" in train.annotations for trial in trials for train in trial)
    if not (distinct and named and all(set(own) & set(each[0]) for own in each)):
        if len(set(map(len, trials))) > 1:
            raise InputError("holds not as many spike trains in each trial, and no names to match them by", "y")
        each = [each[0] if distinct else [str(at) for at in range(len(each[0]))]] * len(trials)
    by_name = [dict(zip(own, trial, strict=True)) for own, trial in zip(each, trials, strict=True)]
    first = {name: train for trial in reversed(by_name) for name, train in trial.items()}
    names = list(dict.fromkeys(name for own in each for name in own))
    spans = [
        {name: np.array([_seconds(t.t_start), _seconds(t.t_stop)]) for name, t in trial.items()} for trial in by_name
    ]
    bounds = np.array([(min(s[0] for s in own.values()), max(s[1] for s in own.values())) for own in spans])
    columns = {key for train in first.values() for key in train.annotations}
    return Trains(
        [[_seconds(trial[name].times) if name in trial else np.empty(0) for name in names] for trial in by_name],
        names,
        "s",
        converted=True,
        bounds=bounds,
        curation=labels_among(columns, lambda key: _annotated([first[name] for name in names], key)),
        observed=[
            [_observed(own.get(name), whole) for name in names] for own, whole in zip(spans, bounds, strict=True)
        ],
    )


def _annotated(trains: list[Any], key: str) -> list[Any]:
    entries = [train.annotations.get(key) for train in trains]
    return (
        entries if all(isinstance(entry, bool | int) for entry in entries) else [str(e or "unsorted") for e in entries]
    )


def _observed(own: Array | None, whole: Array) -> Spans | None:
    if own is None:
        return Spans(np.array([[whole[0], whole[0]]]), 0)
    return None if (own == whole).all() else Spans(own[None], 0)


def _seconds(quantity: Any) -> Array:
    return np.asarray(quantity.astype(np.float64).rescale("s").magnitude)
