"""What the families of counts share: a likelihood of the form of `Link`, and its Pólya-gamma variables."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Conditionals, Design, Evidence
from trslds.model.emissions.count_likelihood import Counts, Expansion, expand, log_kernels
from trslds.model.emissions.family import MAX_COUNT, CountEmission, Family, Link, not_count
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.numerics.compiled import kernel
from trslds.numerics.polya_gamma import draw_polya_gamma
from trslds.numerics.recycling import Recycler
from trslds.numerics.streams import Key, new_key
from trslds.numerics.thin import products
from trslds.trials import Trials

Noise = Mapping[str, Floats]


class CountFamily(Family):
    counts = True

    @abstractmethod
    def link(self, noise: Noise, channels: int) -> Link: ...

    @abstractmethod
    def log_coefficient(self, noise: Noise, y: Floats, channel: Ints) -> Floats:
        """The log of the likelihood's factor that does not depend on the signal, for each count of `y`."""

    @abstractmethod
    def signal_for(self, mean: Floats) -> Floats:
        """The inverse of `mean`."""

    @abstractmethod
    def constant_rate_log_likelihood(self, y: Floats) -> float:
        """Of `y` (step, channel), if each channel fires at its own mean rate there."""

    def check(self, trials: Trials) -> None:
        most = int(min(self.largest, MAX_COUNT))
        rule = f"emission {self.options.emission!r} takes whole numbers from 0 to {most}"
        trials.refuse(lambda block: not_count(block) | (block > most), rule)

    def log_coefficients(self, p: Parameters, y: Floats) -> Floats:
        """(point,): the total of `log_coefficient` over `y` (point, channel). A count of zero has none."""
        point, channel = np.nonzero(y > 0)
        terms = self.log_coefficient(p.as_dict(), y[point, channel], channel)
        return np.bincount(point, terms, len(y)).astype(np.float64)

    def log_density(self, p: Parameters, y: Floats, signal: Floats) -> Floats:
        link = self.link(p.as_dict(), len(p.d))
        tilt = signal - link.offset
        terms = y * tilt - (link.base + link.slope * y) * (np.logaddexp(0, tilt) if link.logistic else np.exp(tilt))
        return np.asarray(np.nansum(terms, 1) + self.log_coefficients(p, y))

    def conditionals(self, design: Design) -> Conditionals:
        return CountConditionals(design, self)

    def for_filter(self, p: Parameters) -> CountEmission:
        return CountEmission(p.C.T.copy(), p.d.copy(), p.F.copy(), self.link(p.as_dict(), len(p.d)))


class Augmented(NamedTuple):
    """A block's counts, each as the potential exp(kappa s - omega s² / 2) on its signal s."""

    omega: Floats  # (channel, step)
    kappa: Floats  # (channel, step)


@kernel
def _augment(key: Key, counts: Counts, signal: Floats, link: Link, out: Augmented) -> None:
    """It overwrites the signal."""
    (channels, steps), (omega, kappa), shape = counts.shape, out, np.empty(counts.shape)
    for channel in range(channels):
        offset, base = link.offset[channel], link.base[channel]
        for step in range(steps):
            count = counts[channel, step]
            shape[channel, step] = base + link.slope * count if count >= 0 else 0.0
            signal[channel, step] -= offset
    draw_polya_gamma(key, shape.ravel(), signal.ravel(), omega.ravel())
    for channel in range(channels):
        offset = link.offset[channel]
        for step in range(steps):
            count = counts[channel, step]
            seen = count - shape[channel, step] / 2 + omega[channel, step] * offset
            kappa[channel, step] = seen if count >= 0 else 0.0


class CountConditionals(Conditionals):
    """The auxiliary variables are an `Augmented` for each block."""

    block_values = 1 << 15

    def __init__(self, design: Design, family: CountFamily) -> None:
        super().__init__(design)
        self.family, self.row = family, np.arange(self.steps)
        self.counts = [np.ascontiguousarray(design.values[span].T, np.float32) for span in self.spans]
        self._augmented_memory, self._precision_memory = Recycler(), Recycler()
        # A histogram of each channel's counts, end to end.
        tallies = [np.unique(column[np.isfinite(column)], return_counts=True) for column in design.values.T]
        self.histogram_channel = np.repeat(np.arange(self.channels), [len(count) for count, _ in tallies])
        self.histogram_count, self.histogram_times = (np.concatenate(part) for part in zip(*tallies, strict=True))
        self.seen = self.by_channel(np.ones(len(self.histogram_count)))
        self.mean_count = (self.by_channel(self.histogram_count) + 0.5) / (self.seen + 1)

    def by_channel(self, terms: Floats) -> Floats:
        """Each channel's total of a term that is given for each entry of the histogram."""
        return np.bincount(self.histogram_channel, terms * self.histogram_times, self.channels).astype(np.float64)

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        weights = np.zeros((self.channels, self.latent + len(self.known) - 1))
        return np.column_stack([weights, self.family.signal_for(self.mean_count)]), {}

    def _augmenter(self, rng: np.random.Generator, state: State) -> tuple[list[Augmented], Callable[[int], Floats]]:
        """Room for every block's variables, and a function that draws one block's and returns its regressors."""
        link, keys = self.family.link(state.noise, self.channels), [new_key(rng) for _ in self.blocks]
        whole = self._augmented_memory.empty(2, self.steps * self.channels)
        pieces = np.split(whole, [self.channels * span.start for span in self.spans[1:]], 1)
        blocks = [Augmented(*(part.reshape(self.channels, -1) for part in piece)) for piece in pieces]

        def fill(block: int) -> Floats:
            regressors = self.regressors(state.x, block)
            _augment(keys[block], self.counts[block], state.loadings @ regressors, link, blocks[block])
            return regressors

        return blocks, fill

    def augment(self, rng: np.random.Generator, state: State) -> list[Augmented] | None:
        if not self.family.conjugate:
            return None
        blocks, fill = self._augmenter(rng, state)
        self.threads.map(fill, self.blocks)
        return blocks

    def expansion(self, state: State, block: int) -> Expansion:
        signal = state.loadings @ self.regressors(state.x, block)
        out = Expansion(*(np.empty_like(signal) for _ in Expansion._fields))
        expand(self.counts[block], signal, self.family.link(state.noise, self.channels), out)
        return out

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, float | None]:
        blocks, fill = self._augmenter(rng, state)

        def of_block(block: int) -> Floats:
            regressors, (omega, kappa) = fill(block), blocks[block]
            return np.hstack([self.weighted_grams(regressors, omega), products(kappa, regressors)])

        pairs, shift = np.split(self.threads.total(of_block, self.blocks), [len(self.regressor_pairs[0])], axis=1)
        loadings = self.draw_loadings(rng, state, self.unpack(pairs), shift)
        return state._replace(loadings=loadings, auxiliary=blocks), None

    def evidence(self, state: State) -> Evidence:
        weights, outer = np.ascontiguousarray(state.loadings[:, : self.latent].T), self.outer_products(state.loadings)
        # (latent × known regressor, channel): what each unit of omega takes from h.
        on_known = (weights[:, None] * state.loadings[:, self.latent :].T).reshape(-1, self.channels)
        J, h = self._precision_memory.empty(self.steps, 1, outer.shape[1]), np.empty((self.latent, self.steps))

        def of_block(block: int) -> None:
            span, (omega, kappa) = self.spans[block], state.auxiliary[block]
            np.matmul(omega.T, outer, out=J[span, 0])
            taken = (on_known @ omega).reshape(self.latent, len(self.known), -1) * self.known[:, span]
            h[:, span] = weights @ kappa - taken.sum(1)

        self.threads.map(of_block, self.blocks)
        return Evidence(J, self.row, h)

    def expanded_evidence(self, state: State) -> Evidence:
        """That of the likelihood's second-order expansion about the state's x."""
        C, outer = state.loadings[:, : self.latent], self.outer_products(state.loadings)
        J, h = self._precision_memory.empty(self.steps, 1, outer.shape[1]), np.empty((self.latent, self.steps))

        def of_block(block: int) -> None:
            span, (_, slope, curvature) = self.spans[block], self.expansion(state, block)
            np.matmul(curvature.T, outer, out=J[span, 0])
            h[:, span] = C.T @ (slope + curvature * (C @ state.x[:, span]))

        self.threads.map(of_block, self.blocks)
        return Evidence(J, self.row, h)

    def channel_log_likelihoods(self, state: State, *noises: Noise) -> Floats:
        """(noise, channel): at the state's signal, under each of these values of the family's own unknowns."""
        links = [self.family.link(noise, self.channels) for noise in noises]

        def of_block(block: int) -> Floats:
            signal = state.loadings @ self.regressors(state.x, block)
            return np.array([log_kernels(self.counts[block], signal, link) for link in links])

        counted = self.histogram_count, self.histogram_channel
        coefficients = [self.by_channel(self.family.log_coefficient(noise, *counted)) for noise in noises]
        return coefficients + self.threads.total(of_block, self.blocks)

    def log_likelihood(self, state: State) -> float:
        return float(self.channel_log_likelihoods(state, state.noise).sum())
