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
from trslds.posterior.probe import extent
from trslds.posterior.runaways import ESCAPE
from trslds.posterior.snapshot import Snapshot

_VALUES_AT_ONCE = 1 << 22
# After so many steps, a path that has run away goes on from the fitted state.
_STEPS_BETWEEN_RESTARTS = 64


class Replicate(NamedTuple):
    y: Floats  # (stretch, time, channel)
    z: Ints  # (stretch, time), with its own chain's labels
    escaped: Bools  # (stretch, time): far beyond the fitted states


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
    """x, z and where x has escaped, each by draw, stretch and time. An escaped state is put at the centre."""
    (stretches, width), region = excerpt.steps.shape, extent(snapshot)
    restarts = excerpt.steps[:, ::_STEPS_BETWEEN_RESTARTS]
    fitted = {chain: snapshot.store.summary(chain, restarts.ravel()) for chain in {*chains.tolist()}}
    starts = np.array([rng.normal(fitted[chain].x_mean, np.sqrt(fitted[chain].x_variance)) for chain in chains])
    starts = starts.reshape(len(chains) * stretches, restarts.shape[1], -1)
    rollout = Rollout.of([pool.members[chain].tree for chain in chains], p)
    x, z = np.empty((len(starts), width, starts.shape[2])), np.full((len(starts), width), -1)
    escaped, draw = np.zeros(z.shape, np.bool_), np.arange(len(chains)).repeat(stretches)
    x[:, 0] = starts[:, 0]
    for turn, at in enumerate(range(0, width - 1, _STEPS_BETWEEN_RESTARTS)):
        interruption.check()
        part, lost = slice(at + 1, at + 1 + _STEPS_BETWEEN_RESTARTS), escaped[:, at]
        state, leaf = np.where(lost[:, None], starts[:, turn], x[:, at]), np.where(lost, -1, z[:, at])
        x[:, part], z[:, part] = rollout.run(draw, state, leaf, inputs[:, part], rng)
        escaped[:, part] = ~(region.radius(x[:, part]) <= ESCAPE * region.reach)
    x[escaped], z[:, 0] = region.centre, z[:, 1]
    shape = len(chains), stretches, width
    return x.reshape(*shape, -1), z.reshape(shape), escaped.reshape(shape)
