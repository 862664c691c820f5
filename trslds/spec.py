"""Every option of a fit, validated once for the library, the command and the service."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trslds.arrays import Bools, Floats
from trslds.errors import InputError
from trslds.model.tree import Tree
from trslds.options import Number, Options
from trslds.trials import Trials

MAX_LATENT_DIM = 32
MAX_LEAVES = 64
MAX_COUNT = 1_000_000

Model = Literal["trslds", "rslds", "slds", "lds"]
Family = Literal["gaussian", "gaussian_full", "bernoulli", "binomial", "negative_binomial"]
Emission = Literal["auto", "gaussian", "gaussian_full", "bernoulli", "binomial", "negative_binomial"]
Moves = Literal["all", "paper"]


Scale = Annotated[float, Field(ge=1e-12, le=1e12), Number]
LatentDim = Annotated[int, Field(ge=1, le=MAX_LATENT_DIM), Number]
Leaves = Annotated[int, Field(ge=1, le=MAX_LEAVES), Number]
Lam = Annotated[float, Field(ge=1e-6, le=1), Number]


class Priors(Options):
    """The priors, on standardised data and inputs, so that they mean the same in any units."""

    dynamics_scale: Scale | None = None
    """Standard deviation of each entry of the root's dynamics. Learnt, unless given."""
    state_noise: Scale = 1e-4
    """Prior mean of each leaf's noise variance Q."""
    state_noise_weight: Scale = 1.0
    """The number of steps that the prior on Q is worth."""
    hyperplane_scale: Scale = 100.0
    """Standard deviation of each hyperplane's weights and offset."""
    transition_scale: Scale = 4.0
    """Standard deviation of the logit that the previous leaf adds, and of every logit weight in an SLDS."""
    emission_scale: Scale = 2.0
    """Standard deviation of each emission weight and offset."""
    observation_noise: Scale = 1e-3
    """Prior mean of each Gaussian channel's noise variance."""
    observation_noise_weight: Scale = 1.0
    """The number of steps that the prior on the observation noise is worth."""
    dispersion: Scale = 5.0
    """Median of the log-normal prior on each negative binomial channel's dispersion."""
    initial_scale: Scale = 1.0
    """Standard deviation of a trial's first state."""


class Spec(Options):
    """The model and the run."""

    latent_dim: LatentDim = 3
    """Size of the latent state."""
    leaves: Leaves = 4
    """The number of regimes, K. With `tree` or `model="lds"` it follows from those."""
    lam: Lam = 0.5
    """λ: a node at depth n departs from its parent with λ^n times the root's prior variance."""
    model: Model = "trslds"
    """The tree-structured model, or one that it is compared with."""
    tree: Annotated[tuple[int, ...], Field(max_length=2 * MAX_LEAVES - 1)] | None = None
    """A tree of any shape, as each node's parent with -1 for the root. Balanced and binary unless given."""
    sticky: bool = False
    """Let each choice depend on the previous leaf too."""
    emission: Emission = "auto"
    """The observation family. `auto` takes Bernoulli for 0 and 1, negative binomial for counts, else Gaussian."""
    binomial_n: Annotated[int, Field(ge=1, le=MAX_COUNT), Number] | None = None
    """The number of tries behind each binomial count. The largest count, unless given."""
    priors: Priors = Priors()
    chains: Annotated[int, Field(ge=1, le=1024), Number] = 4
    """Independent chains."""
    warmup: Annotated[int, Field(ge=0, le=1_000_000), Number] = 500
    """Iterations of each chain that are thrown away."""
    draws: Annotated[int, Field(ge=1, le=1_000_000), Number] = 500
    """Draws kept from each chain."""
    target_ess: Annotated[float, Field(gt=0, le=1e6), Number] | None = None
    """Go on past `draws` until every quantity's bulk effective sample size reaches this."""
    max_draws: Annotated[int, Field(ge=1, le=1_000_000), Number] | None = None
    """The cap on draws a chain under `target_ess`. Ten times `draws`, unless given."""
    moves: Moves = "all"
    """`paper` runs the paper's Gibbs blocks alone; `all` adds exact moves that mix better."""
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """The root of every chain's random stream."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.tree is not None and self.model != "trslds":
            raise InputError(f"tree applies to model 'trslds', not {self.model!r}", "tree")
        implied = 1 if self.model == "lds" else None if self.tree is None else Tree(self.tree).n_leaves
        if implied is not None:
            # The default number yields, so that one set of options serves every model in a comparison.
            if self.leaves not in (implied, Spec.model_fields["leaves"].default):
                source = "model 'lds'" if self.model == "lds" else "tree"
                raise InputError(f"leaves is {self.leaves}, but {source} has {implied}", "leaves")
            if implied > MAX_LEAVES:
                raise InputError(f"tree has {implied} leaves; the most is {MAX_LEAVES}", "tree")
            object.__setattr__(self, "leaves", implied)
        if self.binomial_n is not None and self.emission != "binomial":
            raise InputError("binomial_n needs emission='binomial'", "binomial_n")
        if self.max_draws is not None and self.max_draws < self.draws:
            raise InputError(f"max_draws ({self.max_draws}) is below draws ({self.draws})", "max_draws")
        return self

    def build_tree(self) -> Tree:
        if self.tree is not None:
            return Tree(self.tree)
        return Tree.balanced(self.leaves) if self.model == "trslds" else Tree.flat(self.leaves)

    @property
    def recurrent(self) -> bool:
        """Whether choices depend on the latent state."""
        return self.model != "slds"

    @property
    def markov(self) -> bool:
        """Whether choices depend on the previous leaf."""
        return self.sticky or self.model == "slds"

    @property
    def draw_cap(self) -> int:
        return self.draws if self.target_ess is None else self.max_draws or 10 * self.draws

    @property
    def family(self) -> Family:
        if self.emission == "auto":
            raise ValueError("the emission family is open until the options are resolved against data")
        return self.emission

    def resolved(self, trials: Trials) -> "Spec":
        """These options with nothing left open, or an error where they cannot fit `trials`."""
        if trials.find(np.isfinite) is None:
            raise InputError("y holds no values: all are missing", "y")
        if trials.lengths.max() < 2:
            raise InputError("every trial has one step, so there are no dynamics to fit", "y")
        emission = suggest_emission(trials) if self.emission == "auto" else self.emission
        tries = self.binomial_n
        if emission == "binomial" and tries is None:
            tries = int(np.clip(np.nanmax(trials.values), 1, MAX_COUNT))
        spec = self.model_copy(update={"emission": emission, "binomial_n": tries})
        spec.check_values(trials)
        return spec

    def check_values(self, trials: Trials) -> None:
        """Refuse values that the emission family cannot produce."""
        if self.family in ("gaussian", "gaussian_full"):
            return
        most = 1 if self.family == "bernoulli" else self.binomial_n or MAX_COUNT
        rule = f"emission {self.family!r} takes whole numbers from 0 to {most}"
        trials.refuse(lambda block: _not_count(block) | (block > most), rule)


def _not_count(block: Floats) -> Bools:
    return np.asarray((block < 0) | (block > np.floor(block)))


def suggest_emission(trials: Trials) -> Family:
    """The family that `emission="auto"` takes."""
    if trials.find(lambda block: _not_count(block) | (block > MAX_COUNT)) is not None:
        return "gaussian"
    return "bernoulli" if trials.find(lambda block: block > 1) is None else "negative_binomial"
