"""Which channels carry each latent axis, and what each does in each leaf."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.arrays import Ints
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import MOST_DRAWS, ratio, summarised, with_interval
from trslds.posterior.explained import misses, squares_about_mean
from trslds.posterior.probe import probe_of_each
from trslds.posterior.queries.arguments import Level, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.queries.states import leaf_chances
from trslds.posterior.results import dataset, provenance
from trslds.posterior.snapshot import Snapshot
from trslds.recordings import Block


class Loadings(Reply):
    C: Matrix
    """(channel, latent), with `C_lower` and `C_upper` beside it."""
    activity: Matrix
    """(leaf, channel): the mean of the data while in the leaf."""
    variance_explained: float | None
    """Of the fitted data, by the signal. With channel lags, of what each channel's own past leaves open."""
    channel_variance_explained: Vector
    """(channel)."""
    latent_variance_explained: Vector
    """(latent): what is lost when the axis is held at its mean."""


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    spec, channels = snapshot.spec, snapshot.data.n_channels
    values = channels * (3 * spec.latent_dim + spec.leaves + 3) + spec.latent_dim + 1
    width = channels if snapshot.data.recordings is None else snapshot.data.recordings.widest
    read = min(sum(snapshot.counts), MOST_DRAWS) * channels + len(probe_of_each(snapshot)) * width
    return Cost(values, values + read * (spec.latent_dim + 1) * (spec.lags + 1))


@query(Loadings, _cost, table=Rows(("channel",)))
def loadings(snapshot: Snapshot, *, level: Level = 0.9, chains: OneOrMore | None = None) -> xr.Dataset:
    """Each channel's loadings `C`, its `activity` in each leaf, and the variance explained by channel and by axis."""
    pool, steps, count = pool_of(snapshot, chains), probe_of_each(snapshot), snapshot.data.n_channels
    chances, (mean, sd, blind, whole) = leaf_chances(snapshot, pool, steps), np.full((4, count), np.nan)
    activity, without_axis = (
        np.full((size, count), np.nan) for size in (snapshot.spec.leaves, snapshot.spec.latent_dim)
    )
    for at, own, y in _blocks(snapshot, steps):
        present, known, weights = ~np.isnan(y), np.nan_to_num(y), chances[at].T
        mean[own], sd[own] = ratio(known.sum(0), present.sum(0)), np.sqrt(ratio(squares_about_mean(y), present.sum(0)))
        activity[:, own] = ratio(weights @ known, weights @ present)
        found = misses(snapshot, pool, Block(steps[at], own, y))
        blind[own], whole[own], without_axis[:, own] = found
    explained, left = (1 - ratio(each.sum(-1, where=blind > 0), np.nansum(blind)) for each in (whole, without_axis))
    variables = with_interval("C", ("channel", "latent"), summarised(snapshot, pool, "mean", "C"), level) | {
        "activity": (("leaf", "channel"), activity),
        "channel_mean": ("channel", mean),
        "channel_sd": ("channel", sd),
        "channel_variance_explained": ("channel", 1 - ratio(whole, blind)),
        "latent_variance_explained": ("latent", explained - left),
        "variance_explained": explained,
    }
    return dataset(snapshot, variables, {}, provenance(snapshot, pool) | {"level": level})


def _blocks(snapshot: Snapshot, steps: Ints) -> list[Block]:
    """The values at `steps`, without padding, and with each channel in one block. Their steps are places in `steps`."""
    if (data := snapshot.data).recordings is None:
        return [Block(np.arange(len(steps)), np.arange(data.n_channels), data.values(steps))]
    return [block for block in data.recordings.load(steps).channel_blocks() if len(block.steps)]
