"""Gaussian channels with independent noise. Missing values are left out of the likelihood."""

import math

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.numerics.distributions import inverse_gamma_log_density
from trslds.sampler.emissions.base import Emission, Evidence
from trslds.sampler.state import State
from trslds.sampler.units import Scaling


class Gaussian(Emission):
    def load(self, values: Floats, scaling: Scaling) -> None:
        self.values: list[Floats] = []  # zero where missing
        self.seen: list[Bools | None] = []  # None where a block misses nothing
        self.counts, self.squares = np.zeros(self.channels), np.zeros(self.channels)
        # Complete blocks share row 0 of the evidence; in the others each step has a row.
        self.row, rows = np.zeros(len(values), np.int64), 1
        for span in self.spans:
            block = np.ascontiguousarray(scaling.apply(values[span]).T)
            seen = np.isfinite(block)
            block[~seen] = 0
            self.values.append(block)
            self.seen.append(None if seen.all() else seen)
            self.counts += seen.sum(1)
            self.squares += np.vecdot(block, block)
            if not seen.all():
                self.row[span] = rows + np.arange(block.shape[1])
                rows += block.shape[1]
        self.precision = np.empty((rows, len(self.latent_pairs[0])))
        weight = self.priors.observation_noise_weight
        self.noise_shape, self.noise_scale = 1 + weight / 2, weight * self.priors.observation_noise / 2

    def first_guess(self) -> tuple[Floats, Floats]:
        return np.zeros((self.channels, self.latent + len(self.drive))), np.full(self.channels, 0.1)

    def augment(self, rng: np.random.Generator, state: State) -> None:
        """The family is Gaussian already."""

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Each channel's (regressor, regressor) and (regressor,) sums over the steps at which it was seen."""

        def of_block(block: int) -> tuple[Floats, Floats]:
            regressors, seen = self.regressors(x, block), self.seen[block]
            if seen is None:
                grams = np.vecdot(regressors[:, None], regressors)[self.regressor_pairs][None]
            else:
                grams = self.weighted_grams(regressors, seen.astype(np.float64))
            return grams, self.values[block] @ regressors.T

        grams, crosses = zip(*self.threads.map(of_block, self.blocks), strict=True)
        return self.unpack(np.asarray(sum(grams))), np.asarray(sum(crosses))

    def residual_squares(self, loadings: Floats, grams: Floats, crosses: Floats) -> Floats:
        return np.asarray(self.squares + np.vecdot(loadings, (grams @ loadings[..., None])[..., 0] - 2 * crosses))

    def draw(self, rng: np.random.Generator, state: State) -> State:
        grams, crosses = self.moments(state.x)
        loadings = self.draw_loadings(rng, grams / state.spread[:, None, None], crosses / state.spread[:, None])
        scale = self.noise_scale + self.residual_squares(loadings, grams, crosses) / 2
        return state._replace(loadings=loadings, spread=scale / rng.gamma(self.noise_shape + self.counts / 2))

    def evidence(self, state: State) -> Evidence:
        gain = state.loadings[:, : self.latent].T / state.spread
        offsets = state.loadings[:, self.latent :]
        products = self.outer_products(state.loadings) / state.spread[:, None]
        self.precision[0] = products.sum(0)

        def of_block(block: int) -> None:
            span, seen = self.spans[block], self.seen[block]
            if seen is None:
                np.matmul(gain, self.values[block], out=self.shift[:, span])
                self.shift[:, span] -= _apply(gain @ offsets, self.drive[:, span])
            else:
                self.shift[:, span] = gain @ (self.values[block] - seen * _apply(offsets, self.drive[:, span]))
                first = self.row[span.start]
                self.precision[first : first + seen.shape[1]] = seen.T @ products

        self.threads.map(of_block, self.blocks)
        return Evidence(self.precision, self.row, self.shift)

    def log_likelihood(self, state: State) -> float:
        squares = self.residual_squares(state.loadings, *self.moments(state.x))
        return float(-0.5 * np.sum(squares / state.spread + self.counts * np.log(2 * math.pi * state.spread)))

    def noise_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        """With x integrated out: the terms of the log posterior of log S that `evidence` leaves out, and the
        gradient of the whole. `covariance` totals x's over the steps of each row of the evidence."""
        grams, crosses = self.moments(mean)
        offsets = state.loadings.copy()
        offsets[:, : self.latent] = 0
        totals = np.tile(covariance[0], (self.channels, 1))
        for span, seen in zip(self.spans, self.seen, strict=True):
            if seen is not None:
                totals += seen @ covariance[self.row[span]]
        rows, columns = self.latent_pairs
        blur = np.vecdot(totals * np.where(rows == columns, 1, 2), self.outer_products(state.loadings))
        shape = self.noise_shape + self.counts / 2
        at_zero = self.noise_scale + self.residual_squares(offsets, grams, crosses) / 2
        expected = self.noise_scale + (self.residual_squares(state.loadings, grams, crosses) + blur) / 2
        return float(-np.sum(shape * np.log(state.spread) + at_zero / state.spread)), expected / state.spread - shape

    def log_prior(self, state: State) -> float:
        return super().log_prior(state) + inverse_gamma_log_density(state.spread, self.noise_shape, self.noise_scale)


def _apply(weights: Floats, drive: Floats) -> Floats:
    """weights @ drive. With no inputs the drive is a row of ones, and broadcasting is quicker."""
    return weights if len(drive) == 1 else weights @ drive
