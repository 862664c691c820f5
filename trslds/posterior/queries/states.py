"""The latent states and leaves of the fitted data."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.posterior.alignment.modes import choose, matching
from trslds.posterior.queries.arguments import StatesQuery
from trslds.posterior.results import dataset, provenance
from trslds.posterior.snapshot import Snapshot, indices
from trslds.store import Summary


def states(snapshot: Snapshot, query: StatesQuery) -> xr.Dataset:
    data = snapshot.data
    trials = indices(query.trials, data.n_trials, "trial")
    lengths = data.lengths[trials]
    longest = int(lengths.max())
    if query.start >= longest:
        raise InputError(f"start is {query.start}, but the longest of these trials has {longest} steps", "start")
    if query.stop is not None and query.stop <= query.start:
        raise InputError(f"stop ({query.stop}) must be above start ({query.start})", "stop")
    time = np.arange(query.start, min(query.stop or longest, longest))
    steps = (data.offsets[trials, None] + time)[time < lengths[:, None]]
    chosen = choose(snapshot, query)
    summary = state_summary(snapshot, chosen.chains, steps)
    return states_dataset(snapshot, summary, trials, lengths, time, provenance(snapshot, chosen))


def state_summary(snapshot: Snapshot, chains: Iterable[int], steps: Ints) -> Summary:
    """Over chains of one mode, with its labels."""
    relabellings = matching(snapshot).relabellings
    summaries = ((snapshot.store.summary(chain, steps), relabellings[chain].leaves) for chain in chains)
    return merge(part._replace(leaf_probability=part.leaf_probability[:, leaves]) for part, leaves in summaries)


def merge(parts: Iterable[Summary]) -> Summary:
    """The summary of all the parts' draws together (Chan's update), holding two at a time."""
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        share, gap = part.draws / (total.draws + part.draws), part.x_mean - total.x_mean
        total = Summary(
            total.draws + part.draws,
            total.x_mean + share * gap,
            (1 - share) * (total.x_variance + share * gap**2) + share * part.x_variance,
            total.leaf_probability + share * (part.leaf_probability - total.leaf_probability),
        )
    return total


def states_dataset(
    snapshot: Snapshot, summary: Summary, trials: Ints, lengths: Ints, time: Ints, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Lay out by trial and time the summary of just those steps that exist."""
    exists = time < lengths[:, None]

    def padded(values: Any, fill: float) -> Any:
        out = np.full((*exists.shape, *values.shape[1:]), fill, values.dtype)
        out[exists] = values
        return out

    variables = {
        "x": (("trial", "time", "latent"), padded(summary.x_mean, np.nan)),
        "x_sd": (("trial", "time", "latent"), padded(np.sqrt(summary.x_variance), np.nan)),
        "z": (("trial", "time"), padded(summary.leaf_probability.argmax(1), -1)),
        "leaf_probability": (("trial", "time", "leaf"), padded(summary.leaf_probability, np.nan)),
        "lengths": ("trial", lengths),
    }
    return dataset(snapshot, variables, {"trial": trials, "time": time}, attrs)
