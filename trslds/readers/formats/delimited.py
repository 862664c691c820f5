"""CSV, TSV and other delimited text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import chardet
import numpy as np

from trslds.errors import InputError
from trslds.readers.faults import listing, quoted
from trslds.readers.formats.file import File
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.tables import cells
from trslds.readers.tables.columns import Columns
from trslds.readers.tables.grid import CELL_BYTES, table_of
from trslds.readers.tables.header import Row, is_comment, late_rows
from trslds.readers.tables.table import Table

# Numbers are the same in every code page, and a table has too few letters to tell those apart.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
_NOT_TEXT = "holds zero bytes or control codes, so it is not text or is damaged; for rare encodings give `encoding`"
_DELIMITERS = "\t;|, "
_SECTION = re.compile(
    r"^(Devices|Trajectories|Model Outputs|Joints|Segments|Objects|Events)[,;\t]*\r?\n[0-9]+(?:[.,][0-9]+)?[,;\t]*\r?$",
    re.MULTILINE,
)
_LINE = re.compile(r"[^\r\n]*(?:\r{1,2}\n|\r|\n)|[^\r\n]+")


@contextmanager
def open_delimited(file: File, budget: Budget) -> Iterator[Columns]:
    yield Columns(lambda options: _table(file.path, options, budget), budget)


def _table(path: Path, options: ReadOptions, budget: Budget) -> Table:
    budget.spend(path.stat().st_size, "its text")
    text = decoded_text(path.read_bytes().removesuffix(b"\x1a"), options.encoding).rstrip("\x1a")
    if "\0" in text:
        raise InputError(_NOT_TEXT, "file")
    # A line is split before it can be counted.
    budget.check(CELL_BYTES * max(map(text.count, "\t;|,\n\r")), "its cells")
    # Excel's way to name the delimiter. The line stays, empty, so that the others keep their numbers.
    if stated := re.match(r'"?sep=([^"\r\n])"?(?=[\r\n])', text, re.IGNORECASE):
        text = text[stated.end() :]
    text = _section(text, options)
    delimiter = options.delimiter or (stated[1] if stated else _delimiter(text))
    table = table_of(_rows(text, delimiter), options, budget, delimiter)
    if delimiter == "," and options.delimiter is None and not stated and _may_be_one_column(table):
        raise InputError(
            "may hold two columns, or one with decimal commas; give `delimiter` as ',' for two or ';' for one",
            "delimiter",
        )
    return table


def _section(text: str, options: ReadOptions) -> str:
    """One of the tables that Vicon writes into one file. The lines before it stay, empty, to keep their numbers."""
    titles = list(_SECTION.finditer(text))
    if len(titles) < 2:
        if not (titles and (options.variable or "").casefold() == titles[0][1].casefold()):
            options.refuse("variable", "a text file, whose columns `channels` chooses")
        return text
    ends = [title.start() for title in titles[1:]] + [len(text)]
    tables = {title[1]: (title.start(), end) for title, end in zip(titles, ends, strict=True) if title[1] != "Events"}
    found = [name for name in tables if (options.variable or name).casefold() == name.casefold()]
    if len(found) != 1:
        raise InputError(
            f"holds several tables; choose with `variable` among {listing(map(quoted, tables))}", "variable"
        )
    start, end = tables[found[0]]
    return "\n" * text.count("\n", 0, start) + text[start:end]


def decoded_text(data: bytes, encoding: str | None) -> str:
    encoding = encoding or chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise InputError(_NOT_TEXT, "file")
    try:
        text = data.decode(encoding)
        text.encode()
    except UnicodeDecodeError as error:
        raise InputError(
            f"is not valid {encoding} at byte {error.start} ({error.reason}): it is cut short or damaged, "
            "or needs another `encoding`",
            "encoding",
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(f"`encoding` is {quoted(encoding)}, which cannot decode it", "encoding") from error
    return text.lstrip("\ufeff")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows, but for blank lines."""
    lines = (found[0].rstrip("\r\n") + "\n" for found in _LINE.finditer(text))
    lines = (line if line.strip(" \xa0\n" if delimiter == "\t" else None) else "\n" for line in lines)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num - line > 3:
                raise InputError(f"line {line} opens a quotation that it does not close", "file")
            if delimiter == " " and len(row) > 1 and row[0] in ("#", "%"):
                row[:2] = [" ".join(row[:2])]
            if row:
                yield Row(line, row)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line} cannot be split into cells ({error}); is a quotation left open?", "file"
        ) from error


def _delimiter(text: str) -> str:
    """The mark that splits the first lines into the largest share of numbers."""
    sample = "".join(found[0][:2000].rstrip("\r\n") + "\n" for found in islice(_LINE.finditer(text), 300))

    def score(delimiter: str) -> float:
        try:
            rows = [row for row in _rows(sample, delimiter) if not is_comment(row) and any(row.cells)]
        except InputError:
            return -1
        late = [row.cells for row in late_rows(rows[-40:])]
        if not late or (Counter(map(len, late)).most_common(1)[0][0] < 2 and delimiter != ";"):
            return -1
        seen = [cell for row in late for cell in row[:50]]
        split = any(len(row) > 1 for row in late)
        # Left whole, "1,5" is a number too; that reading comes last.
        return sum(map(cells.is_value, seen)) / len(seen) if split else 0

    def fits_header(delimiter: str) -> bool:
        counts = [len(row.cells) for row in _rows(sample, delimiter) if not is_comment(row)] or [0]
        return counts[0] == counts[len(counts) // 2] > 1

    best = max(_DELIMITERS, key=score)
    # The spaces in names such as "unit 1" would give more numbers, but more cells than the header has too.
    if best == " " and not fits_header(best):
        return next((mark for mark in _DELIMITERS if score(mark) > 0 and fits_header(mark)), best)
    return best


def _may_be_one_column(table: Table) -> bool:
    """Whether lines such as "3,0125" were split in two, under no header that names two columns."""
    if table.header is not None or len(table.columns) != 2:
        return False
    whole, fraction = table.columns
    if not (np.strings.isdecimal(np.strings.lstrip(whole, "-")).all() and np.strings.isdecimal(fraction).all()):
        return False
    padded = np.strings.startswith(fraction, "0") & (np.strings.str_len(fraction) > 1)
    return bool(table.lines[0] > 1 or padded.any() or (whole == "-0").any())
