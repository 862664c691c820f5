"""Co-smoothing, as the Neural Latents Benchmark defines it (Pei et al., 2021): some neurons' rates from the others."""

from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from trslds.arrays import Bools, Floats
from trslds.errors import InputError
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import ratio
from trslds.posterior.inference import Inference
from trslds.posterior.recordings.placing import one_at_a_time
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

SWEEPS = 20


def co_smoothing(
    snapshot: Snapshot, trials: Trials, held_out: ArrayLike | None, pool: Pool, draws: int, seed: int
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
    if not snapshot.family.counts:
        return np.nan
    inference, sums = Inference(snapshot, pool, draws, SWEEPS, seed), np.zeros(2)
    for _, own in one_at_a_time(trials):
        sums += _gain(snapshot, inference, own, hidden, draws * SWEEPS)
    return float(ratio(*sums) / np.log(2))


def _gain(snapshot: Snapshot, inference: Inference, trials: Trials, hidden: Bools, count: int) -> tuple[float, float]:
    """For one recording, the log likelihood over that of the mean rates, and the spikes."""
    _, channels, values = trials.blocks()[0]
    counts, masked = values[:, hidden[channels]], np.where(hidden[channels], np.nan, values)
    if not (spikes := np.nansum(counts)):
        return 0.0, 0.0
    if (recordings := trials.recordings) is not None:
        masked = cast(Floats, replace(recordings, tables=(masked, *recordings.tables[1:])))
    rates = np.zeros(counts.shape)
    for _, problem, state in inference.of(replace(trials, values=masked)):
        signal = problem.emission.signal(state._replace(loadings=state.loadings[channels[hidden[channels]]]))
        rates += np.minimum(snapshot.family.mean(signal.T), ceiling(snapshot)[channels[hidden[channels]]]) / count
    seen = ~np.isnan(counts)
    flat = np.nansum(counts, 0) / np.maximum(seen.sum(0), 1)
    return float(np.sum(xlogy(counts, rates) - rates - xlogy(counts, flat) + flat, where=seen)), spikes
