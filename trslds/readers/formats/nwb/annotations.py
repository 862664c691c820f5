"""Annotations in an NWB session: columns of the trials, other intervals, and series of behaviour."""

from dataclasses import replace
from typing import Any

import numpy as np

from trslds.annotations import Annotation
from trslds.annotations.entries import interpreted, name_and_kind
from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.inputs import on_clock
from trslds.readers.faults import quoted
from trslds.readers.formats.nwb.series import read_input
from trslds.readers.guards.hdf5 import loaded
from trslds.readers.guards.limits import Budget
from trslds.readers.names import as_text, column_names
from trslds.readers.recording import Array, Recording

_OUTSIDE, _INSIDE = "outside", "inside"


def holds_entries(column: Any) -> bool:
    """Whether a table's column has a number, a word or some tags in each row."""
    data = getattr(column, "target", column).data
    dtype = getattr(getattr(data, "dataset", data), "dtype", None)
    text = dtype is not None and (dtype.kind == "S" or (dtype.metadata or {}).get("vlen") in (str, bytes))
    return (
        dtype is not None
        and len(data.shape) == 1
        and (text or (dtype.kind in "biuf" and not hasattr(column, "target")))
    )


def entries_of(column: Any, budget: Budget) -> Array:
    """A row's several tags make one label."""
    data = getattr(column, "target", column).data
    values = loaded(getattr(data, "dataset", data), budget)
    if not hasattr(column, "target"):
        return values
    rows = np.split(values, loaded(column.data, budget).astype(np.int64))[:-1]
    return np.array([" + ".join(map(as_text, row.tolist())) for row in rows], object)


def of_intervals(key: str, bounds: Floats, entries: Array | None, y: Recording) -> dict[str, Any]:
    """Each step takes the entry of the interval that holds its middle. Of several, the last to start counts."""
    if not y.timed:
        raise InputError(
            f"the data have no times, so the intervals {quoted(key)} cannot be laid on them", "annotations"
        )
    middles = np.concatenate([(edges[1:] + edges[:-1]) / 2 for edges in map(y.edges, range(len(y.trials)))])
    order, rows = np.argsort(middles), np.full(len(middles), -1)
    reach = np.searchsorted(middles[order], bounds)
    for row in np.argsort(bounds[:, 0], kind="stable"):
        rows[order[reach[row, 0] : reach[row, 1]]] = row
    if entries is None:
        return {key: np.array([_INSIDE, _OUTSIDE], object)[(rows < 0) * 1]}
    name, kind = name_and_kind(key)
    return {name: interpreted(name, entries, "step", kind).take(rows, rows)}


def of_series(key: str, series: Any, y: Recording, budget: Budget) -> dict[str, Any]:
    """An annotation for each of its columns."""
    if type(series).__name__ == "IntervalSeries":
        marks, times = loaded(series.data, budget), np.append(loaded(series.timestamps, budget), np.inf)
        return of_intervals(key, np.column_stack([times[:-1], times[1:]])[marks > 0], None, y)
    (name, kind), source = name_and_kind(key), read_input(series, y, budget)
    samples, steps = np.concatenate(source.trials), np.array([len(trial) for trial in y.trials])
    found = {}
    for column, own in zip(samples.T, column_names(name, range(samples.shape[1])), strict=True):
        found[own] = stored = interpreted(own, column, "step", kind)
        if source.timed and y.timed:
            parts = np.split(stored.numbers[:, None], np.cumsum([len(trial) for trial in source.trials])[:-1])
            numbers = on_clock(replace(source, trials=parts), y, steps, 1, averaged=stored.labels is None)
            found[own] = Annotation(np.concatenate(numbers)[:, 0], "step", stored.labels)
    return found
