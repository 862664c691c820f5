"""Headers of several rows, as pose trackers, Inscopix and motion capture systems write them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise

from trslds.readers.names import names_frames, plain, split_items
from trslds.readers.options import ReadOptions
from trslds.readers.tables import cells
from trslds.readers.tables.header import Head, Row, cell_at
from trslds.readers.tables.table import role_of

_MOST_ROWS = 40
_LEVELS = re.compile("scorer|individuals?|bodyparts?|keypoints?")
_STATUS = {"accepted", "rejected", "undecided"}
_RATES = ("exportframerate", "datarate", "frequency", "framerate", "samplerate", "samplingrate", "fps")


def stacked_head(rows: list[Row], options: ReadOptions) -> Head | None:
    top = [Row(row.line, [cells.tidy(cell) for cell in row.cells]) for row in rows[:_MOST_ROWS]]
    for at, row in enumerate(top[:-1]):
        if all(map(cells.is_value, row.cells)):
            continue
        for layout in (_deeplabcut, _inscopix, _trc, _qualisys, _motion_capture, _levels):
            if head := layout(top[:at], row, top[at + 1 :]):
                return None if _set_aside(head, options) else head
    return None


def _set_aside(head: Head, options: ReadOptions) -> bool:
    """Options may go by the names in one row alone: the one that `header` gives, or a .trc file's X1, Y1, Z1."""
    if options.header is not None:
        return options.names_columns or not 0 < options.header <= head.line
    items = set(split_items([*(options.channels or ()), *(options.exclude or ())])) - set(head.names or ())
    return any(re.fullmatch(r"[XYZ]\d+", item) for item in items)


def pose_columns(levels: Sequence[Sequence[str]]) -> tuple[list[str], list[str] | None]:
    """Names and animals from each column's (scorer, animal, body part, coordinate), whose first two may be absent."""
    names = [".".join(filter(None, level[-2:])) or level[0] for level in levels]
    owners = {level[-3] for level in levels if len(level) > 2 and level[-1].lower() == "x"}
    return names, [level[-3] if level[-3] in owners else "" for level in levels] if len(owners) > 1 else None


def _deeplabcut(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """Lightning Pose and Anipose's 2D files are written alike."""
    index = next((at for at, cell in enumerate(row.cells) if plain(cell) in ("coords", "coord", "coordinates")), -1)
    if index < 0 or not (stack := [other for other in above if _LEVELS.fullmatch(plain(cell_at(other, index)))]):
        return None
    levels = [[cell_at(other, at) for other in (*stack, row)] for at in range(len(row.cells))]
    for before, level in pairwise(levels):
        # A spreadsheet merges the cells that repeat.
        if level[-1]:
            level[:] = [own or last for own, last in zip(level, before, strict=True)]
    names, animals = pose_columns(levels)
    names[index] = "frame"
    # pandas gives an index's name a row of its own.
    extra = not cells.is_value(below[0].cells[0]) and not any(below[0].cells[1:])
    return Head(names, (below[0] if extra else row).line, animals=animals)


def _inscopix(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """The cells' names, over the time's name and each cell's status."""
    marks = [cell.lower() if cell.lower() in _STATUS else "" for cell in row.cells]
    if not above or not any(marks) or any(cell and cells.is_value(cell) for cell in row.cells):
        return None
    own = [re.sub("(?i)/? *cell.?status", "", cell) for cell in row.cells]
    names = [name if role_of(name) else cell_at(above[-1], at) for at, name in enumerate(own)]
    return Head(names, row.line, curation=[mark or "undecided" for mark in marks])


def _trc(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """Frame#, Time and the markers, over X1, Y1, Z1 and so on."""
    axes = [cell[0].upper() for cell in below[0].cells if re.fullmatch(r"(?i)[xyz]\d*", cell)]
    if not names_frames(row.cells[0]) or role_of(cell_at(row, 1)) != "time" or not axes:
        return None
    markers = [cell for cell in row.cells[2:] if cell]
    if len(axes) != sum(map(bool, below[0].cells)) or not markers or len(axes) % len(markers):
        return None
    each = len(axes) // len(markers)
    names = [f"{markers[at // each]}.{axis}" for at, axis in enumerate(axes)]
    return Head([*row.cells[:2], *names], below[0].line, _rate(above))


def _qualisys(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """A list of the markers, and then their X, Y and Z with or without a header."""
    if plain(row.cells[0]) != "markernames":
        return None
    names = [f"{marker}.{axis}" for marker in row.cells[1:] if marker for axis in "XYZ"]
    data = next((other for other in below if all(map(cells.is_value, other.cells))), None)
    if data is None:
        return None
    last = [row, *below][below.index(data)]
    if names_frames(last.cells[0]) or last.cells[0].endswith(" X"):
        return Head(last.cells, last.line, _rate(above))
    first = {0: [], 2: ["Frame", "Time"]}.get(len(data.cells) - len(names))
    return None if first is None else Head([*first, *names], last.line, _rate(above))


def _motion_capture(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """Markers named above X, Y, Z, as by Motive and Vicon, or devices' channels with sub frames."""
    axes = Counter(cell.upper() for cell in row.cells if re.fullmatch("(?i)[xyz]", cell))
    vicon = plain(cell_at(row, 1)) == "subframe"
    if not vicon and not (axes["X"] and axes["Y"] and above):
        return None
    first = next((at for at, cell in enumerate(row.cells) if cell and not _places(cell)), len(row.cells))
    wide = [other for other in above[-6:] if any(other.cells[first:]) and not _rate([other])]
    labelled = {plain("".join(other.cells[:first])): other for other in wide if first}
    groups = labelled.get("name") or next((other for other in wide[::-1] if _names_groups(other, row, first)), None)
    if groups is None and not vicon:
        return None
    names = row.cells if groups is None else _grouped(row, groups, wide, first, labelled.get("type"))
    units = not any(cells.is_value(cell) for cell in below[0].cells if cell not in ("", "-"))
    # Vicon gives the rate on a line of its own.
    alone = (other.cells[0] for other in above[::-1] if vicon and not any(other.cells[1:]))
    return Head(names, (below[0] if units else row).line, _rate(above) or next(filter(None, map(_hertz, alone)), None))


def _levels(above: list[Row], row: Row, below: list[Row]) -> Head | None:
    """pandas' columns of several levels, beside its index. No row tells the columns apart, but together they do."""
    # pandas gives the index's name a row of its own.
    named = not any(below[0].cells[1:]) and len(below) > 1
    data, *stack = map(_trimmed, (below[named], *above, row))
    while stack and not cell_at(stack[0], 1):
        del stack[0]
    if (
        len(stack) < 2
        or stack[-1].line != row.line
        or not all(stack[-1].cells[1:])
        or not all(map(cells.is_value, data.cells[1:]))
    ):
        return None
    if any(not cell_at(level, 1) or (level.cells[0] and cells.is_value(level.cells[0])) for level in stack):
        return None
    width = len(stack[-1].cells)
    # A spreadsheet merges the cells that repeat.
    levels = [list(accumulate((cell_at(level, at) for at in range(1, width)), _or_last)) for level in stack]
    names = [".".join(labels) for labels in zip(*levels, strict=False)]
    if (
        len(set(names)) < len(names)
        or len(data.cells) > width
        or any(len(set(level)) == len(names) for level in levels)
    ):
        return None
    index = below[0].cells[0] if named else next((level.cells[0] for level in stack if _places(level.cells[0])), "")
    if index or all(cells.is_value(other.cells[0]) and "." not in other.cells[0] for other in below[named:]):
        return Head([index, *names], (below[0] if named else row).line)
    return None


def _or_last(last: str, own: str) -> str:
    return own or last


def _trimmed(row: Row) -> Row:
    return Row(row.line, row.cells[: max((at + 1 for at, cell in enumerate(row.cells) if cell), default=1)])


def _places(name: str) -> bool:
    return bool(role_of(name)) or names_frames(name) or plain(name) == "subframe"


def _names_groups(other: Row, row: Row, first: int) -> bool:
    """Whether each name in the `other` row stands over the start of a group of columns, which a title's do not."""
    if any(other.cells[:first]) or not cell_at(other, first):
        return False
    starts = [at for at, cell in enumerate(row.cells) if cell.upper() == "X"]
    if plain(cell_at(row, 1)) == "subframe":
        return True
    return (len(starts) > 1 or first > 0) and all(cell_at(other, at) for at in starts)


def _grouped(row: Row, groups: Row, above: list[Row], first: int, types: Row | None) -> list[str]:
    """A column's own name is enough if it is no axis, and no other column has it."""
    # Motive says whether a column is a position or a rotation, in a row with no label.
    measures = above[-1] if above[-1].line > groups.line and not any(above[-1].cells[:first]) else None
    owners: list[str] = []
    names = row.cells[:first]
    for at in range(first, len(row.cells)):
        owners.append(cell_at(groups, at) or "".join(owners[-1:]))
    counts = Counter(row.cells)
    for at, owner in enumerate(owners, first):
        own, measure = row.cells[at], cell_at(measures, at) if measures else ""
        if not own and measure:
            names.append(f"{owner}.{measure.split()[-1].lower()}")
        elif own and (counts[own] > 1 or len(own) == 1):
            names.append(".".join(filter(None, (owner, measure if measure.lower() != "position" else "", own))))
        else:
            names.append(own)
    repeated = Counter(names)
    kinds = [cell_at(types, at) if types and name and repeated[name] > 1 else "" for at, name in enumerate(names)]
    return [f"{kind} {name}" if kind and kind != "Marker" else name for kind, name in zip(kinds, names, strict=True)]


def _rate(above: list[Row]) -> float | None:
    """The rate after its name, or below it."""
    said = {}
    for row, following in zip(above, [*above[1:], Row(0, [])], strict=False):
        for at, cell in enumerate(row.cells):
            if plain(cell) in _RATES:
                beside = cell_at(row, at + 1)
                said[plain(cell)] = beside if beside and cells.is_value(beside) else cell_at(following, at)
    return next(filter(None, (_hertz(said[name]) for name in _RATES if name in said)), None)


def _hertz(text: str) -> float | None:
    rate = cells.number(text, "comma" if "," in text else "point")
    return rate if rate is not None and 1e-3 <= rate <= 1e7 else None
