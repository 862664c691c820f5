"""Spike trains, one for each unit and trial, from a list of all spikes with their units."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from unicodedata import normalize

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.assembly.channels import natural_order
from trslds.readers.assembly.jitter import is_even
from trslds.readers.assembly.spans import Spans
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array

_FEWEST_SPIKES, _MOST_UNITS = 20, 10_000


@dataclass
class Trains:
    trials: Sequence[Sequence[Array]]  # [trial][unit]
    names: Sequence[str] | None = None
    unit: str | None = None  # of time, where the source states it
    converted: bool = False  # the reader has brought the times to `unit`, and `time_unit` has had its say
    rate: float | None = None  # samples a second, for times that count samples
    bounds: Floats | None = None  # each trial's own (start, stop) in seconds
    curation: list[str] | None = None
    observed: Sequence[Sequence[Spans | None]] | None = None  # [trial][unit]: when it was recorded, unless throughout
    events: list[Array] | None = None  # the seconds that `event` names


def of_spikes(
    times: Array, codes: Ints, names: list[str], trials: list[Ints] | None, options: ReadOptions, budget: Budget
) -> Trains:
    """`codes` gives each spike's place among the `names`, and `trials` each trial's spikes."""
    budget.count(len(names) * len(trials or [0]))
    if trials is None:
        return Trains([_by_unit(times, codes, len(names))], names)
    if not options.has_window:
        _refuse_session_clock(times, trials)
    return Trains([_by_unit(times[rows], codes[rows], len(names)) for rows in trials], names)


def of_ids(times: Array, ids: Array, trials: Array | None, options: ReadOptions, budget: Budget) -> Trains:
    """From a whole number or a name for each spike's unit, and perhaps a number for its trial."""
    distinct, codes = np.unique(ids, return_inverse=True)
    if ids.dtype.kind == "U":
        distinct, same = np.unique([normalize("NFC", name) for name in distinct.tolist()], return_inverse=True)
        codes = same[codes]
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


def in_matrix(matrix: Array, names: list[str] | None, options: ReadOptions, budget: Budget) -> Trains | None:
    """The spike times in what could pass for samples: pairs of unit and time, or a padded column or row a unit.

    Unless `kind` says that they are spikes, they must be too many, and too ragged or irregular, to be anything else.
    """
    sure, given = options.kind == "spike_times", options.axes or ""
    if options.kind == "samples" or matrix.ndim != 2 or min(matrix.shape) < 2 or ("time" in given and not sure):
        return None
    found = None
    if (pairs := as_pairs(matrix)) is not None and _are_spikes(*pairs):
        found = of_ids(*pairs, None, options, budget)
    for lines in sorted((matrix.T, matrix), key=len) if found is None else ():
        # Padding ends in NaN or 0, and there are only so many units.
        if len(lines) > _MOST_UNITS or not (sure or (~(np.abs(lines[:, -1]) > 0)).any()):
            continue
        trains = list(takewhile(_rises, map(_unpadded, lines)))
        if len(trains) == len(lines) and (_are_ragged_and_irregular(trains) or (sure and pairs is None)):
            found = Trains([trains], names if names and len(names) == len(trains) and lines is not matrix else None)
            break
    if found is not None and not sure and options.bin_width is None:
        raise InputError(
            "seems to hold spike times; give `bin_width` in seconds to count them in bins, or `kind` as 'samples'",
            "bin_width",
        )
    return found


def _unpadded(line: Array) -> Array:
    """Without NaN, or the zeros that fill it up."""
    return np.trim_zeros(line[~np.isnan(line)], "b").astype(np.float64)


def _rises(train: Array) -> bool:
    return bool(np.isfinite(train).all() and (train[1:] >= train[:-1]).all())


def _are_irregular(trains: list[Array]) -> bool:
    """A ramp has even steps, and a running total of counts often stands still."""
    gaps = [np.diff(train) for train in trains]
    telling = sum(len(own) for own in gaps if len(own) and not is_even(own) and (own > 0).mean() > 0.9)
    return telling >= max(_FEWEST_SPIKES, sum(map(len, gaps)) / 2)


def _are_ragged_and_irregular(trains: list[Array]) -> bool:
    return len({len(train) for train in trains} - {0}) > 1 and _are_irregular(trains)


def _are_spikes(times: Array, ids: Array) -> bool:
    distinct, codes = np.unique(ids, return_inverse=True)
    if not 2 <= len(distinct) <= len(ids) / 2:
        return False
    trains = _by_unit(times.astype(np.float64), codes, len(distinct))
    return all(map(_rises, trains)) and _are_irregular(trains) and not is_even(np.diff(times * 1.0))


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
