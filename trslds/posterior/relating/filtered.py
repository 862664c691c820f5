"""The fitted data's states as they could be known at the time, from each step's past alone."""

import numpy as np

from trslds.arrays import Floats
from trslds.inference.particles.filters import particle_count, run_filter
from trslds.inference.parts import draws_on_channels, parts
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.consensus.sample import sample
from trslds.posterior.estimates import median
from trslds.posterior.queries.costs import filtered_step
from trslds.posterior.snapshot import Snapshot, remembered

_FILTERS, _COUNT_PARTICLES = 8, 128


def _particles(snapshot: Snapshot) -> int:
    return min(particle_count(snapshot.spec, None), _COUNT_PARTICLES)


def filtering_work(snapshot: Snapshot) -> int:
    return _FILTERS * snapshot.data.n_steps * _particles(snapshot) * filtered_step(snapshot)


@remembered
def filtered_states(snapshot: Snapshot, pool: Pool, seed: int) -> Floats:
    """(step, latent): the median over filters with draws from all over the pool, and NaN where all were lost."""
    drawn, rng = sample(snapshot, pool, _FILTERS), np.random.default_rng(seed)
    specs, draws = drawn.specs(snapshot), drawn.parameters(snapshot)
    x = np.empty((_FILTERS, snapshot.data.n_steps, snapshot.spec.latent_dim))
    for steps, channels, own in parts(snapshot.store.drift.apart(snapshot.store.trials, causal=True)[0]):
        p = draws_on_channels(snapshot.spec, draws, channels)
        for at, spec in enumerate(specs):
            x[at, steps] = run_filter(spec, p[at], own, np.arange(len(steps)), _particles(snapshot), rng).states.mean(1)
    return median(np.where(np.isfinite(x), x, np.nan))
