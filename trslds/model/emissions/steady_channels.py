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
        # A step's evidence depends only on which of the next few steps open a trial.
        ahead = sliding_window_view(np.pad(self.inner, (0, lags)), lags + 1)
        self.patterns, self.row = np.unique(ahead, axis=0, return_inverse=True)
        self.shared_rows = len(self.patterns)

    def regression(self, state: State) -> tuple[Floats, Floats]:
        phi, (S, opening) = state.noise["phi"], (state.noise[name][:, None] for name in ("S", "opening_variance"))
        regressors, taps = np.concatenate([state.x, self.known]), ar.taps_of(phi)
        width, firsts = len(regressors), regressors[:, self.opening]
        lagged = np.concatenate([np.roll(regressors, lag, 1) * self.inner for lag in range(self.lags + 1)])
        grams = (lagged @ lagged.T).reshape(self.lags + 1, width, self.lags + 1, width)
        precision = np.tensordot(taps[:, :, None] * taps[:, None] / S[..., None], grams, ([1, 2], [0, 2]))

        def of_part(part: slice) -> Floats:
            weighted = self._over_variances(state, part, ar.innovations(self.values[part], phi[part], self.inner))
            return products(self._spread_back(state, part, weighted), regressors)

        return precision + firsts @ firsts.T / opening[..., None], self._by_part(of_part)

    def _pattern_bands(self, state: State, of_inner: Floats, of_opening: Floats) -> Floats:
        """(channel, lag + 1, pattern), from each channel's precision of the two kinds of innovation."""
        inner = self.patterns.ravel()
        precision = np.where(inner > 0, of_inner[:, None], of_opening[:, None])
        return ar.precision_bands(precision, state.noise["phi"], inner)[..., :: self.lags + 1]

    def evidence(self, state: State) -> Evidence:
        bands = self._pattern_bands(state, 1 / state.noise["S"], 1 / state.noise["opening_variance"])
        J = np.ascontiguousarray(bands.T @ self.outer_products(state.loadings))
        return Evidence(J, self.row, self._shift(state))

    def _covariance_terms(self, state: State, covariance: Floats) -> Floats:
        bands = self._pattern_bands(state, 1 / state.noise["S"], np.zeros(self.channels))
        return np.asarray(np.vecdot(bands, np.tensordot(self.variance_weights(state.loadings), covariance, (1, 2)).mT))
