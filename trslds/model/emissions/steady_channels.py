"""Autoregressive channels that are Gaussian and miss no value. Nearly all steps are then alike, which saves work."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trslds.arrays import Floats
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.emissions.conditionals import Design, Evidence
from trslds.model.state import State
from trslds.numerics import autoregression as ar
from trslds.numerics.thin import products


class SteadyChannels(ColouredChannels):
    def __init__(self, design: Design, lags: int) -> None:
        super().__init__(design, lags, student=False)
        self.opening = np.flatnonzero(self.inner == 0)
        # A step's evidence depends only on which of the next few steps open a trial.
        ahead = sliding_window_view(np.pad(self.inner, (0, lags)), lags + 1)
        self.patterns, self.row = np.unique(ahead, axis=0, return_inverse=True)
        self.shared_rows = len(self.patterns)

    def _over_variances(self, state: State, values: Floats) -> Floats:
        """In place."""
        opening = values[:, self.opening] / state.noise["opening_variance"][:, None]
        values /= state.noise["S"][:, None]
        values[:, self.opening] = opening
        return values

    def regression(self, state: State) -> tuple[Floats, Floats]:
        phi, (S, opening) = state.noise["phi"], (state.noise[name][:, None] for name in ("S", "opening_variance"))
        regressors, taps = np.concatenate([state.x, self.known]), np.column_stack([np.ones(len(phi)), -phi])
        width, firsts = len(regressors), regressors[:, self.opening]
        lagged = np.concatenate([np.roll(regressors, lag, 1) * self.inner for lag in range(self.lags + 1)])
        grams = (lagged @ lagged.T).reshape(self.lags + 1, width, self.lags + 1, width)
        precision = np.tensordot(taps[:, :, None] * taps[:, None] / S[..., None], grams, ([1, 2], [0, 2]))
        pull = ar.spread_back(
            self._over_variances(state, ar.innovations(self.values, phi, self.inner)), phi, self.inner
        )
        return precision + firsts @ firsts.T / opening[..., None], products(pull, regressors)

    def evidence(self, state: State) -> Evidence:
        phi, inner = state.noise["phi"], self.patterns.ravel()
        precision = 1 / np.where(inner > 0, state.noise["S"][:, None], state.noise["opening_variance"][:, None])
        bands = ar.precision_bands(precision, phi, inner)[..., :: self.lags + 1]
        pull = ar.spread_back(self._over_variances(state, self._at_origin(state)), phi, self.inner)
        J = np.ascontiguousarray(bands.T @ self.outer_products(state.loadings))
        return Evidence(J, self.row, state.loadings[:, : self.latent].T @ pull)

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        phi, S, products = state.noise["phi"], state.noise["S"], self.variance_weights(state.loadings)
        inner = self.patterns.ravel()
        bands = ar.precision_bands(np.tile(inner, (len(S), 1)), phi, inner)[..., :: self.lags + 1]
        blur = np.vecdot(bands, np.tensordot(products, covariance, (1, 2)).mT)
        misfit = self._innovations(state._replace(x=mean)) ** 2 @ self.inner + 2 * blur.sum(1) - blur[:, 0]
        at_zero = self._at_origin(state) ** 2 @ self.inner
        return float(-np.sum(self.counts * np.log(S) + at_zero / S) / 2), (misfit / S - self.counts) / 2
