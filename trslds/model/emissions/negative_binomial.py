"""Negative binomial counts with mean m = exp(signal) and variance m + m² / dispersion, learnt for each channel."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Conditionals, Design
from trslds.model.emissions.counts import CountConditionals, Noise
from trslds.model.emissions.family import Link, mean_log
from trslds.model.emissions.poisson import Poisson
from trslds.model.parameters import Parameters, Variable
from trslds.model.state import State
from trslds.numerics.distributions import normal_log_density

# Prior variance of a log dispersion.
LOG_DISPERSION_VARIANCE = 1.0


class NegativeBinomial(Poisson):
    conjugate = True
    possible_variables = {"dispersion": Variable(("channel",), "dispersion of the negative binomial")}  # noqa: RUF012

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        dispersion = p.dispersion[..., None, :]
        with np.errstate(over="ignore", invalid="ignore"):
            rate = np.where(np.isinf(mean), mean, mean * (rng.standard_gamma(dispersion, mean.shape) / dispersion))
        return super().sample(rng, p, rate)

    def link(self, noise: Noise, channels: int) -> Link:
        return Link(np.log(noise["dispersion"]), noise["dispersion"].copy(), 1.0)

    def log_coefficient(self, noise: Noise, y: Floats, channel: Ints) -> Floats:
        dispersion = noise["dispersion"][channel]
        return np.asarray(gammaln(y + dispersion) - gammaln(dispersion) - gammaln(y + 1))

    def conditionals(self, design: Design) -> Conditionals:
        return _Conditionals(design, self)

    def traces(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"dispersion": mean_log(draws["dispersion"])}


class _Conditionals(CountConditionals):
    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        return super().first_guess()[0], {"dispersion": np.full(self.channels, self.priors.dispersion)}

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, float]:
        state, accepted = self.draw_dispersion(rng, state)
        return super().draw(rng, state)[0], accepted

    def draw_dispersion(self, rng: np.random.Generator, state: State) -> tuple[State, float]:
        """A Metropolis step on each log dispersion, at a fixed mean and with the Pólya-gamma variables summed out."""
        information = self.seen * (self.mean_count / (self.mean_count + self.priors.dispersion)) ** 2 / 2
        # The information is only a guess, so the step's length varies widely round it.
        step = np.exp(rng.uniform(0, 2, self.channels)) / np.sqrt(information + 1 / LOG_DISPERSION_VARIANCE)
        present = state.noise["dispersion"]
        proposed = present * np.exp(step * rng.standard_normal(self.channels))
        both = np.array([present, proposed])
        of_prior = np.log(both / self.priors.dispersion) ** 2 / (2 * LOG_DISPERSION_VARIANCE)
        here, there = self.channel_log_likelihoods(state, *({"dispersion": each} for each in both)) - of_prior
        accepted = there - here > -rng.exponential(size=self.channels)
        noise = {**state.noise, "dispersion": np.where(accepted, proposed, present)}
        return state._replace(noise=noise), float(accepted.mean())

    def log_prior(self, state: State) -> float:
        logs = np.log(state.noise["dispersion"])
        of_logs = normal_log_density(logs - math.log(self.priors.dispersion), LOG_DISPERSION_VARIANCE)
        return super().log_prior(state) + of_logs - float(logs.sum())
