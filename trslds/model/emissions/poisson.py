"""Poisson counts with mean exp(signal). Nothing makes them Gaussian, so Newton's moves draw x and the loadings."""

import numpy as np
from scipy.special import gammaln, xlogy

from trslds.arrays import Floats, Ints
from trslds.model.emissions.counts import CountFamily, Noise
from trslds.model.emissions.family import Link
from trslds.model.parameters import Parameters

# NumPy refuses Poisson rates near 2^63. From here on, the count equals its rate to seven digits.
_LARGEST_RATE = 1e15


class Poisson(CountFamily):
    conjugate = False

    def mean(self, signal: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(signal)

    def signal_for(self, mean: Floats) -> Floats:
        return np.log(mean)

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        countable = mean < _LARGEST_RATE
        return np.where(countable, rng.poisson(np.where(countable, mean, 0)), mean)

    def link(self, noise: Noise, channels: int) -> Link:
        return Link(np.zeros(channels), np.ones(channels), 0.0, logistic=False)

    def log_coefficient(self, noise: Noise, y: Floats, channel: Ints) -> Floats:
        return np.asarray(-gammaln(y + 1))

    def constant_rate_log_likelihood(self, y: Floats) -> float:
        """Under a Poisson law."""
        steps, spikes = np.maximum((~np.isnan(y)).sum(0), 1), np.nansum(y, 0)
        return float(np.sum(xlogy(spikes, spikes / steps) - spikes) - gammaln(y[y > 0] + 1).sum())
