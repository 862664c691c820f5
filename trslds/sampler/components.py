"""Principal components of the data: the first x, and the reference that the shared frame turns to."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trslds.arrays import Floats
from trslds.model.units import Scaling
from trslds.numerics.threads import spans
from trslds.trials import Trials

_SPIKE_SMOOTHING = 2.0  # steps
_BLOCK_STEPS = 1 << 14
_LAG = 3


def smooth(rows: Floats, offsets: list[int], width: float) -> Floats:
    """A Gaussian blur of (row, step) values that stays within each trial."""
    trials = np.split(rows, offsets[1:-1], axis=1)
    return np.concatenate([gaussian_filter1d(trial, width, axis=1, mode="nearest") for trial in trials], axis=1)


def _features(trials: Trials, scaling: Scaling, counts: bool, first: int, stop: int) -> Floats:
    """(channel, step) over a span, with gaps bridged and counts evened out. NaN is left where nothing bridges."""
    values = scaling.apply(trials.values[first:stop]).T
    steps = np.arange(stop - first)
    for channel in np.flatnonzero(np.isnan(values).any(1)):
        seen = np.isfinite(values[channel])
        if seen.any():
            values[channel] = np.interp(steps, steps[seen], values[channel, seen])
    if not counts:
        return values
    inside = trials.offsets[(trials.offsets > first) & (trials.offsets < stop)] - first
    return np.sqrt(smooth(values, [0, *inside, stop - first], _SPIKE_SMOOTHING) + 0.1)


def _leading_axes(covariance: Floats, most: int) -> Floats:
    """(axis, variable): those that carry any variance, each with its largest entry positive."""
    variances, axes = np.linalg.eigh(covariance)
    axes = axes.T[::-1][: min(most, int(np.sum(variances > 1e-10 * max(variances[-1], 1e-10))))]
    # Rounding keeps a tie between equal entries from being settled by the last bit.
    largest = np.abs(axes).round(8).argmax(1)[:, None]
    return np.asarray(axes * np.sign(np.take_along_axis(axes, largest, 1)))


def principal_components(trials: Trials, scaling: Scaling, counts: bool, latent: int) -> Floats:
    """(latent, step), centred and in order of variance. Past the data's rank come lagged changes, then zeros."""
    blocks, channels = spans(0, trials.n_steps, _BLOCK_STEPS), trials.n_channels
    totals, seen, gram = np.zeros(channels), np.zeros(channels), np.zeros((channels, channels))
    for block in blocks:
        features = _features(trials, scaling, counts, *block)
        totals, seen = totals + np.nansum(features, 1), seen + np.isfinite(features).sum(1)
    mean = (totals / np.maximum(seen, 1))[:, None]

    def centred(block: tuple[int, int]) -> Floats:
        return np.nan_to_num(_features(trials, scaling, counts, *block) - mean, copy=False)

    for block in blocks:
        features = centred(block)
        gram += features @ features.T
    axes = _leading_axes(gram / trials.n_steps, latent)
    components = np.zeros((latent, trials.n_steps))
    for block in blocks:
        components[: len(axes), slice(*block)] = axes @ centred(block)

    lasts = np.repeat(trials.offsets[1:] - 1, trials.lengths)
    for row in range(len(axes), latent if len(axes) else 0):
        ahead = components[row - len(axes), np.minimum(np.arange(trials.n_steps) + _LAG, lasts)]
        ahead = ahead - ahead.mean()
        components[row] = ahead - np.linalg.lstsq(components[:row].T, ahead, rcond=None)[0] @ components[:row]
    return components
