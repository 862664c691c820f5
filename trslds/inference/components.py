"""Principal components of the data: the first x, and the reference that the shared frame turns to."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trslds.arrays import Floats, Ints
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


def bridged(values: Floats) -> Floats:
    """(channel, step) values, with straight lines across their gaps, in place."""
    steps = np.arange(values.shape[1])
    for channel in np.flatnonzero(np.isnan(values).any(1)):
        seen = np.isfinite(values[channel])
        if seen.any():
            values[channel] = np.interp(steps, steps[seen], values[channel, seen])
    return values


def _features(trials: Trials, scaling: Scaling, counts: bool, first: int, stop: int) -> Floats:
    """(channel, step) over a span, with gaps bridged and counts evened out. NaN is left where nothing bridges."""
    values = bridged(scaling.apply(trials.values[first:stop]).T)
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
    leading = (_of_table if trials.recordings is None else _of_recordings)(trials, scaling, counts, latent)
    components, rank = np.pad(leading, ((0, latent - len(leading)), (0, 0))), len(leading)
    lasts = np.repeat(trials.offsets[1:] - 1, trials.lengths)
    for row in range(rank, latent if rank else 0):
        ahead = components[row - rank, np.minimum(np.arange(trials.n_steps) + _LAG, lasts)]
        ahead = ahead - ahead.mean()
        components[row] = ahead - np.linalg.lstsq(components[:row].T, ahead, rcond=None)[0] @ components[:row]
    return components


def _of_table(trials: Trials, scaling: Scaling, counts: bool, most: int) -> Floats:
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
    axes = _leading_axes(gram / trials.n_steps, most)
    components = np.zeros((len(axes), trials.n_steps))
    for block in blocks:
        components[:, slice(*block)] = axes @ centred(block)
    return components


def _of_recordings(trials: Trials, scaling: Scaling, counts: bool, most: int) -> Floats:
    """For recordings that share channels: each component's expected value, given the channels that a recording has."""
    blocks = [block for block in trials.blocks() if len(block.steps)]

    def pieces() -> Iterator[tuple[Ints, Ints, Floats]]:
        for (steps, channels, _), own in zip(blocks, trials.apart(), strict=True):
            for span in spans(0, own.n_steps, _BLOCK_STEPS):
                features = _features(own, scaling.part(channels), counts, *span)
                seen = np.isfinite(features).all(1)
                yield steps[slice(*span)], channels[seen], features[seen]

    totals, (gram, pairs) = np.zeros(trials.n_channels), np.zeros((2, trials.n_channels, trials.n_channels))
    for steps, channels, features in pieces():
        totals[channels] += features.sum(1)
        pairs[np.ix_(channels, channels)] += len(steps)
    mean = (totals / np.maximum(pairs.diagonal(), 1))[:, None]
    for _, channels, features in pieces():
        gram[np.ix_(channels, channels)] += (features - mean[channels]) @ (features - mean[channels]).T
    covariance = gram / np.maximum(pairs, 1)
    axes = _leading_axes(covariance, most)
    sizes = np.vecdot(axes @ covariance, axes)
    # Pairs of channels are seen at different steps, so their covariances need not fit together. That counts as noise.
    noise = np.linalg.norm(covariance - axes.T * sizes @ axes) / np.sqrt(max(trials.n_channels - len(axes), 1))
    components = np.zeros((len(axes), trials.n_steps))
    for steps, channels, features in pieces():
        own = axes[:, channels]
        weights = np.linalg.lstsq(own @ own.T + np.diag(noise / sizes), own)[0]
        components[:, steps] = weights @ (features - mean[channels])
    return np.asarray(components - components.mean(1, keepdims=True))
