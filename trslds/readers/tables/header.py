"""Finding where a table's header and its data start, below any titles and comments."""

import re
from collections import Counter
from typing import NamedTuple

from trslds.errors import InputError
from trslds.readers.faults import listing, quoted
from trslds.readers.names import unit_called
from trslds.readers.tables import cells
from trslds.readers.tables.table import role_of

_UNIT = re.compile(
    r"[(\[].*[)\]]|a\.?u\.?|[mµμuk]?(V|Hz)|%|-|([cmµμu]?m|deg|°|rad|px|pixels?)(/s(\^?2|²)?)?|N(\.?m?m)?|g"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Head(NamedTuple):
    names: list[str] | None
    line: int  # the data start after this one
    rate: float | None = None
    curation: list[str] | None = None
    animals: list[str] | None = None


def find_head(rows: list[Row], header: int | None, word: str) -> Head:
    """`rows` are the first that are not empty; `word` is what the format calls one."""
    if header is not None:
        if header == 0:
            return Head(None, 0)
        if named := [row for row in rows if row.line == header]:
            below = [row for row in rows if row.line > header][:1]
            if below and _has_units_below(named[0], below[0]):
                return _with_units(named[0], below[0])
            return Head(_names(named[0]), header)
        raise InputError(f"`header` is {header}, but that {word} is empty or past the end", "header")
    body = [row for row in rows if not is_comment(row)]
    if not body:
        raise InputError("holds no data", "file")
    late = late_rows(body)
    width = Counter(len(row.cells) for row in late).most_common(1)[0][0]
    used = [at for at in range(width) if any(cell_at(row, at) for row in late)]
    numeric = [at for at in used if 2 * sum(cells.is_value(cell_at(row, at)) for row in late) > len(late)]
    data = [row for row in body if numeric and all(cells.is_value(cell_at(row, at)) for at in numeric)]
    data = [row for row in data if not any(map(role_of, row.cells)) and not _is_units(row)]
    if not data:
        raise InputError(
            f"holds no rows of numbers ({word} {body[-1].line} is {quoted(' | '.join(body[-1].cells))}); "
            "if its cells were split wrongly, give `delimiter`",
            "file",
        )
    first = next((row for row in data if _is_full(row, used)), data[0])
    above = [row for row in body if row.line < first.line and row not in data and _is_full(row, used)]
    above = above or [row for row in body if row.line < first.line and any(map(role_of, row.cells))][-1:]
    if not above:
        comments = [row for row in rows if row.line < first.line and is_comment(row) and len(row.cells) == width]
        # NumPy's savetxt writes its header as a comment.
        if comments and _is_full(comments[-1], used):
            return Head(_names(comments[-1]), comments[-1].line)
        return _headless(next(row for row in data if len(row.cells) >= len(first.cells)), data, word)
    units = above.pop() if len(above) > 1 and _is_units(above[-1]) else None
    likely = [row for row in above if any(map(role_of, row.cells))]
    if not likely and all(len(row.cells) < width for row in above[:-1]):
        # Titles that happen to hold the delimiter.
        above = above[-1:]
    if len(likely) != 1 and (len(above) > 1 or _is_mostly_numbers(above[0], numeric)):
        choices = listing((f"{row.line} ({quoted(' | '.join(row.cells))})" for row in above), 5)
        raise InputError(
            f"its header is in doubt; give `header` as the {word} that holds the names, {choices}, or as 0 for none",
            "header",
        )
    chosen = (likely or above)[0]
    between = [row for row in body if chosen.line < row.line < first.line]
    if len(between) == 1 and _has_units_below(chosen, between[0]):
        return _with_units(chosen, between[0])
    if units is None or chosen != above[-1]:
        return Head(_names(chosen), chosen.line)
    return _with_units(chosen, units)


def _has_units_below(header: Row, row: Row) -> bool:
    """Units that are not known are still told by that of the time."""
    timed = any(role_of(name) == "time" and unit_called(cell_at(row, at)) for at, name in enumerate(_names(header)))
    return timed or (_is_units(row) and not all(map(cells.is_value, row.cells)))


def _with_units(header: Row, units: Row) -> Head:
    names = _names(header)
    dated = [f"{name} {cell_at(units, at)}" if role_of(name) == "time" else name for at, name in enumerate(names)]
    return Head([new if role_of(new) else old for old, new in zip(names, dated, strict=True)], units.line)


def late_rows(rows: list[Row]) -> list[Row]:
    """Rows that are surely past any title and header, and so show the table's form."""
    valued = [row for row in rows if any(cell and cells.is_value(cell) for cell in row.cells)] or rows
    return valued[len(valued) // 2 :]


def is_comment(row: Row) -> bool:
    """A lone # heads a column of row numbers, and #N/A is a missing value."""
    first = row.cells[0].strip() if row.cells else ""
    if len(row.cells) == 1:
        return first.startswith(("#", "%")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
    return re.match(r"[#%]\s|##", first) is not None


def _headless(first: Row, data: list[Row], word: str) -> Head:
    """Unless the first row only numbers the columns, as pandas does when they have no names."""
    names = _names(first)
    while names and not names[-1]:
        names.pop()
    numbered = [str(at) for at in range(len(names) + 1)]
    if len(names) > 1 and names == ["", *numbered[:-2]] and len(data) > 1 and cell_at(data[1], 0):
        return Head(_names(first), first.line)
    fractions = any(re.search("[.,e]", cell) for row in data[1:] for cell in row.cells)
    if names in (numbered[:-1], numbered[1:]) and (len(names) > 3 or fractions) and len(data) > 1:
        raise InputError(
            f"{word} {first.line} may be data or may number the columns; give `header` as 0 or as {first.line}",
            "header",
        )
    return Head(None, first.line - 1)


def cell_at(row: Row, at: int) -> str:
    return cells.tidy(row.cells[at]) if at < len(row.cells) else ""


def _names(row: Row) -> list[str]:
    names = [cells.tidy(cell) for cell in row.cells]
    return [names[0].lstrip("#% "), *names[1:]] if is_comment(row) else names


def _is_full(row: Row, used: list[int]) -> bool:
    """A title fills a cell or two, but a header most of them. That over an index column may be empty."""
    filled = sum(bool(cell_at(row, at)) for at in used)
    return 2 * filled > len(used) or (used == [0, 1] and not cell_at(row, 0) and filled == 1)


def _is_units(row: Row) -> bool:
    texts = [text for text in map(cells.tidy, row.cells) if text]
    return all(_UNIT.fullmatch(text) or unit_called(text) for text in texts)


def _is_mostly_numbers(row: Row, numeric: list[int]) -> bool:
    """Such a row may be the first of the data, with a slip in it."""
    return 2 * sum(bool(cell_at(row, at)) and cells.is_value(cell_at(row, at)) for at in numeric) >= len(numeric)
