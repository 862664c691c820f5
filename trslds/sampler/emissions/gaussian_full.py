"""Gaussian channels with a full noise covariance. Gaps in a partly seen step are drawn; unseen steps are left out."""

import math

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.numerics.compiled import kernel
from trslds.numerics.distributions import draw_inverse_wishart, inverse_wishart_log_density
from trslds.numerics.streams import Key, new_key, normal
from trslds.sampler.emissions.base import Emission, Evidence
from trslds.sampler.state import State
from trslds.sampler.units import Scaling


@kernel
def _fill_gaps(key: Key, values: Floats, signal: Floats, gaps: Bools, precision: Floats) -> float:
    """Draw each step's gaps given the rest of it, in place. Returns the log density of what was drawn."""
    channels, steps = values.shape
    factor, work, log_density = np.empty((channels, channels)), np.empty(channels), 0.0
    for step in range(steps):
        hidden = np.flatnonzero(gaps[:, step])
        for i, channel in enumerate(hidden):
            pull = 0.0
            for other in range(channels):
                if not gaps[other, step]:
                    pull -= precision[channel, other] * (values[other, step] - signal[other, step])
            for j in range(i + 1):
                entry = precision[channel, hidden[j]]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = math.sqrt(entry) if i == j else entry / factor[j, j]
                if j < i:
                    pull -= factor[i, j] * work[j]
            work[i] = pull / factor[i, i]
        for i in range(len(hidden) - 1, -1, -1):
            noise = normal(key, 2 * (step * channels + i))
            log_density += math.log(factor[i, i]) - 0.5 * (noise**2 + math.log(2 * math.pi))
            work[i] += noise
            for j in range(i + 1, len(hidden)):
                work[i] -= factor[j, i] * work[j]
            work[i] /= factor[i, i]
            values[hidden[i], step] = signal[hidden[i], step] + work[i]
    return log_density


class FullGaussian(Emission):
    def load(self, values: Floats, scaling: Scaling) -> None:
        self.values: list[Floats] = []
        self.gaps: list[Bools | None] = []
        # Row 1 of the evidence serves the steps that were seen at all, and row 0 the others.
        self.row = np.zeros(len(values), np.int64)
        for span in self.spans:
            block = np.ascontiguousarray(scaling.apply(values[span]).T)
            missing = np.isnan(block)
            self.row[span] = ~missing.all(0)
            gaps = missing & ~missing.all(0)
            self.values.append(np.nan_to_num(block))
            self.gaps.append(gaps if gaps.any() else None)
        self.count = int(self.row.sum())
        self.noise_freedom = self.channels + 1 + self.priors.observation_noise_weight
        self.noise_scatter = self.priors.observation_noise * self.priors.observation_noise_weight

    def first_guess(self) -> tuple[Floats, Floats]:
        return np.zeros((self.channels, self.latent + len(self.drive))), 0.1 * np.eye(self.channels)

    def augment(self, rng: np.random.Generator, state: State) -> None:
        self._fill([new_key(rng) for _ in self.blocks], state)

    def _fill(self, keys: list[Key], state: State) -> float:
        precision = np.asarray(np.linalg.inv(state.spread), np.float64)

        def of_block(block: int) -> float:
            if (gaps := self.gaps[block]) is None:
                return 0.0
            signal = state.loadings @ self.regressors(state.x, block)
            return _fill_gaps(keys[block], self.values[block], signal, gaps, precision)

        return sum(self.threads.map(of_block, self.blocks))

    def _seen_regressors(self, x: Floats, block: int) -> Floats:
        return self.regressors(x, block) * self.row[self.spans[block]]

    def _scatter(self, x: Floats, loadings: Floats) -> Floats:
        def of_block(block: int) -> Floats:
            residual = self.values[block] - loadings @ self._seen_regressors(x, block)
            return residual @ residual.T

        return np.asarray(sum(self.threads.map(of_block, self.blocks)))

    def draw(self, rng: np.random.Generator, state: State) -> State:
        def of_block(block: int) -> Floats:
            regressors = self._seen_regressors(state.x, block)
            return np.concatenate([regressors @ regressors.T, self.values[block] @ regressors.T])

        self.augment(rng, state)
        gram, cross = np.split(np.asarray(sum(self.threads.map(of_block, self.blocks))), [state.loadings.shape[1]])
        # The prior is spherical, so along the noise's own axes the rows are independent.
        variances, axes = np.linalg.eigh(state.spread)
        loadings = axes @ self.draw_loadings(rng, gram / variances[:, None, None], axes.T @ cross / variances[:, None])
        scatter = self._scatter(state.x, loadings) + self.noise_scatter * np.eye(self.channels)
        spread = draw_inverse_wishart(rng, np.array([self.noise_freedom + self.count]), scatter[None])[0]
        return state._replace(loadings=loadings, spread=spread)

    def evidence(self, state: State) -> Evidence:
        weights, offsets = np.split(state.loadings, [self.latent], axis=1)
        gain = np.linalg.solve(state.spread, weights).T

        def of_block(block: int) -> None:
            span = self.spans[block]
            self.shift[:, span] = (gain @ self.values[block] - gain @ offsets @ self.drive[:, span]) * self.row[span]

        self.threads.map(of_block, self.blocks)
        return Evidence(np.outer([0.0, 1.0], (gain @ weights)[self.latent_pairs]), self.row, self.shift)

    def log_likelihood(self, state: State) -> float:
        # p(seen) = p(seen, gaps) / p(gaps | seen) at any value of the gaps, and `draw` redraws them first.
        of_gaps = self._fill([Key(0)] * len(self.blocks), state)
        misfit = np.trace(np.linalg.solve(state.spread, self._scatter(state.x, state.loadings)))
        return float(-0.5 * (misfit + self.count * np.linalg.slogdet(2 * math.pi * state.spread)[1]) - of_gaps)

    def log_prior(self, state: State) -> float:
        of_noise = inverse_wishart_log_density(state.spread[None], self.noise_freedom, self.noise_scatter)
        return super().log_prior(state) + of_noise
