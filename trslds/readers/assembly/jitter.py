"""The steady sampling behind a sensor's time stamps, which say when a sample arrived and not when it was taken."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.readers.recording import Array

_FEWEST_ROWS = 30
# No stamp is more steps late than this, and none more than this share of the recording.
_LATEST, _LATEST_SHARE = 256, 1 / 8
_FEWEST_CROSSINGS = 6


def is_even(gaps: Floats) -> bool:
    """Whether most of the gaps between times are of one size."""
    if len(gaps) < 2:
        return False
    usual = np.median(gaps)
    return bool(usual > 0 and (np.abs(gaps - usual) <= 0.25 * usual).mean() >= 0.7)


def without_copies(times: Floats, values: Array) -> Ints:
    """The rows but for those that were sent twice, with the same time and the same values."""
    order = np.argsort(times, kind="stable")
    again = np.flatnonzero(np.diff(times[order]) == 0)
    before, after = values[order[again]], values[order[again + 1]]
    # Where other stamps repeat too, equal neighbours are as likely to be two samples.
    copies = order[again + 1] if np.array_equal(before, after, equal_nan=True) else again[:0]
    return np.delete(np.arange(len(times)), copies)


def without_jitter(times: Floats) -> Floats | None:
    """The times of the rows as they come, if their stamps only scatter about a steady rate. Lost samples leave gaps."""
    gaps = np.diff(times)
    if len(times) < _FEWEST_ROWS or (step := _rough_step(gaps)) <= 0:
        return None
    reach = int(min(_LATEST, _LATEST_SHARE * len(times)))
    rows, elapsed = np.arange(len(times)), times - times[0]
    if (step := _step_between_losses(elapsed, _lost(elapsed / step - rows, reach))) <= 0:
        return None
    steps = rows + np.cumsum(_lost(elapsed / step - rows, reach))
    steady = np.asarray(np.polynomial.Polynomial.fit(steps, elapsed, 1)(steps))
    if (step := (steady[-1] - steady[0]) / steps[-1]) <= 0:
        return None
    misses = (elapsed - steady) / step
    # Samples that were taken at irregular times wander off, where stamps keep coming back.
    in_packets = is_even(gaps) or is_even(np.diff(np.flatnonzero(gaps > 1.5 * step)) * 1.0)
    returning = np.count_nonzero(np.diff(np.sign(misses))) >= _FEWEST_CROSSINGS
    on_time, scattered = np.quantile(np.abs(misses), 0.95) <= 1, misses.std() < np.diff(misses).std()
    if np.abs(misses).max() <= reach and ((in_packets and (returning or on_time)) or (returning and scattered)):
        return np.asarray(times[0] + steady)
    return None


def _rough_step(gaps: Floats) -> float:
    """The mean of the usual gaps or, where samples come in bursts, the rate over the usual stretch of them."""
    if is_even(gaps):
        return float(gaps[np.abs(gaps / np.median(gaps) - 1) < 0.5].mean())
    elapsed, span = np.cumsum(gaps), min(4 * _LATEST, len(gaps) // 4)
    return float(np.median(elapsed[span:] - elapsed[:-span]) / span)


def _step_between_losses(elapsed: Floats, lost: Floats) -> float:
    """The slope that all unbroken stretches share."""
    stretches = np.split(elapsed, np.flatnonzero(lost))
    rows = np.concatenate([np.arange(len(part)) - (len(part) - 1) / 2 for part in stretches])
    return float(rows @ elapsed / max(rows @ rows, 1))


def _lost(late: Floats, reach: int) -> Floats:
    """The samples lost before each row: a jump in lateness that is larger than any that the stamps ever make good."""
    regained = max(float((late[:-lag] - late[lag:]).max()) for lag in range(1, reach + 1))
    jumps = np.flatnonzero(np.diff(late) > max(1.5 * regained, 0.75)) + 1
    lost, bounds = np.zeros(len(late)), np.r_[0, jumps, len(late)]
    for before, at, after in zip(bounds, jumps, bounds[2:], strict=False):
        lost[at] = np.mean(late[at:after][: 2 * reach]) - np.mean(late[before:at][-2 * reach :])
    return np.rint(lost).clip(0)
