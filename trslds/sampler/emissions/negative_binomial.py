"""Negative binomial counts whose log mean is the signal, with a dispersion learnt for each channel."""

import math

import numpy as np
from scipy.special import gammaln

from trslds.arrays import Floats
from trslds.numerics.distributions import normal_log_density
from trslds.sampler.emissions.counts import CountEmission, Link
from trslds.sampler.state import State

# Prior variance of a log dispersion.
LOG_DISPERSION_VARIANCE = 1.0


class NegativeBinomial(CountEmission):
    def first_guess(self) -> tuple[Floats, Floats]:
        return self.constant_loadings(np.log(self.mean_count)), np.full(self.channels, self.priors.dispersion)

    def link(self, spread: Floats) -> Link:
        return Link(np.log(spread), spread, 1.0)

    def log_coefficients(self, spread: Floats) -> Floats:
        count, dispersion = self.histogram_count, spread[self.histogram_channel]
        return np.asarray(gammaln(count + dispersion) - gammaln(dispersion) - gammaln(count + 1))

    def draw(self, rng: np.random.Generator, state: State) -> State:
        return super().draw(rng, self.draw_dispersion(rng, state))

    def draw_dispersion(self, rng: np.random.Generator, state: State) -> State:
        """A Metropolis step on each log dispersion, at a fixed mean and with the Pólya-gamma variables summed out."""
        information = self.seen * (self.mean_count / (self.mean_count + self.priors.dispersion)) ** 2 / 2
        # The information is only a guess, so the step's length varies widely round it.
        step = np.exp(rng.uniform(0, 2, self.channels)) / np.sqrt(information + 1 / LOG_DISPERSION_VARIANCE)
        proposal = state._replace(spread=state.spread * np.exp(step * rng.standard_normal(self.channels)))
        accepted = self._log_target(proposal) - self._log_target(state) > -rng.exponential(size=self.channels)
        return state._replace(spread=np.where(accepted, proposal.spread, state.spread))

    def _log_target(self, state: State) -> Floats:
        of_prior = np.log(state.spread / self.priors.dispersion) ** 2 / (2 * LOG_DISPERSION_VARIANCE)
        return np.asarray(self.channel_log_likelihoods(state) - of_prior)

    def log_prior(self, state: State) -> float:
        logs = np.log(state.spread)
        of_logs = normal_log_density(logs - math.log(self.priors.dispersion), LOG_DISPERSION_VARIANCE)
        return super().log_prior(state) + of_logs - float(logs.sum())
