"""When `emission="auto"` takes a full covariance: where channels have their noise in common."""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.model.units import Scaling
from trslds.trials import Trials, times_in_trials

# Among more channels, a few with common noise cannot lead the state, and a full covariance is costly to keep.
MOST_CHANNELS = 32
_MOST_STEPS, _STEPS_A_CHANNEL = 20_000, 30
# Two standard errors of a white variance, as a share of it and times the root of the steps.
_DOUBT = 10
# Independent noise would keep this ratio at or below one.
_CLEAR = 1.6
# In median absolute second differences: about five standard deviations.
_OUTLYING = 7.5
# A component is white below this autocorrelation, and no channel's noise is taken for less than this share of theirs.
_FORGETFUL, _QUIETEST = 0.1, 0.05
# Of a standardised channel's variance: the least noise that the prior lets it have, and too little to judge it by.
_FLOOR, _STILL = 1e-6, 0.01


def shares_noise(trials: Trials) -> bool:
    """Whether some weighted sum of the channels varies less than independent white noises would let it.

    That is so of a copied channel, of bridged electrodes and of any common reference, whatever the state does."""
    steps = np.flatnonzero(times_in_trials(trials.lengths) >= 3)
    if trials.n_channels > MOST_CHANNELS or len(steps) < _STEPS_A_CHANNEL:
        return False
    windows = Scaling.of(trials.values).apply(
        trials.values[steps[:: 1 + len(steps) // _MOST_STEPS, None] - np.arange(4)]
    )
    windows = windows[..., np.mean(np.isnan(windows), (0, 1)) < 0.5]
    whole = windows[~np.isnan(windows[:, 0]).any(1), 0]
    if not whole.size or len(whole) < _STEPS_A_CHANNEL * whole.shape[1]:
        return False
    varies = whole.var(0) > _STILL
    if varies.sum() < 2:
        return False
    windows, whole = windows[..., varies], whole[:, varies]
    white = np.sqrt(np.maximum([*map(_white_variance, windows.transpose(2, 0, 1))], _least_white(windows)))
    covariance = whole.T @ whole / len(whole) + _FLOOR * np.eye(len(white))
    ratio = np.linalg.eigvalsh(white[:, None] * np.linalg.inv(covariance) * white)[-1]
    return bool(ratio * (1 - math.sqrt(len(white) / len(whole))) ** 2 > _CLEAR)


def _least_white(windows: Floats) -> float:
    """A share of the usual variance of the white principal components, which fast dynamics cannot hide."""
    pairs = windows[~np.isnan(windows[:, :2]).any((1, 2)), :2]
    variances, axes = np.linalg.eigh(pairs[:, 0].T @ pairs[:, 0] / max(len(pairs), 1))
    memory = np.sum((pairs[:, 0] @ axes) * (pairs[:, 1] @ axes), 0) / max(len(pairs), 1)
    white = variances[(np.abs(memory) < _FORGETFUL * variances) & (variances > _FLOOR)]
    return _QUIETEST * float(np.median(white)) if len(white) > 1 else 0.0


def _white_variance(windows: Floats) -> float:
    """A lower bound, from (window, 4) steps of one channel, without its outliers."""
    windows = windows[~np.isnan(windows).any(1)]
    if len(windows) < _STEPS_A_CHANNEL:
        return 0.0
    sizes = np.abs(np.diff(windows, 2))
    usual = windows[sizes.max(1) <= _OUTLYING * np.median(sizes)]
    # Of white noise S and a random walk's Q, second differences hold 6 S + 2 Q, and third differences 20 S + 6 Q.
    second, third = (float(np.mean(np.diff(usual, order) ** 2)) for order in (2, 3))
    return max((third - 3 * second) / 2 - _DOUBT * third / 20 / math.sqrt(len(usual)), 0.0)
