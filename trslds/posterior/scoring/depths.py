"""What each further depth of the tree adds to prediction."""

from collections.abc import Sequence

import numpy as np

from trslds.arrays import Floats
from trslds.inference.horizons import Predictor, filtered, squared_errors
from trslds.inference.parts import draws_on_channels, parts
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.estimates import ratio
from trslds.posterior.node_dynamics import at_depth
from trslds.posterior.probe import spread_runs
from trslds.posterior.ranges import ranges_of
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

_MOST_STEPS, _RUNS, _MOST_ORIGINS = 2400, 8, 300
_FEWEST_FILTERS, _PARTICLES, _COUNT_PARTICLES = 8, 8, 64


def r2_by_depth(snapshot: Snapshot, pool: Pool, trials: Trials, depths: Sequence[int], horizon: int) -> Floats:
    """(depth, horizon): R² as `score` gives it, on some stretches of the trials with any drift taken out.

    All depths start from the states that the whole tree's filters find, and meet the same noise."""
    trials = snapshot.store.drift.apart(trials, causal=True)[0]
    trials = trials.at_steps(spread_runs(trials.n_steps, _MOST_STEPS, _RUNS))
    drawn, rng = sample(snapshot, pool, sample_size(snapshot, None, _FEWEST_FILTERS)), np.random.default_rng(0)
    specs, ranges = drawn.specs(snapshot), ranges_of(snapshot, drawn.chain)
    versions = [at_depth(snapshot, pool, drawn, depth) for depth in (pool.tree.height, *depths)]
    origins = rng.permutation(np.setdiff1d(np.arange(trials.n_steps), trials.offsets - 1))[:_MOST_ORIGINS]
    sums, particles = np.zeros((len(depths), 2, horizon)), _COUNT_PARTICLES if snapshot.family.counts else _PARTICLES
    for steps, channels, own in parts(trials):
        given = ranges, own.input_values, ceiling(snapshot)[channels], np.zeros(own.values.shape)
        whole, *coarser = (Predictor(specs, draws_on_channels(snapshot.spec, p, channels), *given) for p in versions)
        known = filtered(whole, own, np.flatnonzero(np.isin(steps, origins)), particles, rng.spawn(len(specs)))[1]
        for total, predictor in zip(sums, coarser, strict=True):
            errors = squared_errors(predictor, known, own, horizon, np.random.default_rng(1))
            total += errors.horizon_miss, errors.horizon_spread
    return 1 - ratio(sums[:, 0], sums[:, 1])
