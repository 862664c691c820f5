"""Counts with the likelihood exp(ψ)^y / (1 + exp(ψ))^b, made Gaussian by a Pólya-gamma variable each.

Here ψ = signal - offset and b = base + slope × y, where the family sets each channel's offset and base, and the slope.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.numerics.compiled import kernel
from trslds.numerics.elementary import log_sigmoid
from trslds.numerics.polya_gamma import draw_polya_gamma
from trslds.numerics.streams import Key, new_key
from trslds.numerics.tiles import combine, total_of
from trslds.sampler.emissions.base import Emission, Evidence
from trslds.sampler.state import State
from trslds.sampler.units import Scaling

Counts = NDArray[np.float32]  # exact up to the largest count allowed; NaN is missing


class Link(NamedTuple):
    offset: Floats  # (channel,)
    base: Floats  # (channel,)
    slope: float


@kernel
def _augment(
    key: Key, counts: Counts, regressors: Floats, loadings: Floats, link: Link, omega: Floats, pull: Floats
) -> None:
    """Each count's potential on its signal s becomes exp(pull s - omega s² / 2)."""
    channels, steps = counts.shape
    shape, tilt = np.empty((channels, steps)), pull
    for channel in range(channels):
        combine(loadings[channel], regressors, steps, tilt[channel])
        offset, base = link.offset[channel], link.base[channel]
        for step in range(steps):
            count = counts[channel, step]
            shape[channel, step] = base + link.slope * count if count >= 0 else 0.0
            tilt[channel, step] -= offset
    draw_polya_gamma(key, shape.ravel(), tilt.ravel(), omega.ravel())
    for channel in range(channels):
        offset = link.offset[channel]
        for step in range(steps):
            count = counts[channel, step]
            seen = count - shape[channel, step] / 2 + omega[channel, step] * offset
            pull[channel, step] = seen if count >= 0 else 0.0


@kernel
def _log_kernels(counts: Counts, regressors: Floats, loadings: Floats, link: Link) -> Floats:
    channels, steps = counts.shape
    totals, work = np.empty(channels), np.empty(steps)
    for channel in range(channels):
        combine(loadings[channel], regressors, steps, work)
        offset, base = link.offset[channel], link.base[channel]
        for step in range(steps):
            count, tilt = counts[channel, step], work[step] - offset
            term = count * tilt + (base + link.slope * count) * log_sigmoid(-tilt)
            work[step] = term if count >= 0 else 0.0
        totals[channel] = total_of(work, steps)
    return totals


class CountEmission(Emission):
    block_values = 1 << 15

    @abstractmethod
    def link(self, spread: Floats) -> Link: ...

    @abstractmethod
    def log_coefficients(self, spread: Floats) -> Floats:
        """The log of the factor that does not depend on ψ, for each entry of the histogram."""

    def load(self, values: Floats, scaling: Scaling) -> None:
        self.counts = [np.ascontiguousarray(values[span].T, np.float32) for span in self.spans]
        self.omega = [np.empty(block.shape) for block in self.counts]
        self.pull = [np.empty(block.shape) for block in self.counts]
        self.row = np.arange(len(values))
        self.precision = np.empty((len(values), len(self.latent_pairs[0])))
        # A histogram of each channel's counts, end to end.
        tallies = [np.unique(column[np.isfinite(column)], return_counts=True) for column in values.T]
        self.histogram_channel = np.repeat(np.arange(self.channels), [len(count) for count, _ in tallies])
        self.histogram_count, self.histogram_times = (np.concatenate(part) for part in zip(*tallies, strict=True))
        self.seen = self.by_channel(np.ones(len(self.histogram_count)))
        self.mean_count = (self.by_channel(self.histogram_count) + 0.5) / (self.seen + 1)

    def by_channel(self, terms: Floats) -> Floats:
        """Each channel's total of a term that is given for each entry of the histogram."""
        return np.bincount(self.histogram_channel, terms * self.histogram_times, self.channels).astype(np.float64)

    def constant_loadings(self, signal: Floats) -> Floats:
        return np.column_stack([np.zeros((self.channels, self.latent + len(self.drive) - 1)), signal])

    def _augmented(self, rng: np.random.Generator, state: State, moments: bool) -> list[Floats]:
        link, keys = self.link(state.spread), [new_key(rng) for _ in self.blocks]

        def of_block(block: int) -> Floats:
            regressors, omega, pull = self.regressors(state.x, block), self.omega[block], self.pull[block]
            _augment(keys[block], self.counts[block], regressors, state.loadings, link, omega, pull)
            return np.hstack([self.weighted_grams(regressors, omega), pull @ regressors.T]) if moments else np.empty(0)

        return self.threads.map(of_block, self.blocks)

    def augment(self, rng: np.random.Generator, state: State) -> None:
        self._augmented(rng, state, moments=False)

    def draw(self, rng: np.random.Generator, state: State) -> State:
        moments = np.asarray(sum(self._augmented(rng, state, moments=True)))
        pairs, shift = np.split(moments, [len(self.regressor_pairs[0])], axis=1)
        return state._replace(loadings=self.draw_loadings(rng, self.unpack(pairs), shift))

    def evidence(self, state: State) -> Evidence:
        weights = np.ascontiguousarray(state.loadings[:, : self.latent].T)
        products = self.outer_products(state.loadings)
        # (latent × known regressor, channel): what each unit of omega takes from the shift.
        drags = (weights[:, None] * state.loadings[:, self.latent :].T).reshape(-1, self.channels)

        def of_block(block: int) -> None:
            span, omega = self.spans[block], self.omega[block]
            np.matmul(omega.T, products, out=self.precision[span])
            drag = (drags @ omega).reshape(self.latent, len(self.drive), -1) * self.drive[:, span]
            self.shift[:, span] = weights @ self.pull[block] - drag.sum(1)

        self.threads.map(of_block, self.blocks)
        return Evidence(self.precision, self.row, self.shift)

    def channel_log_likelihoods(self, state: State) -> Floats:
        link = self.link(state.spread)

        def of_block(block: int) -> Floats:
            return _log_kernels(self.counts[block], self.regressors(state.x, block), state.loadings, link)

        return self.by_channel(self.log_coefficients(state.spread)) + sum(self.threads.map(of_block, self.blocks))

    def log_likelihood(self, state: State) -> float:
        return float(self.channel_log_likelihoods(state).sum())
