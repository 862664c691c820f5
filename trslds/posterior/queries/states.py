"""The latent states and leaves of the fitted data."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply, Vector
from trslds.posterior.results import by_trial, provenance, steps_held
from trslds.posterior.snapshot import Snapshot, indices
from trslds.store import DataSet, Summary
from trslds.trials import Trials, times_in_trials

_STEPS_AT_ONCE = 1 << 15


class States(Reply):
    """With `padded=false`, the one axis `step` takes the place of trial and time, in every variable."""

    x: Cube | Matrix
    """(trial, time, latent): the posterior mean."""
    x_sd: Cube | Matrix
    """(trial, time, latent)."""
    z: list[list[int]] | list[int]
    """(trial, time): the most probable leaf, which carried x[t-1] to x[t]; -1 in padding."""
    leaf_probability: Cube | Matrix
    """(trial, time, leaf)."""
    lengths: list[int]
    """(trial)."""
    start_time: Vector
    """(trial): its first step on the session's clock, in seconds, or in steps if their width is unknown."""


def values_a_step(snapshot: Snapshot) -> int:
    return 2 * snapshot.spec.latent_dim + snapshot.spec.leaves + 1


def _cost(snapshot: Snapshot, trials: list[int] | None, start: int, stop: int | None, padded: bool, **_: Any) -> Cost:
    lengths = snapshot.data.lengths[indices(trials, snapshot.data.n_trials, "trial")]
    values = steps_held(
        (lengths.clip(0, lengths.max() if stop is None else stop) - start).clip(0), padded
    ) * values_a_step(snapshot)
    return Cost(values, values * len(snapshot.drawn), "trials")


@query(States, _cost, table=True)
def states(
    snapshot: Snapshot,
    *,
    trials: OneOrMore | None = None,
    start: Index = 0,
    stop: Index | None = None,
    chains: OneOrMore | None = None,
    padded: bool = True,
) -> xr.Dataset:
    """The latent states `x` and `x_sd`, the most probable leaf `z` (-1 in padding) and `leaf_probability`.

    Args:
        start: The first time step.
        stop: The time step to stop before.
    """
    data = snapshot.data
    shown = indices(trials, data.n_trials, "trial")
    lengths = data.lengths[shown]
    longest = int(lengths.max())
    if start >= longest:
        raise InputError(f"start is {start}, but the longest of these trials has {longest} steps", "start")
    if stop is not None and stop <= start:
        raise InputError(f"stop ({stop}) must be above start ({start})", "stop")
    time = np.arange(start, min(stop or longest, longest))
    spans = np.searchsorted(time, lengths)
    steps = data.offsets[shown].repeat(spans) + start + times_in_trials(spans)
    pool = pool_of(snapshot, chains)
    summary = state_summary(snapshot, pool, steps)
    return states_dataset(snapshot, summary, data, shown, time, provenance(snapshot, pool), padded)


def state_summary(snapshot: Snapshot, pool: Pool, steps: Ints) -> Summary:
    """Over all the pool's draws, with the central tree's leaves."""
    return merge(weighted(pool, chain, snapshot.store.summary(chain, steps)) for chain in pool.chains)


def weighted(pool: Pool, chain: int, own: Summary) -> Summary:
    """A chain's summary with the central tree's leaves, and with each draw counted as often as the chain has votes."""
    leaves = own.leaf_probability @ pool.members[chain].counted
    return own._replace(draws=own.draws * pool.votes[chain], leaf_probability=leaves)


def leaf_chances(snapshot: Snapshot, pool: Pool, steps: Ints) -> Floats:
    """The summary's (step, leaf) probabilities alone, for less."""
    weights = {chain: snapshot.counts[chain] * votes for chain, votes in pool.votes.items()}
    parts = (
        snapshot.store.leaf_probability(at, steps) @ (own * pool.members[at].counted) for at, own in weights.items()
    )
    return np.asarray(sum(parts) / sum(weights.values()))


def node_chances(snapshot: Snapshot, pool: Pool, nodes: Ints, steps: Ints) -> Iterator[tuple[slice, Floats]]:
    """Parts of `steps`, each with the (step, node) probability of the `nodes`. A part takes little memory."""
    for at in range(0, len(steps), _STEPS_AT_ONCE):
        interruption.check()
        part = slice(at, at + _STEPS_AT_ONCE)
        yield part, leaf_chances(snapshot, pool, steps[part]) @ pool.tree.membership[nodes].T


def merge(parts: Iterable[Summary]) -> Summary:
    """The summary of all the parts' draws together (Chan's update), holding two at a time."""
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        interruption.check()
        share, gap = part.draws / (total.draws + part.draws), part.x_mean - total.x_mean
        total = Summary(
            total.draws + part.draws,
            total.x_mean + share * gap,
            (1 - share) * (total.x_variance + share * gap**2) + share * part.x_variance,
            total.leaf_probability + share * (part.leaf_probability - total.leaf_probability),
        )
    return total


def states_dataset(
    snapshot: Snapshot,
    summary: Summary,
    source: DataSet | Trials,
    trials: Ints,
    time: Ints,
    attrs: Mapping[str, Any],
    padded: bool,
) -> xr.Dataset:
    """Lay out by trial and time the summary of just those steps that exist."""
    values = {
        "x": (("latent",), summary.x_mean),
        "x_sd": (("latent",), np.sqrt(summary.x_variance)),
        "z": ((), summary.leaf_probability.argmax(1)),
        "leaf_probability": (("leaf",), summary.leaf_probability),
    }
    return by_trial(snapshot, values, source, trials, time, attrs, padded)
