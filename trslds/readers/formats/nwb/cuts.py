"""Where an NWB session is cut into trials: at the rows of an interval table, or around events."""

from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import windows
from trslds.readers.assembly.spans import Spans
from trslds.readers.faults import listing, quoted, used
from trslds.readers.formats.nwb.annotations import holds_entries
from trslds.readers.formats.nwb.paths import pick
from trslds.readers.guards.hdf5 import loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions


class Cuts(NamedTuple):
    spans: Spans
    table: Any  # the one whose rows are the trials, if any is
    rows: Ints
    events: Floats | None
    notes: list[Note]


def cuts_of(tables: dict[str, Any], series: dict[str, Any], options: ReadOptions, budget: Budget) -> Cuts | None:
    """None where the session stays whole, or is cut at times that the file does not hold."""
    table = tables.get("intervals/trials") if options.intervals is None else None
    if options.intervals not in (None, NONE):
        table = tables[pick(options.intervals, tables, "intervals", "interval tables")]
    if (name := windows.event_name(options)) is not None:
        return _around(name, table, tables, series, options, budget)
    if options.event is not None and options.intervals != NONE:
        options.refuse("intervals", "trials that are cut at given times")
    if table is None or options.event is not None:
        return None
    if options.has_window:
        raise InputError(
            f"`start` and `stop` count from an event of each trial; give `event` as one of "
            f"{listing(map(quoted, _times_in(table)))}, or `intervals` as {NONE!r} to count from the session's start",
            "event",
        )
    return Cuts(spans_of(table, budget), table, np.arange(len(table)), None, [_as_trials(table)])


def spans_of(table: Any, budget: Budget) -> Spans:
    columns = [loaded(table[name].data, budget) for name in ("start_time", "stop_time")]
    spans = np.column_stack(columns).astype(np.float64)
    budget.count(len(spans))
    if (bad := ~(np.isfinite(spans).all(1) & (spans[:, 0] <= spans[:, 1]))).any():
        start, stop = spans[bad.argmax()]
        raise InputError(
            f"row {bad.argmax()} of {quoted(table.name)} runs from {start:g} to {stop:g} s; "
            f"name other `intervals`, or {NONE!r}",
            "intervals",
        )
    return Spans.of(spans)


def _around(
    name: str, table: Any, tables: dict[str, Any], series: dict[str, Any], options: ReadOptions, budget: Budget
) -> Cuts:
    """Without `start` or `stop`, a trial keeps that bound of its row."""
    stored = {path: (None, item.timestamps) for path, item in series.items() if item.timestamps is not None}
    stored |= {f"{path}/{key}": (own, own[key].data) for path, own in tables.items() for key in _times_in(own)}
    ours = [path for path, (own, _) in stored.items() if own is table is not None and path.endswith(f"/{name}")]
    path = pick(name, ours or stored, "event", "columns of times or series with timestamps")
    if not ours and options.intervals != NONE:
        options.refuse("intervals", f"trials that are cut around {quoted(path)}")
    table, times = stored[path]
    events = windows.in_seconds(loaded(times, budget), path.rpartition("/")[2])
    rows, notes = windows.known_events(events)
    budget.count(len(rows))
    notes.insert(0, used(quoted(path), "the event of each trial", "event"))
    if table is None:
        windows.require_bounds(options)
    bounds = np.empty((len(rows), 2))
    for side, offset in enumerate((options.start, options.stop)):
        bounds[:, side] = spans_of(table, budget).bounds[rows, side] if offset is None else events[rows] + offset
    if table is not None:
        # A column of durations or delays would put every trial at the session's start.
        own = spans_of(table, budget).bounds[rows]
        if (np.abs(events[rows] - own.mean(1)) > 1.5 * np.ptp(own, axis=1) + 1).mean() > 0.5:
            raise InputError(f"the values of {quoted(path)} lie far from their rows, so are no session times", "event")
        notes.insert(0, _as_trials(table))
    return Cuts(Spans(bounds, Spans.of(events).slack), table, rows, events[rows], notes)


def _as_trials(table: Any) -> Note:
    return used(f"the table {quoted(table.name)}", "the trials", "intervals")


def _times_in(table: Any) -> list[str]:
    plain = (name for name in table.colnames if not hasattr(table[name], "target") and holds_entries(table[name]))
    return [name for name in plain if table[name].data.dtype.kind in "iuf"]
