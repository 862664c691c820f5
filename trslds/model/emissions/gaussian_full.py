"""Gaussian channels with a full noise covariance. Gaps in a partly seen step are drawn; unseen steps are left out."""

import math
from collections.abc import Mapping

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.model.emissions.conditionals import Conditionals, Design, Evidence, Expected
from trslds.model.emissions.family import Family, GaussianEmission, mean_log
from trslds.model.hyperpriors import PooledNoise
from trslds.model.parameters import Parameters, Variable
from trslds.model.state import State
from trslds.numerics.compiled import kernel
from trslds.numerics.distributions import draw_inverse_wishart, inverse_wishart_log_density
from trslds.numerics.factors import factored
from trslds.numerics.streams import Key, new_key, normal


class FullGaussian(Family):
    ties_channels = True
    possible_variables = {  # noqa: RUF012
        "S": Variable(("channel", "channel_from"), "variance or covariance of the observation noise")
    }

    def mean(self, signal: Floats) -> Floats:
        return signal

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        return np.asarray(mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(p.S).mT)

    def log_density(self, p: Parameters, y: Floats, signal: Floats) -> Floats:
        seen = ~np.isnan(y)
        among = np.where(seen[:, :, None] & seen[:, None], 2 * math.pi * p.S, np.eye(len(p.S)))
        residual = np.where(seen, y - signal, 0)
        squares = 2 * math.pi * np.vecdot(residual, np.linalg.solve(among, residual[..., None])[..., 0])
        return np.asarray(-(squares + np.linalg.slogdet(among)[1]) / 2)

    def conditionals(self, design: Design) -> Conditionals:
        return _Conditionals(design)

    def for_filter(self, p: Parameters) -> GaussianEmission:
        S = p.S.diagonal().copy()
        noise = S, np.empty((len(S), 0)), S, math.inf, (p.S / np.sqrt(np.outer(S, S))).copy()
        return GaussianEmission(p.C.copy(), p.d.copy(), p.F.copy(), *noise)

    def in_units(self, noise: Mapping[str, Floats], scale: Floats) -> dict[str, Floats]:
        return {"S": noise["S"] * np.outer(scale, scale)}

    def traces(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"observation_noise": mean_log(draws["S"].diagonal(0, 1, 2))}


@kernel
def _fill_gaps(key: Key, values: Floats, signal: Floats, gaps: Bools, precision: Floats) -> float:
    """Draw each step's gaps given the rest of it, in place. Returns the log density of what was drawn."""
    channels, steps = values.shape
    factor, work, log_density = np.empty((channels, channels)), np.empty(channels), 0.0
    for step in range(steps):
        hidden = np.flatnonzero(gaps[:, step])
        for i, channel in enumerate(hidden):
            shift = 0.0
            for other in range(channels):
                if not gaps[other, step]:
                    shift -= precision[channel, other] * (values[other, step] - signal[other, step])
            for j in range(i + 1):
                entry = precision[channel, hidden[j]]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = math.sqrt(entry) if i == j else entry / factor[j, j]
                if j < i:
                    shift -= factor[i, j] * work[j]
            work[i] = shift / factor[i, i]
        for i in range(len(hidden) - 1, -1, -1):
            noise = normal(key, 2 * (step * channels + i))
            log_density += math.log(factor[i, i]) - 0.5 * (noise**2 + math.log(2 * math.pi))
            work[i] += noise
            for j in range(i + 1, len(hidden)):
                work[i] -= factor[j, i] * work[j]
            work[i] /= factor[i, i]
            values[hidden[i], step] = signal[hidden[i], step] + work[i]
    return log_density


class _Conditionals(Conditionals):
    """The auxiliary variables are the blocks of y with their gaps filled."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.values: list[Floats] = []
        self.gaps: list[Bools | None] = []
        # Row 1 of the evidence serves the steps that were seen at all, and row 0 the others.
        self.row = np.zeros(self.steps, np.int64)
        for span in self.spans:
            block = np.ascontiguousarray(design.scaling.apply(design.values[span]).T)
            missing = np.isnan(block)
            self.row[span] = ~missing.all(0)
            gaps = missing & ~missing.all(0)
            self.values.append(np.nan_to_num(block))
            self.gaps.append(gaps if gaps.any() else None)
        self.count = int(self.row.sum())
        self.pooled = PooledNoise(1, self.priors.observation_noise, self.priors.observation_noise_weight, self.count)
        self.weight = self.priors.observation_noise_weight or 1.0
        self.noise_freedom = self.channels + 1 + self.weight

    def first_scales(self) -> dict[str, Floats]:
        return super().first_scales() | {"centre": self.pooled.first(1e-3)[0]}

    def draw_scales(self, rng: np.random.Generator, state: State, jumps: bool = False) -> dict[str, Floats]:
        """One matrix says nothing of how alike several are, so only a common centre is learnt."""
        if self.pooled.centre is not None:
            return super().draw_scales(rng, state)
        rate = (1 + self.weight * np.trace(np.linalg.inv(state.noise["S"]))) / 2
        centre = rng.gamma((1 + self.channels * self.noise_freedom) / 2, size=(1, 1)) / rate
        return super().draw_scales(rng, state) | {"centre": centre}

    def _prior_scatter(self, state: State) -> Floats:
        return np.asarray(self.pooled.law(state.noise["centre"], self.weight)[1] * np.eye(self.channels))

    def expected(self, state: State) -> Expected:
        return Expected(self.signal(state), state.noise["S"].diagonal()[:, None])

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        return np.zeros((self.channels, self.latent + len(self.known))), {"S": 0.1 * np.eye(self.channels)}

    def augment(self, rng: np.random.Generator, state: State) -> list[Floats]:
        return self._fill([new_key(rng) for _ in self.blocks], state)[0]

    def _fill(self, keys: list[Key], state: State) -> tuple[list[Floats], float]:
        precision = np.asarray(np.linalg.inv(state.noise["S"]), np.float64)

        def of_block(block: int) -> tuple[Floats, float]:
            if (gaps := self.gaps[block]) is None:
                return self.values[block], 0.0
            values, signal = self.values[block].copy(), state.loadings @ self.regressors(state.x, block)
            return values, _fill_gaps(keys[block], values, signal, gaps, precision)

        filled, log_densities = zip(*self.threads.map(of_block, self.blocks), strict=True)
        return list(filled), sum(log_densities)

    def _seen_regressors(self, x: Floats, block: int) -> Floats:
        return self.regressors(x, block) * self.row[self.spans[block]]

    def _scatter(self, filled: list[Floats], x: Floats, loadings: Floats) -> Floats:
        def of_block(block: int) -> Floats:
            residual = filled[block] - loadings @ self._seen_regressors(x, block)
            return residual @ residual.T

        return self.threads.total(of_block, self.blocks)

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, None]:
        filled = self.augment(rng, state)

        def of_block(block: int) -> Floats:
            regressors = self._seen_regressors(state.x, block)
            return np.concatenate([regressors @ regressors.T, filled[block] @ regressors.T])

        gram, cross = np.split(self.threads.total(of_block, self.blocks), [state.loadings.shape[1]])
        # Every channel has the same prior, so along the noise's own axes the rows are independent.
        variances, axes = np.linalg.eigh(state.noise["S"])
        precision, shift = gram / variances[:, None, None], axes.T @ cross / variances[:, None]
        loadings = axes @ self.draw_loadings(rng, state, precision, shift)
        scatter = self._scatter(filled, state.x, loadings) + self._prior_scatter(state)
        S = draw_inverse_wishart(rng, np.array([self.noise_freedom + self.count]), scatter[None])[0]
        return state._replace(loadings=loadings, noise={**state.noise, "S": S}, auxiliary=filled), None

    def evidence(self, state: State) -> Evidence:
        C, offsets = np.split(state.loadings, [self.latent], axis=1)
        gain, h = np.linalg.solve(state.noise["S"], C).T, np.empty((self.latent, self.steps))

        def of_block(block: int) -> None:
            span = self.spans[block]
            h[:, span] = (gain @ state.auxiliary[block] - gain @ offsets @ self.known[:, span]) * self.row[span]

        self.threads.map(of_block, self.blocks)
        return Evidence(np.outer([0.0, 1.0], (gain @ C)[self.latent_pairs]).reshape(2, 1, -1), self.row, h)

    def log_likelihood(self, state: State) -> float:
        # p(seen) = p(seen, gaps) / p(gaps | seen), at any value of the gaps.
        (filled, of_gaps), S = self._fill([Key(0)] * len(self.blocks), state), state.noise["S"]
        misfit = np.trace(np.linalg.solve(S, self._scatter(filled, state.x, state.loadings)))
        return float(-0.5 * (misfit + self.count * np.linalg.slogdet(2 * math.pi * S)[1]) - of_gaps)

    def log_prior(self, state: State) -> float:
        S, centre = factored(state.noise["S"][None]), state.noise["centre"].item()
        of_noise = inverse_wishart_log_density(S, self.noise_freedom, self.weight * centre * np.eye(self.channels))
        if self.pooled.centre is None:
            of_noise -= (self.pooled.floor * S.inverse[0].trace() + math.log(centre) + centre) / 2
        return super().log_prior(state) + of_noise
