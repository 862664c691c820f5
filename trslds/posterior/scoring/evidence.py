"""The predictive log likelihood of blocks of steps, and what it is compared with."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from trslds.arrays import Floats
from trslds.errors import NumericalError
from trslds.model.emissions.counts import CountFamily
from trslds.spec import Spec

# The squares of larger log likelihoods overflow.
_LARGEST = 1e100


class Evidence(NamedTuple):
    log_likelihood: Floats  # (block,)
    block_error: Floats  # (block,)
    total_error: float


def average(runs: Floats) -> Evidence:
    """The log of the mean of (filter, block) likelihoods, given as logs, with jackknife errors over the filters.

    Each filter has its own posterior draw, so the errors cover the choice of draws as well as the particles.
    The log of a noisy mean is too low, and over many blocks that bias outgrows the scatter: the errors hold both.
    """
    count = len(runs)
    if (lost := np.flatnonzero((np.abs(runs) < _LARGEST).sum(0) < 2)).size:
        raise NumericalError(
            f"the particle filters overflowed in held-out trial or block {lost[0]}: its values are far beyond those "
            "that were fitted, or unstable dynamics ran away over missing steps"
        )
    whole = logsumexp(runs, axis=0) - np.log(count)
    without = np.array([logsumexp(np.delete(runs, left_out, 0), axis=0) for left_out in range(count)])
    shifts = without - np.log(count - 1) - whole
    return Evidence(whole, _jackknife_error(shifts), float(_jackknife_error(shifts.sum(1))))


def _jackknife_error(shifts: Floats) -> Floats:
    """The root mean square error, from how the estimate moves as each filter is left out."""
    others = len(shifts) - 1
    return np.asarray(np.hypot(np.sqrt(others) * shifts.std(0), others * shifts.mean(0)))


def constant_rate(spec: Spec, y: Floats) -> tuple[float, float]:
    """The spikes in `y` (step, channel), and their log likelihood if each channel fires at its mean rate there."""
    family = spec.build_family()
    return (np.nansum(y), family.constant_rate_log_likelihood(y)) if isinstance(family, CountFamily) else (0.0, 0.0)
