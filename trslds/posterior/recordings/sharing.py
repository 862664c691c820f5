"""Which recordings the data of their shared channels hold in one frame."""

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.units import Units
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import summarised
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.snapshot import Snapshot

# A channel needs so many values in a recording, or else half of its steps, to say anything of its frame.
_FEWEST_VALUES = 20
# Shared channels see a direction of x if it moves them by this many of their standard deviations,
# or by half as much as it moves all the recording's channels.
_VISIBLE = 0.1


def by_shared_data(snapshot: Snapshot, pool: Pool) -> tuple[Bools, Ints]:
    """The largest set of recordings that share a frame, and how many channels each has in common with any other."""
    trials = snapshot.store.trials
    live = np.zeros((len(blocks := trials.blocks()), trials.n_channels), bool)
    for own, (steps, channels, values) in zip(live, blocks, strict=True):
        enough = np.isfinite(values).sum(0) >= min(_FEWEST_VALUES, len(steps) / 2)
        own[channels] = enough & (np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf))
    x = state_summary(snapshot, pool, probe_steps(snapshot)).x_mean
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(x.T)))
    scale = Units.of(trials, snapshot.family.counts).channels.scale[:, None]
    loadings = summarised(snapshot, pool, "mean", "C").point / scale @ axes * np.sqrt(variances.clip(0))
    best, tried = np.zeros((2, len(live)), bool)
    for first in np.argsort(-live.sum(1), kind="stable"):
        if not tried[first]:
            tried |= (found := _tied_to(first, live, loadings))
            best = max(best, found, key=np.sum)
    return best, (live & (live.sum(0) > 1)).sum(1)


def _tied_to(first: int, live: Bools, loadings: Floats) -> Bools:
    """A recording joins once the channels that it shares with those before it show all of x that its own do."""
    tied = np.arange(len(live)) == first
    while True:
        known = live[tied].any(0)
        joining = [at for at in np.flatnonzero(~tied) if _shows_as_much(loadings, live[at] & known, live[at])]
        if not joining:
            return np.asarray(tied)
        tied[joining] = True


def _shows_as_much(loadings: Floats, shared: Bools, own: Bools) -> bool:
    if shared.sum() < (rank := min(own.sum(), loadings.shape[1])) or not rank:
        return False
    of_shared, of_own = (np.linalg.svd(loadings[rows], compute_uv=False)[rank - 1] for rows in (shared, own))
    return bool(of_shared >= min(_VISIBLE, of_own / 2))
