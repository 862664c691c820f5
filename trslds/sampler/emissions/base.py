"""What the emission families share: each is, once augmented, a weighted regression of y on [x, inputs, 1]."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.distributions import draw_gaussian, normal_log_density
from trslds.numerics.threads import Threads, spans
from trslds.sampler.state import State
from trslds.sampler.units import Scaling
from trslds.spec import Spec
from trslds.trials import Trials


class Evidence(NamedTuple):
    """The potential exp(shift · x - x' J x / 2) that the observations put on each step's state."""

    precision: Floats  # (row, pair): lower triangles of J, row by row
    row: Ints  # (step,): each step's row of `precision`
    shift: Floats  # (latent, step)


class Emission(ABC):
    """Holds y as (channel, step) blocks that fit the cache. Evidence is valid until the next call that makes it."""

    block_values = 1 << 17

    def __init__(self, trials: Trials, spec: Spec, scaling: Scaling, drive: Floats, threads: Threads) -> None:
        self.spec, self.priors, self.drive, self.threads = spec, spec.priors, drive, threads
        self.latent, self.channels = spec.latent_dim, trials.n_channels
        longest = max(64, self.block_values // max(self.channels, 16))
        self.spans = [slice(*span) for span in spans(0, trials.n_steps, longest)]
        self.blocks = range(len(self.spans))
        self.latent_pairs = np.tril_indices(self.latent)
        self.regressor_pairs = np.tril_indices(self.latent + len(drive))
        self.shift = np.empty((self.latent, trials.n_steps))
        self.load(trials.values, scaling)

    @abstractmethod
    def load(self, values: Floats, scaling: Scaling) -> None:
        """Take (step, channel) observations."""

    @abstractmethod
    def first_guess(self) -> tuple[Floats, Floats]:
        """Loadings and spread that fit the data with no help from x."""

    @abstractmethod
    def augment(self, rng: np.random.Generator, state: State) -> None:
        """Redraw whatever makes the family Gaussian."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, state: State) -> State:
        """Draw the loadings and spread given x, leaving the augmentation fit for `evidence`."""

    @abstractmethod
    def evidence(self, state: State) -> Evidence:
        """What y says about x, given the augmentation."""

    @abstractmethod
    def log_likelihood(self, state: State) -> float:
        """log p(y | x), of the standardised y."""

    def log_prior(self, state: State) -> float:
        return normal_log_density(state.loadings, self.priors.emission_scale**2)

    def regressors(self, x: Floats, block: int) -> Floats:
        return np.concatenate([x[:, self.spans[block]], self.drive[:, self.spans[block]]])

    def weighted_grams(self, regressors: Floats, weights: Floats) -> Floats:
        """(channel, pair): each channel's weighted products of the regressors."""
        rows, columns = self.regressor_pairs
        return np.asarray(weights @ (regressors[rows] * regressors[columns]).T)

    def unpack(self, pairs: Floats) -> Floats:
        rows, columns = self.regressor_pairs
        grams = np.empty((len(pairs), rows[-1] + 1, rows[-1] + 1))
        grams[:, rows, columns] = grams[:, columns, rows] = pairs
        return grams

    def draw_loadings(self, rng: np.random.Generator, precision: Floats, shift: Floats) -> Floats:
        """Each channel's row, given its likelihood's precision and shift."""
        return draw_gaussian(rng, precision + np.eye(shift.shape[1]) / self.priors.emission_scale**2, shift)

    def outer_products(self, loadings: Floats) -> Floats:
        """(channel, pair): the precision that a unit of each channel's weight puts on x."""
        rows, columns = self.latent_pairs
        return loadings[:, rows] * loadings[:, columns]
