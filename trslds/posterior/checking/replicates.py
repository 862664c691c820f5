"""Data sets like the real one, each from a posterior draw: the same first states, inputs and lengths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Bools, Floats, Ints
from trslds.inference.parts import draws_on_channels
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.rollout import Rollout
from trslds.posterior.checking.excerpt import Excerpt
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.consensus.sample import Sample, sample
from trslds.posterior.ranges import ranges_of
from trslds.posterior.snapshot import Snapshot

_VALUES_AT_ONCE = 1 << 22


class Replicate(NamedTuple):
    y: Floats  # (stretch, time, channel)
    z: Ints  # (stretch, time), with its own chain's labels
    escaped: Bools  # (stretch, time): where it would have left the range of the fitted states


def replicates(
    snapshot: Snapshot, pool: Pool, excerpt: Excerpt, count: int, rng: np.random.Generator
) -> Iterator[Replicate]:
    drawn, shape, family = sample(snapshot, pool, count), excerpt.steps.shape, snapshot.family
    inputs = np.empty((*shape, 0))
    if snapshot.data.n_inputs:
        inputs = snapshot.data.input_values(excerpt.steps.ravel()).reshape(*shape, -1)
    at_once = max(_VALUES_AT_ONCE // (excerpt.steps.size * (len(excerpt.channels) + snapshot.spec.latent_dim)), 1)
    for at in range(0, count, at_once):
        some = Sample(*(each[at : at + at_once] for each in drawn))
        p = draws_on_channels(snapshot.spec, some.parameters(snapshot), excerpt.channels)
        x, z, escaped = _paths(snapshot, pool, excerpt, some.chain, p, inputs, rng)
        y = family.mean(signal_of(p, x.reshape(len(x), -1, x.shape[-1]), inputs.reshape(excerpt.steps.size, -1)))
        if lags := snapshot.spec.lags:
            noise = Echo(family, p, np.zeros((len(x), shape[0], lags, y.shape[-1])), 0).run(shape[1], rng)
            y += noise.reshape(y.shape)
        else:
            y = family.sample(rng, p, y)
        yield from map(Replicate, y.reshape(len(x), *shape, -1), z, escaped)


def _paths(
    snapshot: Snapshot,
    pool: Pool,
    excerpt: Excerpt,
    chains: Ints,
    p: Parameters,
    inputs: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Ints, Bools]:
    """x, z and where x has escaped, each by draw, stretch and time."""
    interruption.check()
    fitted = {chain: snapshot.store.summary(chain, excerpt.steps[:, 0]) for chain in {*chains.tolist()}}
    starts = np.concatenate([rng.normal(fitted[chain].x_mean, np.sqrt(fitted[chain].x_variance)) for chain in chains])
    rollout = Rollout.of([pool.members[chain].tree for chain in chains], p, ranges_of(snapshot, chains))
    draw, shape = np.arange(len(chains)).repeat(len(inputs)), (len(chains), *excerpt.steps.shape)
    x, z, escaped, _ = rollout.run(draw, starts, np.full(len(starts), -1), inputs[:, 1:], rng)
    x, z = np.concatenate([starts[:, None], x], 1), np.column_stack([z[:, 0], z])
    return x.reshape(*shape, -1), z.reshape(shape), np.pad(escaped, ((0, 0), (1, 0))).reshape(shape)
