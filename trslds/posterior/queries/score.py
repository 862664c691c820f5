"""How well the posterior predicts new data."""

import numpy as np
import xarray as xr

from trslds.arrays import Floats, Ints
from trslds.posterior.alignment.modes import named_chains
from trslds.posterior.alignment.pooling import pool
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import ChainsQuery, Index
from trslds.posterior.queries.infer import check_alike
from trslds.posterior.results import dataset
from trslds.posterior.scoring.options import ScoreOptions
from trslds.posterior.scoring.scorer import tally_draws
from trslds.posterior.scoring.tally import Tally
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.trials import Trials

_EMISSION = ("C", "d", "F", "S", "dispersion")
_MOST_AVERAGED = 2000
_READ_AT_ONCE = 100


class ScoreQuery(ScoreOptions, ChainsQuery):
    seed: Index = 0
    """The same seed gives the same answer."""


def score(snapshot: Snapshot, trials: Trials, query: ScoreQuery) -> xr.Dataset:
    """Each trial is scored from its first step on."""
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
    drawn = pool(snapshot, query.filters, named_chains(snapshot, query))
    means = [_mean_emission(snapshot, chain) for chain in drawn.chain.tolist()]
    emission = {name: np.array([mean[name] for mean in means]) for name in _EMISSION}
    draws = drawn.parameters(snapshot)._replace(**emission)
    return tally_draws(snapshot.spec, draws, extent(snapshot), trials, blocks, query, query.seed)


@remembered
def _mean_emission(snapshot: Snapshot, chain: int) -> dict[str, Floats]:
    """The chain's posterior mean, which stands in for draws of the emission parameters.

    They are many, and a few draws cannot average over them: where a hundred channels drift, their scatter moves the
    score by hundreds of nats, more than the dynamics that are being compared.
    """
    count = snapshot.counts[chain]
    rows = np.arange(0, count, -(-count // _MOST_AVERAGED))
    means: dict[str, Floats] = {}
    for at in range(0, len(rows), _READ_AT_ONCE):
        for name, values in snapshot.read(_EMISSION, chain, rows[at : at + _READ_AT_ONCE]).items():
            means[name] = means.get(name, 0.0) + values.sum(0) / len(rows)
    return means
