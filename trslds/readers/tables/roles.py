"""Which of a table's columns place its rows, and which hold data."""

import re

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly import channels
from trslds.readers.assembly.annotations import asked_for
from trslds.readers.assembly.trains import are_whole
from trslds.readers.assembly.windows import event_name, in_seconds
from trslds.readers.faults import listing, quoted
from trslds.readers.names import NUMBERED, plain
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.tables import cells
from trslds.readers.tables.bookkeeping import Bookkeeping
from trslds.readers.tables.table import Table, role_of

_TRACK = re.compile(f"(?:track|individual){NUMBERED}")
_ANIMAL = re.compile(
    f"(?:track|individual|animal|subject|identity|instance|mouse|rat|fly|fish|bird|worm|person){NUMBERED}|id"
)


def annotation_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    found: dict[str, int] = {}
    for key, name in asked_for(options, table.names):
        columns = channels.positions([name], table.names, "annotations")
        # A body part stands for several columns, and each goes by its own name.
        found |= {key if len(columns) == 1 else table.names[at] + key.removeprefix(name): at for at in columns}
    return found


class Roles:
    """The columns that place a row, which are never channels, and the `free` rest.

    Free columns can be asked for by name or position. Of those, `books` are channels only if they are asked for.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table = table
        found = [role_of(name) for name in table.names]
        self.time = self._column(table, found, "time", options.time)
        self.trial = self._column(table, found, "trial", options.trial)
        self.units = [at for at, role in enumerate(found) if role == "unit"]
        self.free = [
            at for at, role in enumerate(found) if role not in ("time", "trial") and at not in (self.time, self.trial)
        ]
        index = None
        if table.header and table.header[0] in ("", "#") and self.free[:1] == [0] and len(self.free) > 1:
            # An index as pandas or R writes it. Unless it counts the rows one by one, it is their time.
            del self.free[0]
            named_rows = options.axes == "channel,time" or options.inputs_axes == "channel,time"
            if (
                self.time is None
                and options.time is None
                and not named_rows
                and cells.is_value(str(table.columns[0][0]))
            ):
                self.time = index = 0
        self.books = Bookkeeping(table, self.free)
        # Whole numbers in an index say less than a column that has a clock's name.
        self.indexed = index is not None and (values := table.values(index)) is not None and are_whole(values)
        if self.indexed and (self.books.clocks or self.books.counters):
            self.time = None
        stated = [] if self.time is None else [self.time]
        # The columns that could place the rows in time, best first.
        self.clocks = stated if options.time else [*stated, *self.books.clocks, *self.books.counters]
        self.animal = None if options.trial == NONE else self._animal()
        if self.animal is not None:
            self.books.reasons[self.animal] = "the animal"
        self.annotations = {} if options.axes == "channel,time" else annotation_columns(table, options)
        for at in self.annotations.values():
            self.books.reasons.setdefault(at, "an annotation")
        name = event_name(options)
        self.event = None if name is None else channels.positions([name], table.names, "event")[0]
        if self.event is not None:
            self.books.reasons[self.event] = "the events"
            self.clocks = [at for at in self.clocks if at != self.event]

    @property
    def beside(self) -> list[int]:
        """The columns that the options name as annotations or events."""
        return [*self.annotations.values(), *([] if self.event is None else [self.event])]

    def events(self) -> Floats:
        """Each row's cell in the column of events, in seconds."""
        assert self.event is not None
        return in_seconds(self.table.numbers(self.event, "event"), self.table.names[self.event])

    @property
    def data(self) -> list[int]:
        return [at for at in self.free if at not in self.books.reasons]

    def repeats(self, *within: int | None) -> bool:
        """Whether two rows of one trial have the same time, and the same cells in the columns `within`."""
        columns = [self.trial, self.books.sub_frame, *self.clocks[:1], *within]
        keys = np.column_stack([self.table.codes(at) for at in columns if at is not None])
        return len(np.unique(keys, axis=0)) < len(keys)

    def _animal(self) -> int | None:
        for at in self.data:
            name = plain(self.table.names[at])
            if _TRACK.fullmatch(name) and self.books.points:
                return at
            if self.clocks and _ANIMAL.fullmatch(name) and self.repeats() and not self.repeats(at):
                return at
        return None

    @staticmethod
    def _column(table: Table, found: list[str | None], role: str, given: str | None) -> int | None:
        if given == NONE:
            return None
        if given is not None:
            return channels.positions([given], table.names, role)[0]
        matches = [at for at, seen in enumerate(found) if seen == role]
        if len(matches) > 1:
            choices = listing(quoted(table.names[at]) for at in matches)
            raise InputError(f"has several {role} columns; choose with `{role}` among {choices}", role)
        return matches[0] if matches else None
