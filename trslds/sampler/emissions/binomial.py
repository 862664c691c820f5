"""Binomial counts whose logit is the signal. Bernoulli is the case of one try."""

import numpy as np
from scipy.special import gammaln, logit

from trslds.arrays import Floats
from trslds.sampler.emissions.counts import CountEmission, Link


class Binomial(CountEmission):
    @property
    def tries(self) -> float:
        return float(self.spec.binomial_n or 1)

    def first_guess(self) -> tuple[Floats, Floats]:
        return self.constant_loadings(logit(self.mean_count / self.tries)), np.empty(0)

    def link(self, spread: Floats) -> Link:
        return Link(np.zeros(self.channels), np.full(self.channels, self.tries), 0.0)

    def log_coefficients(self, spread: Floats) -> Floats:
        count = self.histogram_count
        return np.asarray(gammaln(self.tries + 1) - gammaln(count + 1) - gammaln(self.tries - count + 1))
