"""Tables with a row a step: grouping the rows into trials, and placing them in time."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly import clock
from trslds.readers.faults import doubt, listing, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Recording
from trslds.readers.tables.roles import Roles

_SAME_STEP = 0.02


class Steps:
    def __init__(self, roles: Roles, options: ReadOptions, budget: Budget) -> None:
        self.table, self.roles, self.options, self.budget = roles.table, roles, options, budget
        self.labels, self.rows, self.notes = self._trials()
        if roles.books.session not in (None, roles.trial) and options.trial != NONE:
            self._part_sessions()
        budget.count(len(self.rows))

    def read(self, wanted: list[int], stamped: bool = False) -> Recording:
        """The `wanted` columns on a regular grid or, if `stamped` and the times allow, each row at its own time."""
        self.budget.check(8 * len(wanted) * len(self.table.lines), "its numbers")
        values = np.column_stack([self.table.numbers(at) for at in wanted])
        trials = [values] if len(self.rows[0]) == len(values) else [values[rows] for rows in self.rows]
        stored = Recording(trials, labels=self.labels, notes=self.table.notes + self.notes)
        for key, at in self.roles.annotations.items():
            entries = self.table.entries(at)
            stored.annotations[key] = [entries[rows] for rows in self.rows]
            stored.notes.append(used(f"column {quoted(self.table.names[at])}", "an annotation", "annotations"))
        if (grid := self._grid(stamped, stored)) is not None:
            return grid.placed(stored, self.budget)
        self._refuse_scattered_trials()
        return replace(stored, step=self.table.rate and 1 / self.table.rate)

    def _trials(self) -> tuple[list[str] | None, list[Ints], list[Note]]:
        table, trial, animal = self.table, self.roles.trial, self.roles.animal
        if trial is None and animal is None:
            return None, *self._runs()
        notes, groups = [], []
        if animal is not None:
            groups = list((animals := table.groups(animal, "trial")).items())
            notes.append(used(f"each animal ({listing(map(quoted, animals), 8)})", "a trial", "trial"))
        if trial is not None:
            notes.append(used(f"column {quoted(table.names[trial])}", "the trial", "trial"))
            by_trial = table.groups(trial, "trial").items()
            self.budget.count(len(by_trial) * len(groups))
            both = ((label, np.intersect1d(rows, own)) for label, rows in by_trial for _, own in groups)
            groups = [(label, rows) for label, rows in both if len(rows)] if groups else list(by_trial)
        return [label for label, _ in groups], [rows for _, rows in groups], notes

    def _part_sessions(self) -> None:
        """No trial runs on from one session into the next, even if both have one of its number."""
        at = self.roles.books.session
        assert at is not None
        sessions = np.cumsum(np.diff(self.table.codes(at), prepend=0) != 0)
        parts = [
            (trial, part)
            for trial, rows in enumerate(self.rows)
            for part in np.split(rows, np.flatnonzero(np.diff(sessions[rows])) + 1)
        ]
        if len(parts) > len(self.rows):
            parts.sort(key=lambda part: sessions[part[1][0]])
            self.labels = self.labels and [self.labels[trial] for trial, _ in parts]
            self.rows = [rows for _, rows in parts]
            self.notes.append(used(f"each value of {quoted(self.table.names[at])}", "a break between trials", "trial"))

    def _runs(self) -> tuple[list[Ints], list[Note]]:
        """With nothing else to tell trials apart, a frame counter that starts again starts a new one."""
        roles, rows = self.roles, np.arange(len(self.table.lines))
        if roles.time is None and roles.clocks and self.options.trial is None:
            with np.errstate(invalid="ignore", over="ignore"):
                rises = np.diff(self._times(roles.clocks[0])[0])
            if 0 < (rises < 0).sum() <= len(rows) / 5 and rises.all() and roles.repeats():
                restart = used(f"each restart of {quoted(self.table.names[roles.clocks[0]])}", "a new trial", "trial")
                return np.split(rows, np.flatnonzero(rises < 0) + 1), [restart]
        return [rows], []

    def _grid(self, stamped: bool, stored: Recording) -> clock.Grid | None:
        """By the first clock or counter that is regular or, failing that, by the first that only jitters."""
        faults: list[InputError] = []
        notes, clocks = stored.notes, self.roles.clocks
        for at, values in [*((at, None) for at in clocks), *((at, stored.trials) for at in clocks)]:
            if values is not None and self._grouping is not None:
                break
            times, unit = self._times(at)
            parts, name = [times[rows] for rows in self.rows], quoted(self.table.names[at])
            try:
                grid = (stamped and clock.stamps_of(parts, unit, self._place)) or clock.grid_of(
                    parts, unit, self._place, self.options, values
                )
            except InputError as error:
                faults.append(error)
                continue
            what = "the index" if self.table.header and not self.table.header[at] else f"column {name}"
            notes.append(used(what, "the frame" if at in self.roles.books.counters else "the time", "time"))
            if at != clocks[0]:
                first = quoted(self.table.names[self.roles.clocks[0]])
                notes.append(doubt(f"the times in {first} are not regular, so {name} places the rows", "time"))
            return self._as_stated(grid, at)
        if faults:
            self._settle(faults[0], notes)
        return None

    @cached_property
    def _grouping(self) -> int | None:
        """A column that tells apart the rows of each time, if most of its values share most times."""
        roles, table = self.roles, self.table
        if roles.trial is not None or not roles.repeats(roles.animal, roles.books.session):
            return None
        rows, times = len(table.lines), table.codes(roles.clocks[0]).max() + 1
        for at in roles.data[:50]:
            groups = table.codes(at).max() + 1
            if (
                groups <= rows / 2
                and groups * times <= 4 * rows
                and times < 0.9 * rows
                and not roles.repeats(roles.animal, at)
            ):
                return at
        return None

    def _settle(self, fault: InputError, notes: list[Note]) -> None:
        """Raise, unless the column was only taken for a clock and nothing shows that rows are mixed up."""
        roles, name = self.roles, quoted(self.table.names[self.roles.clocks[0]])
        repeats = roles.repeats(roles.animal)
        if self._grouping is not None:
            other = quoted(self.table.names[self._grouping])
            advice = f"give `trial` as {other} to make each a trial"
            raise InputError(
                f"the times in {name} repeat, once for each value of {other}; {advice}", "trial"
            ) from fault
        if len(roles.data) == 1 and self.table.codes(roles.data[0]).max() < len(self.table.lines) / 5:
            fault.args = (f"{fault}; if a row is a spike, with its unit, give `kind` as 'spike_times'",)
        if roles.time is not None or (repeats and not self.options.names_columns):
            raise fault
        notes.append(doubt(f"{name} is not regular, so the rows are taken as consecutive steps", "time"))

    def _times(self, at: int) -> tuple[Floats, str | None]:
        times, unit = self.table.times(at)
        books = self.roles.books
        if at not in books.counters:
            return times, unit if self.table.is_dated(at) else self.options.time_unit or unit
        if books.sub_frame is not None:
            within = np.nan_to_num(self.table.numbers(books.sub_frame)).clip(0, 1e6)
            times = times * (within.max() + 1) + within
        return (times, None) if self.table.rate is None else ((times - np.nanmin(times)) / self.table.rate, "s")

    def _as_stated(self, grid: clock.Grid, at: int) -> clock.Grid:
        """A step from rounded times yields to the file's rate and, if they are only taken for times, to `bin_width`."""
        stated = [self.table.rate and 1 / self.table.rate, at != self.roles.time and self.options.bin_width]
        close = (step for step in stated if step and grid.step and abs(grid.step / step - 1) < _SAME_STEP)
        return replace(grid, step=next(close, grid.step))

    def _place(self, trial: int, row: int) -> str:
        return self.table.place(self.rows[trial][row])

    def _refuse_scattered_trials(self) -> None:
        for label, rows in zip(self.labels or (), self.rows, strict=False):
            if self.roles.animal is None and (jumps := np.diff(rows) > 1).any():
                raise InputError(
                    f"trial {quoted(label)} comes back at {self.table.place(rows[jumps.argmax() + 1])}, after other "
                    "trials; give each trial a label of its own, or add a time column",
                    "trial",
                )
