"""Tables with a row a spike."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.assembly.channels import natural_order
from trslds.readers.assembly.spikes import bin_spikes
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.readers.tables.roles import Roles
from trslds.readers.tables.table import Table


def spike_columns(table: Table, roles: Roles, options: ReadOptions) -> tuple[int, int] | None:
    """The columns of unit and time, if the rows are spikes."""
    if options.kind == "samples":
        return None
    if options.kind == "auto":
        if roles.time is None or not roles.units:
            return None
        if roles.free != roles.units or len(roles.units) > 1:
            raise InputError(
                f"has the columns {listing(map(quoted, table.names))}; give `kind` as 'spike_times' if a row is a "
                "spike, or 'samples' if a row is a step",
                "kind",
            )
    units = roles.units or roles.free
    if roles.time is not None and len(units) == 1:
        return units[0], roles.time
    if roles.time is None and len(roles.free) == 2 and options.time is None:
        first, second = roles.free
        return (second, first) if roles.units == [second] else (first, second)
    raise InputError(
        f"spike times need one column called unit and one called time, not {listing(map(quoted, table.names))}", "kind"
    )


def read_spikes(
    table: Table, trial: int | None, unit: int, time: int, options: ReadOptions, budget: Budget
) -> Recording:
    options.refuse("axes", "a table of spike times")
    times, stated = table.times(time)
    if (bad := ~np.isfinite(times)).any():
        raise InputError(f"the time at {table.place(int(bad.argmax()))} is missing or infinite", "time")
    units = table.groups(unit, "file")
    names = sorted(units, key=natural_order)
    trials = {"": np.arange(len(times))} if trial is None else table.groups(trial, "trial")
    # The rows may be in order of unit, so that the order in which trials appear means nothing.
    labels = sorted(trials, key=natural_order)
    budget.count(len(names) * len(labels))
    codes = np.empty(len(times), np.int64)
    for code, name in enumerate(names):
        codes[units[name]] = code
    rows = [trials[label] for label in labels]
    if options.start is None and options.stop is None:
        _refuse_session_clock(times, rows)
    trains = [_by_unit(times[part], codes[part], len(names)) for part in rows]
    recording = bin_spikes(trains, names, stated, options, budget)
    recording.labels = None if trial is None else labels
    return recording


def _by_unit(times: Floats, codes: Ints, count: int) -> list[Array]:
    return np.split(times[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes, minlength=count))[:-1])


def _refuse_session_clock(times: Floats, rows: list[Ints]) -> None:
    spans = np.array(sorted((times[part].min(), times[part].max()) for part in rows))
    if len(rows) > 1 and len(times) >= 5 * len(rows) and (spans[1:, 0] > spans[:-1, 1]).all():
        raise InputError(
            "no two trials overlap in time, so the times seem to run through the session, and the trials' bounds "
            f"are unknown; count each time from its trial's start, or set `trial` to {NONE!r} to leave it whole",
            "trial",
        )
