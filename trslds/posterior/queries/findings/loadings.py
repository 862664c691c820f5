"""Which channels carry each latent axis, and what each does in each leaf."""

from typing import Any

import numpy as np
import xarray as xr

from trslds import interruption
from trslds.arrays import Floats
from trslds.model.transition import affine
from trslds.posterior.alignment.modes import choose
from trslds.posterior.estimates import MOST_DRAWS, point, ratio, summarised, with_interval
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import dataset, provenance
from trslds.posterior.snapshot import Snapshot

_VALUES_AT_ONCE = 1 << 18


class Loadings(Reply):
    C: Matrix
    """(channel, latent), with `C_lower` and `C_upper` beside it."""
    activity: Matrix
    """(leaf, channel): the mean of the data while in the leaf."""
    variance_explained: float | None
    """Of the fitted data, by the signal."""
    channel_variance_explained: Vector
    """(channel)."""
    latent_variance_explained: Vector
    """(latent): what is lost when the axis is held at its mean."""


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    spec, channels = snapshot.spec, snapshot.data.n_channels
    values = channels * (3 * spec.latent_dim + spec.leaves + 3) + spec.latent_dim + 1
    rows = min(sum(snapshot.counts), MOST_DRAWS) + len(probe_steps(snapshot))
    return Cost(values, values + rows * channels * (spec.latent_dim + 1))


@query(Loadings, _cost, table=Rows(("channel",)))
def loadings(
    snapshot: Snapshot, *, level: Level = 0.9, mode: Index | None = None, chains: OneOrMore | None = None
) -> xr.Dataset:
    """Each channel's loadings `C`, its `activity` in each leaf, and the variance explained by channel and by axis."""
    chosen, steps = choose(snapshot, mode, chains), probe_steps(snapshot)
    states, y = state_summary(snapshot, chosen.chains, steps), snapshot.data.values(steps)
    present, known = ~np.isnan(y), np.nan_to_num(y)
    mean = ratio(known.sum(0), present.sum(0))
    # A constant channel has no spread, although its mean may be off by rounding.
    spread = np.where(np.fmax.reduce(y) > np.fmin.reduce(y), np.nansum((y - mean) ** 2, 0), 0)
    u = snapshot.data.input_values(steps) if snapshot.data.n_inputs else np.empty((len(y), 0))
    misses = _misses(snapshot, chosen.chains, states.x_mean, u, y)
    explained = 1 - ratio(misses.sum(1, where=spread > 0), spread.sum())
    weights = states.leaf_probability.T
    variables = with_interval("C", ("channel", "latent"), summarised(snapshot, chosen.chains, "mean", "C"), level) | {
        "activity": (("leaf", "channel"), ratio(weights @ known, weights @ present)),
        "channel_mean": ("channel", mean),
        "channel_sd": ("channel", np.sqrt(ratio(spread, present.sum(0)))),
        "channel_variance_explained": ("channel", 1 - ratio(misses[0], spread)),
        "latent_variance_explained": ("latent", explained[0] - explained[1:]),
        "variance_explained": explained[0],
    }
    return dataset(snapshot, variables, {}, provenance(snapshot, chosen) | {"level": level})


def _misses(snapshot: Snapshot, chains: tuple[int, ...], x: Floats, u: Floats, y: Floats) -> Floats:
    """(1 + latent, channel): the signal's squared errors, first whole and then with each axis held at its mean."""
    C, d, F = (point(snapshot, chains, "mean", name) for name in ("C", "d", "F"))
    family, centre = snapshot.spec.build_family(), x.mean(0)
    misses, at_once = np.zeros((1 + len(centre), len(d))), max(_VALUES_AT_ONCE // len(d), 1)
    for at in range(0, len(y), at_once):
        interruption.check()
        part = slice(at, at + at_once)
        signal = affine(C, d, F, x[part], u[part])
        misses[0] += np.nansum((y[part] - family.mean(signal)) ** 2, 0)
        for axis, middle in enumerate(centre):
            without = signal - np.outer(x[part, axis] - middle, C[:, axis])
            misses[1 + axis] += np.nansum((y[part] - family.mean(without)) ** 2, 0)
    return misses
