"""Telling what kind of object holds the data, and reading it."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trslds.annotations.matching import all_matched, by_name, joined
from trslds.errors import InputError
from trslds.notes import warn_of
from trslds.readers.assembly.annotations import on_steps
from trslds.readers.assembly.event_inputs import with_their_annotations
from trslds.readers.assembly.trials import assemble
from trslds.readers.files import read_inputs
from trslds.readers.guards.limits import Budget
from trslds.readers.names import carried_unit
from trslds.readers.objects.plain import Arrays, numbers, source_of_mapping
from trslds.readers.objects.toolboxes import TOOLBOXES, Toolbox
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording, Source, in_sequence
from trslds.trials import Trials


def as_trials(y: Any, inputs: Any = None, lengths: ArrayLike | None = None, annotations: Any = None) -> Trials:
    """`Trials` from whatever `fit` takes: those themselves, an array, a list of trials, or a library's object.

    Arrays are (trial, time, channel) or (time, channel), whatever their shape.
    """
    names, given = names_or_entries(annotations)
    if isinstance(y, Trials) and inputs is None and lengths is None and names is None:
        return y.with_annotations({**y.annotations, **all_matched(given, y.lengths)}) if given else y
    if _is_plain(y) and (inputs is None or _is_plain(inputs)) and names is None:
        return Trials.of(y, inputs=inputs, lengths=lengths, annotations=given)
    trials = read_object(y, ReadOptions.checked({"annotations": names}), Budget(sys.maxsize), inputs, lengths, given)
    warn_of(trials.notes, stacklevel=3)
    return trials


def names_or_entries(annotations: Any) -> tuple[Any, dict[str, Any]]:
    """The argument `annotations` either names parts of the source, or holds the annotations themselves by name."""
    listed = isinstance(annotations, list | tuple) and all(isinstance(name, str) for name in annotations)
    return (
        (annotations, {})
        if annotations is None or isinstance(annotations, str) or listed
        else (None, by_name(annotations))
    )


def read_object(
    data: Any,
    options: ReadOptions,
    budget: Budget,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    annotations: Mapping[str, Any] | None = None,
) -> Trials:
    if isinstance(data, str | os.PathLike):
        raise InputError("y is a path; read the file first, with trslds.read", "y")
    options = with_their_annotations(
        options, [*(annotations or {}), *(data.annotations if isinstance(data, Trials) else {})]
    )
    try:
        recording = _source(data, "y", options, budget).observations(options, inputs is None)
    except InputError as error:
        # Such a message expects the name of a file before it.
        if str(error).startswith(("has ", "holds ", "gives ", "is ")):
            error.args = (f"y {error}",)
        error.field = "y" if error.field == "file" else error.field
        raise
    if lengths is not None:
        recording.lengths = numbers(lengths, "lengths", "lengths")
    if isinstance(inputs, str | os.PathLike):
        recording.inputs = read_inputs(inputs, None, recording, options, budget)
    elif inputs is not None:
        recording.inputs = _source(inputs, "inputs", ReadOptions(), budget).inputs(options, recording)
    recording.annotations |= annotations or {}
    return assemble(recording, options, budget)


def _library(data: Any) -> str:
    """Told without importing it. Neo's objects also come in lists, and in lists of lists."""
    homes = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if isinstance(data, list | tuple) and len(data) and _library(data[0]) == "neo":
        return "neo"
    return next((name for name in (*TOOLBOXES, "pandas", "xarray") if name in homes), "")


def _is_labelled_list(data: Any) -> bool:
    return isinstance(data, list | tuple) and len(data) > 0 and all(map(_library, data))


def _is_plain(data: Any) -> bool:
    if isinstance(data, list | tuple) and len({carried_unit(item) for item in data}) > 1:
        return False
    return not (isinstance(data, Trials | Mapping | str | os.PathLike) or _library(data) or _is_labelled_list(data))


def _source(data: Any, field: str, options: ReadOptions, budget: Budget) -> Source:
    if _library(data) in TOOLBOXES:
        return Toolbox(_library(data), data, budget)
    if _library(data) == "pandas":
        from trslds.readers.objects.frames import frame_source

        return frame_source(data, budget)
    if _library(data) == "xarray":
        from trslds.readers.objects.labelled import xarray_source

        return xarray_source(data, field, budget)
    # Series of spike times are units, where other labelled objects are trials.
    if _is_labelled_list(data) and not (options.kind == "spike_times" and getattr(data[0], "ndim", 0) == 1):
        return _Several([_source(item, field, options, budget) for item in data])
    return source_of_mapping(data, field, options, budget) if isinstance(data, Mapping) else Arrays(data, field, budget)


class _Several:
    """A list of labelled objects, each a trial or more."""

    def __init__(self, sources: list[Source]) -> None:
        self.sources = sources

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        parts = [source.observations(options, with_inputs) for source in self.sources]
        annotations = {key: joined([_by_step(key, part) for part in parts]) for key in parts[0].annotations}
        return replace(_joined(parts, "y"), annotations=annotations)

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        if len(self.sources) != len(y.trials):
            raise InputError(f"the inputs hold {len(self.sources)} trials, but y holds {len(y.trials)}", "inputs")
        parts = [
            source.inputs(options, replace(y, trials=[trial]))
            for source, trial in zip(self.sources, y.trials, strict=True)
        ]
        return [_joined(list(same), "inputs") for same in zip(*parts, strict=True)]


def _by_step(key: str, part: Recording) -> Array:
    """Plain entries, since only all parts together show whether numbers are labels, and what -1 means."""
    lengths = np.array([len(trial) for trial in part.trials])
    entries, per = on_steps(key, part.annotations[key], part, lengths)
    return entries if per == "step" else entries.repeat(lengths)


def _joined(parts: list[Recording], field: str) -> Recording:
    def form(part: Recording) -> tuple[object, ...]:
        return part.names, part.trials[0].shape[1], len(part.inputs), part.step and float(f"{part.step:.3g}")

    for index, part in enumerate(parts):
        if form(part) != form(parts[0]):
            raise InputError(f"item {index} of {field} differs from item 0 in its channels or its bin width", field)
    for same in zip(*(part.inputs for part in parts), strict=True):
        _joined(list(same), "inputs")
    return in_sequence(parts)
