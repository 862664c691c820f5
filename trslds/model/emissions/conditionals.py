"""The sampler's side of a family. Each is, once augmented, a weighted regression of y on [x, inputs, 1]."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model import hyperpriors
from trslds.model.priors import Priors
from trslds.model.state import State
from trslds.model.units import Scaling
from trslds.numerics.distributions import draw_gaussian, normal_log_density
from trslds.numerics.threads import Threads, spans
from trslds.numerics.tiles import pair_products


class Design(NamedTuple):
    """A recording, and what stays fixed while its emissions are drawn."""

    values: Floats  # (step, channel), in the user's units
    scaling: Scaling
    known: Floats  # (input + 1, step): the regressors [inputs, 1]
    offsets: Ints  # (trial + 1,): where the trials begin
    latent: int
    priors: Priors
    threads: Threads
    # For a block of combined recordings: all their steps, and the fewest channels at one.
    among: tuple[int, int] | None = None

    @property
    def extent(self) -> tuple[int, int]:
        """The steps and channels that priors and moves go by."""
        return self.among or (len(self.values), self.values.shape[1])


class Evidence(NamedTuple):
    """The potential exp(h · x - x' J x / 2) that the observations put on the path.

    J's block between x[t] and x[t - lag] is symmetric, and is given as its upper triangle, row by row.
    """

    J: Floats  # (row, lag + 1, pair)
    row: Ints  # (step,): each step's row of J
    h: Floats  # (latent, step)


class Expected(NamedTuple):
    """What each value would have been expected to be, given x and all other values. Each is (channel, step)."""

    signal: Floats  # on the scale of the signal
    noise_variance: Floats | None = None  # of the value about that; the square of the scale, for Student's noise


class Conditionals(ABC):
    """Holds y as (channel, step) blocks that fit the cache."""

    block_values = 1 << 17
    lags = 0  # of the evidence
    collapsed = ""  # the name of a (channel,) variance that x pins, so that it is best moved with x integrated out
    row: Ints  # of the evidence. Without lags, only its first may serve more than one step

    def __init__(self, design: Design) -> None:
        self.design, self.priors, self.known, self.threads = design, design.priors, design.known, design.threads
        self.latent, (self.steps, self.channels) = design.latent, design.values.shape
        longest = max(64, self.block_values // max(self.channels, 16))
        self.spans = [slice(*span) for span in spans(0, self.steps, longest)]
        self.blocks = range(len(self.spans))
        self.latent_pairs = np.triu_indices(self.latent)
        self.groups = np.repeat([0, 1, 2], [self.latent, len(self.known) - 1, 1])
        self.regressor_pairs = np.tril_indices(self.latent + len(self.known))

    @abstractmethod
    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        """Loadings and noise that fit the data with no help from x."""

    def first_scales(self) -> dict[str, Floats]:
        """Values for those scales of its priors that are learnt. They join `State.noise`."""
        return {"loading_variance": np.full(3, 4.0)} if self.priors.emission_scale is None else {}

    def loading_variance(self, state: State) -> Floats:
        """(regressor,): of the loadings' prior. C, F and d each have their own, where it is learnt."""
        if self.priors.emission_scale is not None:
            return np.full(len(self.groups), self.priors.emission_scale**2)
        return np.asarray(state.noise["loading_variance"][self.groups])

    def draw_scales(self, rng: np.random.Generator, state: State, jumps: bool = False) -> dict[str, Floats]:
        """New values for `first_scales`. With `jumps`, the weight of the noise's prior may change its mode."""
        if self.priors.emission_scale is not None:
            return {}
        counts, squares = (
            np.bincount(self.groups, terms.sum(0), 3) for terms in (state.loadings**0, state.loadings**2)
        )
        return {"loading_variance": hyperpriors.LOADING.draw(rng, counts.astype(float), squares.astype(float))}

    def augment(self, rng: np.random.Generator, state: State) -> Any:
        """A draw of whatever makes the family Gaussian, for `State.auxiliary`."""
        return None

    def refresh(self, rng: np.random.Generator, state: State) -> State:
        """New auxiliary variables, and new values of anything else that belongs to the steps and is not x or z."""
        return state._replace(auxiliary=self.augment(rng, state))

    def expected(self, state: State) -> Expected:
        return Expected(self.signal(state))

    def signal(self, state: State) -> Floats:
        """(channel, step)"""
        return np.asarray(state.loadings @ np.concatenate([state.x, self.known]))

    def ends(self, state: State) -> dict[str, Floats]:
        """For `Draw.ends`, in the user's units."""
        return {}

    @abstractmethod
    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, float | None]:
        """New loadings, noise and auxiliary variables given x; and the share accepted of any Metropolis steps."""

    @abstractmethod
    def evidence(self, state: State) -> Evidence:
        """What y says about x, given the auxiliary variables."""

    @abstractmethod
    def log_likelihood(self, state: State) -> float:
        """log p(y | x), of the standardised y."""

    def log_prior(self, state: State) -> float:
        total = normal_log_density(state.loadings, self.loading_variance(state))
        learnt = self.priors.emission_scale is None
        return total + (hyperpriors.LOADING.log_density(state.noise["loading_variance"]) if learnt else 0.0)

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        """With x integrated out: the terms of the log likelihood that `evidence` leaves out, and the gradient of the
        whole in that variance's logs. `covariance` is (row, pair), and totals x's over the steps of each row of J."""
        raise NotImplementedError

    def collapsed_prior(self, state: State) -> tuple[float, Floats]:
        """The log prior of those logs, with any learnt centre integrated out; and its gradient."""
        raise NotImplementedError

    def with_centre(self, rng: np.random.Generator, state: State) -> State:
        """With that centre drawn back in."""
        raise NotImplementedError

    def over_channels(self, work: Callable[[Any, State], Floats], state: State) -> Floats:
        """(channel, ...): what `work` makes of the family's own conditionals. Combined recordings have several."""
        return work(self, state)

    def over_steps(self, work: Callable[[Any, State], Floats], state: State) -> Floats:
        """(step, ...): likewise, for terms that add up over channels."""
        return work(self, state)

    def evidence_by(self, work: Callable[[Any, State], Evidence], state: State) -> Evidence:
        """Likewise, for evidence."""
        return work(self, state)

    def regressors(self, x: Floats, block: int) -> Floats:
        """(regressor, step)"""
        return np.concatenate([x[:, self.spans[block]], self.known[:, self.spans[block]]])

    def weighted_grams(self, regressors: Floats, weights: Floats) -> Floats:
        """(channel, pair): each channel's weighted products of the regressors."""
        return np.asarray(weights @ pair_products(regressors).T)

    def unpack(self, pairs: Floats) -> Floats:
        """(channel, regressor, regressor) from (channel, pair)."""
        rows, columns = self.regressor_pairs
        grams = np.empty((len(pairs), rows[-1] + 1, rows[-1] + 1))
        grams[:, rows, columns] = grams[:, columns, rows] = pairs
        return grams

    def draw_loadings(self, rng: np.random.Generator, state: State, precision: Floats, shift: Floats) -> Floats:
        """Each channel's row, given its likelihood's precision and shift."""
        return draw_gaussian(rng, precision + np.diag(1 / self.loading_variance(state)), shift)

    def outer_products(self, loadings: Floats) -> Floats:
        """(channel, pair): the precision that a unit of each channel's weight puts on x."""
        rows, columns = self.latent_pairs
        return loadings[:, rows] * loadings[:, columns]

    def variance_weights(self, loadings: Floats) -> Floats:
        """(channel, pair): what takes the upper triangle of x's covariance to the variance of each channel's signal."""
        rows, columns = self.latent_pairs
        return self.outer_products(loadings) * np.where(rows == columns, 1, 2)


def apply_known(weights: Floats, known: Floats) -> Floats:
    """weights @ known. With no inputs that is a row of ones, and broadcasting is quicker."""
    return weights if len(known) == 1 else weights @ known
