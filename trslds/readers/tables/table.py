"""Columns with names, whether from a text file, a sheet or a data frame."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from unicodedata import normalize

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.faults import quoted
from trslds.readers.names import is_time_name, plain, stated_unit, unit_called, words
from trslds.readers.options import Decimal
from trslds.readers.recording import Array
from trslds.readers.tables import cells
from trslds.readers.tables.dates import clock_seconds

_ENDINGS = ("", "id", "no", "nr", "num", "number", "index", "idx")
_ROLES = {
    word + ending: role
    for role, words in {"trial": ("trial", "trials"), "unit": ("unit", "cluster", "neuron")}.items()
    for word in words
    for ending in _ENDINGS
}


def role_of(name: str) -> str | None:
    """What a column of this name says of a row: its "time", its "trial" or, among spike times, its "unit"."""
    is_time = name == "t" or (len(name) < 40 and is_time_name(name))
    return "time" if is_time else _ROLES.get(plain(name))


@dataclass(frozen=True)
class Table:
    header: list[str] | None
    columns: list[Array]  # of text, numbers or durations
    lines: Array  # each row's number in the source
    word: str  # what the source calls a row
    stated_decimal: Decimal | None = None
    points: bool = True  # whether 1.234 is a fraction unless a cell proves otherwise
    rate: float | None = None  # frames a second, from the lines above the table
    curation: list[str] | None = None  # a label for each column
    animals: list[str] | None = None  # the animal of each column, or "" for one that all share
    notes: list[Note] = field(default_factory=list)

    @cached_property
    def names(self) -> list[str]:
        return [name or str(at) for at, name in enumerate(self.header or [""] * len(self.columns))]

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"

    def numbers(self, at: int, field: str = "file") -> Floats:
        column = self.columns[at]
        if column.dtype.kind == "m":
            raise InputError(f"column {quoted(self.names[at])} holds times; name it as `time`, or `exclude` it", "time")
        if column.dtype != cells.TEXT:
            return column.astype(np.float64)
        values = cells.numbers(column, self._decimal)
        if not isinstance(values, int):
            return values
        cell, name = column[values], quoted(self.names[at])
        if field == "file" and not any(cells.tidy(text) and cells.is_value(text) for text in column[:100]):
            raise InputError(
                f"column {name} holds text, such as {quoted(cell)} at {self.place(values)}; keep it as labels with "
                "`annotations`, leave it out with `exclude`, or name it as `trial` or `time` if it is that",
                "exclude",
            )
        why = (
            f"no number with a decimal {self._decimal}"
            if cells.is_value(cell)
            else "no number (an empty cell or NA marks a missing one)"
        )
        if field == "time":
            why += (
                ", and no date or time such as 2021-03-25 10:00:00, 25/03/2021 10:00 or 0:01:02.5; or set `time` to "
                "'none' to take the rows as they come, with `sample_rate` for their width"
            )
        raise InputError(f"{self.place(values)}, column {name} holds {quoted(cell)}, which is {why}", field)

    def values(self, at: int) -> Floats | None:
        """The column's numbers or times, if it holds nothing else."""
        try:
            return self.times(at)[0]
        except InputError:
            return None

    def entries(self, at: int) -> Array:
        """The column's numbers or, if it holds anything else, its text."""
        if (column := self.columns[at]).dtype != cells.TEXT:
            return self.times(at)[0]
        texts, codes = np.unique(column, return_inverse=True)
        if all(map(cells.is_value, texts)):
            return self.numbers(at, "annotations")
        return np.array([cells.tidy(text) for text in texts], object)[codes]

    def absent(self, at: int) -> Bools:
        if (column := self.columns[at]).dtype != cells.TEXT:
            return np.asarray(np.isnan(column))
        texts, codes = np.unique(column, return_inverse=True)
        return np.array([cells.tidy(text).lower() in cells.MISSING for text in texts])[codes]

    def is_empty(self, at: int) -> bool:
        first = self.columns[at][0]
        return (cells.tidy(first).lower() in cells.MISSING if isinstance(first, str) else np.isnan(first)) and bool(
            self.absent(at).all()
        )

    def codes(self, at: int) -> Ints:
        """A number for each row, the same where the cells are."""
        return np.unique(self.columns[at], return_inverse=True)[1]

    def only_rows(self, rows: Bools, notes: list[Note]) -> "Table":
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], notes=self.notes + notes)

    def is_remark(self, at: int, placed: bool) -> bool:
        """Whether the column holds only words and, unless other columns have `placed` the rows, cannot name trials."""
        if (column := self.columns[at]).dtype != cells.TEXT:
            return False
        words, gaps = set(), False
        for text in map(cells.tidy, column):
            if text.lower() in cells.MISSING:
                gaps = True
            elif not text[0].isalpha() or cells.is_value(text):
                return False
            else:
                words.add(text)
        return bool(words) and (placed or gaps or len(words) == 1)

    def is_dated(self, at: int) -> bool:
        """Whether the column's times are dates or durations, and not numbers."""
        column = self.columns[at]
        return column.dtype.kind == "m" or (column.dtype == cells.TEXT and not cells.is_value(column[0]))

    def times(self, at: int) -> tuple[Floats, str | None]:
        """The column's times, and their unit if the column states it."""
        column = self.columns[at]
        if column.dtype.kind == "m":
            return column / np.timedelta64(1, "s"), "s"
        if self.is_dated(at) and (seconds := clock_seconds(column, self.names[at])) is not None:
            return seconds, "s"
        name = self.names[at]
        return self.numbers(at, "time"), stated_unit(name) or unit_called("".join(words(name)[-1:]))

    def groups(self, at: int, field: str) -> dict[str, Ints]:
        """The rows of each label, in the order in which the labels first appear."""
        column = self.columns[at]
        distinct, codes = np.unique(self.times(at)[0] if column.dtype.kind == "m" else column, return_inverse=True)
        labels = [self._label(value) for value in distinct.tolist()]
        if "" in labels:
            row = int(np.isin(codes, [code for code, label in enumerate(labels) if not label]).argmax())
            raise InputError(f"{self.place(row)} has nothing in column {quoted(self.names[at])}", field)
        # Spellings of one label, such as 1 and 1.0, share a code.
        keys = [" ".join(label.casefold().split()) for label in labels]
        code_of = {key: code for code, key in enumerate(keys)}
        codes = np.array([code_of[key] for key in keys])[codes]
        order = np.argsort(codes, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        return {labels[codes[rows[0]]]: rows for rows in sorted(runs, key=lambda rows: rows[0])}

    def _label(self, value: str | float) -> str:
        if isinstance(value, str):
            # Long ids would lose digits as floats, and 1.1 and 1.10 may be different trials.
            text = normalize("NFC", cells.tidy(value))
            number = cells.number(text, self._decimal)
            if number is None or not (np.isnan(number) or (number.is_integer() and abs(number) < 2**53)):
                return text
            value = number
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)

    @cached_property
    def _decimal(self) -> Decimal:
        if self.stated_decimal is not None:
            return self.stated_decimal
        proven, doubtful = cells.decimal_mark(column for column in self.columns if column.dtype == cells.TEXT)
        if doubtful is not None and not (self.points and "." in doubtful):
            raise InputError(
                f"{quoted(doubtful)} may be a fraction or may be over a thousand, and no cell settles it; "
                "give `decimal` as 'point' or 'comma'",
                "decimal",
            )
        return proven or "point"
