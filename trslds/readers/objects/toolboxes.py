"""Objects of pynapple, SpikeInterface, MNE and Neo. None of those is imported: each is known by its attributes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly import windows
from trslds.readers.assembly.breaks import broken_at
from trslds.readers.assembly.curation import by_kind, labels_among
from trslds.readers.assembly.spans import Spans
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import Trains
from trslds.readers.faults import used
from trslds.readers.guards.limits import Budget
from trslds.readers.objects.neo_objects import read_neo
from trslds.readers.objects.signals import stamped, steady
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording

_BOUNDARIES = ("bad boundary", "edge boundary", "boundary")


def _pynapple(data: Any, options: ReadOptions, budget: Budget) -> Trains | Recording:
    """Each epoch of the time support is a trial."""
    if not hasattr(data, "time_support"):
        raise _unreadable(data, "a TsGroup, Ts, Tsd, TsdFrame or TsdTensor")
    epochs = np.column_stack([data.time_support.start, data.time_support.end])
    if not len(epochs):
        raise InputError("has an empty time support", "y")
    sampled, support = hasattr(data, "d") and options.kind != "spike_times", epochs
    if options.intervals == NONE or (options.has_window and not sampled):
        epochs = np.array([[epochs[0, 0], epochs[-1, 1]]])

    def rows(times: Any) -> list[slice]:
        return [slice(np.searchsorted(times, start), np.searchsorted(times, end, "right")) for start, end in epochs]

    if sampled:
        values = np.asarray(data.d).reshape(len(data.t), -1)
        names = [str(name) for name in data.columns] if hasattr(data, "columns") else None
        parts = [part for part in rows(data.t) if part.stop > part.start]
        return stamped([values[part] for part in parts], [data.t[part] for part in parts], names, options, budget)
    units = {0: data} if hasattr(data, "t") else dict(data.items())
    by_unit = [[unit.t[part] for part in rows(unit.t)] for unit in units.values()]
    trains = Trains(list(zip(*by_unit, strict=True)), [str(key) for key in units], "s", True, bounds=epochs)
    if len(epochs) < len(support):
        # The ends are the trial's own bounds, so only the gaps are left to mark.
        support = support.copy()
        support[0, 0], support[-1, 1] = -np.inf, np.inf
        trains.observed = [[Spans(support, 0)] * len(units)]
    trains.curation = labels_among(getattr(data, "metadata_columns", ()), lambda name: data.get_info(name))
    return trains


def _spikeinterface(data: Any, options: ReadOptions, budget: Budget) -> Trains | Recording:
    """Each segment is a trial."""
    data = getattr(data, "sorting", data)
    if not hasattr(data, "get_num_segments"):
        raise _unreadable(data, "a sorting, a sorting analyzer or a recording")
    segments, rate = range(data.get_num_segments()), float(data.get_sampling_frequency())
    if hasattr(data, "get_traces"):
        budget.check(8 * data.get_total_samples() * data.get_num_channels(), "the traces", advice="resample them first")
        traces = [np.asarray(data.get_traces(segment_index=at)) for at in segments]
        if data.has_scaleable_traces():
            traces = [part * data.get_channel_gains() + data.get_channel_offsets() for part in traces]
        return steady(
            traces,
            [1 / rate] * len(traces),
            [data.get_time_info(at)["t_start"] or 0 for at in segments],
            [str(name) for name in data.channel_ids],
        )
    samples = [[data.get_unit_spike_train(unit, segment_index=at) for unit in data.unit_ids] for at in segments]
    trains = Trains(samples, [str(unit) for unit in data.unit_ids], rate=rate)
    if data.has_recording():
        trains.bounds = np.array([[0, data.get_num_samples(at) / rate] for at in segments])
    elif len(segments) > 1:
        trains.bounds = np.array([[0, max(int(train.max(initial=0)) for train in trial) / rate] for trial in samples])
    trains.curation = labels_among(data.get_property_keys(), data.get_property)
    return trains


def _mne(data: Any, options: ReadOptions, budget: Budget) -> Recording:
    """Each epoch is a trial. What is annotated as bad is missing."""
    if not (hasattr(data, "get_data") and hasattr(data, "ch_names")) or hasattr(data, "freqs"):
        raise _unreadable(data, "a Raw, Epochs or Evoked")
    names, epochs = list(data.ch_names), len(getattr(data, "events", [0]))
    budget.check(8 * len(names) * len(data.times) * epochs, "the samples", advice="resample them first")
    values = data.get_data(reject_by_annotation="NaN", verbose="error") if hasattr(data, "n_times") else data.get_data()
    trials = list(np.reshape(values, (-1, *values.shape[-2:])).swapaxes(1, 2))
    rate, zeros = data.info["sfreq"], _zeros(data)
    first = getattr(data, "first_time", data.times[0])
    recording = steady(trials, [1 / rate] * len(trials), (zeros + first).tolist(), names)
    kinds = zip(names, by_kind(data.get_channel_types()), strict=True)
    recording.curation = ["bad" if name in data.info["bads"] else kind for name, kind in kinds]
    if not hasattr(data, "n_times"):
        return replace(recording, zeros=zeros)
    labels, onsets = [str(label) for label in data.annotations.description], data.annotations.onset
    if (name := windows.event_name(options)) is not None:
        recording.events = windows.by_label(name, labels, onsets)
    joins = onsets[[label.lower() in _BOUNDARIES for label in labels]] if labels else onsets
    return broken_at(recording, np.rint((joins - first) * rate), "MNE's boundary annotations")


def _zeros(data: Any) -> Floats:
    """The second of each epoch's event. Epochs that were made from an array merely number theirs."""
    samples = np.asarray(getattr(data, "events", [[0]]))[:, 0]
    if (np.diff(samples) == 1).all() and samples[0] == 0:
        return np.zeros(len(samples))
    # The events count the samples of the recording, however the epochs were resampled.
    return np.asarray(samples / getattr(data, "_raw_sfreq", data.info["sfreq"]), np.float64)


def _unreadable(data: Any, wanted: str) -> InputError:
    return InputError(f"is of the type {type(data).__name__}; pass {wanted}", "y")


TOOLBOXES: dict[str, Callable[[Any, ReadOptions, Budget], Trains | Recording]] = {
    "neo": read_neo,
    "pynapple": _pynapple,
    "spikeinterface": _spikeinterface,
    "mne": _mne,
}


class Toolbox:
    def __init__(self, library: str, data: Any, budget: Budget) -> None:
        self.library, self.data, self.budget = library, data, budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        unused = "annotations trial header delimiter decimal encoding empty_rows" + " inputs" * with_inputs
        unused += " variable" * (self.library != "neo") + " time" * (self.library in ("mne", "spikeinterface"))
        unused += " intervals" * (self.library != "pynapple" or options.intervals != NONE)
        options.refuse(unused + " time" * (options.time != NONE), f"an object of {self.library}")
        content = TOOLBOXES[self.library](self.data, options, self.budget)
        if isinstance(content, Trains):
            options.refuse("time" + " kind" * (options.kind == "samples"), "spike times")
            content = bin_spikes(content, options, self.budget)
        else:
            options.refuse("time_unit" + " kind" * (options.kind != "samples"), "samples with a clock of their own")
            if options.axes not in (None, "time,channel"):
                raise InputError(f"`axes` does not apply to an object of {self.library}, which knows its own", "axes")
        content.notes.insert(0, used(f"the {type(self.data).__name__} of {self.library}", "the data"))
        return content

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        content = TOOLBOXES[self.library](self.data, ReadOptions(), self.budget)
        if isinstance(content, Trains):
            raise InputError("inputs must be signals, not spike times", "inputs")
        return [content]
