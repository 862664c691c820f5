"""Spike times in memory: lists and dictionaries of trains, by trial or not, and pairs of unit and time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly.trains import Trains, as_pairs, of_ids
from trslds.readers.faults import quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.names import SECONDS, carried_unit, unit_called
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array
from trslds.trials import real_array

_BY_TRIAL_AND_UNIT = ("trial,channel", "channel,trial")


def seem_trains(data: Any) -> bool:
    """Whether the values are times by their own word, or are several vectors that only rise."""
    if isinstance(data, Mapping) and not any(isinstance(item, Mapping) for item in data.values()):
        return bool(data) and all(map(_rises, data.values()))
    if isinstance(data, list | tuple) and all(map(_rises, data)):
        # Rows of a few channels may rise by chance.
        rows = [_magnitude(item) for item in data]
        if len(set(map(len, rows))) > 1 or min((len(np.unique(row)) for row in rows), default=0) >= 10:
            return True
    for _ in range(3):
        if unit_called(carried_unit(data) or "") or _are_durations(data):
            return np.ndim(_magnitude(data)) == 1
        if not isinstance(data, list | tuple | Mapping) or not data:
            break
        data = _items(data)[0]
        if isinstance(data, Mapping):
            return seem_trains(data)
    return False


def _magnitude(data: Any) -> Any:
    return getattr(data, "magnitude", data)


def _rises(item: Any) -> bool:
    try:
        times = np.asarray(_magnitude(item), np.float64)
    except (ValueError, TypeError):
        return False
    return times.ndim == 1 and bool((np.diff(times) >= 0).all())


def trains_of(data: Any, options: ReadOptions, budget: Budget) -> Trains:
    if not _is_sequence(data) and isinstance(data, Iterable) and not isinstance(data, np.ndarray):
        data = list(data)
    if not _is_sequence(data) or not len(data):
        raise InputError("spike times must be a list or a dictionary with a vector of times for each unit", "y")
    if (pairs := _pairs(data)) is not None:
        return of_ids(*pairs, None, options, budget)
    if not _is_sequence(_items(data)[0]):
        data = [data]
    nested = options.axes in _BY_TRIAL_AND_UNIT and all(
        isinstance(item, list) and any(map(_is_sequence, item)) for item in _items(data)
    )
    if nested or any(map(_holds_trains, _items(data))):
        rows, names = _table(data, options.axes)
    elif options.axes == "trial":
        rows, names = [[train] for train in _items(data)], None
    else:
        rows, names = [_items(data)], _keys(data)
    budget.count(len(rows) * len(rows[0]))
    read = [[_train(train, names[at] if names else at, options) for at, train in enumerate(row)] for row in rows]
    carried = {known for row in read for times, known in row if len(times)}
    if len(carried) > 1:
        raise InputError("some of the spike trains carry a unit of time, and some do not", "y")
    return Trains(
        [[times for times, _ in row] for row in read], names, "s" if True in carried else None, True in carried
    )


def _are_durations(data: Any) -> bool:
    return getattr(getattr(data, "dtype", None), "kind", "") == "m"


def _is_sequence(data: Any) -> bool:
    return isinstance(data, list | tuple | Mapping) or getattr(data, "ndim", 0) > 0


def _items(data: Any) -> list[Any]:
    return list(data.values() if isinstance(data, Mapping) else data)


def _keys(data: Any) -> list[str] | None:
    return [str(key) for key in data] if isinstance(data, Mapping) else None


def _holds_trains(item: Any) -> bool:
    """A column of times is one train, whether it is an array or a list of lists."""
    if isinstance(item, Mapping):
        return True
    if not _is_sequence(item) or (
        hasattr(item, "dtype") and item.dtype != object and (item.ndim < 2 or 1 in item.shape)
    ):
        return False
    return any(_is_sequence(inner) and (len(inner) != 1 or hasattr(inner, "ndim")) for inner in item)


def _pairs(data: Any) -> tuple[Array, Array] | None:
    """Rows of unit and time, or a vector of each. A unit comes back, as a time in a train would not."""
    if isinstance(data, Mapping) or carried_unit(data) or carried_unit(next(iter(data))):
        return None
    try:
        pairs = as_pairs(np.asarray(data, np.float64))
    except (ValueError, TypeError):
        return None
    # Two vectors that name a single unit are more likely two trains.
    fewest = 2 if len(data) == 2 else 1
    return pairs if pairs and fewest <= len(np.unique(pairs[1])) < 0.75 * len(pairs[1]) else None


def _table(data: Any, axes: str | None) -> tuple[list[list[Any]], list[str] | None]:
    """The trains by trial and unit. A unit that a trial's dictionary lacks was silent in it."""
    outer = _items(data)
    by_unit = isinstance(data, Mapping) and not isinstance(outer[0], Mapping)
    if axes not in (None, *_BY_TRIAL_AND_UNIT):
        raise InputError("for spike trains by trial and unit, `axes` is 'trial,channel' or 'channel,trial'", "axes")
    if axes is None and isinstance(data, Mapping) == isinstance(outer[0], Mapping):
        raise InputError(
            f"holds {len(outer)} sets of spike trains; give `axes` as 'trial,channel' if each set is a trial, "
            "or 'channel,trial' if each is a unit",
            "axes",
        )
    keys = None
    if all(isinstance(item, Mapping) for item in outer):
        keys = list(dict.fromkeys(key for item in outer for key in item))
        outer = [[item.get(key, ()) for key in keys] for item in outer]
    for at, item in enumerate(outer):
        if not _is_sequence(item) or len(item) != len(outer[0]):
            raise InputError(f"item {at} of y does not hold as many spike trains as item 0", "y")
    rows = [_items(item) for item in outer]
    if axes == "channel,trial" or (axes is None and by_unit):
        return [list(row) for row in zip(*rows, strict=True)], _keys(data)
    return rows, keys and [str(key) for key in keys]


def _train(train: Any, name: object, options: ReadOptions) -> tuple[Array, bool]:
    """The times, and whether they carried a unit, in which case they are now seconds."""
    what = f"unit {quoted(name)}"
    if isinstance(train, list | tuple) and train and carried_unit(train[0]):
        return np.concatenate([_train(time, name, options)[0] for time in train]), True
    if _are_durations(train):
        return np.ravel(np.asarray(train) / np.timedelta64(1, "s")), True
    array = real_array(_magnitude(train), what, "y")
    times = np.asarray(array)[~np.ma.getmaskarray(array)]
    # NaN pads trains that share an array.
    times = times[~np.isnan(times)]
    if (carried := carried_unit(train)) is None:
        return times, False
    if (unit := unit_called(carried)) is None or options.time_unit not in (None, unit):
        field = "time_unit" if unit else "y"
        raise InputError(
            f"the spike times of {what} are in {quoted(carried)}, not in {options.time_unit or 'a time'}", field
        )
    return times * SECONDS[unit], True
