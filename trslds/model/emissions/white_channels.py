"""The conditionals of Gaussian channels with white noise. Missing values are left out of the likelihood."""

import math

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.model.emissions.channels import Channels, LatestSums
from trslds.model.emissions.conditionals import Design, Evidence, Expected, apply_known
from trslds.model.state import State
from trslds.numerics.distributions import draw_gammas
from trslds.numerics.thin import add_mixtures, products


class WhiteChannels(Channels):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.values: list[Floats] = []  # zero where missing
        self.seen: list[Bools | None] = []  # None where a block misses nothing
        self._latest = LatestSums[tuple[Floats, Floats]]()
        self.counts, self.squares = np.zeros(self.channels), np.zeros(self.channels)
        # Complete blocks share row 0 of the evidence; in the others each step has a row.
        self.row, self.rows = np.zeros(self.steps, np.int64), 1
        for span in self.spans:
            block = np.ascontiguousarray(design.scaling.apply(design.values[span]).T)
            seen = np.isfinite(block)
            block[~seen] = 0
            self.values.append(block)
            self.seen.append(None if seen.all() else seen)
            self.counts += seen.sum(1)
            self.squares += np.vecdot(block, block)
            if not seen.all():
                self.row[span] = self.rows + np.arange(block.shape[1])
                self.rows += block.shape[1]

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Each channel's (regressor, regressor) and (regressor,) sums over the steps at which it was seen."""

        def of_block(block: int) -> tuple[Floats, Floats]:
            regressors, seen = self.regressors(x, block), self.seen[block]
            if seen is None:
                grams = products(regressors, regressors)[self.regressor_pairs][None]
            else:
                grams = self.weighted_grams(regressors, seen.astype(np.float64))
            return grams, products(self.values[block], regressors)

        grams, crosses = zip(*self.threads.map(of_block, self.blocks), strict=True)
        return self.unpack(np.asarray(sum(grams))), np.asarray(sum(crosses))

    def residual_squares(self, loadings: Floats, grams: Floats, crosses: Floats) -> Floats:
        return np.asarray(self.squares + np.vecdot(loadings, (grams @ loadings[..., None])[..., 0] - 2 * crosses))

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, None]:
        (grams, crosses), S = self._latest.of(state.x, self.moments), state.noise["S"]
        loadings = self.draw_loadings(rng, state, grams / S[:, None, None], crosses / S[:, None])
        shape, scale = self.noise_law(state)
        S = (scale + self.residual_squares(loadings, grams, crosses) / 2) / draw_gammas(rng, shape + self.counts / 2)
        return state._replace(loadings=loadings, noise={**state.noise, "S": S}), None

    def expected(self, state: State) -> Expected:
        return Expected(self.signal(state), state.noise["S"][:, None])

    def evidence(self, state: State) -> Evidence:
        gain = np.divide(state.loadings[:, : self.latent].T, state.noise["S"], order="C")
        offsets = state.loadings[:, self.latent :]
        outer = self.outer_products(state.loadings) / state.noise["S"][:, None]
        J, h = np.empty((self.rows, 1, outer.shape[1])), np.empty((self.latent, self.steps))
        J[0], on_known = outer.sum(0), gain @ offsets

        def of_block(block: int) -> None:
            span, seen = self.spans[block], self.seen[block]
            if seen is None:
                h[:, span] = apply_known(-on_known, self.known[:, span])
                add_mixtures(gain, self.values[block], h, span.start)
            else:
                h[:, span] = gain @ (self.values[block] - seen * apply_known(offsets, self.known[:, span]))
                first = self.row[span.start]
                J[first : first + seen.shape[1], 0] = seen.T @ outer

        self.threads.map(of_block, self.blocks)
        return Evidence(J, self.row, h)

    def log_likelihood(self, state: State) -> float:
        squares, S = self.residual_squares(state.loadings, *self._latest.of(state.x, self.moments)), state.noise["S"]
        return float(squares @ (1 / S) + self.counts @ np.log(2 * math.pi * S)) / -2

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        (grams, crosses), S = self.moments(mean), state.noise["S"]
        offsets = state.loadings.copy()
        offsets[:, : self.latent] = 0
        totals = np.tile(covariance[0], (self.channels, 1))
        for span, seen in zip(self.spans, self.seen, strict=True):
            if seen is not None:
                totals += seen @ covariance[self.row[span]]
        posterior_cov = np.vecdot(totals, self.variance_weights(state.loadings))
        at_zero, misfit = (self.residual_squares(each, grams, crosses) for each in (offsets, state.loadings))
        return float(-np.sum(self.counts * np.log(S) + at_zero / S) / 2), (
            (misfit + posterior_cov) / S - self.counts
        ) / 2
