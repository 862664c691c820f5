"""Spike trains, one for each unit and trial, from a list of all spikes with their units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.assembly.channels import natural_order
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array


@dataclass
class Trains:
    trials: Sequence[Sequence[Array]]  # [trial][unit]
    names: Sequence[str] | None = None
    unit: str | None = None  # of time, where the source states it
    converted: bool = False  # the reader has brought the times to `unit`, and `time_unit` has had its say
    rate: float | None = None  # samples a second, for times that count samples
    bounds: Floats | None = None  # each trial's own (start, stop) in seconds
    curation: list[str] | None = None


def of_spikes(
    times: Array, codes: Ints, names: list[str], trials: list[Ints] | None, options: ReadOptions, budget: Budget
) -> Trains:
    """`codes` gives each spike's place among the `names`, and `trials` each trial's spikes."""
    budget.count(len(names) * len(trials or [0]))
    if trials is None:
        return Trains([_by_unit(times, codes, len(names))], names)
    if options.start is None and options.stop is None:
        _refuse_session_clock(times, trials)
    return Trains([_by_unit(times[rows], codes[rows], len(names)) for rows in trials], names)


def of_ids(times: Array, ids: Array, trials: Array | None, options: ReadOptions, budget: Budget) -> Trains:
    """From a whole number or a name for each spike's unit, and perhaps a number for its trial."""
    distinct, codes = np.unique(ids, return_inverse=True)
    budget.check(64 * len(distinct), f"the names of {len(distinct):,} units")
    rows = None
    if trials is not None:
        labels, places = np.unique(trials, return_inverse=True)
        budget.count(len(labels))
        rows = _by_unit(np.arange(len(times)), places, len(labels))
    names = [unit if isinstance(unit, str) else str(int(unit)) for unit in distinct.tolist()]
    if ids.dtype.kind == "U":
        order = sorted(range(len(names)), key=lambda at: natural_order(names[at]))
        names, codes = [names[at] for at in order], np.argsort(order)[codes]
    return of_spikes(times, codes, names, rows, options, budget)


def as_pairs(array: Array) -> tuple[Array, Array] | None:
    """The times and units in two columns or rows. The units are whole numbers, and take the fewer values."""
    if array.ndim != 2 or 2 not in array.shape:
        return None
    lines = list(array.T if array.shape[1] == 2 else array)
    whole = [at for at in (0, 1) if are_whole(lines[at])]
    if not whole:
        return None
    units = min(whole, key=lambda at: len(np.unique(lines[at])))
    return lines[1 - units], lines[units]


def are_whole(values: Array) -> bool:
    return values.dtype.kind in "iu" or bool((np.isfinite(values) & (values == np.floor(values))).all())


def _by_unit(times: Array, codes: Ints, count: int) -> list[Array]:
    return np.split(times[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes, minlength=count))[:-1])


def _refuse_session_clock(times: Array, rows: list[Ints]) -> None:
    spans = np.array(sorted((times[part].min(), times[part].max()) for part in rows))
    if len(rows) > 1 and len(times) >= 5 * len(rows) and (spans[1:, 0] > spans[:-1, 1]).all():
        raise InputError(
            "no two trials overlap in time, so the times seem to run through the session, and the trials' bounds "
            f"are unknown; count each time from its trial's start, or set `trial` to {NONE!r} to leave it whole",
            "trial",
        )
