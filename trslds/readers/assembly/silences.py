"""When a session of spikes was recorded, where the file does not say: silences that no recording would hold."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.notes import Note
from trslds.readers.assembly.spans import EDGE
from trslds.readers.faults import used

# A silence of all units is a break if it is this many times as long as every ordinary one, and this many bins long.
_RATIO, _FEWEST_BINS = 20, 20
# It must also last this many seconds, or the second number if the units are so few that they may rest together.
_SHORTEST, _SHORTEST_OF_FEW, _FEW_UNITS = 10, 100, 3
_FEWEST_SPIKES = 20
# So many bins before the first spike are suspect, however short they are.
_MANY_BINS = 100
# Seconds by which a sorter may put the first spikes before the recording's start.
_SORTERS_ERROR = 0.005


class Recorded(NamedTuple):
    bins: Floats  # (stretch, 2): the first and the last bin with a spike, counted from 0 s
    start: float  # the bin at which the recording seems to begin
    notes: list[Note]  # on that start


def recorded(spikes: Floats, units: int, width: float, max_gap: float | None, session: bool) -> Recorded:
    """From the seconds of all `spikes`, in order. Unless they are one `session`, they are trials laid over another."""
    gaps = np.diff(spikes)
    longest = _longest_ordinary(gaps, units, width) if max_gap is None else max(max_gap, 2 * width)
    ends = np.flatnonzero((gaps > longest) & session)
    bins = np.floor(spikes[np.column_stack([np.r_[0, ends + 1], np.r_[ends, -1]])] / width + EDGE)
    first, empty = float(spikes[0]), bins[0, 0]
    if session and -_SORTERS_ERROR < first < 0 and np.median(spikes) > _MANY_BINS * _SORTERS_ERROR / 2:
        return Recorded(bins, 0, [Note("left_out", f"{(spikes < 0).sum()} spikes just before 0 s", "start")])
    if max_gap is None:
        long = empty >= _FEWEST_BINS and (first >= _SHORTEST or (session and empty >= _MANY_BINS))
        unlikely = first > min(_RATIO * gaps[gaps <= longest].max(initial=0), spikes[-1] / 2)
        late = long and unlikely and len(spikes) >= _FEWEST_SPIKES
    else:
        late = first > longest
    if late:
        return Recorded(bins, empty, [used(f"the first spike's bin, at {empty * width:.12g} s,", "the start", "start")])
    return Recorded(bins, min(empty, 0), [])


def _longest_ordinary(gaps: Floats, units: int, width: float) -> float:
    """Breaks are few, and stand far apart from all other gaps."""
    ranked = np.sort(gaps)[::-1][: 2 * len(gaps) // _FEWEST_SPIKES + 1]
    least = max(_SHORTEST if units >= _FEW_UNITS else _SHORTEST_OF_FEW, _FEWEST_BINS * width)
    apart = np.flatnonzero((ranked[:-1] >= least) & (ranked[:-1] > _RATIO * ranked[1:]))
    return float(ranked[apart[-1] + 1]) if len(apart) else np.inf
