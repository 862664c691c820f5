"""The named arrays in a file, known by shape before any is loaded, and the choice among them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly.channels import natural_order
from trslds.readers.assembly.clock import is_time_name, plain
from trslds.readers.faults import listing, quoted
from trslds.readers.recording import Array

Shape = tuple[int, ...]
# Vectors this short are colours, sizes and the like.
_TRIVIAL = 4


@dataclass(frozen=True)
class Entry:
    """One array, or the cells of a cell array."""

    name: str
    shapes: list[Shape]
    load: Callable[[], list[Array]]
    text: bool = False
    cells: Shape | None = None  # the layout of the cells, in C order
    dims: tuple[str, ...] | None = None
    aside: bool = False  # an attribute or a coordinate, which describes the data

    @classmethod
    def of(cls, name: str, value: object) -> "Entry":
        """An attribute or a coordinate that is in memory already."""
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray("")
        return cls(name, [array.shape], lambda: [array], array.dtype.kind not in "biuf", aside=True)

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def vectors(self) -> bool:
        """Whether no array extends along more than one axis."""
        return all(0 in shape or sum(extent > 1 for extent in shape) <= 1 for shape in self.shapes)

    @property
    def leaf(self) -> str:
        return _key(self.name).rpartition(".")[2]

    def texts(self) -> list[str]:
        items = (item for array in self.load() for item in array.ravel().tolist() or [""])
        return [_as_text(item) for item in items]

    def __str__(self) -> str:
        shape = " × ".join(map(str, self.shapes[0])) or "1"
        if self.cells is None:
            return f"{quoted(self.name)} ({shape})"
        cells = "1 cell" if len(self.shapes) == 1 else f"{len(self.shapes)} cells, the first"
        return f"{quoted(self.name)} ({cells} of {shape})"


class Catalog:
    def __init__(self, entries: Iterable[Entry], form: str) -> None:
        self.entries = {_key(entry.name): entry for entry in entries}
        self.form = form

    def get(self, name: str) -> Entry | None:
        return self.entries.get(_key(name))

    def find(self, name: str, field: str) -> Entry:
        """The numbers called `name`. A pattern, or a group of arrays, gives one cell an array."""
        entry = self.get(name) or self._gathered(name)
        if entry is None or entry.text or entry.size == 0:
            problem = "nothing" if entry is None else "no numbers"
            raise InputError(f"holds {problem} called {quoted(name)}; `{field}` can be {self._choices()}", field)
        return entry

    def only(self, field: str, usual: str, taken: Iterable[str] = ()) -> Entry:
        """The array with the `usual` name, or else the only one that could be meant."""
        if self.get(usual) is not None:
            return self.find(usual, field)
        reserved = {"lengths", "inputs", *map(_key, taken)}
        free = [entry for entry in self._numeric() if _key(entry.name) not in reserved]
        free = [entry for entry in free if plain(entry.leaf) != "time"] or free
        strong = [entry for entry in free if _substantial(entry)]
        rivals = strong or [entry for entry in free if not is_time_name(entry.leaf)] or free
        if len(rivals) == 1:
            return rivals[0]
        if not rivals:
            raise InputError(f"holds no numeric array to read; it holds {listing(map(quoted, self.entries))}", "file")
        raise InputError(
            f"holds several arrays that could be the data; choose with `{field}` among {self._choices()}"
            + _pattern_hint(rivals),
            field,
        )

    def near(self, entry: Entry) -> Iterator[list[Entry]]:
        """The entries that may describe `entry`, scope by scope: its attributes, its siblings, on up to the root."""
        scope = _key(entry.name)
        while True:
            yield [other for key, other in self.entries.items() if key.rpartition(".")[0] == scope and other != entry]
            if not scope:
                return
            scope = scope.rpartition(".")[0]

    def _numeric(self) -> list[Entry]:
        return [
            entry
            for entry in self.entries.values()
            if not entry.text and not entry.aside and entry.size > len(entry.shapes)
        ]

    def _choices(self) -> str:
        ranked = sorted(self._numeric(), key=lambda entry: (not _substantial(entry), -entry.size))
        return listing(map(str, ranked), 30)

    def _gathered(self, name: str) -> Entry | None:
        pattern = _key(name) if "*" in name else _key(name) + ".*"
        parts = [
            entry
            for key, entry in self.entries.items()
            if not (entry.text or entry.aside or entry.cells) and fnmatchcase(key, pattern)
        ]
        # A group's arrays are trials only if they are numbered; otherwise they are different things.
        if not parts or ("*" not in name and len({_stem(part) for part in parts}) > 1):
            return None
        parts.sort(key=lambda part: natural_order(part.name))
        shapes = [part.shapes[0] for part in parts]
        return Entry(name, shapes, lambda: [part.load()[0] for part in parts], cells=(len(parts),), dims=parts[0].dims)


def _key(name: str) -> str:
    return name.strip("/").replace("/", ".")


def _stem(entry: Entry) -> str:
    return re.sub("[0-9]+", "*", entry.name)


def _substantial(entry: Entry) -> bool:
    """A lone vector beside a matrix is a label or a clock, but cells of vectors may be spike times."""
    return not entry.vectors or (entry.cells is not None and max(map(math.prod, entry.shapes)) > _TRIVIAL)


def _pattern_hint(rivals: list[Entry]) -> str:
    stems = [_stem(entry) for entry in rivals[:1000]]
    stem = max(stems, key=stems.count)
    return f", or {quoted(stem)} to take one array a trial" if stems.count(stem) > 1 else ""


def _as_text(item: object) -> str:
    if isinstance(item, float) and item.is_integer():
        return str(int(item))
    text = item if isinstance(item, bytes) else str(item).encode("utf-8", "replace")
    return text.decode("utf-8", "replace").strip("\0 ")
