"""Pairings of nodes and annotation under which the two are unrelated, but each is as slow as it was.

Shuffling single steps would call almost any two slow things related.
"""

from collections.abc import Iterator

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints

_FEWEST_SWAPPED = 8
# Blocks are this many times as long as the drift lasts.
_BLOCK_TO_MEMORY = 4
# With fewer trials than this, moving them all in one block gives too few orders for p < 0.05.
_FEWEST_ROTATED, _FEWEST_BLOCKS = 48, 3
DRIFT_SHUFFLES, _DRIFT_LEVEL = 99, 0.9
# Drift is set aside where the annotation explains this many times the variance that drift would let it.
_EFFECT_TO_DRIFT = 15


def can_swap(lengths: Ints) -> bool:
    """Whether there are enough trials, alike enough in length, for each to stand in for another."""
    return len(lengths) >= _FEWEST_SWAPPED and bool(lengths.max() <= 3 * np.median(lengths))


def shifted(rng: np.random.Generator, starts: Ints, lengths: Ints, trial: Ints, time: Ints) -> Iterator[Ints]:
    """The step to pair each of some steps with, when each trial is shifted in a circle by its own amount."""
    first, own = starts[trial], lengths[trial]
    while True:
        yield first + (time + rng.integers(lengths)[trial]) % own


def swapped(rng: np.random.Generator, starts: Ints, lengths: Ints, trial: Ints, time: Ints) -> Iterator[Ints]:
    """Likewise when trials are swapped, which keeps all that goes by the time in a trial. A last step is held."""
    while True:
        other = rng.permutation(len(lengths))[trial]
        yield starts[other] + np.minimum(time, lengths[other] - 1)


def trial_orders(rng: np.random.Generator, count: int, block: int) -> Iterator[Ints]:
    """The trials in a circle, cut at a random place into runs of about `block`, which are shuffled."""
    n_blocks = max(count // block, 1)
    of_trial = np.arange(count) * n_blocks // count
    while True:
        order = np.argsort(rng.permutation(n_blocks)[of_trial], kind="stable")
        yield np.roll((order + rng.integers(count)) % count, rng.integers(count))


def block_length(rng: np.random.Generator, annotation: Floats, nodes: Floats) -> int:
    """How many neighbouring trials must move together, given (trial, column) summaries of both sides.

    Single trials may be shuffled unless both sides drift. Where conditions come in blocks, their own effect on the
    nodes would pass for drift, so it is taken out first.
    """
    annotation, count = annotation - annotation.mean(0), len(nodes)
    spectrum = _power(annotation)
    covariance = np.fft.irfft(spectrum)[:count]
    if not (memory := int(np.argmin(covariance[1:] > covariance[0] / np.sqrt(count)))):
        return 1
    explaining = np.column_stack([annotation, np.ones(count)])
    inverse = np.linalg.pinv(explaining, 1e-9)

    def unexplained(series: Floats) -> Floats:
        return series - explaining @ (inverse @ series)

    def overlap(series: Floats) -> float:
        """Of the two spectra. The variance of a chance correlation is in proportion to it."""
        interruption.check()
        power = _power(unexplained(series))
        return float(spectrum @ power / (power.sum() + 1e-9))

    rest, columns = unexplained(nodes), int(np.linalg.matrix_rank(annotation))
    drift, still = overlap(rest), [overlap(rng.permutation(rest)) for _ in range(DRIFT_SHUFFLES)]
    if drift <= np.quantile(still, _DRIFT_LEVEL) + 1e-9:
        return 1
    effect = ((nodes - rest - nodes.mean(0)) ** 2).sum() / columns
    by_drift = (rest**2).sum() / max(count - 1 - columns, 1) * drift / np.mean(still)
    if effect > _EFFECT_TO_DRIFT * by_drift:
        return 1
    return count if count >= _FEWEST_ROTATED else min(1 + _BLOCK_TO_MEMORY * memory, max(count // _FEWEST_BLOCKS, 1))


def _power(series: Floats) -> Floats:
    return np.asarray((np.abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2).sum(1))
