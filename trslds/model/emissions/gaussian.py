"""Gaussian channels with independent noise. Missing values are left out of the likelihood."""

import math
from collections.abc import Mapping

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.model.emissions.conditionals import Conditionals, Design, Evidence
from trslds.model.emissions.family import Family, GaussianStep, mean_log
from trslds.model.parameters import Parameters, Variable
from trslds.model.state import State
from trslds.numerics.distributions import inverse_gamma_log_density


class Gaussian(Family):
    variables = {"S": Variable(("channel",), "variance or covariance of the observation noise")}  # noqa: RUF012

    def mean(self, signal: Floats) -> Floats:
        return signal

    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        return mean + np.sqrt(p.S)[..., None, :] * rng.standard_normal(mean.shape)

    def log_density(self, p: Parameters, y: Floats, signal: Floats) -> Floats:
        return np.asarray(-np.nansum((y - signal) ** 2 / p.S + np.log(2 * math.pi * p.S), 1) / 2)

    def conditionals(self, design: Design) -> Conditionals:
        return _Conditionals(design)

    def filter_step(self, p: Parameters) -> GaussianStep:
        return GaussianStep(p.C.copy(), p.d.copy(), p.F.copy(), np.sqrt(p.S), np.empty((0, 0)))

    def in_units(self, noise: Mapping[str, Floats], scale: Floats) -> dict[str, Floats]:
        return {"S": noise["S"] * scale**2}

    def traces(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"observation_noise": mean_log(draws["S"])}


class _Conditionals(Conditionals):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.values: list[Floats] = []  # zero where missing
        self.seen: list[Bools | None] = []  # None where a block misses nothing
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
        # Many channels pin x down, and S with it.
        self.collapsed = "S" if self.channels <= 3 * self.latent else ""
        weight = self.priors.observation_noise_weight
        self.noise_shape, self.noise_scale = 1 + weight / 2, weight * self.priors.observation_noise / 2

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        return np.zeros((self.channels, self.latent + len(self.known))), {"S": np.full(self.channels, 0.1)}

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

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, None]:
        (grams, crosses), S = self.moments(state.x), state.noise["S"]
        loadings = self.draw_loadings(rng, state, grams / S[:, None, None], crosses / S[:, None])
        scale = self.noise_scale + self.residual_squares(loadings, grams, crosses) / 2
        return state._replace(
            loadings=loadings, noise={"S": scale / rng.gamma(self.noise_shape + self.counts / 2)}
        ), None

    def evidence(self, state: State) -> Evidence:
        gain, offsets = state.loadings[:, : self.latent].T / state.noise["S"], state.loadings[:, self.latent :]
        products = self.outer_products(state.loadings) / state.noise["S"][:, None]
        J, h = np.empty((self.rows, 1, products.shape[1])), np.empty((self.latent, self.steps))
        J[0] = products.sum(0)

        def of_block(block: int) -> None:
            span, seen = self.spans[block], self.seen[block]
            if seen is None:
                np.matmul(gain, self.values[block], out=h[:, span])
                h[:, span] -= _apply(gain @ offsets, self.known[:, span])
            else:
                h[:, span] = gain @ (self.values[block] - seen * _apply(offsets, self.known[:, span]))
                first = self.row[span.start]
                J[first : first + seen.shape[1], 0] = seen.T @ products

        self.threads.map(of_block, self.blocks)
        return Evidence(J, self.row, h)

    def log_likelihood(self, state: State) -> float:
        squares, S = self.residual_squares(state.loadings, *self.moments(state.x)), state.noise["S"]
        return float(-0.5 * np.sum(squares / S + self.counts * np.log(2 * math.pi * S)))

    def log_prior(self, state: State) -> float:
        return super().log_prior(state) + inverse_gamma_log_density(
            state.noise["S"], self.noise_shape, self.noise_scale
        )

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        (grams, crosses), S = self.moments(mean), state.noise["S"]
        offsets = state.loadings.copy()
        offsets[:, : self.latent] = 0
        totals = np.tile(covariance[0, 0], (self.channels, 1))
        for span, seen in zip(self.spans, self.seen, strict=True):
            if seen is not None:
                totals += seen @ covariance[self.row[span], 0]
        rows, columns = self.latent_pairs
        blur = np.vecdot(totals * np.where(rows == columns, 1, 2), self.outer_products(state.loadings))
        shape = self.noise_shape + self.counts / 2
        at_zero = self.noise_scale + self.residual_squares(offsets, grams, crosses) / 2
        expected = self.noise_scale + (self.residual_squares(state.loadings, grams, crosses) + blur) / 2
        return float(-np.sum(shape * np.log(S) + at_zero / S)), expected / S - shape


def _apply(weights: Floats, known: Floats) -> Floats:
    """weights @ known. With no inputs that is a row of ones, and broadcasting is quicker."""
    return weights if len(known) == 1 else weights @ known
