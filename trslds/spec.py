"""Every option of a fit, validated once for the library, the command and the service."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from trslds.errors import InputError
from trslds.model.drift import Drift
from trslds.model.emissions import FamilyName, FamilyOrAuto, all_variables, family_named, suggest_emission
from trslds.model.emissions.family import MAX_COUNT, Family, FamilyOptions
from trslds.model.parameters import OPTIONAL_VARIABLES, SHARED_VARIABLES, Variable
from trslds.model.priors import Prior, Priors
from trslds.model.tree import Tree
from trslds.options import Number, Options
from trslds.trials import Trials

MAX_LATENT_DIM = 64
MAX_LEAVES = 64
MAX_LAGS = 16
MAX_CHAINS = 1024
# These say only how many chains run and how long, so a store can go on under new values.
LENGTH_OPTIONS = ("chains", "draws", "target_ess", "max_draws", "target_repeatability", "max_chains")

Model = Literal["trslds", "rslds", "slds", "lds"]
Moves = Literal["all", "paper"]
Auto = Literal["auto"]
Tails = Literal["auto", "gaussian", "student"]


LatentDim = Annotated[int, Field(ge=1, le=MAX_LATENT_DIM), Number]
Leaves = Annotated[int, Field(ge=1, le=MAX_LEAVES), Number]
Parents = Annotated[tuple[int, ...], Field(max_length=2 * MAX_LEAVES - 1)]
Lam = Annotated[float, Field(ge=1e-6, le=1), Number]
Chains = Annotated[int, Field(ge=1, le=MAX_CHAINS), Number]
Draws = Annotated[int, Field(ge=1, le=1_000_000), Number]


@lru_cache(256)
def _tree(parents: tuple[int, ...] | None, leaves: int, nested: bool) -> Tree:
    """Kept, since a tree works out its tables once."""
    return Tree(parents) if parents else Tree.balanced(leaves) if nested else Tree.flat(leaves)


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
    tree: Parents | Auto | None = None
    """Each node's parent, with -1 for the root. With `auto`, each chain finds a shape. Balanced unless given."""
    sticky: bool | Auto = "auto"
    """Let each choice depend on the previous leaf too, with a learnt strength. `auto`: where the dynamics are noisy."""
    dwell: Annotated[float, Field(gt=0, le=1e12), Number] | None = None
    """The typical time in a leaf that you expect: seconds where the bin width is known, else steps."""
    channel_lags: Annotated[int, Field(ge=0, le=MAX_LAGS), Number] | Auto = "auto"
    """The order of each Gaussian channel's own autoregressive noise. `auto` picks up to 4 from the data."""
    tails: Tails = "auto"
    """The law of the state's noise and of Gaussian channels'. `auto` takes Student's if the data have outliers."""
    drift: Annotated[float, Field(ge=0, le=1e12), Number] | Auto = "auto"
    """The bandwidth of each Gaussian channel's slow drift, in the unit of `dwell`; 0 for none. `auto` looks for it."""
    emission: FamilyOrAuto = "auto"
    """The observation family. `auto` takes Bernoulli for 0 and 1, negative binomial for counts, else a Gaussian."""
    binomial_n: Annotated[int, Field(ge=1, le=MAX_COUNT), Number] | None = None
    """The number of tries behind each binomial count. The largest count, unless given."""
    priors: Priors = Priors()
    chains: Chains = 12
    """Independent chains, each with its own start and its own tree."""
    warmup: Annotated[int, Field(ge=0, le=1_000_000), Number] = 50
    """Iterations of each chain that are thrown away."""
    draws: Draws = 60
    """Draws kept from each chain."""
    target_ess: Annotated[float, Field(gt=0, le=1e6), Number] | None = None
    """Go on past `draws` until every quantity's bulk effective sample size reaches this."""
    max_draws: Draws | None = None
    """The cap on draws a chain under `target_ess`. Ten times `draws`, unless given."""
    target_repeatability: Annotated[float, Field(gt=0, lt=1), Number] | None = None
    """Add chains until another seed is expected to give this share of the steps the same leaf."""
    max_chains: Chains | None = None
    """The cap on chains under `target_repeatability`. Four times `chains`, unless given."""
    moves: Moves = "all"
    """`paper` runs the paper's Gibbs blocks alone; `all` adds exact moves that mix better."""
    seed: Annotated[int, Field(ge=0, lt=2**63), Number] = 0
    """The root of every chain's random stream."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.tree is not None and self.model != "trslds":
            raise InputError(f"tree applies to model 'trslds', not {self.model!r}", "tree")
        implied = 1 if self.model == "lds" else None if not isinstance(self.tree, tuple) else Tree(self.tree).n_leaves
        if implied is not None:
            # The default number yields, so that one set of options serves every model in a comparison.
            if self.leaves not in (implied, "auto", Spec.model_fields["leaves"].default):
                source = "model 'lds'" if self.model == "lds" else "tree"
                raise InputError(f"leaves is {self.leaves}, but {source} has {implied}", "leaves")
            if implied > MAX_LEAVES:
                raise InputError(f"tree has {implied} leaves; the most is {MAX_LEAVES}", "tree")
            object.__setattr__(self, "leaves", implied)
        if self.binomial_n is not None and self.emission != "binomial":
            raise InputError("binomial_n needs emission='binomial'", "binomial_n")
        if self.max_draws is not None and self.max_draws < self.draws:
            raise InputError(f"max_draws ({self.max_draws}) is below draws ({self.draws})", "max_draws")
        if self.max_chains is not None and self.max_chains < self.chains:
            raise InputError(f"max_chains ({self.max_chains}) is below chains ({self.chains})", "max_chains")
        if self.lags and self.emission != "auto" and not family_named(self.emission).takes_lags:
            raise InputError(f"channel_lags applies to emission 'gaussian', not {self.emission!r}", "channel_lags")
        if self.drifts and self.emission != "auto" and family_named(self.emission).counts:
            raise InputError(f"drift applies to Gaussian channels, not to emission {self.emission!r}", "drift")
        if self.dwell is not None and ((self.sticky is False and self.recurrent) or self.leaves == 1):
            raise InputError("dwell needs a sticky model with several leaves", "dwell")
        if self.priors.switch_cost and self.sticky is False and self.model != "slds" and self.leaves != 1:
            raise InputError("priors.switch_cost needs a sticky model", "priors")
        return self

    @classmethod
    def stored(cls, options: Mapping[str, Any]) -> Self:
        """From a store or a job. Those written before there were `tails` mean the paper's model."""
        spec = cls.checked({"drift": 0, **options})
        return spec if "tails" in options else spec.as_published()

    def but(self, **changes: Any) -> Self:
        return self.checked(self.model_dump() | changes)

    def as_published(self) -> Self:
        """With the paper's model for every choice of noise, stickiness and priors that is open."""
        usual = {"sticky": self.asks_for_bouts, "channel_lags": 0, "tails": "gaussian", "drift": 0}
        return self.but(priors=self.priors.fixed(), **{name: usual[name] for name in usual if name in self.automatic})

    def build_tree(self) -> Tree:
        """Where each chain finds its own shape, this is a tree of the same size, from which its search begins."""
        return _tree(self.tree if isinstance(self.tree, tuple) else None, self.leaves, self.model == "trslds")

    def build_family(self) -> Family:
        return family_named(self.family)(FamilyOptions(self.family, self.binomial_n, self.lags, self.student))

    def build_prior(self, inputs: int) -> Prior:
        switching = {"recurrent": self.recurrent, "markov": self.markov, "student": self.student}
        return Prior(self.priors, self.build_tree(), self.lam, self.latent_dim, inputs, **switching)

    def build_drift(self, fitted: Trials) -> Drift:
        return Drift.of(fitted, 0 if self.drift == "auto" else self.drift / (fitted.bin_width or 1))

    def variables(self) -> dict[str, Variable]:
        """The parameters that are stored, of which S and `dispersion` may be empty."""
        has = {"state_freedom": self.student, "stickiness": self.markov and self.priors.stickiness is None}
        optional = {name: variable for name, variable in OPTIONAL_VARIABLES.items() if has[name]}
        # Every store has had these two.
        always = {name: all_variables()[name] for name in ("S", "dispersion")}
        return {**SHARED_VARIABLES, **always, **self.build_family().variables, **optional}

    @property
    def automatic(self) -> list[str]:
        """The options that are left to the data."""
        return [name for name, value in self if isinstance(value, str) and value == "auto"]

    @property
    def lags(self) -> int:
        return 0 if self.channel_lags == "auto" else self.channel_lags

    @property
    def drifts(self) -> bool:
        return self.drift not in (0, "auto")

    @property
    def student(self) -> bool:
        return self.tails == "student"

    @property
    def recurrent(self) -> bool:
        """Whether choices depend on the latent state."""
        return self.model != "slds"

    @property
    def markov(self) -> bool:
        """Whether choices depend on the previous leaf."""
        return self.sticky is True or self.model == "slds"

    @property
    def asks_for_bouts(self) -> bool:
        return self.dwell is not None or self.priors.switch_cost > 0

    @property
    def draw_cap(self) -> int:
        return self.draws if self.target_ess is None else self.max_draws or 10 * self.draws

    @property
    def chain_cap(self) -> int:
        return self.chains if self.target_repeatability is None else self.max_chains or min(4 * self.chains, MAX_CHAINS)

    def extended(self, draws: int | None, chains: int | None) -> Self:
        """With at least so many draws and chains. A cap that would lie below them rises too."""
        draws, chains = max(draws or 0, self.draws), max(chains or 0, self.chains)
        max_draws, max_chains = (
            cap and max(cap, to) for cap, to in ((self.max_draws, draws), (self.max_chains, chains))
        )
        return self.but(draws=draws, chains=chains, max_draws=max_draws, max_chains=max_chains)

    @property
    def family(self) -> FamilyName:
        if self.emission == "auto":
            raise ValueError("the emission family is open until the options are resolved against data")
        return self.emission

    def with_family(self, trials: Trials) -> Self:
        """With the emission family checked against `trials`, and settled but for the choice of a Gaussian one."""
        if trials.find(np.isfinite) is None:
            raise InputError("y holds no values: all are missing", "y")
        if trials.lengths.max() < 2:
            raise InputError("every trial has one step, so there are no dynamics to fit", "y")
        for name, time in (("dwell", self.dwell), ("drift", self.drift)):
            if isinstance(time, float) and 0 < time <= (trials.bin_width or 1):
                step = f"{trials.bin_width:g} s" if trials.bin_width else "1"
                raise InputError(f"{name} is {time:g}, but must be longer than one step, which is {step}", name)
        emission = suggest_emission(trials) if self.emission == "auto" else self.emission
        spec = self.but(emission=emission)
        if trials.recordings is not None and spec.build_family().ties_channels:
            raise InputError(f"emission {emission!r} ties all channels, so cannot fit combined recordings", "emission")
        spec = spec.model_copy(update=spec.build_family().settle(trials))
        spec.build_family().check(trials)
        return self if emission == "gaussian" else spec


class Request(Spec):
    """The options as a user gives them, of which some may take a search to settle."""

    latent_dim: LatentDim | Auto = 3  # type: ignore[assignment]
    """Size of the latent state. `auto` picks it by held-out prediction."""
    leaves: Leaves | Auto = 4  # type: ignore[assignment]
    """The number of regimes, K, or `auto` for as many as pay. With `tree` or `model="lds"` it follows from those."""
    lam: Lam | Auto = 0.5  # type: ignore[assignment]
    """λ: a node at depth n departs from its parent with λ^n times the root's prior variance. `auto` learns it."""

    @model_validator(mode="after")
    def _shape_follows_size(self) -> Self:
        if self.leaves == "auto" and self.model == "trslds" and self.tree is None:
            object.__setattr__(self, "tree", "auto")
        return self

    @property
    def open_sizes(self) -> list[str]:
        return [name for name in self.automatic if name in ("latent_dim", "leaves", "lam")]

    def provisional(self) -> Spec:
        """With the usual values in place of those."""
        return Spec.checked({name: value for name, value in self if name not in self.open_sizes})


@dataclass(frozen=True)
class Settled:
    """What the search for the open options found."""

    spec: Spec
    repeating_size: int | None = None  # a smaller latent size, at which leaves repeat best
