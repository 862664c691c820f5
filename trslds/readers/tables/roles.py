"""Which of a table's columns place its rows, and which hold data."""

from trslds.errors import InputError
from trslds.readers.assembly import channels
from trslds.readers.faults import listing, quoted
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.tables import cells
from trslds.readers.tables.table import Table, role_of


class Roles:
    """The columns that place a row, which are never channels, and the `free` rest."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        found = [role_of(name) for name in table.names]
        self.time = self._column(table, found, "time", options.time)
        self.trial = self._column(table, found, "trial", options.trial)
        self.units = [at for at, role in enumerate(found) if role == "unit"]
        self.free = [
            at for at, role in enumerate(found) if role not in ("time", "trial") and at not in (self.time, self.trial)
        ]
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
                self.time = 0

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
