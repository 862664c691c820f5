"""Which channels carry each latent axis, and what each does in each leaf."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.alignment.modes import choose
from trslds.posterior.estimates import MOST_DRAWS, ratio, summarised, with_interval
from trslds.posterior.explained import misses, squares_about_mean
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import dataset, provenance
from trslds.posterior.snapshot import Snapshot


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
    rows = min(sum(snapshot.counts), MOST_DRAWS) + len(probe_steps(snapshot))
    return Cost(values, values + rows * channels * (spec.latent_dim + 1) * (spec.lags + 1))


@query(Loadings, _cost, table=Rows(("channel",)))
def loadings(
    snapshot: Snapshot, *, level: Level = 0.9, mode: Index | None = None, chains: OneOrMore | None = None
) -> xr.Dataset:
    """Each channel's loadings `C`, its `activity` in each leaf, and the variance explained by channel and by axis."""
    chosen, steps = choose(snapshot, mode, chains), probe_steps(snapshot)
    states, y = state_summary(snapshot, chosen.chains, steps), snapshot.data.values(steps)
    present, known = ~np.isnan(y), np.nan_to_num(y)
    mean = ratio(known.sum(0), present.sum(0))
    blind, whole, without_axis = misses(snapshot, chosen.chains, steps, states.x_mean, y)
    explained, left = (1 - ratio(each.sum(-1, where=blind > 0), blind.sum()) for each in (whole, without_axis))
    weights = states.leaf_probability.T
    variables = with_interval("C", ("channel", "latent"), summarised(snapshot, chosen.chains, "mean", "C"), level) | {
        "activity": (("leaf", "channel"), ratio(weights @ known, weights @ present)),
        "channel_mean": ("channel", mean),
        "channel_sd": ("channel", np.sqrt(ratio(squares_about_mean(y), present.sum(0)))),
        "channel_variance_explained": ("channel", 1 - ratio(whole, blind)),
        "latent_variance_explained": ("latent", explained - left),
        "variance_explained": explained,
    }
    return dataset(snapshot, variables, {}, provenance(snapshot, chosen) | {"level": level})
