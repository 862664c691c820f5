"""All that stays fixed while a chain runs: the data as kernels read it, the tree, the priors and the emissions."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.components import principal_components
from trslds.inference.kalman.batches import PIECE_STEPS, assign_trials, group_trials
from trslds.model.emissions.conditionals import Design
from trslds.model.emissions.joined import Joined
from trslds.model.parameters import OPTIONAL_VARIABLES
from trslds.model.tree import Tree
from trslds.model.units import Units
from trslds.numerics.potentials import packed_length, size_of
from trslds.numerics.recycling import Recycler
from trslds.numerics.threads import Threads, spans
from trslds.spec import Spec
from trslds.trials import Trials

# With more variables than this, the lanes overflow the cache.
_WIDEST_BATCHED = 48


class Problem:
    def __init__(
        self, trials: Trials, spec: Spec, units: Units, threads: Threads | None = None, brief: bool = False
    ) -> None:
        """A `brief` run is not worth compiling kernels for its latent size."""
        self.trials, self.units, self.threads = trials, units, threads or Threads()
        self.family, self.latent, self.steps = spec.build_family(), spec.latent_dim, trials.n_steps
        self.firsts = trials.offsets[:-1]
        self._adopt(spec)

        # (input + 1, step): the regressors that are known beforehand, [inputs, 1].
        self.known = np.ones((trials.n_inputs + 1, self.steps))
        self.known[:-1] = units.inputs.apply(trials.input_values).T
        design = Design(
            trials.values, units.channels, self.known, trials.offsets, self.latent, self.priors, self.threads
        )
        parts = trials.recordings
        self.emission = self.family.conditionals(design) if parts is None else Joined(design, self.family, parts)
        self.size = size_of(self.latent, general=brief or self.emission.lags > 0)

        self.step_pieces = spans(1, self.steps, PIECE_STEPS)
        self.trial_pieces = group_trials(trials.offsets)
        lags = self.emission.lags
        variables = self.latent * (max(lags, 1) + 1)
        # A size that is compiled in gains nothing from batches.
        batched = not isinstance(self.size, tuple) and variables <= _WIDEST_BATCHED
        self.batches = assign_trials(trials.offsets, lags, packed_length(self.latent, variables)) if batched else []
        self.factor_memory = Recycler()

        self.initial_mean = np.zeros(self.latent)
        self.initial_precision: Floats = np.eye(self.latent) / self.priors.initial_scale**2

    def _adopt(self, spec: Spec) -> None:
        self.spec, self.priors, self.prior = spec, spec.priors, spec.build_prior(self.trials.n_inputs)
        self.tree, self.leaves, self.regressors = self.prior.tree, self.prior.tree.n_leaves, self.prior.regressors
        self.optional_variables = [name for name in spec.variables() if name in OPTIONAL_VARIABLES]
        # (leaf + 1, gate). The extra row serves a trial's first step, which passes no gate.
        self.turns = np.vstack([self.tree.turns, np.zeros(self.tree.n_gates)])
        # (leaf + 1, leaf + 1), likewise.
        self.switch_costs = np.pad(self.priors.switch_cost * (1 - np.eye(self.leaves)), (0, 1))

    def but(self, **switching: Any) -> "Problem":
        """With other options for the tree and its choices. The data and the emissions are shared."""
        other = copy(self)
        other.components = self.components
        other._adopt(self.spec.but(**switching))
        return other

    def resized(self, latent: int) -> "Problem":
        """For a brief run."""
        return Problem(self.trials, self.spec.but(latent_dim=latent), self.units, brief=True)

    def with_tree(self, tree: Tree) -> "Problem":
        return self if tree == self.tree else self.but(tree=tree.parents)

    def marked(self, z: Ints) -> Ints:
        """Mark each trial's first step, in place, as reached by no leaf."""
        z[self.firsts] = self.leaves
        return z

    @property
    def trial_of_step(self) -> Ints:
        return np.repeat(np.arange(len(self.firsts)), self.trials.lengths)

    @cached_property
    def constant_inputs(self) -> Ints:
        """Those that never change within a trial."""
        inputs = self.known[:-1]
        return np.flatnonzero((inputs == inputs[:, self.firsts[self.trial_of_step]]).all(1))

    @cached_property
    def components(self) -> Floats:
        """(latent, step): the data's principal components, which the shared frame turns to.

        Of recordings that share no channel, one gives them, since each has its own.
        """
        if (parts := self.trials.recordings) is None or not self.trials.share_no_channel:
            return principal_components(self.trials, self.units.channels, self.family.counts, self.latent)
        components = np.zeros((self.latent, self.steps))
        own, scaling = self.trials.recording(at := parts.reference), self.units.channels.part(parts.channels[at])
        components[:, parts.steps[at]] = principal_components(own, scaling, self.family.counts, self.latent)
        return components
