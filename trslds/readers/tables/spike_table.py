"""Tables with a row a spike."""

import re

import numpy as np

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly.channels import natural_order
from trslds.readers.assembly.jitter import is_even
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.assembly.trains import are_whole, as_pairs, in_matrix, of_spikes
from trslds.readers.faults import doubt, left_out, listing, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import (
    NUMBERED,
    may_be_time,
    may_count_rows,
    names_frames,
    names_spike_times,
    names_units,
    plain,
    split_items,
)
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.readers.tables.roles import Roles
from trslds.readers.tables.table import Table

_LABEL = re.compile("id|label|name|channel|electrode")
_ELECTRODE = re.compile(f"(?:channel|electrode|tetrode|shank|probe){NUMBERED}")
# Sorters that number the units of each electrode afresh reach no higher than this.
_MOST_ON_AN_ELECTRODE = 30


def spike_columns(roles: Roles, options: ReadOptions) -> tuple[int, int] | None:
    """The columns of unit and time, if the rows are spikes."""
    if options.kind == "samples":
        return None
    table, names = roles.table, roles.table.names
    excluded = {item.casefold() for item in split_items(options.exclude or (), names)} if table.header else set()
    free = [at for at in roles.free if names[at].casefold() not in excluded or names[at].isdecimal()]
    free = [at for at in free if at not in roles.beside]
    units = [at for at in free if names_units(names[at]) and _holds_labels(roles, at)]
    units = [at for at in units if at in roles.units] or units
    if not units and len(free) == 1 and _LABEL.fullmatch(plain(names[free[0]])) and _holds_labels(roles, free[0]):
        units = free
    units = [at for at in units if "template" not in plain(names[at])] or units
    time = roles.time
    if (time is None or roles.indexed) and options.time is None:
        tests = (names_spike_times, may_be_time, names_frames, may_count_rows)
        time = next(
            (at for test in tests for at in free if test(names[at])), None if options.kind == "spike_times" else time
        )
    if options.kind == "auto" and (time is None or not units or not _are_spikes(roles, units[0], time, free)):
        return None
    rest = [at for at in free if at != time]
    if time is not None and len(units or rest) == 1:
        return (units or rest)[0], time
    if time is None and len(free) == 2 and options.time is None:
        first, second = free
        return (second, first) if units == [second] or (not units and _units_last(roles, free)) else (first, second)
    raise InputError(
        f"spike times need a column of units and one of times, but it has {listing(map(quoted, names))}; "
        "name the times as `time`, and the columns that are neither in `exclude`",
        "exclude",
    )


def unnamed_spikes(roles: Roles, options: ReadOptions, budget: Budget) -> Recording | None:
    """Spikes in a table whose names say nothing of them: pairs of unit and time, or a column or a row for each unit."""
    table = roles.table
    free = [at for at in roles.free if not table.is_remark(at, True)]
    telling = (names_units, names_spike_times, names_frames, may_count_rows, lambda name: _LABEL.fullmatch(plain(name)))
    if len(free) < 2 or roles.trial is not None or roles.beside or (roles.time is not None and not roles.indexed):
        return None
    if options.kind == "samples" or options.time or any(test(table.names[at]) for at in free for test in telling):
        return None
    # A look at one column spares most tables a second parsing.
    if (first := table.values(free[0])) is None:
        return None
    if 2 < len(free) <= len(first) and (np.diff(first[np.abs(first) > 0]) < 0).any():
        return None
    columns = [own for at in free if (own := table.values(at)) is not None]
    names = [table.names[at] for at in free]
    if len(columns) < len(free) or (trains := in_matrix(np.column_stack(columns), names, options, budget)) is None:
        return None
    recording = bin_spikes(trains, options, budget)
    recording.notes[:0] = [*table.notes, used("the numbers", "spike times", "kind")]
    recording.notes += left_out((table.names[at] for at in roles.free if at not in free), "text")
    return recording


def _holds_labels(roles: Roles, at: int) -> bool:
    values = roles.table.values(at)
    return at in roles.units or values is None or are_whole(values)


def _units_last(roles: Roles, columns: list[int]) -> bool:
    first, second = (roles.table.values(at) for at in columns)
    if first is None or second is None:
        return first is not None
    pairs = as_pairs(np.column_stack([first, second]))
    return pairs is not None and not np.array_equal(pairs[1], first)


def _are_spikes(roles: Roles, unit: int, time: int, free: list[int]) -> bool:
    """Unless the times are regular, and most units have a row at each."""
    table = roles.table
    others = [at for at in free if at not in (unit, time) and not table.is_remark(at, True)]
    named_so = time == roles.time and unit in roles.units
    if not others and (named_so or names_spike_times(table.names[time])):
        return True
    if (times := table.values(time)) is None:
        return False
    distinct = np.unique(times[np.abs(times) < 1e100])
    count, trials = (1 if at is None else int(table.codes(at).max()) + 1 for at in (unit, roles.trial))
    filled = len(times) / max(len(distinct) * count * trials, 1)
    regular = is_even(np.diff(distinct))
    one_row_a_step = regular and not (roles.clocks and roles.repeats(roles.animal))
    if one_row_a_step and not named_so:
        return False
    if regular and not one_row_a_step and filled > 0.6 and others:
        return False
    counted = any(re.search("count|nspikes|numspikes", plain(table.names[at])) for at in others)
    if counted or one_row_a_step or len(distinct) < 3 or (regular and filled > 0.3 and others):
        if not named_so and count == 1:
            return False
        raise InputError(
            f"has the columns {listing(map(quoted, table.names))}; give `kind` as 'spike_times' if a row is a "
            "spike, or 'samples' if a row holds values at a step",
            "kind",
        )
    return True


def read_spikes(roles: Roles, unit: int, time: int, options: ReadOptions, budget: Budget) -> Recording:
    options.refuse("axes", "a table of spike times")
    table = roles.table
    times, stated = table.times(time)
    if (bad := ~np.isfinite(times)).any():
        raise InputError(f"the time at {table.place(int(bad.argmax()))} is missing or infinite", "time")
    if may_count_rows(table.names[time]) and are_whole(times) and np.abs(times).max() < 2**53:
        times = times.astype(np.int64)
    spare = [at for at in roles.free if at not in (unit, time, *roles.beside)]
    excluded = split_items(options.exclude or (), table.names)
    units, doubts = _units(table, unit, [at for at in spare if table.names[at] not in excluded], budget)
    names = sorted(units, key=natural_order)
    codes = np.empty(len(times), np.int64)
    for code, name in enumerate(names):
        codes[units[name]] = code
    trials = {} if roles.trial is None else table.groups(roles.trial, "trial")
    # The rows may be in order of unit, so that the order in which trials appear means nothing.
    labels = sorted(trials, key=natural_order)
    trains = of_spikes(times, codes, names, [trials[label] for label in labels] or None, options, budget)
    trains.unit = stated
    if roles.event is not None:
        events, groups = roles.events(), [trials[label] for label in labels] or [np.arange(len(times))]
        trains.events = [np.unique(events[rows]) for rows in groups]
    columns = {table.names[at].casefold() for at in spare} - {name.casefold() for name in names}
    exclude = tuple(item for item in split_items(options.exclude or (), names) if item.casefold() not in columns)
    recording = bin_spikes(trains, options.model_copy(update={"exclude": exclude}), budget)
    kept = recording.sources if labels and recording.sources is not None else range(len(labels))
    recording.labels = [labels[at] for at in kept] or None
    pair = used(f"columns {quoted(table.names[time])} and {quoted(table.names[unit])}", "each spike's time and unit")
    notes = [*table.notes, pair, *doubts]
    if roles.event is not None:
        notes.append(used(f"column {quoted(table.names[roles.event])}", "the events", "event"))
    if roles.trial is not None:
        notes.append(used(f"column {quoted(table.names[roles.trial])}", "the trial", "trial"))
    for key, at in roles.annotations.items():
        recording.annotations[key] = _of_each_trial(table, at, [trials[label] for label in recording.labels or ()])
        notes.append(used(f"column {quoted(table.names[at])}", "an annotation", "annotations"))
    notes += left_out((table.names[at] for at in spare if not doubts), "each row counts as one spike")
    recording.notes[:0] = notes
    return recording


def _of_each_trial(table: Table, at: int, trials: list[Ints]) -> Array:
    codes, groups = table.codes(at), trials or [np.arange(len(table.lines))]
    for rows in groups:
        if (other := codes[rows] != codes[rows[0]]).any():
            raise InputError(
                f"column {quoted(table.names[at])} changes within a trial, at {table.place(rows[other.argmax()])}; "
                "beside spike times, an annotation must hold for a whole trial",
                "annotations",
            )
    return table.entries(at)[[rows[0] for rows in groups]]


def _units(table: Table, unit: int, spare: list[int], budget: Budget) -> tuple[dict[str, Ints], list[Note]]:
    """The rows of each unit. Where each electrode has its own unit 1, the electrode is part of the name."""
    units = table.groups(unit, "file")
    electrode = next((at for at in spare if _ELECTRODE.fullmatch(plain(table.names[at]))), None)
    if electrode is None or len(units) > _MOST_ON_AN_ELECTRODE or table.absent(electrode).any():
        return units, []
    places = table.groups(electrode, "file")
    budget.count(len(places) * len(units))
    both = (
        (f"{place}.{name}", np.intersect1d(there, rows))
        for place, there in places.items()
        for name, rows in units.items()
    )
    joined = {name: rows for name, rows in both if len(rows)}
    if len(joined) == len(units):
        return units, []
    name = quoted(table.names[electrode])
    text = f"the same unit occurs with several values of {name}, and each pair was taken as a unit of its own"
    return joined, [doubt(f"{text}; if they are one, give `exclude` as {name}", "exclude")]
