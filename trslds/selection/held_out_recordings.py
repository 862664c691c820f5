"""Scoring recordings that a fit never saw."""

from itertools import islice

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.inference.parts import on_channels
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.estimates import own_parameters
from trslds.posterior.ranges import ranges_of
from trslds.posterior.recordings.transfer import Transfer
from trslds.posterior.scoring.options import FEWEST_FILTERS
from trslds.posterior.scoring.scorer import tally_draws
from trslds.posterior.scoring.tally import Tally
from trslds.posterior.snapshot import Snapshot
from trslds.selection.options import SweepOptions
from trslds.selection.splitting import Split
from trslds.trials import Trials

# The draws of a new recording's emissions that are averaged.
_SWEEPS = 40


def tally_recordings(snapshot: Snapshot, split: Split, sweep: SweepOptions) -> Tally:
    """Shared channels keep the fit's emissions. Without any, a recording's first half teaches them."""
    drawn = sample(snapshot, pool_of(snapshot), sample_size(snapshot, sweep.filters, FEWEST_FILTERS))
    seed, tallies = snapshot.spec.seed, []
    draws, chains = drawn.parameters(snapshot), np.unique(drawn.chain).tolist()
    for recording, own in split.apart():
        test, channels = own.test.recording(recording), split.trials.blocks()[recording].channels
        if split.trials.share_no_channel:
            fitted = own.train.recording(0)
            learnt = {chain: _learnt(snapshot, fitted, chain) for chain in chains}
        else:
            place = {name: at for at, name in enumerate(snapshot.data.channel_names)}
            if not (shared := [at for at, name in enumerate(test.channel_names) if name in place]):
                raise InputError("a held-out recording shares no channel with those that were fitted", "split")
            test, channels = on_channels(test, np.array(shared)), channels[shared]
            columns = np.array([place[name] for name in test.channel_names])
            fitted = on_channels(snapshot.store.trials, columns)
            learnt = {chain: _fitted(snapshot, columns, chain) for chain in chains}
        p = draws.replace(**{name: np.array([learnt[at][name] for at in drawn.chain]) for name in learnt[chains[0]]})
        tally = tally_draws(
            drawn.specs(snapshot), p, ranges_of(snapshot, drawn.chain), test, own.blocks, sweep, seed, fitted
        )
        tallies.append(_among(tally, channels, split.trials.n_channels))
    return Tally.pooled(tallies)


def _fitted(snapshot: Snapshot, columns: Ints, chain: int) -> dict[str, Floats]:
    means = {
        name: getattr(own_parameters(snapshot, chain), name) for name in ("C", "d", "F", *snapshot.family.variables)
    }
    return {name: mean[columns] if mean.ndim else mean for name, mean in means.items()}


def _learnt(snapshot: Snapshot, trials: Trials, chain: int) -> dict[str, Floats]:
    run = Transfer(snapshot, trials, pool_of(snapshot, chain), np.random.default_rng([snapshot.spec.seed, 3, chain]))
    draws = [run.emission(state) for state in islice(run.states(chain, snapshot.counts[chain] - 1), _SWEEPS)]
    return {name: np.mean([draw[name] for draw in draws], 0) for name in draws[0]}


def _among(tally: Tally, channels: Ints, count: int) -> Tally:
    """On all the data's channels, so that the tallies of several recordings add up."""
    sums = {
        name: dict(zip(channels.tolist(), getattr(tally, name), strict=True))
        for name in ("channel_miss", "channel_spread")
    }
    return tally.model_copy(update={name: [own.get(at, 0.0) for at in range(count)] for name, own in sums.items()})
