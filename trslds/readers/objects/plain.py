"""Arrays, lists and dictionaries, and `Trials`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from trslds.annotations.matching import by_name
from trslds.errors import InputError
from trslds.readers.arrays import axes
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.arrays.variables import Variables
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import in_matrix
from trslds.readers.guards.limits import Budget
from trslds.readers.names import is_time_name, names_spike_times, names_units
from trslds.readers.objects.signals import in_one_unit
from trslds.readers.objects.trains import seem_trains, trains_of
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording, Source
from trslds.trials import Trials, real_array, with_input_axis


def source_of_mapping(data: Mapping[Any, Any], field: str, options: ReadOptions, budget: Budget) -> Source:
    """A dictionary holds a spike train for each unit, or else named arrays, as an .npz file does."""
    names = [str(key) for key in data]
    paired = any(map(names_units, names)) and any(names_spike_times(name) or is_time_name(name) for name in names)
    if not (paired or options.variable) and (
        options.kind == "spike_times" or (options.kind == "auto" and seem_trains(data))
    ):
        return Arrays(data, field, budget)
    entries = (Entry.of(name, value) for name, value in zip(names, data.values(), strict=True))
    return Variables(Catalog((replace(entry, aside=False) for entry in entries), "npz"), budget)


class Arrays:
    """`Trials`, an array or a list of arrays, in the standard order unless `axes` gives another."""

    def __init__(self, data: Any, field: str, budget: Budget) -> None:
        self.data = data
        self.field = field
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        unused = "annotations variable intervals time trial header delimiter decimal encoding empty_rows"
        options.refuse(f"{unused} inputs" if with_inputs else unused, "an array")
        matrix = type(self.data) is np.ndarray and self.data.dtype.kind in "iuf" and options.axes is None
        if matrix and (trains := in_matrix(self.data, None, options, self.budget)) is not None:
            return bin_spikes(trains, options, self.budget)
        if options.kind == "spike_times" or (
            options.kind == "auto" and seem_trains(self.data) and "time" not in (options.axes or "")
        ):
            return bin_spikes(trains_of(self.data, options, self.budget), options, self.budget)
        return self._recording(self.data, options.axes, "axes")

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        data = self.data if options.inputs_axes else with_input_axis(self.data, len(y.trials))
        return [self._recording(data, options.inputs_axes, "inputs_axes")]

    def _recording(self, data: Any, order: str | None, option: str) -> Recording:
        field = self.field
        if isinstance(data, Trials):
            if data.recordings is not None:
                raise InputError(
                    f"cannot read combined recordings again as {field}: they would become one padded table. "
                    "Read each recording with its options first, and then combine them",
                    field,
                )
            cuts = data.offsets[1:-1]
            drives = [Recording(np.split(data.input_values, cuts), list(data.input_names))] if data.n_inputs else []
            y = np.split(data.values, cuts)
            recording = Recording(y, list(data.channel_names), data.bin_width, lengths=data.lengths, inputs=drives)
            recording.starts, recording.zeros = data.start_times, data.start_times - data.origins
            return replace(recording, annotations=by_name(data.annotations), counts=data.counts, numbered=data.numbered)
        if isinstance(data, list | tuple) and len(data) and numbers(data[0], field, field).ndim > 1:
            arrays = [numbers(item, f"trial {index} of {field}", field) for index, item in enumerate(in_one_unit(data))]
            entry = Entry(field, [array.shape for array in arrays], lambda: arrays, cells=(len(arrays),))
        else:
            array = numbers(data, field, field)
            entry = Entry(field, [array.shape], lambda: [array])
        usual = axes.STANDARD[-len(entry.shapes[0]) :] if len(entry.shapes[0]) > 1 else ("time",)
        entry, stated = axes.stated_order(entry, order, option)
        stated = stated or usual
        return Recording(axes.arranged(entry, stated), axes.channel_names(entry, stated, None))


def numbers(data: Any, what: str, field: str) -> Array:
    array = real_array(data, what, field)
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan) if np.ma.isMaskedArray(array) else array)
