"""One named array in a file, known by its shape before it is loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from trslds.readers.faults import quoted
from trslds.readers.recording import Array

Shape = tuple[int, ...]
# Vectors this short are colours, sizes and the like.
_TRIVIAL = 4
PICKLE = "an array of Python objects"


@dataclass(frozen=True)
class Entry:
    """One array, or the cells of a cell array."""

    name: str
    shapes: list[Shape]
    load: Callable[[], list[Array]]
    text: bool = False
    cells: Shape | None = None  # the layout of the cells, in C order
    dims: tuple[str, ...] | None = None
    parts: tuple[str, ...] = ()  # the names of the arrays that were gathered as its cells
    aside: bool = False  # an attribute or a coordinate, which describes the data
    unread: str | None = None  # what it is, if it may hold data in a form that is never read

    @classmethod
    def of(cls, name: str, value: object) -> "Entry":
        """An attribute or a coordinate that is in memory already."""
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray("")
        return cls(name, [array.shape], lambda: [array], array.dtype.kind not in "biuf", aside=True)

    @classmethod
    def never_read(cls, name: str, what: str) -> "Entry":
        return cls(name, [(1,)], lambda: [np.array([""])], text=True, unread=what)

    def by_field(self, dtype: np.dtype[Any]) -> list["Entry"]:
        """An array of records as an array for each field. Any other array stays as it is."""
        if not dtype.names:
            return [self]
        whole = cache(self.load)

        def part(field: str) -> Entry:
            shape, kind = (*self.shapes[0], *dtype[field].shape), dtype[field].base.kind
            return Entry(f"{self.name}/{field}", [shape], lambda: [whole()[0][field]], kind not in "biuf")

        return [part(field) for field in dtype.names]

    def stacked(self, flat: bool) -> "Entry":
        """The cells, which have one shape, along a new first axis. If `flat`, each is taken as a vector."""
        shape = (len(self.shapes), *((math.prod(self.shapes[0]),) if flat else self.shapes[0]))
        return Entry(self.name, [shape], lambda: [np.stack(self.load()).reshape(shape)], parts=self.parts)

    def loaded(self) -> "Entry":
        """The same in memory, for a look at the values before they are read."""
        arrays = self.load()
        return replace(self, load=lambda: arrays)

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    @property
    def vectors(self) -> bool:
        """Whether no array extends along more than one axis."""
        return all(0 in shape or sum(extent > 1 for extent in shape) <= 1 for shape in self.shapes)

    @property
    def leaf(self) -> str:
        return key_of(self.name).rpartition(".")[2]

    @property
    def scope(self) -> str:
        """The group, struct or folder that holds it."""
        return key_of(self.name).rpartition(".")[0]

    @property
    def substantial(self) -> bool:
        """A lone vector beside a matrix is a label or a clock, but cells of vectors may be spike times."""
        return not self.vectors or (self.cells is not None and max(map(math.prod, self.shapes)) > _TRIVIAL)

    def is_called(self, name: str) -> bool:
        """Whether `name` is its own or that of its scope, in full or by their last parts."""
        return any(f".{key}".endswith(f".{key_of(name)}") for key in (key_of(self.name), self.scope))

    def texts(self) -> list[str]:
        items = (item for array in self.load() for item in array.ravel().tolist() or [""])
        return [_as_text(item) for item in items]

    def __str__(self) -> str:
        shape = " × ".join(map(str, self.shapes[0])) or "1"
        if self.cells is None:
            return f"{quoted(self.name)} ({shape})"
        cells = "1 cell" if len(self.shapes) == 1 else f"{len(self.shapes)} cells, the first"
        return f"{quoted(self.name)} ({cells} of {shape})"


def key_of(name: str) -> str:
    """Groups, folders and structs are all joined by dots."""
    return name.strip("/").replace("/", ".")


def _as_text(item: object) -> str:
    if isinstance(item, float) and item.is_integer():
        return str(int(item))
    text = item if isinstance(item, bytes) else str(item).encode("utf-8", "replace")
    return text.decode("utf-8", "replace").strip("\0 ")
