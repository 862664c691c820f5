"""Telling counts of events from measurements that happen to be whole numbers, such as pixels or ADC values."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats

# Medians up to the first are usual for counts. Beyond the second, even true counts are as good as Gaussian.
_LOW, _HIGH = 20, 100
# Fano factors of the noise from step to step. No counts are smoother, and high ones lie near Poisson's 1.
_SMOOTH, _NEAR_POISSON = 0.2, (0.7, 4)
_ORDER = 6
_FEWEST_STEPS, _MOST_VALUES = 30, 1 << 20


def could_be_counts(trials: Iterable[NDArray[Any]]) -> bool:
    """Whether no value is negative or has a fraction."""
    for trial in trials:
        rows = max(_MOST_VALUES // trial.shape[1], 1)
        for block in (trial[at : at + rows] for at in range(0, len(trial), rows)):
            if (block < 0).any() or (block.dtype.kind == "f" and (block > np.floor(block)).any()):
                return False
    return True


def seem_counts(trials: Iterable[NDArray[Any]]) -> bool:
    """Whether most channels of the (time, channel) trials have the level and the noise of counts."""
    if not could_be_counts(trials := list(trials)):
        return False
    values = _first_steps(trials)
    if not (values > 1).any():
        return True
    values = values[:, (values > 0).any(0)]
    level, noise = np.nanmedian(values, 0), np.diff(values, _ORDER, axis=0)
    known = (~np.isnan(noise)).sum(0)
    # A difference of high order removes a smooth signal, and multiplies the variance of white noise by a known factor.
    fano = np.nansum(noise**2, 0) / (math.comb(2 * _ORDER, _ORDER) * known.clip(1) * np.nanmean(values, 0))
    noisy = np.where(level <= _LOW, fano > _SMOOTH, (_NEAR_POISSON[0] < fano) & (fano < _NEAR_POISSON[1]))
    return bool(((level <= _HIGH) & (noisy | (known < _FEWEST_STEPS))).mean() > 0.5)


def _first_steps(trials: list[NDArray[Any]]) -> Floats:
    parts, left = [], max(_MOST_VALUES // trials[0].shape[1], 2 * _FEWEST_STEPS)
    for trial in trials:
        parts.append(trial[:left])
        left -= len(parts[-1])
    # The cap keeps the squares finite.
    return np.minimum(np.concatenate(parts, dtype=np.float64), 1e12)
