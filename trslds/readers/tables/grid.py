"""From rows of text, out of a text file or a sheet, to a `Table`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from trslds.errors import InputError
from trslds.readers.faults import left_out
from trslds.readers.guards.limits import Budget
from trslds.readers.names import names_frames
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array
from trslds.readers.tables import cells
from trslds.readers.tables.header import Row, cell_at, find_head, is_comment
from trslds.readers.tables.stacked_headers import stacked_head
from trslds.readers.tables.table import Table, role_of

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
_CELLS_AT_ONCE = 1 << 17
# A cell as text, twice while blocks are joined, and as a number.
CELL_BYTES = 40
_TOTAL = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sums?|summe|gesamt)(?: [a-z ]{0,20})?:?")
_STATISTIC = re.compile(r"(?i)(?:mean|average|avg|median|sd|std|stdev|s\.?e\.?m|min|max|minimum|maximum|count|n)[.:]?")


def table_of(rows: Iterator[Row], options: ReadOptions, budget: Budget, delimiter: str | None) -> Table:
    """Rows with no `delimiter` are a sheet's, and end at their last cell."""
    sheet = delimiter is None
    word = "row" if sheet else "line"
    start = _first_rows(rows, options.header or 0)
    filled = [row for row in start if _is_filled(row)]
    widest = max((len(row.cells) for row in filled), default=0)
    if sheet:
        budget.check(CELL_BYTES * widest * len(filled), "its cells")
        filled = [Row(row.line, row.cells + [""] * (widest - len(row.cells))) for row in filled]
    head = stacked_head(filled, options) or find_head(filled, options.header, word)
    body = [row for row in filled if row.line > head.line and not is_comment(row)]
    if not body:
        raise InputError("holds a header but no data", "file")
    names = head.names
    if (
        names is not None
        and not (head.curation or head.animals)
        and all(len(row.cells) == len(names) + 1 and row.cells[-1].strip() for row in body)
    ):
        # R writes no name over its row names.
        names = ["", *names]
    width = len(body[0].cells) if names is None else len(names)
    least = 0 if sheet else width if names is None else max(at + 1 for at, name in enumerate(names) if name or not at)
    if names is not None and delimiter != " ":
        least = min(least, _shortest_row(body, least))
    remaining = (row for row in chain(start, rows) if row.line > head.line and not is_comment(row))
    lines, grid = _gathered(remaining, width, least, word, budget)
    end, totals = _before_totals(grid, options)
    grid, lines = grid[:end], lines[:end]
    blank = np.strings.strip(grid) == ""
    used = ~blank.all(0) | np.array([bool(name) for name in names or [""] * width])
    if names is None:
        used[used.argmax() : width - used[::-1].argmax()] = True
    kept = np.flatnonzero(used)
    names = None if names is None else [names[at] for at in kept]
    placed = options.time or options.trial or any(role_of(name) or names_frames(name) for name in names or ())
    wanted = _wanted_rows(grid, blank[:, kept], lines, bool(placed), sheet, options)
    chosen = slice(None) if wanted.all() else wanted
    return Table(
        names,
        [grid[chosen, at] for at in kept],
        lines[chosen],
        word,
        options.decimal,
        points=delimiter != ";",
        rate=head.rate,
        curation=head.curation and [head.curation[at] for at in kept],
        animals=head.animals and [head.animals[at] for at in kept],
        notes=left_out(totals, "a summary of the rows above"),
    )


def _shortest_row(body: list[Row], least: int) -> int:
    """Some programs leave off a row's empty last cells. One row that lacks numbers is a fault, though."""
    numeric = max((at + 1 for at in range(least) if any(_is_number(cell_at(row, at)) for row in body)), default=least)
    lengths = Counter(len(row.cells) for row in body[:-1])
    return min(
        (length for length, rows in lengths.items() if length >= numeric or (rows > 1 and length > 1)), default=least
    )


def _is_number(cell: str) -> bool:
    return bool(cell) and cells.is_value(cell)


def _before_totals(grid: Array, options: ReadOptions) -> tuple[int, list[str]]:
    """The rows up to any totals and statistics at the foot, and the labels of those."""
    end = len(grid)
    labels: list[str] = []
    for at in range(len(grid) - 1, max(len(grid) - 20, 0), -1):
        column, label = next(((c, text) for c, cell in enumerate(grid[at]) if (text := cells.tidy(cell))), (0, ""))
        if not label:
            continue
        # Among rows that are channels or conditions, "max" may be a name like any other.
        over_numbers = options.axes != "channel,time" and cells.is_value(grid[0, column])
        summary = _TOTAL.fullmatch(label) or (over_numbers and _STATISTIC.fullmatch(label))
        if not summary or (grid[:at, column] == grid[at, column]).any():
            break
        end = at
        labels.insert(0, label)
    return end, labels


def _first_rows(rows: Iterator[Row], past_line: int) -> list[Row]:
    start: list[Row] = []
    filled = size = 0
    for row in rows:
        # A run of empty rows above the data is of no interest.
        if start or _is_filled(row):
            start.append(row)
        if _is_filled(row) and row.line > past_line:
            filled, size = filled + 1, size + len(row.cells)
        if filled >= _SAMPLE_ROWS or (filled >= 20 and size >= _SAMPLE_CELLS):
            break
    return start


def _is_filled(row: Row) -> bool:
    return any(map(cells.tidy, row.cells))


def _gathered(rows: Iterable[Row], width: int, least: int, word: str, budget: Budget) -> tuple[Array, Array]:
    lines, blocks = [], []
    rows = iter(rows)
    while block := list(islice(rows, max(_CELLS_AT_ONCE // width, 1))):
        budget.spend(CELL_BYTES * width * len(block), "its cells")
        even = [row.cells if len(row.cells) == width else _evened(row, width, least, word) for row in block]
        lines.append(np.array([row.line for row in block]))
        blocks.append(np.array(even, cells.TEXT))
    return np.concatenate(lines), np.concatenate(blocks)


def _evened(row: Row, width: int, least: int, word: str) -> list[str]:
    if any(map(cells.tidy, row.cells[width:])) or (len(row.cells) < least and _is_filled(row)):
        cause = "the file may be cut short, or " if len(row.cells) < width else ""
        raise InputError(
            f"{word} {row.line} has {len(row.cells)} cells, but the table has {width} columns; "
            f"{cause}`delimiter` or `header` may be needed",
            "file",
        )
    return row.cells[:width] + [""] * (width - len(row.cells))


def _wanted_rows(grid: Array, blank: Array, lines: Array, placed: bool, sheet: bool, options: ReadOptions) -> Array:
    """A row of empty cells is a spacer to a spreadsheet, but a missing step to pandas."""
    filled = np.asarray(~blank.all(1))
    inner = ~filled & np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1]
    if placed or options.empty_rows == "skip":
        return filled
    if options.empty_rows == "missing":
        return np.ones_like(filled)
    if not inner.any():
        return filled
    if blank[filled].any() or not (sheet or any((grid == mark).any() for mark in ("NA", "NaN", "nan"))):
        raise InputError(
            f"{'row' if sheet else 'line'} {lines[inner.argmax()]} has only empty cells, and there is no time column "
            "to say whether it is a step; give `empty_rows` as 'skip' or 'missing'",
            "empty_rows",
        )
    return filled
