"""States, signals and bouts on the session's clock, for pynapple and NWB. Each library is imported on first use."""

import io
import json
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.version import __version__

if TYPE_CHECKING:
    import xarray as xr

# pynapple's intervals hold both their ends, so each stops this many seconds short of what follows it.
_GAP = 1e-6
_OF_BOUTS = {
    "trial": "the fitted trial, from 0",
    "node": "the most probable node of the tree",
    "leaf": "its number as a leaf, or -1",
    "probability": "the node's mean probability over the bout",
    "complete": "false if the bout touches an end of its trial",
}


class _Series(NamedTuple):
    name: str
    values: NDArray[Any]  # (step,) or (step, column)
    columns: list[Any] | None


def to_pynapple(result: "xr.Dataset") -> Any:
    """Bouts as an `IntervalSet`. States or signals as a dict of `Tsd` and `TsdFrame`, with an epoch for each trial."""
    nap = _library("pynapple", "pip install pynapple")
    if "bout" in result.dims:
        start, stop, columns = _bouts(result)
        return nap.IntervalSet(start, stop - _GAP, metadata=columns)
    times, (start, stop), series = _steps(result)
    epochs = nap.IntervalSet(start, stop - _GAP)
    return {
        name: nap.Tsd(times, values, time_support=epochs)
        if columns is None
        else nap.TsdFrame(times, values, time_support=epochs, columns=columns)
        for name, values, columns in series
    }


def add_to_nwb(session: Any, result: "xr.Dataset", module: str = "trslds") -> None:
    """Put states, signals or bouts into a processing module of pynwb's `NWBFile`. Nothing there is replaced."""
    parts = [*_containers(result)]
    held = session.processing[module].data_interfaces if module in session.processing else {}
    if taken := [part.name for part in parts if part.name in held]:
        raise InputError(f"the module {module!r} holds {', '.join(taken)} already; name another module", "module")
    if module not in session.processing:
        session.create_processing_module(module, f"Results of trslds {__version__}")
    session.processing[module].add(parts)


def to_nwb(result: "xr.Dataset") -> bytes:
    """States, signals or bouts as an NWB file of their own. A fit does not know its session's date, so that is 1970."""
    pynwb = _pynwb()
    about = "Results of trslds, on the clock of the fitted recording. The session's date is not known."
    session = pynwb.NWBFile(about, str(uuid.uuid4()), datetime.fromtimestamp(0, UTC))
    add_to_nwb(session, result)
    content = io.BytesIO()
    with import_module("h5py").File(content, "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as writer:
        writer.write(session)
    return content.getvalue()


def _containers(result: "xr.Dataset") -> Iterator[Any]:
    pynwb = _pynwb()
    if "bout" in result.dims:
        start, stop, columns = _bouts(result)
        about = {"start_time": "in seconds", "stop_time": "in seconds"} | _OF_BOUTS
        columns = {"start_time": start, "stop_time": stop} | columns
        vectors = [pynwb.core.VectorData(name=name, description=about[name], data=own) for name, own in columns.items()]
        description = f"Unbroken runs of the most probable node at depth {result.attrs['depth']}"
        yield pynwb.epoch.TimeIntervals(name="bouts", description=description, columns=vectors, id=np.arange(len(stop)))
        return
    clock, _, series = _steps(result)
    for at, (name, values, labels) in enumerate(series):
        comments = "no comments" if labels is None else json.dumps({"columns": labels})
        made = pynwb.TimeSeries(name=name, data=values, unit="n/a", timestamps=clock, comments=comments)
        clock = clock if at else made  # the others link to the first one's times
        yield made


def _bouts(result: "xr.Dataset") -> tuple[Floats, Floats, dict[str, Any]]:
    """Their starts, stops and columns, in the order of time."""
    _check_clock(result)
    start, stop = result["start_time"].values, (result["start_time"] + result["duration"]).values
    order, stop = _in_turn(start, stop, result["trial"].values, result.attrs["bin_width"])
    return start[order], stop, {name: result[name].values[order] for name in _OF_BOUTS}


def _steps(result: "xr.Dataset") -> tuple[Floats, tuple[Floats, Floats], list[_Series]]:
    """The time of each recorded step, the trials' starts and stops, and the variables, in the order of time."""
    import xarray as xr

    _check_clock(result, "time", "lengths")
    if "step" not in result.dims:
        result = result if "trial" in result.dims else result.expand_dims("trial")
        lengths = np.broadcast_to(result["lengths"], result["trial"].shape)
        rows, columns = np.nonzero(result["time"].values < lengths[:, None])
        result = result.isel(trial=xr.Variable("step", rows), time=xr.Variable("step", columns))
    width, trial = result.attrs["bin_width"], result["trial"].values
    times = result["start_time"].values + width * result["time"].values
    edges = np.flatnonzero(np.diff(trial, prepend=-1, append=-1))
    start = times[edges[:-1]]
    order, stop = _in_turn(start, times[edges[1:] - 1] + width, trial[edges[:-1]], width)
    steps = np.argsort(times, kind="stable")
    series = [
        _Series(str(name), each.values[steps], result[each.dims[1]].values.tolist() if each.ndim > 1 else None)
        for name, each in result.drop_vars(["lengths", "start_time"]).items()
        if "step" in each.dims
    ]
    return times[steps], (start[order], stop), series


def _in_turn(start: Floats, stop: Floats, trial: Ints, width: float) -> tuple[Ints, Floats]:
    """The order of stretches of time, and their stops in that order. A last bin may reach a little into the next."""
    order = np.argsort(start, kind="stable")
    following = np.append(start[order][1:], np.inf)
    for at in np.flatnonzero(stop[order] - following > width - 2 * _GAP)[:1]:
        raise InputError(
            f"trials {trial[order[at]]} and {trial[order[at + 1]]} overlap on the session's clock. Give the data "
            "`start_times`, or ask about one recording, or about trials that do not overlap",
            "trials",
        )
    return order, np.minimum(stop[order], following)


def _check_clock(result: "xr.Dataset", *needed: str) -> None:
    if any(name not in result.variables for name in ("start_time", "trial", *needed)):
        raise InputError("only states, signals, predictions and bouts lie on the session's clock", "format")
    if "bin_width" not in result.attrs:
        raise InputError("these steps have no length in seconds; read the data with `sample_rate` first", "format")


def _pynwb() -> Any:
    return _library("pynwb", "pip install 'trslds[nwb]'")


def _library(name: str, advice: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"this needs {name}: {advice}", "format") from error
