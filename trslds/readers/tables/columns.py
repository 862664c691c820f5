"""Reading from a table: a column a channel, or a row a spike."""

from collections.abc import Callable, Sequence

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly import channels, clock
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.readers.tables import cells
from trslds.readers.tables.roles import Roles
from trslds.readers.tables.spike_table import read_spikes, spike_columns
from trslds.readers.tables.table import Table, role_of


class Columns:
    def __init__(self, load: Callable[[ReadOptions], Table], budget: Budget, rows_are_steps: bool = False) -> None:
        self.rows_are_steps = rows_are_steps
        self.load = load
        self.budget = budget

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        options.refuse("intervals inputs_axes" if with_inputs else "intervals", "a table")
        table = self.load(options)
        roles = Roles(table, options)
        drives = channels.positions(options.inputs or (), table.names, "inputs") if with_inputs else []
        free = [at for at in roles.free if at not in drives]
        if unit := spike_columns(table, roles, options):
            if drives:
                raise InputError("inputs to spike times must come from a second file", "inputs")
            return read_spikes(table, roles.trial, *unit, options, self.budget)
        options.refuse("start stop", "samples at regular steps")
        if not free:
            raise InputError(f"has no column of data beside {listing(map(quoted, table.names))}", "file")
        if options.axes == "channel,time":
            return self._across(table, free, drives, options)
        if options.axes not in (None, "time,channel"):
            raise InputError("for a table, `axes` is 'time,channel' or 'channel,time'", "axes")
        _refuse_roles(table, roles, options)
        names = channels.named([table.header[at] for at in free] if table.header else None, len(free), options)
        keep = channels.kept(names, options)
        if options.channels is None:
            placed = roles.time is not None or roles.trial is not None
            keep = [index for index in keep if not table.is_remark(free[index], placed)] or keep
        wide = roles.time is None and len(free) > len(table.lines) and _unnamed(table, free)
        if wide and options.axes is None and not self.rows_are_steps:
            raise InputError(
                f"has {len(table.lines)} rows and {len(free)} columns, so its axes are in doubt; give `axes` as "
                "'time,channel' if a row is a step, or 'channel,time' if a row is a channel",
                "axes",
            )
        whole = self._samples(table, roles, [free[index] for index in keep] + drives, options)
        parts = whole.trials
        whole.trials, whole.names, whole.chosen = [p[:, : len(keep)] for p in parts], [names[i] for i in keep], True
        if drives:
            whole.inputs = [Recording([part[:, len(keep) :] for part in parts], [table.names[at] for at in drives])]
        return whole

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        """Of the options on tables, only those on how numbers and text are written hold for a second file."""
        own = ReadOptions(decimal=options.decimal, encoding=options.encoding, time_unit=options.time_unit)
        table = self.load(own)
        shared = {key: name for key in ("time", "trial") if (name := getattr(options, key)) in (*table.names, NONE)}
        own = own.model_copy(update=shared)
        roles = Roles(table, own)
        if options.inputs_axes == "channel,time":
            return [self._across(table, roles.free, [], own.model_copy(update={"channels": options.inputs}))]
        wanted = channels.positions(options.inputs, table.names, "inputs") if options.inputs else roles.free
        if not wanted:
            raise InputError(f"has no column of inputs beside {listing(map(quoted, table.names))}", "file")
        source = self._samples(table, roles, wanted, own)
        source.names = [table.names[at] for at in wanted]
        return [source]

    def _samples(self, table: Table, roles: Roles, wanted: list[int], options: ReadOptions) -> Recording:
        values = np.column_stack([table.numbers(at) for at in wanted])
        groups = {"": np.arange(len(values))} if roles.trial is None else table.groups(roles.trial, "trial")
        rows = list(groups.values())
        self.budget.count(len(rows))
        trials: Array | list[Array] = [values] if len(rows) == 1 else [values[part] for part in rows]
        labels = None if roles.trial is None else list(groups)
        if roles.time is None:
            for label, part in groups.items():
                if (jumps := np.diff(part) > 1).any():
                    raise InputError(
                        f"trial {quoted(label)} comes back at {table.place(part[jumps.argmax() + 1])}, after other "
                        "trials; give each trial a label of its own, or add a time column",
                        "trial",
                    )
            return Recording(trials, labels=labels)
        times, unit = table.times(roles.time)
        parts = [times[part] for part in rows]
        grid = clock.grid_of(parts, options.time_unit or unit, lambda trial, row: table.place(rows[trial][row]))
        return Recording(grid.spread(trials, self.budget), step=grid.step, starts=grid.starts, labels=labels)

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
        turned = Table(names, rows, np.array(steps) + 1, "column", table.stated_decimal, table.points)
        plain = options.model_copy(update={"axes": "time,channel", "kind": "samples"})
        return Columns(lambda _: turned, self.budget).observations(plain, False)


def _refuse_roles(table: Table, roles: Roles, options: ReadOptions) -> None:
    placing = {table.names[at].casefold() for at in range(len(table.names)) if at not in roles.free}
    for name in channels.split_items(options.channels or (), table.names) if table.header else ():
        if name.casefold() in placing and not name.isdecimal():
            raise InputError(f"{quoted(name)} places the rows, so cannot be a channel", "channels")


def _unnamed(table: Table, free: Sequence[int]) -> bool:
    return all(cells.is_value(table.names[at]) for at in free[1:])
