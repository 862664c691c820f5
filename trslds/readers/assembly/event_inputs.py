"""Inputs made from events and conditions: overlapping bumps after each event, whose weights shape the response."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trslds.annotations import Annotation
from trslds.annotations.entries import name_and_kind
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.faults import quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions
from trslds.trials import Trials, times_in_trials

# The steps after an event at which the bumps peak. They do not depend on the data, so new data get the same inputs.
_PEAKS, _END = (0, 2, 4, 8, 16), 32
_MOST_INPUTS = 200
_FIELD = "event_inputs"


class _Events(NamedTuple):
    name: str
    trials: Ints
    steps: Ints  # in its trial, of each; one may lie before the trial's start


def _parts(options: ReadOptions) -> list[list[str]]:
    """Each item as [event] or [condition, event]."""
    return [[part.strip() for part in item.rsplit("@", 1)] for item in split_items(options.event_inputs or ())]


def _time(text: str) -> float | None:
    try:
        return float(text) if np.isfinite(float(text)) else None
    except ValueError:
        return None


def with_their_annotations(options: ReadOptions, given: Iterable[str]) -> ReadOptions:
    """So that what the events name is read too, unless it is `given` apart from the source."""
    if options.event_inputs is None:
        return options
    asked = {name_and_kind(key)[0] for key in (*split_items(options.annotations or ()), *given)}
    named = dict.fromkeys(part for parts in _parts(options) for part in parts if part and _time(part) is None)
    more = [key for key in named if name_and_kind(key)[0] not in asked]
    return options.model_copy(update={"annotations": (*(options.annotations or ()), *more)}) if more else options


def with_event_inputs(trials: Trials, options: ReadOptions, budget: Budget) -> Trials:
    if not (kinds := [events for parts in _parts(options) for events in _events(trials, *parts[::-1])]):
        return trials
    if (count := len(kinds) * len(_PEAKS)) > _MOST_INPUTS:
        raise InputError(f"{len(kinds)} kinds of event would make {count} inputs; the most is {_MOST_INPUTS}", _FIELD)
    budget.check(8 * trials.n_steps * (count + trials.n_inputs), f"{trials.n_steps:,} steps of {count} inputs")
    names = [f"{events.name} +{peak}" for events in kinds for peak in _PEAKS]
    return replace(
        trials,
        input_values=np.hstack([trials.input_values, *(_bumps(trials, events) for events in kinds)]),
        input_names=(*trials.input_names, *names),
        notes=(*trials.notes, used(f"the {_END} steps after {len(kinds)} kind(s) of event", f"{count} inputs", _FIELD)),
    )


def _annotation(trials: Trials, key: str) -> tuple[str, Annotation]:
    if (name := key and name_and_kind(key)[0]) not in trials.annotations:
        raise InputError(f"{_FIELD} names {quoted(key)}, which is neither a time nor an annotation", _FIELD)
    return name, trials.annotations[name]


def _events(trials: Trials, event: str, condition: str = "") -> Iterator[_Events]:
    """One kind of event for each label of the condition."""
    if not condition and _time(event) is None and (own := _annotation(trials, event)[1]).per == "trial" and own.labels:
        event, condition = "0", event
    kinds = _occurrences(trials, event)
    if not condition:
        yield from kinds
        return
    name, annotation = _annotation(trials, condition)
    if annotation.per != "trial" or annotation.labels is None:
        raise InputError(f"{quoted(name)} is no condition, since it does not give each trial a label", _FIELD)
    for events in kinds:
        for code, label in sorted(enumerate(annotation.labels), key=lambda each: each[1]):
            kept = annotation.codes[events.trials] == code
            yield _Events(f"{name}={label}@{events.name}", events.trials[kept], events.steps[kept])


def _occurrences(trials: Trials, event: str) -> list[_Events]:
    if (time := _time(event)) is not None:
        return [_at_times(trials, f"{time:g}", np.full(trials.n_trials, time), [trials.origins])]
    name, annotation = _annotation(trials, event)
    if annotation.per == "trial":
        if annotation.labels is not None:
            raise InputError(f"{quoted(name)} holds labels; if they are times, write '{name}:values'", _FIELD)
        return [_at_times(trials, name, annotation.numbers, [trials.origins, trials.start_times])]
    if annotation.labels is None:
        raise InputError(f"{quoted(name)} has a value for each step and marks no events; give it as `inputs`", _FIELD)
    trial, time_in_trial = np.arange(trials.n_trials).repeat(trials.lengths), times_in_trials(trials.lengths)
    begun = np.where((np.diff(annotation.codes, prepend=-1) != 0) & (time_in_trial > 0), annotation.codes, -1)
    return [
        _Events(f"{name}={label}", trial[begun == code], time_in_trial[begun == code])
        for code, label in sorted(enumerate(annotation.labels), key=lambda each: each[1])
    ]


def _at_times(trials: Trials, name: str, times: Floats, clocks: list[Floats]) -> _Events:
    """On the clock by which most of them fall within their trials."""
    each = [np.rint((times - start) / (trials.bin_width or 1)) for start in clocks]
    steps = max(each, key=lambda own: np.sum((own >= 0) & (own < trials.lengths)))
    if not len(near := np.flatnonzero((steps > -_END) & (steps < trials.lengths))):
        unit = "seconds" if trials.bin_width else "steps"
        raise InputError(f"the event {quoted(name)} falls in no trial, with its times taken as {unit}", _FIELD)
    return _Events(name, near, steps[near].astype(np.int64))


def _bumps(trials: Trials, events: _Events) -> Floats:
    """(step, bump). Each rises from the peak before its own and falls to the next, and those of close events add up."""
    shapes = np.array(
        [np.interp(np.arange(_END), [*_PEAKS, _END], row) for row in np.eye(len(_PEAKS), len(_PEAKS) + 1)]
    )
    values = np.zeros((trials.n_steps, len(_PEAKS)))
    for lag, heights in enumerate(shapes.T):
        inside = (events.steps + lag >= 0) & (events.steps + lag < trials.lengths[events.trials])
        values[(trials.offsets[events.trials] + events.steps + lag)[inside]] += heights
    return values
