"""Every option of a fit, validated once for the library, the command and the service."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trslds.errors import InputError
from trslds.model.emissions import FamilyName, FamilyOrAuto, all_variables, family_named, suggest_emission
from trslds.model.emissions.family import MAX_COUNT, Family, FamilyOptions
from trslds.model.parameters import SHARED_VARIABLES, Variable
from trslds.model.priors import Prior, Priors
from trslds.model.tree import Tree
from trslds.options import Number, Options
from trslds.trials import Trials

MAX_LATENT_DIM = 32
MAX_LEAVES = 64

Model = Literal["trslds", "rslds", "slds", "lds"]
Moves = Literal["all", "paper"]


LatentDim = Annotated[int, Field(ge=1, le=MAX_LATENT_DIM), Number]
Leaves = Annotated[int, Field(ge=1, le=MAX_LEAVES), Number]
Lam = Annotated[float, Field(ge=1e-6, le=1), Number]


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
    emission: FamilyOrAuto = "auto"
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

    def build_family(self) -> Family:
        return family_named(self.family)(FamilyOptions(self.family, self.binomial_n))

    def build_prior(self, inputs: int) -> Prior:
        switching = {"recurrent": self.recurrent, "markov": self.markov}
        return Prior(self.priors, self.build_tree(), self.lam, self.latent_dim, inputs, **switching)

    def variables(self) -> dict[str, Variable]:
        """The parameters that are stored, with those of other families as empty ones."""
        return {**SHARED_VARIABLES, **all_variables(), **self.build_family().variables}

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
    def family(self) -> FamilyName:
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
        spec = self.model_copy(update={"emission": emission})
        spec = spec.model_copy(update=spec.build_family().settle(trials))
        spec.build_family().check(trials)
        return spec
