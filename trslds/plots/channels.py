"""What the figures show of each channel: its signal, and its place among the others."""

import numpy as np
import xarray as xr

from trslds.arrays import Floats, Ints
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.explained import Signals, fitted_drift
from trslds.posterior.posterior import Posterior


def steps_of(fit: Posterior, states: xr.Dataset) -> Ints:
    """Those of the data's steps that an answer of `states` holds, in its order."""
    return np.asarray(
        (fit.store.data.offsets[states["trial"].values, None] + states["time"].values)[states["z"].values >= 0]
    )


def fitted_signal(fit: Posterior, states: xr.Dataset, channels: Ints | None = None) -> Floats:
    """(step, channel): what the latent state, the inputs and the drift explain, at their posterior means."""
    snapshot, steps = fit.snapshot(), steps_of(fit, states)
    channels = np.arange(fit.store.data.n_channels) if channels is None else channels
    signal = Signals(snapshot, pool_of(snapshot), steps).whole(channels)
    return snapshot.family.mean(signal + fitted_drift(snapshot, steps, channels))


def contrast(loadings: xr.Dataset) -> Floats:
    """(channel, leaf): activity less its mean, in standard deviations."""
    return ratio(loadings["activity"].values - loadings["channel_mean"].values, loadings["channel_sd"].values).T


def best_explained(loadings: xr.Dataset, most: int) -> Ints:
    """So many channels, grouped by the leaf in which they are highest."""
    channels = np.argsort(-loadings["channel_variance_explained"].values)[:most]
    known = np.nan_to_num(contrast(loadings)[channels])
    return channels[np.lexsort((-known.max(1), known.argmax(1)))]
