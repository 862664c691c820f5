"""Co-smoothing, as the Neural Latents Benchmark defines it (Pei et al., 2021): some neurons' rates from the others."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from trslds.errors import InputError
from trslds.posterior.inference import Inference
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

SWEEPS = 20


def co_smoothing(
    snapshot: Snapshot, trials: Trials, held_out: ArrayLike | None, chains: tuple[int, ...], draws: int, seed: int
) -> float:
    """Poisson bits a spike over each held-out channel's own mean rate. NaN where there are no spikes to predict."""
    if held_out is not None and not snapshot.family.counts:
        raise InputError("held_out applies to counts, but this fit's channels are Gaussian", "held_out")
    if held_out is not None and (last := np.max(held_out)) >= trials.n_channels:
        raise InputError(f"there is no channel {last}: they run from 0 to {trials.n_channels - 1}", "held_out")
    channels = np.arange(trials.n_channels)
    hidden = channels % 4 == 3 if held_out is None else np.isin(channels, held_out)
    if hidden.all():
        raise InputError("held_out names every channel, which leaves none to predict them from", "held_out")
    counts = trials.values[:, hidden]
    if not snapshot.family.counts or not (spikes := np.nansum(counts)):
        return np.nan
    rates, others = np.zeros(counts.shape), replace(trials, values=np.where(hidden, np.nan, trials.values))
    for _, problem, state in Inference(snapshot, others, chains, draws, SWEEPS, seed):
        rates += snapshot.family.mean(problem.emission.signal(state)[hidden].T) / (draws * SWEEPS)
    seen = ~np.isnan(counts)
    flat = np.nansum(counts, 0) / np.maximum(seen.sum(0), 1)
    return float(np.sum(xlogy(counts, rates) - rates - xlogy(counts, flat) + flat, where=seen) / spikes / np.log(2))
