"""Data frames as `to_hdf` saves them, which is how DeepLabCut saves its poses. pandas itself would unpickle them."""

from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.hdf5 import loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.guards.literals import Label, labels_in
from trslds.readers.names import as_text
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array
from trslds.readers.tables import cells
from trslds.readers.tables.columns import Columns
from trslds.readers.tables.labelled import labelled_table
from trslds.readers.tables.table import Table


def stored_frames(groups: dict[str, Any], budget: Budget) -> Columns:
    return Columns(lambda options: _table(groups, options, budget), budget, rows_are_steps=True)


def _table(groups: dict[str, Any], options: ReadOptions, budget: Budget) -> Table:
    options.refuse("header delimiter encoding empty_rows", "a data frame")
    found = [name for name in groups if (options.variable or name).strip("/") == name]
    if len(found) != 1:
        raise InputError(f"holds the data frames {listing(map(quoted, groups))}; choose with `variable`", "variable")
    group = groups[found[0]]
    if (kind := as_text(group.attrs["pandas_type"])) not in ("frame", "frame_table") or as_text(
        group.attrs.get("axis1_variety")
    ) == "multi":
        raise InputError(
            f"{quoted(found[0])} is in a layout of pandas that is not read; load it with pandas and pass it, "
            "or save it as CSV",
            "file",
        )
    index, columns = (_fixed if kind == "frame" else _appendable)(group, budget)
    lengths = {len(column) for column in (index[1], *columns.values())}
    if len(lengths) > 1 or 0 in lengths or not columns:
        raise InputError(f"{quoted(found[0])} is empty, or has columns of unequal lengths", "file")
    return labelled_table(list(columns), list(columns.values()), [index], options)


def _fixed(group: Any, budget: Budget) -> tuple[tuple[str, Array], dict[Label, Array]]:
    columns: dict[Label, Array] = {}
    for block in range(int(group.attrs["nblocks"])):
        labels, values = _labels(group, f"block{block}_items", budget), group[f"block{block}_values"]
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"keeps the column {quoted('.'.join(labels[0]))} as a pickle, which is never loaded; "
                "load it with pandas and pass the data frame, or save it as CSV",
                "file",
            )
        kind = as_text(values.attrs.get("value_type"))
        columns |= dict(zip(labels, (_column(part, kind) for part in loaded(values, budget).T), strict=True))
    name = as_text(group["axis1"].attrs.get("name"))
    index = _column(loaded(group["axis1"], budget), as_text(group["axis1"].attrs.get("kind")))
    # "N." is how PyTables writes None.
    return ("" if name == "N." else name, index), {label: columns[label] for label in _labels(group, "axis0", budget)}


def _labels(group: Any, axis: str, budget: Budget) -> list[Label]:
    if as_text(group.attrs[f"{axis}_variety"]) != "multi":
        return [(as_text(label),) for label in loaded(group[axis], budget).tolist()]
    levels = []
    for level in range(int(group.attrs[f"{axis}_nlevels"])):
        names = [as_text(name) for name in loaded(group[f"{axis}_level{level}"], budget).tolist()]
        budget.count(len(codes := loaded(group[f"{axis}_label{level}"], budget)))
        levels.append([names[code] for code in codes])
    return list(zip(*levels, strict=True))


def _appendable(group: Any, budget: Budget) -> tuple[tuple[str, Array], dict[Label, Array]]:
    table = group["table"]
    rows = loaded(table, budget)
    columns: dict[Label, Array] = {}
    for field in table.dtype.names[1:]:
        kind = as_text(table.attrs.get(f"{field}_dtype"))
        labels = labels_in(bytes(table.attrs[f"{field}_kind"]))
        columns |= dict(
            zip(labels, (_column(part, kind) for part in rows[field].reshape(len(rows), -1).T), strict=True)
        )
    return ("", _column(rows["index"], as_text(table.attrs.get("index_kind")))), columns


def _column(values: Array, kind: str) -> Array:
    if values.dtype.kind == "S":
        return np.array([as_text(value) for value in values.tolist()], cells.TEXT)
    if kind.startswith(("datetime64", "timedelta64")):
        unit = kind.partition("[")[2].rstrip("]").partition(",")[0] or "ns"
        return np.asarray((values - (values.min() if kind[0] == "d" else 0)).astype(f"m8[{unit}]"))
    return values if values.dtype.kind in "iu" else values.astype(np.float64)
