"""Intervals of time, and the bins that they cover."""

from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.readers.recording import Recording

# In bins. 0.06 / 0.02 falls just short of 3, yet a spike at 0.06 s belongs to the fourth bin.
EDGE = 1e-7


class Spans(NamedTuple):
    bounds: Floats  # (interval, 2), in seconds
    slack: float  # by how much storing them in single precision may have moved them

    @classmethod
    def of(cls, bounds: Floats) -> "Spans":
        """Single precision shows in the values, even if they were saved again as doubles. Round ones are exact."""
        finite = bounds[np.abs(bounds) < 1e30]
        single = finite.astype(np.float32)
        exact = (single != finite).any() or not (finite * 8 % 1).any()
        return cls(bounds, 0.0 if exact else float(np.spacing(np.abs(single).max())))


def mask_within(recording: Recording, spans: Spans) -> None:
    """Make the bins that touch a span missing."""
    for at, trial in enumerate(recording.trials):
        edges = recording.edges(at)
        slack = _slack(edges, spans.slack)
        firsts = np.searchsorted(edges[1:], spans.bounds[:, 0] + slack, "right")
        for first, last in zip(firsts, np.searchsorted(edges[:-1], spans.bounds[:, 1] - slack), strict=True):
            trial[first:last] = np.nan


def _slack(edges: Floats, rounding: float) -> float:
    return float(np.clip(rounding, EDGE * (edges[1] - edges[0]), (edges[1] - edges[0]) / 4))


def covered(edges: Floats, spans: Floats, rounding: float) -> Any:
    """Whether each bin lies wholly within the spans, which may touch or overlap."""
    slack = _slack(edges, rounding)
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    opens = np.flatnonzero(np.r_[True, spans[1:, 0] > reach[:-1] + slack])
    starts, stops = spans[opens, 0], reach[np.r_[opens[1:] - 1, -1]]
    at = np.searchsorted(starts, edges[:-1] + slack, "right") - 1
    return (at >= 0) & (edges[1:] - slack <= stops[at])
