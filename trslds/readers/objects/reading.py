"""Data that are in memory already: arrays, lists, xarray and pandas objects, and `Trials`."""

import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trslds.errors import InputError
from trslds.readers.arrays import axes
from trslds.readers.arrays.catalog import Entry
from trslds.readers.assembly.trials import assemble
from trslds.readers.files import read_inputs
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording, Source
from trslds.trials import Trials, real_array


def as_trials(y: Any, inputs: Any = None, lengths: ArrayLike | None = None) -> Trials:
    """`Trials` from whatever `fit` takes: those themselves, an array, a list of trials, or xarray or pandas objects.

    Arrays are (trial, time, channel) or (time, channel), whatever their shape.
    """
    if isinstance(y, Trials) and inputs is None and lengths is None:
        return y
    if _is_plain(y) and (inputs is None or _is_plain(inputs)):
        return Trials.of(y, inputs=inputs, lengths=lengths)
    return read_object(y, ReadOptions(), Budget(sys.maxsize), inputs, lengths)


def read_object(
    data: Any, options: ReadOptions, budget: Budget, inputs: Any = None, lengths: ArrayLike | None = None
) -> Trials:
    if isinstance(data, str | os.PathLike):
        raise InputError("y is a path; read the file first, with trslds.read", "y")
    try:
        recording = _source(data, "y", budget).observations(options, inputs is None)
    except InputError as error:
        # Such a message expects the name of a file before it.
        if str(error).startswith(("has ", "holds ", "gives ")):
            error.args = (f"y {error}",)
        error.field = "y" if error.field == "file" else error.field
        raise
    if lengths is not None:
        recording.lengths = _numbers(lengths, "lengths", "lengths")
    if isinstance(inputs, str | os.PathLike):
        recording.inputs = read_inputs(inputs, None, recording, options, budget)
    elif inputs is not None:
        recording.inputs = _source(inputs, "inputs", budget).inputs(options, recording)
    return assemble(recording, options, budget)


def _library(data: Any) -> str:
    """Told without importing pandas or xarray."""
    homes = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    return next(iter(homes & {"pandas", "xarray"}), "")


def _is_labelled_list(data: Any) -> bool:
    return isinstance(data, list | tuple) and len(data) > 0 and all(map(_library, data))


def _is_plain(data: Any) -> bool:
    return not (isinstance(data, Trials | str | os.PathLike) or _library(data) or _is_labelled_list(data))


def _source(data: Any, field: str, budget: Budget) -> Source:
    if _library(data) == "pandas":
        from trslds.readers.objects.frames import frame_source

        return frame_source(data, budget)
    if _library(data) == "xarray":
        from trslds.readers.objects.labelled import xarray_source

        return xarray_source(data, field, budget)
    if _is_labelled_list(data):
        return _Several([_source(item, field, budget) for item in data])
    return _Arrays(data, field, budget)


class _Several:
    """A list of labelled objects, each a trial or more."""

    def __init__(self, sources: list[Source]) -> None:
        self.sources = sources

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        return _joined([source.observations(options, with_inputs) for source in self.sources], "y")

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        if len(self.sources) != len(y.trials):
            raise InputError(f"the inputs hold {len(self.sources)} trials, but y holds {len(y.trials)}", "inputs")
        parts = [
            source.inputs(options, replace(y, trials=[trial]))
            for source, trial in zip(self.sources, y.trials, strict=True)
        ]
        return [_joined(list(same), "inputs") for same in zip(*parts, strict=True)]


def _joined(parts: list[Recording], field: str) -> Recording:
    def form(part: Recording) -> tuple[object, ...]:
        return part.names, part.trials[0].shape[1], len(part.inputs), part.step and float(f"{part.step:.3g}")

    for index, part in enumerate(parts):
        if form(part) != form(parts[0]):
            raise InputError(f"item {index} of {field} differs from item 0 in its channels or its bin width", field)
    starts = [part.starts for part in parts if part.starts is not None]
    lengths = [part.lengths for part in parts if part.lengths is not None]
    return replace(
        parts[0],
        trials=[trial for part in parts for trial in part.trials],
        starts=np.concatenate(starts) if len(starts) == len(parts) else None,
        lengths=np.concatenate(lengths) if len(lengths) == len(parts) else None,
        labels=None,
        inputs=[_joined(list(same), "inputs") for same in zip(*(part.inputs for part in parts), strict=True)],
    )


class _Arrays:
    """`Trials`, an array or a list of arrays, in the standard order unless `axes` gives another."""

    def __init__(self, data: Any, field: str, budget: Budget) -> None:
        self.data = data
        self.field = field
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        unused = "variable intervals time trial header delimiter decimal encoding empty_rows"
        options.refuse(f"{unused} inputs" if with_inputs else unused, "an array")
        if options.kind == "spike_times":
            from trslds.readers.assembly.spikes import bin_spikes

            trains = [_numbers(train, f"unit {index}", "y").ravel() for index, train in enumerate(self.data)]
            return bin_spikes([trains], None, None, options, self.budget)
        options.refuse("start stop time_unit", "samples at regular steps")
        return self._recording(options.axes, "axes")

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        return [self._recording(options.inputs_axes, "inputs_axes")]

    def _recording(self, order: str | None, option: str) -> Recording:
        data, field = self.data, self.field
        if isinstance(data, Trials):
            cuts = data.offsets[1:-1]
            drives = [Recording(np.split(data.input_values, cuts), list(data.input_names))] if data.n_inputs else []
            y = np.split(data.values, cuts)
            return Recording(y, list(data.channel_names), data.bin_width, lengths=data.lengths, inputs=drives)
        if isinstance(data, list | tuple) and len(data) and _numbers(data[0], field, field).ndim > 1:
            arrays = [_numbers(item, f"trial {index} of {field}", field) for index, item in enumerate(data)]
            entry = Entry(field, [array.shape for array in arrays], lambda: arrays, cells=(len(arrays),))
        else:
            array = _numbers(data, field, field)
            entry = Entry(field, [array.shape], lambda: [array])
        usual = axes.STANDARD[-len(entry.shapes[0]) :] if len(entry.shapes[0]) > 1 else ("time",)
        return Recording(axes.arranged(entry, axes.stated_order(entry, order, option) or usual))


def _numbers(data: Any, what: str, field: str) -> Array:
    array = real_array(data, what, field)
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan) if np.ma.isMaskedArray(array) else array)
