"""What the figures show of each channel: its signal, and its place among the others."""

import numpy as np
import xarray as xr

from trslds.arrays import Floats, Ints
from trslds.model.transition import affine
from trslds.posterior.estimates import point, ratio
from trslds.posterior.posterior import Posterior


def steps_of(fit: Posterior, states: xr.Dataset) -> Ints:
    """Those of the data's steps that an answer of `states` holds, in its order."""
    return np.asarray(
        (fit.store.data.offsets[states["trial"].values, None] + states["time"].values)[states["z"].values >= 0]
    )


def fitted_signal(fit: Posterior, states: xr.Dataset, channels: Ints | None = None) -> Floats:
    """(step, channel): what the latent state and the inputs explain, at their posterior means."""
    data, x, shown = (
        fit.store.data,
        states["x"].values[states["z"].values >= 0],
        slice(None) if channels is None else channels,
    )
    C, d, F = (point(fit.snapshot(), tuple(states.attrs["chains"]), "mean", name)[shown] for name in ("C", "d", "F"))
    u = data.input_values(steps_of(fit, states)) if data.n_inputs else np.empty((len(x), 0))
    return fit.spec.build_family().mean(affine(C, d, F, x, u))


def contrast(loadings: xr.Dataset) -> Floats:
    """(channel, leaf): activity less its mean, in standard deviations."""
    return ratio(loadings["activity"].values - loadings["channel_mean"].values, loadings["channel_sd"].values).T


def best_explained(loadings: xr.Dataset, most: int) -> Ints:
    """So many channels, grouped by the leaf in which they are highest."""
    channels = np.argsort(-loadings["channel_variance_explained"].values)[:most]
    known = np.nan_to_num(contrast(loadings)[channels])
    return channels[np.lexsort((-known.max(1), known.argmax(1)))]
