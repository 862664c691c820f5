"""pandas' DataFrame and Series."""

from typing import Any

import numpy as np
import pandas as pd

from trslds.errors import InputError
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array
from trslds.readers.tables import cells
from trslds.readers.tables.columns import Columns
from trslds.readers.tables.table import Table, role_of


def frame_source(data: Any, budget: Budget) -> Columns:
    frame = pd.DataFrame(data)
    if frame.empty:
        raise InputError("the data frame is empty", "y")
    return Columns(lambda options: _table(frame, options), budget, rows_are_steps=True)


def _table(frame: pd.DataFrame, options: ReadOptions) -> Table:
    options.refuse("variable header delimiter encoding empty_rows", "a data frame")
    names = [".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    named: list[tuple[str, Any]] = [(name, frame.iloc[:, at]) for at, name in enumerate(names)]
    taken = {role_of(name) for name in names}
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        name = "" if index.name is None else str(index.name)
        if name in names or (role_of(name) and role_of(name) in taken):
            continue
        if role_of(name) or name in (options.time, options.trial):
            named.append((name, index))
        elif frame.index.nlevels > 1:
            raise InputError(f"level {level} of the index must be named 'trial' or 'time', not {name!r}", "y")
        elif index.dtype.kind in "mM" and "time" not in taken:
            named.append(("time", index))
        elif not isinstance(index, pd.RangeIndex) and not (taken & {"trial", "time"} and index.dtype.kind in "iu"):
            # Rows that were dropped from the frame show as gaps in its index.
            named.insert(0, ("", index))
    return Table(
        [name for name, _ in named], [_column(part) for _, part in named], np.arange(len(frame)), "row", options.decimal
    )


def _column(values: Any) -> Array:
    if values.dtype.kind in "mM":
        series = pd.Series(values)
        return np.asarray(series - series.min() if values.dtype.kind == "M" else series)
    if values.dtype.kind in "biuf":
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.array(
        ["" if absent else str(value) for value, absent in zip(values, values.isna(), strict=True)], cells.TEXT
    )
