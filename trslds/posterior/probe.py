"""The fitted states at a bounded sample of steps: enough to compare chains and to know where the data lie."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.posterior.consensus.screening import worth_pooling
from trslds.posterior.snapshot import Snapshot, remembered

# Runs of steps, since a scatter would touch every chunk of a long recording.
_RUNS = 32
_RUN_STEPS = 1024


def probe_steps(snapshot: Snapshot) -> Ints:
    """Every step of a short recording, or runs spread evenly through a long one."""
    return spread_runs(snapshot.data.n_steps, _RUNS * _RUN_STEPS, _RUNS)


def probe_of_each(snapshot: Snapshot) -> Ints:
    """As `probe_steps`, but of each combined recording on its own, so that no channel is passed over."""
    if (recordings := snapshot.data.recordings) is None:
        return probe_steps(snapshot)
    each = (np.flatnonzero(recordings.of_step == at) for at in range(len(recordings.names)))
    return np.sort(np.concatenate([own[spread_runs(len(own), _RUNS * _RUN_STEPS, _RUNS)] for own in each]))


def spread_runs(steps: int, most: int, runs: int) -> Ints:
    if steps <= most:
        return np.arange(steps)
    starts = np.linspace(0, steps - most // runs, runs).astype(np.int64)
    return (starts[:, None] + np.arange(most // runs)).ravel()


class Extent(NamedTuple):
    """Where the fitted states lie."""

    centre: Floats  # (latent,)
    scale: Floats  # (latent,): standard deviations
    low: Floats  # (latent,)
    high: Floats  # (latent,)


@remembered
def extent(snapshot: Snapshot) -> Extent:
    """From one chain, since all share the frame."""
    summary = snapshot.store.summary(
        max(worth_pooling(snapshot), key=snapshot.counts.__getitem__), probe_steps(snapshot)
    )
    mean, variance = summary.x_mean, summary.x_variance
    centre, spread = mean.mean(0), np.sqrt(variance)
    squares = (mean - centre) ** 2 + variance
    return Extent(centre, np.sqrt(squares.mean(0)), (mean - spread).min(0), (mean + spread).max(0))
