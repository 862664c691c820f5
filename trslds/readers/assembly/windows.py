"""Cutting trials around events, or to the times between `start` and `stop`."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trslds.annotations.entries import interpreted, name_and_kind
from trslds.annotations.matching import Misfit, by_name, with_names
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly.annotations import on_steps
from trslds.readers.assembly.inputs import aligned
from trslds.readers.faults import left_out, listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.names import SECONDS, split_items, stated_unit
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.trials import checked_lengths

# In steps: a sample this close to a window's start is its first.
SLACK = 1e-3


class Window(NamedTuple):
    trial: int
    steps: slice
    zero: float


def event_name(options: ReadOptions) -> str | None:
    """The name that `event` gives, unless it gives the times themselves."""
    return options.event[0] if options.event and _numbers(options) is None else None


def in_seconds(times: Array, name: str) -> Floats:
    """Events are in seconds, unless their name gives a unit."""
    return np.asarray(times, np.float64).ravel() * SECONDS[stated_unit(name) or "s"]


def by_label(name: str, labels: Sequence[str], times: Floats) -> list[Array]:
    """The times of the markers that have this label."""
    if name not in labels:
        known = listing(map(quoted, dict.fromkeys(labels)))
        raise InputError(f"holds no events called {quoted(name)}; its events are {known}", "event")
    return [times[np.array(labels) == name]]


def events_in(found: list[Array] | None, options: ReadOptions) -> list[Array]:
    """Those that a reader `found` under the name, or else the times that `event` lists."""
    if found is None and (given := _numbers(options)) is not None:
        return [given]
    if found is None or len(options.event or ()) > 1:
        name = quoted(",".join(options.event or ()))
        raise InputError(f"holds no events called {name}; give `event` as their times in seconds", "event")
    return found


def known_events(events: Floats) -> tuple[Ints, list[Note]]:
    """The events that have a time. An aborted trial often lacks one."""
    if not (known := np.abs(events) < 1e100).any():
        raise InputError("no `event` has a time", "event")
    absent = [f"trial {at}" for at in np.flatnonzero(~known)]
    return np.flatnonzero(known), left_out(absent, "without the event", "event")


def require_bounds(options: ReadOptions) -> tuple[float, float]:
    if options.start is None or options.stop is None:
        field = "start" if options.start is None else "stop"
        raise InputError("give `start` and `stop`, in seconds from each `event`, as in -0.2 and 0.5", field)
    return options.start, options.stop


def outside(event: float) -> InputError:
    unit = "events are in seconds, unless their name gives a unit, as 'go_ms' does"
    return InputError(f"the event at {event:.10g} s lies outside the recording; {unit}", "event")


def nothing_within(first: float, last: float) -> InputError:
    span = f"{first:.10g} to {last:.10g} s"
    return InputError(f"no step lies between `start` and `stop`; the first trial runs from {span}", "start")


def not_within(trials: Iterable[int]) -> list[Note]:
    return left_out((f"trial {trial}" for trial in trials), "not between `start` and `stop`", "start")


def cut(y: Recording, options: ReadOptions, budget: Budget) -> Recording:
    """The samples that the options ask for. A window ends where its trial does, and keeps its times."""
    events = None if options.event is None else events_in(y.events, options)
    if y.step is None:
        raise InputError(
            "the steps have no known width, so cannot be cut by seconds; give `sample_rate`", "sample_rate"
        )
    lengths = checked_lengths(y.trials, y.lengths)
    if y.starts is None:
        y = replace(y, starts=np.zeros(len(lengths)), clocked=False)
    edges = [y.edges(trial)[: length + 1] for trial, length in enumerate(lengths)]
    if events is not None:
        windows, notes = _around(events, y, edges, options)
    else:
        zeros = np.zeros(len(lengths)) if y.zeros is None else y.zeros
        every = [Window(at, _within(edges[at], zero, options), zero) for at, zero in enumerate(zeros)]
        if not (windows := [window for window in every if _size(window.steps)]):
            raise nothing_within(edges[0][0] - zeros[0], edges[0][-1] - zeros[0])
        notes = not_within(window.trial for window in every if not _size(window.steps))
    budget.count(len(windows))
    budget.check(8 * sum(_size(window.steps) for window in windows), "the trials", "event")

    def taken(trials: Any) -> Any:
        return None if trials is None else [trials[window.trial][window.steps] for window in windows]

    inputs = [
        source
        if (source.timed and y.timed) or len(source.trials) not in (1, len(lengths))
        else Recording(taken(aligned(source, y, lengths, 1)), source.names)
        for source in y.inputs
    ]
    return replace(
        y,
        trials=taken(y.trials),
        confidence=taken(y.confidence),
        times=taken(y.times),
        starts=np.array([edges[window.trial][window.steps.start] for window in windows]),
        zeros=None if y.zeros is None and options.event is None else np.array([window.zero for window in windows]),
        lengths=np.array([_size(window.steps) for window in windows]),
        labels=y.labels and [y.labels[window.trial] for window in windows],
        inputs=inputs,
        annotations=_annotations(y, lengths, windows),
        placing=None,
        notes=y.notes + notes,
    )


def _numbers(options: ReadOptions) -> Floats | None:
    try:
        return np.array([float(item) for item in split_items(options.event or ())])
    except ValueError:
        return None


def _size(steps: slice) -> int:
    return int(steps.stop - steps.start)


def _within(edges: Floats, zero: float, options: ReadOptions) -> slice:
    bounds = [-np.inf if options.start is None else options.start, np.inf if options.stop is None else options.stop]
    return slice(*np.searchsorted(edges[:-1], zero + np.array(bounds) - SLACK * (edges[1] - edges[0])).tolist())


def _around(
    found: list[Array], y: Recording, edges: list[Floats], options: ReadOptions
) -> tuple[list[Window], list[Note]]:
    """An event belongs to the trial that it is listed with, or else to the one that holds it."""
    owners: list[int] | None = None
    if len(found) == len(edges) and all(len(own) == len(trial) for own, trial in zip(found, y.trials, strict=True)):
        marks = _are_marks(np.concatenate(found))
        found = [_on_steps(own[: len(steps) - 1], steps, marks) for own, steps in zip(found, edges, strict=True)]
    events = np.concatenate(found)
    spans = np.array([(steps[0], steps[-1]) for steps in edges])
    if len(found) == len(edges):
        owners = [trial for trial, own in enumerate(found) for _ in own]
    elif len(events) == len(edges) and not ((events < spans[:, 0]) | (events > spans[:, 1])).any():
        owners = list(range(len(edges)))
    if owners != list(range(len(edges))):
        require_bounds(options)
    known, notes = known_events(events)
    windows = []
    for at, event in zip(known.tolist(), events[known].tolist(), strict=True):
        trials = [owners[at]] if owners else np.flatnonzero((spans[:, 0] <= event) & (event < spans[:, 1])).tolist()
        own = [Window(trial, _within(edges[trial], event, options), event) for trial in trials]
        if not own or not all(_size(window.steps) for window in own):
            raise outside(event)
        windows += own
    return windows, notes


def _are_marks(column: Array) -> bool:
    """Ones among zeros or among empty cells, and not a time that every row repeats."""
    return bool(np.isin(column[~np.isnan(column)], (0, 1)).all() and 0 < (column == 1).mean() < 0.9)


def _on_steps(column: Array, edges: Floats, marks: bool) -> Floats:
    """The events in a column beside the samples: each rise from 0 to 1, or else each time that it lists."""
    if marks:
        events = edges[np.flatnonzero(np.diff((column == 1) * 1, prepend=0) > 0)]
    else:
        events = np.unique(column[np.abs(column) < 1e100])
    return events if len(events) else np.array([np.nan])


def _annotations(y: Recording, lengths: Ints, windows: list[Window]) -> dict[str, Any]:
    """Those that fit the stored steps are cut with them. Any other is taken to be given for the new trials."""
    trials, firsts = np.array([window.trial for window in windows]), lengths.cumsum() - lengths
    steps = np.concatenate([firsts[trial] + np.arange(own.start, own.stop) for trial, own, _ in windows])
    found = dict(y.annotations)
    for key, data in y.annotations.items():
        name, kind = name_and_kind(key)
        with suppress(Misfit):
            whole = with_names(interpreted(name, *on_steps(name, data, y, lengths), kind, lengths), data)
            del found[key]
            found |= by_name({name: whole.take(trials, steps)})
    return found
