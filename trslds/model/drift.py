"""Each channel's slow drift: a local linear regression on time, whose weights fall off exponentially."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from trslds.arrays import Floats
from trslds.model.units import Scaling
from trslds.trials import Trials, times_in_trials

# Outside a prediction, so many stretches within a bandwidth each share one line.
_STRETCHES = 16
_VALUES_AT_ONCE = 1 << 20


def session_steps(trials: Trials, span: int = 0) -> Floats:
    """(step,): the time in steps. Without a session's clock, trials follow in order, over at least `span`."""
    starts = (trials.start_times - trials.start_times.min()) / (trials.bin_width or 1)
    order = np.argsort(starts)
    if (np.diff(starts[order]) < trials.lengths[order][:-1] / 2).any():
        starts = trials.offsets[:-1] * max(span / trials.n_steps, 1.0)
    return np.asarray(starts.repeat(trials.lengths) + times_in_trials(trials.lengths))


def _earlier(time: Floats, terms: Floats) -> Floats:
    """At each rising time, the sum of the earlier (time, ·, ·) terms, each weighted by exp(-the time since)."""
    sums, shift = np.zeros_like(terms), 1
    sums[1:] = np.exp(-np.diff(time))[:, None, None] * terms[:-1]
    while shift < len(time):
        sums[shift:] += np.exp(time[:-shift] - time[shift:])[:, None, None] * sums[:-shift]
        shift *= 2
    return sums


def local_lines(time: Floats, values: Floats, causal: bool = False) -> Floats:
    """The regression of (step, channel) values, at their own times in bandwidths. If `causal`, on earlier ones alone.

    Each line's height and slope have a prior about zero that is worth one step, which decides where values are few."""
    order, lines = np.argsort(time, kind="stable"), np.empty_like(values)
    u = time[order, None]
    _, firsts, stretch = np.unique(u[:, 0] if causal else u[:, 0] // (1 / _STRETCHES), True, True)
    at, at_once = u[firsts], max(_VALUES_AT_ONCE // len(u), 1)
    for part in (slice(first, first + at_once) for first in range(0, values.shape[1], at_once)):
        seen, y = ~np.isnan(values[order, part]) * 1.0, np.nan_to_num(values[order, part])
        terms = np.stack([np.add.reduceat(term, firsts) for term in (seen, seen * u, seen * u**2, y, y * u)], 1)
        sums = _earlier(at[:, 0], terms)
        if not causal:
            sums += terms + _earlier(-at[::-1, 0], terms[::-1])[::-1]
        n, t, tt, y, yt = sums.swapaxes(0, 1)
        n, t, tt, yt = n + 1, t - at * n, tt - 2 * at * t + at**2 * n + 1, yt - at * y
        slope = (n * yt - t * y) / (n * tt - t**2)
        lines[order, part] = ((y - slope * t) / n)[stretch] + slope[stretch] * (u - at[stretch])
    return lines


class Drift(NamedTuple):
    """What a fit knows of the drift. Each recording, fitted or new, has its own."""

    bandwidth: float  # in steps, or 0 where there is no drift
    level: Floats  # (channel,): the fitted mean, from which the drift departs
    span: int  # the steps of the shortest fitted recording

    @classmethod
    def of(cls, fitted: Trials, bandwidth: float) -> "Drift":
        level = Scaling.of_channels(fitted).centre if bandwidth else np.zeros(fitted.n_channels)
        return cls(bandwidth, level, min(len(steps) for steps, _, _ in fitted.blocks() if len(steps)))

    def found(self, trials: Trials, causal: bool = False) -> Trials:
        """The drift in place of the values. If `causal`, each step's follows from the earlier steps alone."""
        tables = []
        for at, (steps, channels, values) in enumerate(trials.blocks()):
            if self.bandwidth and len(steps):
                time = session_steps(trials.recording(at), self.span) / self.bandwidth
                tables.append(local_lines(time, values - self.level[channels], causal))
            else:
                tables.append(np.broadcast_to(0.0, values.shape))
        return _holding(trials, tables)

    def apart(self, trials: Trials, causal: bool = False) -> tuple[Trials, Trials]:
        """The data less their drift, and that drift."""
        drift = self.found(trials, causal)
        if not self.bandwidth:
            return trials, drift
        pairs = zip(trials.blocks(), drift.blocks(), strict=True)
        return _holding(trials, [data.values - own.values for data, own in pairs]), drift

    def removed(self, trials: Trials) -> Trials:
        return self.apart(trials)[0] if self.bandwidth else trials


def _holding(trials: Trials, tables: list[Floats]) -> Trials:
    parts = trials.recordings
    return replace(trials, values=tables[0] if parts is None else cast(Floats, replace(parts, tables=tuple(tables))))
