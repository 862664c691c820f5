"""What an emission family says: the law of y given the signal C x + d + F u, and all that follows from that law."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.model.emissions.conditionals import Conditionals, Design
from trslds.model.parameters import Parameters, Variable
from trslds.model.transition import affine
from trslds.trials import Trials

MAX_COUNT = 1_000_000


class FamilyOptions(NamedTuple):
    """The options of a fit that concern its emissions."""

    emission: str
    binomial_n: int | None
    lags: int = 0
    student: bool = False


class GaussianEmission(NamedTuple):
    """One draw's, as the particle filter takes it."""

    C: Floats  # (channel, latent)
    d: Floats  # (channel,)
    F: Floats  # (channel, input)
    S: Floats  # (channel,)
    phi: Floats  # (channel, lag)
    opening_variance: Floats  # (channel,)
    dof: float  # infinite for Gaussian noise
    correlation: Floats  # (channel, channel), or empty where the channels are independent


class Link(NamedTuple):
    """The likelihood exp(y ψ - (base + slope × y) G(ψ)) of a count, where ψ = signal - offset."""

    offset: Floats  # (channel,)
    base: Floats  # (channel,)
    slope: float
    logistic: bool = True  # G(ψ) is log(1 + exp(ψ)), or else exp(ψ)


class CountEmission(NamedTuple):
    """One draw's, as the particle filter takes it."""

    weights: Floats  # (latent, channel): C, transposed
    d: Floats  # (channel,)
    F: Floats  # (channel, input)
    link: Link


def signal_of(p: Parameters, x: Floats, u: Floats | None = None) -> Floats:
    """(..., point, channel), from states and inputs laid out as for the transition."""
    return affine(p.C, p.d, p.F, x, u)


def not_count(block: Floats) -> Bools:
    return np.asarray((block < 0) | (block > np.floor(block)))


class Family(ABC):
    counts: ClassVar[bool] = False  # others are standardised
    conjugate: ClassVar[bool] = True  # whether auxiliary variables can make it Gaussian
    takes_lags: ClassVar[bool] = False
    ties_channels: ClassVar[bool] = False  # whether their noises depend on one another
    possible_variables: ClassVar[Mapping[str, Variable]] = {}  # its own parameters, under any options

    def __init__(self, options: FamilyOptions) -> None:
        self.options = options

    @property
    def variables(self) -> Mapping[str, Variable]:
        """Its own parameters under these options, which are stored."""
        return self.possible_variables

    @property
    def largest(self) -> float:
        """The largest value that it can produce."""
        return np.inf

    def settle(self, trials: Trials) -> dict[str, Any]:
        """Values for those of its options that were left open."""
        return {}

    def check(self, trials: Trials) -> None:  # noqa: B027
        """Refuse values that it cannot produce."""

    @abstractmethod
    def mean(self, signal: Floats) -> Floats:
        """The expected observation. A rate past the range of floating point is infinite."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, p: Parameters, mean: Floats) -> Floats:
        """Observations whose expected values, given any earlier ones, are `mean` (..., point, channel)."""

    @abstractmethod
    def log_density(self, p: Parameters, y: Floats, signal: Floats) -> Floats:
        """(point,), for one draw, of the values of `y` (point, channel) that are not missing. With lags, `signal`
        includes what the earlier noise carries over."""

    @abstractmethod
    def conditionals(self, design: Design) -> Conditionals:
        """The sampler's side of the family, on one recording."""

    @abstractmethod
    def for_filter(self, p: Parameters) -> GaussianEmission | CountEmission:
        """For one draw. The arrays are fresh copies, so that they have one layout and nothing is compiled twice."""

    def in_units(self, noise: Mapping[str, Floats], scale: Floats) -> dict[str, Floats]:
        """Its `variables` for channels of this (channel,) scale, from a state's standardised ones."""
        return {name: noise[name] for name in self.variables}

    def traces(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """(draw,) summaries of its (draw, ...) variables, whose convergence is checked."""
        return {}


def mean_log(values: Floats) -> Floats:
    """(draw,) from (draw, channel). A constant channel may have no noise at all, and says nothing of the chain."""
    return np.asarray(np.log(values[:, values.any(0)]).sum(1) / values.shape[1])
