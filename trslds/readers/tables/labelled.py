"""Tables whose columns have labels of one or more levels, and whose rows have an index, as in pandas."""

from collections.abc import Sequence

import numpy as np

from trslds.errors import InputError
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array
from trslds.readers.tables.stacked_headers import pose_columns
from trslds.readers.tables.table import Table, role_of


def labelled_table(
    labels: Sequence[Sequence[str]], columns: list[Array], index: list[tuple[str, Array]], options: ReadOptions
) -> Table:
    """`index` holds the name and the values of each level of the rows' index."""
    names, animals = _names(labels, options)
    taken = {role_of(name) for name in names}
    before: list[tuple[str, Array]] = []
    after = []
    for level, (name, values) in enumerate(index):
        if name in names or (role_of(name) and role_of(name) in taken):
            continue
        if role_of(name) or name in (options.time, options.trial):
            after.append((name, values))
        elif len(index) > 1:
            raise InputError(f"level {level} of the index must be named 'trial' or 'time', not {name!r}", "y")
        elif values.dtype.kind == "m" and "time" not in taken:
            after.append(("time", values))
        elif not (taken & {"trial", "time"} and values.dtype.kind in "iu"):
            # Rows that were dropped from the frame show as gaps in its index.
            before.append(("", values))
    named = [*before, *zip(names, columns, strict=True), *after]
    return Table(
        [name for name, _ in named],
        [values for _, values in named],
        np.arange(len(columns[0])),
        "row",
        options.decimal,
        animals=animals and [""] * len(before) + animals + [""] * len(after),
    )


def _names(labels: Sequence[Sequence[str]], options: ReadOptions) -> tuple[list[str], list[str] | None]:
    """A tracker's columns go by body part, unless the options give them in full."""
    whole = [".".join(label) for label in labels]
    asked = set(split_items([*(options.channels or ()), *(options.exclude or ()), *(options.inputs or ())], whole))
    tracked = len(labels[0]) > 2 and {"x", "y"} <= (last := {label[-1] for label in labels})
    if tracked and ("likelihood" in last or len({label[0] for label in labels}) == 1) and not asked & set(whole):
        return pose_columns(labels)
    return whole, None
