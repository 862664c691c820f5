"""Gaussian or Student channels with independent noise, which may be autoregressive."""

import math
from collections.abc import Mapping

import numpy as np

from trslds.arrays import Floats
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.emissions.conditionals import Conditionals, Design
from trslds.model.emissions.family import Family, GaussianEmission, mean_log
from trslds.model.emissions.steady_channels import SteadyChannels
from trslds.model.emissions.white_channels import WhiteChannels
from trslds.model.hyperpriors import student_log_density
from trslds.model.parameters import Parameters, Variable


class Gaussian(Family):
    """With p lags, the noise e = y - signal follows e[t] = Σ phi[l] e[t - 1 - l] + innovation, whose variance is S.

    In a trial's first p steps it is white, with `opening_variance`.
    """

    takes_lags = True
    possible_variables = {  # noqa: RUF012
        "S": Variable(("channel",), "variance or covariance of the observation noise"),
        "phi": Variable(("channel", "lag"), "weights of each channel's earlier noise in its next, latest first"),
        "opening_variance": Variable(("channel",), "variance of the noise in the first steps, which lack lags"),
        "channel_freedom": Variable((), "degrees of freedom of the channels' noise; S is then its squared scale"),
    }

    @property
    def variables(self) -> Mapping[str, Variable]:
        names = ["S"] + ["phi", "opening_variance"] * bool(self.options.lags)
        return {name: self.possible_variables[name] for name in names + ["channel_freedom"] * self.options.student}

    def mean(self, signal: Floats) -> Floats:
        return signal

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        if self.options.student:
            return mean + np.sqrt(p.S)[..., None, :] * rng.standard_t(p.channel_freedom[..., None, None], mean.shape)
        return mean + np.sqrt(p.S)[..., None, :] * rng.standard_normal(mean.shape)

    def log_density(self, p: Parameters, y: Floats, signal: Floats) -> Floats:
        squares, seen = (y - signal) ** 2 / p.S, ~np.isnan(y)
        if not self.options.student:
            return np.asarray(-np.nansum(squares + np.log(2 * math.pi * p.S), 1) / 2)
        terms = [student_log_density(row[~np.isnan(row)], 1, float(p.channel_freedom)) for row in squares]
        return np.asarray(terms - seen @ np.log(p.S) / 2)

    def conditionals(self, design: Design) -> Conditionals:
        _, _, lags, student = self.options
        if lags and not student:
            return SteadyChannels(design, lags)
        return ColouredChannels(design, lags, student) if student else WhiteChannels(design)

    def for_filter(self, p: Parameters) -> GaussianEmission:
        _, _, lags, student = self.options
        memory = (p.phi.copy(), p.opening_variance.copy()) if lags else (np.empty((len(p.S), 0)), p.S.copy())
        dof = float(p.channel_freedom) if student else math.inf
        return GaussianEmission(p.C.copy(), p.d.copy(), p.F.copy(), p.S.copy(), *memory, dof, np.empty((0, 0)))

    def in_units(self, noise: Mapping[str, Floats], scale: Floats) -> dict[str, Floats]:
        return {name: noise[name] * (scale**2 if name in ("S", "opening_variance") else 1) for name in self.variables}

    def traces(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        traces = {"observation_noise": mean_log(draws["S"])}
        if self.options.lags:
            traces["channel_memory"] = draws["phi"].sum(2).mean(1)
        return traces | ({"channel_freedom": np.log(draws["channel_freedom"])} if self.options.student else {})
