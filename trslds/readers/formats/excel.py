"""Excel's .xlsx."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from trslds.errors import InputError
from trslds.readers.faults import listing, quoted, require
from trslds.readers.formats.file import File
from trslds.readers.guards.folders import members_of
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.tables import cells
from trslds.readers.tables.columns import Columns
from trslds.readers.tables.grid import table_of
from trslds.readers.tables.header import Row
from trslds.readers.tables.table import Table

_LAST_ROW = 1 << 20
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^<>]{0,200}t="str")[^<>]{0,200}><f[^<]{0,9000}(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


@contextmanager
def open_excel(file: File, budget: Budget) -> Iterator[Columns]:
    openpyxl = require("openpyxl", "excel", "Excel")
    with warnings.catch_warnings():
        # They concern styles and extensions.
        warnings.simplefilter("ignore", UserWarning)
        content, uncomputed = _unpacked(file.path, budget)
        with closing(openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)) as book:
            yield Columns(lambda options: _table(book, uncomputed, options, budget), budget)


def _unpacked(path: Path, budget: Budget) -> tuple[io.BytesIO, dict[str, str]]:
    """The workbook with nothing left to inflate, and in each part the first formula that has no stored value."""
    content, uncomputed = io.BytesIO(), {}
    with members_of(path) as members, zipfile.ZipFile(content, "w") as plain:
        for member in members.values():
            data = member.read(budget)
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise InputError(f"{quoted(member.name)} defines XML entities, which no workbook does", "file")
            if b"<f" in data and (formula := _UNCOMPUTED.search(data)):
                uncomputed[member.name] = formula[1].decode()
            plain.writestr(member.name, data)
    return content, uncomputed


def _table(book: Any, uncomputed: dict[str, str], options: ReadOptions, budget: Budget) -> Table:
    options.refuse("delimiter encoding", "a workbook")
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.variable is not None:
        found = [title for title in sheets if title.casefold() == options.variable.casefold()]
    else:
        found = [title for title, sheet in sheets.items() if _holds_numbers(sheet, budget)] or list(sheets)[:1]
    if len(found) != 1:
        problem = "holds several sheets of numbers" if found else f"has no sheet called {quoted(options.variable)}"
        raise InputError(f"{problem}; choose with `variable` among {listing(map(quoted, found or sheets))}", "variable")
    sheet = sheets[found[0]]
    if cell := uncomputed.get(sheet._worksheet_path):
        raise InputError(f"cell {cell} has a formula but no value; open the workbook in Excel and save it", "file")
    return table_of(_rows(sheet, budget), options, budget, None)


def _holds_numbers(sheet: Any, budget: Budget) -> bool:
    rows = islice((row for row in _rows(sheet, budget) if row.cells), 200)
    return sum(any(cell and cells.is_value(cell) for cell in row.cells) for row in rows) > 1


def _rows(sheet: Any, budget: Budget) -> Iterator[Row]:
    # The stated size is often wrong, and would be trusted.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _LAST_ROW:
            raise InputError(f"is damaged: sheet {quoted(sheet.title)} has more rows than Excel allows", "file")
        budget.spend(8 * len(values), "its cells")
        texts = [_text(value) for value in values]
        while texts and not texts[-1]:
            texts.pop()
        yield Row(line, texts)


def _text(value: object) -> str:
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With no decimal mark, so that it says nothing of the mark in cells that hold numbers as text.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}" if digits and exponent != "F" else repr(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)
