"""Binomial counts whose logit is the signal. Bernoulli is the case of one try."""

from typing import Any

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy

from trslds.arrays import Floats, Ints
from trslds.model.emissions.counts import CountFamily, Noise
from trslds.model.emissions.family import MAX_COUNT, Link
from trslds.model.parameters import Parameters
from trslds.trials import Trials


class Bernoulli(CountFamily):
    @property
    def largest(self) -> float:
        return float(self.options.binomial_n or 1)

    def mean(self, signal: Floats) -> Floats:
        return np.asarray(self.largest * expit(signal))

    def signal_for(self, mean: Floats) -> Floats:
        return np.asarray(logit(mean / self.largest))

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        return np.asarray(rng.binomial(int(self.largest), mean / self.largest), np.float64)

    def link(self, noise: Noise, channels: int) -> Link:
        return Link(np.zeros(channels), np.full(channels, self.largest), 0.0)

    def log_coefficient(self, noise: Noise, y: Floats, channel: Ints) -> Floats:
        return np.asarray(gammaln(self.largest + 1) - gammaln(y + 1) - gammaln(self.largest - y + 1))

    def constant_rate_log_likelihood(self, y: Floats) -> float:
        tries, spikes = self.largest * np.maximum((~np.isnan(y)).sum(0), 1), np.nansum(y, 0)
        ways = self.log_coefficient({}, y[y > 0], np.nonzero(y > 0)[1]).sum()
        return float(ways + np.sum(xlogy(spikes, spikes / tries) + xlogy(tries - spikes, 1 - spikes / tries)))


class Binomial(Bernoulli):
    def settle(self, trials: Trials) -> dict[str, Any]:
        largest = max(np.fmax.reduce(block.values, None, initial=1) for block in trials.blocks())
        return {"binomial_n": self.options.binomial_n or int(min(largest, MAX_COUNT))}
