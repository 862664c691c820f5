"""When the state tells an annotation: at which time in a trial, or at which lag."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.annotations import Annotation
from trslds.arrays import Floats, Ints
from trslds.posterior.relating.comparison import decoder_of_states, in_windows, scored_steps, shuffled
from trslds.posterior.relating.decoding import LinearDecoder
from trslds.posterior.relating.words import SIGNIFICANT
from trslds.store import DataSet
from trslds.trials import times_in_trials

_MOST_WINDOWS = 64
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])


def window_ends(data: DataSet) -> Ints:
    """Each window's last step, over the time that nine trials in ten reach once they are lined up."""
    span = int(np.quantile(data.lineup.shifts + data.lengths, 0.1, method="lower"))
    width = -(-span // _MOST_WINDOWS)
    return np.arange(width - 1, span, width)


def lags_of(data: DataSet) -> Ints:
    forwards = _LAGS[: np.searchsorted(_LAGS, np.median(data.lengths) / 6, "right")]
    return np.concatenate([-forwards[::-1], [0], forwards])


class TimeCourse(NamedTuple):
    scores: Floats  # (window,)
    threshold: float  # which the best window of a shuffle passes one time in twenty


def by_time(
    annotation: Annotation, x: Floats, data: DataSet, units: Ints, shuffles: int, rng: np.random.Generator
) -> TimeCourse:
    """An annotation of trials, from the mean state in each window alone."""
    ends, known = window_ends(data), ~np.isnan(annotation.numbers)
    window = np.searchsorted(ends, times_in_trials(data.lengths) + data.lineup.shifts.repeat(data.lengths))
    trial, window = np.arange(data.n_trials).repeat(data.lengths), np.where(window < len(ends), window, -1)
    features = in_windows(trial, window, x, (data.n_trials, len(ends), x.shape[1]))[known]
    orders = [np.arange(len(features)), *islice(shuffled(rng, units[known]), shuffles)]
    scores = np.empty((len(ends), len(orders)))
    for at, own in enumerate(features.swapaxes(0, 1)):
        interruption.check()
        scores[at] = [
            *map(decoder_of_states(annotation.numbers[known], annotation.labels is not None, own).score, orders)
        ]
    best = np.sort(scores[:, 1:].max(0))
    return TimeCourse(scores[:, 0], float(best[-int(SIGNIFICANT * len(orders))]))


def by_lag(annotation: Annotation, x: Floats, data: DataSet, rng: np.random.Generator) -> Floats:
    """(lag,): an annotation of steps, from the state so many steps earlier. All lags are scored on the same steps."""
    lags, time = lags_of(data), times_in_trials(data.lengths)
    steps, folds = scored_steps(annotation, data.lengths, rng)
    inner = np.minimum(time, data.lengths.repeat(data.lengths) - 1 - time)[steps] >= lags[-1]
    numbers = annotation.numbers[steps[inner]]
    if len(np.unique(numbers)) < 2:
        return np.full(len(lags), np.nan)
    decoder = LinearDecoder(numbers, annotation.labels is not None, folds[inner])
    return np.array([decoder.score(x[steps[inner] - lag]) for lag in lags])
