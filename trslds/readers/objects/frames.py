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
from trslds.readers.tables.labelled import labelled_table
from trslds.readers.tables.table import Table


def frame_source(data: Any, budget: Budget) -> Columns:
    frame = pd.DataFrame(data)
    if frame.empty:
        raise InputError("the data frame is empty", "y")
    return Columns(lambda options: _table(frame, options), budget, rows_are_steps=True)


def _table(frame: pd.DataFrame, options: ReadOptions) -> Table:
    options.refuse("variable header delimiter encoding empty_rows", "a data frame")
    labels = [tuple(map(str, name)) if isinstance(name, tuple) else (str(name),) for name in frame.columns]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [
        (
            "" if level.name is None else str(level.name),
            np.asarray(level) if level.dtype.kind in "iu" and not level.hasnans else _column(level),
        )
        for level in levels
    ]
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        index = []
    return labelled_table(labels, [_column(frame.iloc[:, at]) for at in range(len(labels))], index, options)


def _column(values: Any) -> Array:
    if values.dtype.kind in "mM":
        series = pd.Series(values)
        return np.asarray(series - series.min() if values.dtype.kind == "M" else series)
    if values.dtype.kind in "biuf":
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
    return np.array(
        ["" if absent else str(value) for value, absent in zip(values, values.isna(), strict=True)], cells.TEXT
    )
