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
    level, fine, coarse = np.nanmedian(values, 0), _fano(values, 6), _fano(values, 2)
    # A comparison with NaN, where there are too few steps to tell, is no evidence against counts.
    unlike = np.where(level <= _LOW, fine <= _SMOOTH, (fine <= _NEAR_POISSON[0]) | (coarse >= _NEAR_POISSON[1]))
    return bool(((level <= _HIGH) & ~unlike).mean() > 0.5)


def _fano(values: Floats, order: int) -> Floats:
    """The Fano factor of white noise with the same differences of this order. Higher ones remove more of a signal."""
    differences = np.diff(values, order, axis=0)
    known = (~np.isnan(differences)).sum(0)
    variance = np.nansum(differences**2, 0) / np.where(known < _FEWEST_STEPS, np.nan, known)
    return np.asarray(variance / (math.comb(2 * order, order) * np.nanmean(values, 0)))


def _first_steps(trials: list[NDArray[Any]]) -> Floats:
    parts, left = [], max(_MOST_VALUES // trials[0].shape[1], 2 * _FEWEST_STEPS)
    for trial in trials:
        parts.append(trial[:left])
        left -= len(parts[-1])
    # The cap keeps the squares finite.
    return np.minimum(np.concatenate(parts, dtype=np.float64), 1e12)
