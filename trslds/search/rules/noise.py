"""What `channel_lags="auto"` and `tails="auto"` take, from what the principal components leave of the data."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trslds.arrays import Floats
from trslds.model.units import Scaling
from trslds.trials import Trials, times_in_trials

# Each lag widens the window of states that every pass carries, so its cost grows as the cube.
_MOST_LAGS = 4
# In nats a value: a change of 1% in the noise's scale. Less than this is not worth a slower model.
WORTHWHILE = 0.01
# Of a channel's standard deviation. Lags that predict more finely than this only differentiate a smoothed signal.
_FINEST = 0.01
_MOST_STEPS = 20_000
# Rounds in which missing values are filled in from the components. Zeros would be outliers, and leak signal into noise.
_IMPUTATIONS = 20
# An outlier lies this many standard deviations out, going by so many neighbours on each side.
_OUTLYING, _NEIGHBOURS = 6.0, 10
_MEDIAN_OF_NORMAL = 0.6745


def _windows(trials: Trials, latent: int) -> tuple[Floats, Floats]:
    """(window, lag + 1, ·) of the leading components and of the channels less those. NaN is missing."""
    position = times_in_trials(trials.lengths)
    lags = min(_MOST_LAGS, int(np.median(trials.lengths)) // 4)
    steps = np.flatnonzero(position >= lags)
    steps = steps[:: 1 + len(steps) * max(trials.n_channels, 50) // (50 * _MOST_STEPS)]
    values = Scaling.of(trials.values).apply(trials.values[steps[:, None] - np.arange(lags + 1)])
    missing, filled = np.isnan(values), np.nan_to_num(values)
    for _ in range(_IMPUTATIONS if missing.any() else 1):
        variances, axes = np.linalg.eigh(filled[:, 0].T @ filled[:, 0])
        varied = axes[:, variances > 1e-10 * max(variances[-1], 1e-10)]
        axes = varied[:, -latent:]
        components = filled @ axes
        np.copyto(filled, fitted := components @ axes.T, where=missing)
    # Where the values that are there say little of the components, a guess would look like an outlier.
    unknown = missing @ np.sum(axes**2, 1) > max(axes.shape[1] / 4, 0.5)
    components[unknown] = fitted[unknown] = np.nan
    # Where x can hold every channel, it holds their memory too.
    rest = values - fitted if varied.shape[1] > latent else values[..., :0]
    return components, rest


def _innovations(series: Floats, lags: int) -> list[Floats]:
    """Of each column of (window, lag + 1, ·) that varies, given its own `lags` earlier values, where all are known."""
    found = []
    for windows in series.transpose(2, 0, 1):
        whole = windows[~np.isnan(windows).any(1)]
        if len(whole) > 10 * series.shape[1] and whole[:, 0].std() > 1e-8:
            past = np.column_stack([whole[:, 1 : lags + 1], np.ones(len(whole))])
            found.append(whole[:, 0] - past @ np.linalg.lstsq(past, whole[:, 0])[0])
    return [noise for noise in found if noise.any()]


def suggest_lags(trials: Trials, latent: int) -> int:
    """The order with the best BIC, where each lag must also be worthwhile.

    Gaps leave fewer whole windows, and so a gain that scatters more. The bar rises with its standard error."""
    rest = _windows(trials, latent)[1]

    def cost(noise: Floats, lags: int) -> float:
        bar = WORTHWHILE * math.sqrt(len(rest) / len(noise))
        return len(noise) * (math.log(max(noise.std(), _FINEST)) + lags * bar) + lags * math.log(len(noise)) / 2

    costs = [sum(cost(noise, lags) for noise in _innovations(rest, lags)) for lags in range(rest.shape[1])]
    return int(np.argmin(costs))


def inflation(noise: Floats) -> float:
    """The log of the factor by which lone outliers widen the noise. A noisy stretch is a leaf's work."""
    padded = np.pad(np.abs(noise), _NEIGHBOURS, "reflect")
    usual = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1), 1) / _MEDIAN_OF_NORMAL
    kept = np.sum(noise[np.abs(noise) <= _OUTLYING * usual] ** 2)
    return -math.log(max(kept / np.sum(noise**2), 1e-12)) / 2


def heavy_tailed(trials: Trials, latent: int) -> bool:
    """Whether outliers matter, in the components or in what those leave."""
    parts = [_innovations(series, series.shape[1] - 1) for series in _windows(trials, latent)]
    return any(np.mean([inflation(noise) for noise in part]) > WORTHWHILE for part in parts if part)
