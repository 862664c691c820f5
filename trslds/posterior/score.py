"""How well the posterior predicts new data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from trslds.arrays import Ints
from trslds.posterior.infer import check_alike
from trslds.posterior.modes import named_chains
from trslds.posterior.pooling import pool
from trslds.posterior.probe import extent
from trslds.posterior.queries import ChainsQuery, Index
from trslds.posterior.results import dataset
from trslds.posterior.snapshot import Snapshot
from trslds.scoring.options import ScoreOptions
from trslds.scoring.scorer import tally_draws
from trslds.scoring.tally import Tally
from trslds.trials import Trials

if TYPE_CHECKING:
    from trslds.posterior.fit import Fit


class ScoreQuery(ScoreOptions, ChainsQuery):
    seed: Index = 0
    """The same seed gives the same answer."""


def score(fit: Fit, trials: Trials, query: ScoreQuery) -> xr.Dataset:
    """Each trial is scored from its first step on."""
    snapshot = fit.snapshot()
    check_alike(snapshot, trials)
    tally = tally_blocks(snapshot, trials, np.column_stack([trials.offsets[:-1], trials.offsets[1:]]), query)
    variables = {
        "log_likelihood": ("trial", tally.log_likelihood),
        "monte_carlo_error": ("trial", tally.block_error),
        "total_log_likelihood": sum(tally.log_likelihood),
        "total_monte_carlo_error": tally.total_error,
        "r2": ("step", tally.r2),
        "variance_explained": tally.variance_explained,
        "channel_variance_explained": ("channel", tally.channel_variance_explained),
        "bits_per_spike": tally.bits_per_spike,
    }
    return dataset(snapshot, variables, {"step": np.arange(1, query.horizon + 1)}, {"filters": query.filters})


def tally_blocks(snapshot: Snapshot, trials: Trials, blocks: Ints, query: ScoreQuery) -> Tally:
    """With the draws that a forecast would take: those of all modes, by their predictive weight."""
    draws = pool(snapshot, query.filters, named_chains(snapshot, query)).parameters(snapshot)
    return tally_draws(snapshot.spec, draws, extent(snapshot), trials, blocks, query, query.seed)
