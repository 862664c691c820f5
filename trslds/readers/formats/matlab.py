"""MATLAB's nested structs and cells, of either file version, as named arrays."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from trslds.readers.arrays.entry import Entry, Shape
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Array


@dataclass(frozen=True)
class Leaf:
    shape: Shape
    load: Callable[[], Array]
    text: bool = False
    unread: str | None = None


@dataclass(frozen=True)
class Cells:
    """A cell array or a struct array."""

    shape: Shape
    items: list["Node"]  # in C order


Node = Leaf | Cells | dict[str, "Node"]
_Kind = TypeVar("_Kind")

EMPTY = Leaf((0, 0), lambda: np.empty((0, 0)))
_HOLD_NO_DATA = {"", "string", "datetime", "duration", "categorical", "function_handle"}


def opaque(kind: str = "") -> Leaf:
    """A table, a string, a function handle or the like, whose layout MATLAB does not publish."""
    unread = None if kind in _HOLD_NO_DATA else f"a MATLAB {kind if kind.isidentifier() else 'object'}"
    return Leaf((1,), lambda: np.array([""]), True, unread)


def entries(name: str, node: Node, budget: Budget) -> Iterator[Entry]:
    """A struct's fields are `name.field`. Those of a struct array are cells, one for each element."""
    budget.count(len(node.items) if isinstance(node, Cells) else 1)
    if isinstance(node, dict):
        for field, child in node.items():
            yield from entries(f"{name}.{field}" if name else field, child, budget)
    elif isinstance(node, Leaf):
        yield Entry(name, [node.shape], lambda: [node.load()], node.text, unread=node.unread)
    elif leaves := _all(node, Leaf):
        text = any(leaf.text for leaf in leaves)
        shapes, unread = [leaf.shape for leaf in leaves], leaves[0].unread
        yield Entry(name, shapes, lambda: [leaf.load() for leaf in leaves], text, node.shape, unread=unread)
    elif structs := _all(node, dict):
        for field in structs[0]:
            column = Cells(node.shape, [struct.get(field, EMPTY) for struct in structs])
            yield from entries(f"{name}.{field}", column, budget)
    elif len(node.items) == 1:
        yield from entries(name, node.items[0], budget)
    elif (inner := _all(node, Cells)) and len({cells.shape for cells in inner}) == 1:
        budget.count(len(inner) * len(inner[0].items))
        shape = (math.prod(node.shape), math.prod(inner[0].shape))
        yield from entries(name, Cells(shape, [item for cells in inner for item in cells.items]), budget)
    else:
        for index, item in enumerate(node.items):
            yield from entries(f"{name}{{{index + 1}}}", item, budget)


def _all(cells: Cells, kind: type[_Kind]) -> list[_Kind]:
    """The items, if all are of one kind."""
    items: list[_Kind] = [item for item in cells.items if isinstance(item, kind)]
    return items if len(items) == len(cells.items) else []
