"""Reading from a table: a column a channel, or a row a spike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly import channels
from trslds.readers.assembly.windows import in_seconds
from trslds.readers.faults import listing, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import says_counts
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording
from trslds.readers.tables import cells
from trslds.readers.tables.choice import chosen_columns, no_data
from trslds.readers.tables.reshaping import animals_stacked, deinterleaved, tracked_rows, widened, without_sums
from trslds.readers.tables.roles import Roles, annotation_columns
from trslds.readers.tables.spike_table import read_spikes, spike_columns, unnamed_spikes
from trslds.readers.tables.steps import Steps
from trslds.readers.tables.table import Table, role_of


class Columns:
    def __init__(self, load: Callable[[ReadOptions], Table], budget: Budget, rows_are_steps: bool = False) -> None:
        self.rows_are_steps = rows_are_steps
        self.load = load
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        options.refuse("intervals inputs_axes" if with_inputs else "intervals", "a table")
        roles = self._roles(self.load(options), options)
        binned = unnamed_spikes(roles, options, self.budget)
        if binned is None and (spikes := spike_columns(roles, options)):
            binned = read_spikes(roles, *spikes, options, self.budget)
        if binned is not None:
            if with_inputs and options.inputs:
                raise InputError("inputs to spike times must come from a second file", "inputs")
            return binned
        for reshaped in (widened, deinterleaved):
            if (table := reshaped(roles, self.budget)) is not roles.table:
                roles = Roles(table, options)
        if with_inputs and roles.time is not None and table.is_dated(roles.time) and options.time_unit != "s":
            options.refuse("time_unit", "dates and durations")
        drives = channels.positions(options.inputs or (), table.names, "inputs") if with_inputs else []
        free = [at for at in roles.free if at not in drives]
        if not free:
            raise no_data(table)
        if options.axes == "channel,time":
            return self._across(table, free, drives, options)
        if options.axes not in (None, "time,channel"):
            raise InputError("for a table, `axes` is 'time,channel' or 'channel,time'", "axes")
        wanted, names, notes = chosen_columns(roles, free, options)
        wide = roles.time is None and len(free) > len(table.lines) and _unnamed(table, free)
        if wide and options.axes is None and not self.rows_are_steps:
            raise InputError(
                f"has {len(table.lines)} rows and {len(free)} columns, so its axes are in doubt; give `axes` as "
                "'time,channel' if a row is a step, or 'channel,time' if a row is a channel",
                "axes",
            )
        recording = self._samples(roles, wanted, drives, options)
        said = {says_counts(name) for name in names}
        recording.counts = said.pop() if len(said) == 1 else None
        return replace(recording, names=names, chosen=True, notes=recording.notes + notes)

    def _samples(self, roles: Roles, wanted: list[int], drives: list[int], options: ReadOptions) -> Recording:
        """The channels, inputs and confidences go on the grid together, and are then parted."""
        confidence = roles.books.confidence
        trust = list(dict.fromkeys(confidence[at] for at in wanted if at in confidence))
        events = [] if roles.event is None else [roles.event]
        whole = Steps(roles, options, self.budget).read(wanted + drives + trust + events)
        parts, first_trust = whole.trials, len(wanted) + len(drives)
        recording = replace(whole, trials=[part[:, : len(wanted)] for part in parts])
        if drives:
            values = [part[:, len(wanted) : first_trust] for part in parts]
            recording.inputs = [Recording(values, [roles.table.names[at] for at in drives])]
        for name in (roles.table.names[at] for at in events):
            recording.events = [in_seconds(part[:, -1], name) for part in parts]
            recording.notes.append(used(f"column {quoted(name)}", "the events", "event"))
        if trust:
            sources = np.array([first_trust + trust.index(confidence[at]) if at in confidence else -1 for at in wanted])
            recording.confidence = [np.where(sources < 0, np.nan, part[:, sources]) for part in parts]
        return recording

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        """Of the options on tables, only those on how numbers and text are written hold for a second file."""
        own = ReadOptions(decimal=options.decimal, encoding=options.encoding, time_unit=options.time_unit)
        table = self.load(own)
        shared = {key: name for key in ("time", "trial") if (name := getattr(options, key)) in (*table.names, NONE)}
        own = own.model_copy(update=shared | {"max_gap": None if y.timed else options.max_gap})
        roles = self._roles(table, own)
        table = roles.table
        if options.inputs_axes == "channel,time":
            return [self._across(table, roles.free, [], own.model_copy(update={"channels": options.inputs}))]
        wanted = channels.positions(options.inputs, table.names, "inputs") if options.inputs else roles.data
        if not wanted:
            raise InputError(f"has no column of inputs beside {listing(map(quoted, table.names))}", "file")
        source = Steps(roles, own, self.budget).read(wanted, stamped=y.timed)
        source.names = [table.names[at] for at in wanted]
        return [source]

    def annotations(self, options: ReadOptions) -> dict[str, Any]:
        table = self.load(options)
        return {key: table.entries(at) for key, at in annotation_columns(table, options).items()}

    def _roles(self, table: Table, options: ReadOptions) -> Roles:
        roles = Roles(animals_stacked(table, self.budget), options)
        for tidied in (without_sums, tracked_rows):
            if (table := tidied(roles)) is not roles.table:
                roles = Roles(table, options)
        return roles

    def _across(self, table: Table, free: list[int], drives: list[int], options: ReadOptions) -> Recording:
        """A row a channel, with its name in the first column if that holds text."""
        if drives or options.time not in (None, NONE) or options.trial:
            raise InputError("`inputs`, `time` and `trial` name columns, so need a row a step", "axes")
        first = [str(cell).strip() for cell in table.columns[0].tolist()]
        labelled = not any(map(cells.is_value, first))
        steps = [at for at in range(len(table.columns)) if (at > 0 if labelled else at in free)]
        if not steps:
            raise InputError("has names but no numbers", "file")
        header = table.header and table.header[0]
        names = [header or "", *first] if labelled and role_of(header or "") == "time" else first if labelled else None
        columns = [table.numbers(at) for at in steps]
        rows = list(np.array(columns).T)
        if names is not None and len(names) > len(rows):
            rows.insert(0, np.array([table.names[at] for at in steps], cells.TEXT))
        turned = Table(
            names, rows, np.array(steps) + 1, "column", table.stated_decimal, table.points, notes=table.notes
        )
        plain = options.model_copy(update={"axes": "time,channel", "kind": "samples"})
        return Columns(lambda _: turned, self.budget).observations(plain, False)


def _unnamed(table: Table, free: Sequence[int]) -> bool:
    return all(cells.is_value(table.names[at]) for at in free[1:])
