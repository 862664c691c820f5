"""Autoregressive channels that are Gaussian. Nearly all steps are then alike, which saves work.

A channel that misses no value enters only through its lagged sums of products with the regressors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trslds.arrays import Bools, Floats
from trslds.model.emissions.channels import LatestSums
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.emissions.conditionals import Design
from trslds.model.state import State
from trslds.numerics import autoregression as ar


class _Moments(NamedTuple):
    """Sums of products with the regressors [x, known]. Those by lag are over the steps that have all their lags."""

    grams: Floats  # (regressor, lag + 1, regressor, lag + 1)
    crosses: Floats  # (channel, lag + 1, regressor, lag + 1)
    openings: Floats  # (regressor, opening step): the regressors themselves


class SteadyChannels(ColouredChannels):
    def __init__(self, design: Design, lags: int) -> None:
        super().__init__(design, lags, student=False)
        # A step's evidence depends only on which of the next few steps open a trial, and on what the last few missed.
        ahead = sliding_window_view(np.pad(self.inner, (0, lags)), lags + 1)
        self._patterns, kinds = np.unique(ahead, axis=0, return_inverse=True)
        missed = np.unique(np.packbits(self.seen[self.gappy].T, 1), axis=0, return_inverse=True)[1]
        keys = np.column_stack([kinds, *(np.roll(missed, lag) for lag in range(lags + 1))])
        _, self._examples, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.row, self._kinds = 1 + row, kinds[self._examples]
        runs = np.split(self.gappy, 1 + np.flatnonzero(np.diff(self.gappy) > 1))
        self._gappy_parts = [slice(run[0], run[-1] + 1) for run in runs if len(run)]
        self._latest = LatestSums[_Moments]()
        self._squares_by_lag = ar.lagged_moments(self.values, self.inner[None], lags)
        self._outside_values = self._outside(self.values)

    def _outside(self, rows: Floats) -> Floats:
        """(row × (lag + 1), step): the lagged values at the steps that open a trial, and at those just past the end."""
        steps = np.r_[self.opening, self.steps : self.steps + self.lags] - np.arange(self.lags + 1)[:, None]
        inside = (steps >= 0) & (steps < self.steps)
        return np.asarray(rows.take(steps, 1, mode="clip") * inside).reshape(-1, steps.shape[1])

    def _moments(self, x: Floats) -> _Moments:
        """Over all steps, a sum depends only on the difference of its two lags. Those outside are then taken off."""
        regressors, lags = np.concatenate([x, self.known]), np.arange(self.lags + 1)
        shifted = sliding_window_view(np.pad(regressors, ((0, 0), (self.lags, self.lags))), self.steps, 1)

        def of_span(span: slice) -> Floats:
            others = shifted[..., span].reshape(-1, span.stop - span.start).T
            return np.vstack([regressors[:, span] @ others, self.values[:, span] @ others])

        by_shift = self.threads.total(of_span, self.spans).reshape(-1, *shifted.shape[:2])
        sums, outside = by_shift[..., self.lags + lags[:, None] - lags].swapaxes(1, 2), self._outside(regressors)
        sums -= np.vstack([outside @ outside.T, self._outside_values @ outside.T]).reshape(sums.shape)
        return _Moments(sums[: len(regressors)], sums[len(regressors) :], regressors[:, self.opening])

    def regression(self, state: State) -> tuple[Floats, Floats]:
        (grams, crosses, openings), taps = self._latest.of(state.x, self._moments), ar.taps_of(state.noise["phi"])
        pairs = taps[:, :, None] * taps[:, None] / state.noise["S"][:, None, None]
        of_openings = 1 / state.noise["opening_variance"][:, None]
        precision = np.tensordot(pairs, grams, ([1, 2], [1, 3])) + openings @ openings.T * of_openings[..., None]
        shift = np.einsum("nlm,nlim->ni", pairs, crosses) + self.values[:, self.opening] @ openings.T * of_openings
        for part in self._gappy_parts:
            moments = self._regression_moments(state, part)
            precision[part], shift[part] = moments[:, :-1, :-1], moments[:, :-1, -1]
        return precision, shift

    def noise_moments(self, state: State) -> Floats:
        (grams, crosses, openings), loadings = self._latest.of(state.x, self._moments), state.loadings
        half = np.einsum("nlim,ni->nlm", np.tensordot(loadings, grams, 1) / 2 - crosses, loadings)
        opening = np.square(self.values[:, self.opening] - loadings @ openings).sum(1)
        totals = np.column_stack([opening, (self._squares_by_lag + half + half.mT).reshape(self.channels, -1)])
        for part in self._gappy_parts:
            totals[part] = self._noise_moments(state, part)
        return totals

    @cached_property
    def _seen_pairs(self) -> Bools:
        """At one step of each row."""
        seen = self.seen[:, (self._examples - np.arange(self.lags + 1)[:, None]) % self.steps]
        return np.asarray(seen & seen[:, :1])

    def _bands(self, state: State, part: slice) -> Floats:
        inner, (S, opening) = self._patterns.ravel(), (state.noise[name][part] for name in ("S", "opening_variance"))
        bands = ar.precision_bands(1 / np.where(inner, S[:, None], opening[:, None]), state.noise["phi"][part], inner)
        return np.asarray(bands.take(self._kinds * (self.lags + 1), 2) * self._seen_pairs[part])
