"""All that stays fixed while a chain runs: the data as kernels read it, the tree, the priors and the emissions."""

from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Design
from trslds.model.emissions.joined import Joined
from trslds.model.parameters import OPTIONAL_VARIABLES
from trslds.model.units import Units
from trslds.numerics.compiled import LANES
from trslds.numerics.potentials import packed_length, size_of
from trslds.numerics.recycling import Recycler
from trslds.numerics.threads import Threads, spans
from trslds.sampler.components import principal_components
from trslds.spec import Spec
from trslds.trials import Trials

_PIECE_STEPS, _LANE_PIECE_STEPS = 6144, 4096
# From about this many multiplications in a step of the filter, the passes over the path take most of a sweep.
_LARGE = 2000
# Passes go abreast if this share of the lanes has work, and if their factors come to no more numbers than this.
_LEAST_BUSY, MOST_FACTORS = 0.65, 1 << 24
# Sizes that are compiled in gain nothing abreast, and with more variables than this the lanes overflow the cache.
_WIDEST_ABREAST = 48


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
        self.large = self.latent**3 * (max(self.emission.lags, 1) + 1) ** 2 >= _LARGE
        self.size = size_of(self.latent, general=brief or self.emission.lags > 0)

        self.step_pieces = spans(1, self.steps, _PIECE_STEPS)
        self.trial_pieces = _group_trials(trials.offsets)
        variables = self.latent * (max(self.emission.lags, 1) + 1)
        abreast = not isinstance(self.size, tuple) and variables <= _WIDEST_ABREAST
        self.lane_pieces = _deal_trials(trials.offsets, packed_length(self.latent, variables)) if abreast else []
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


def _group_trials(offsets: Ints) -> list[Ints]:
    """The offsets of runs of whole trials, of about a piece's length each."""
    ends = [stop for _, stop in spans(0, int(offsets[-1]), _PIECE_STEPS)]
    cuts = np.unique([0, *np.searchsorted(offsets, ends)])
    return [offsets[first : last + 1] for first, last in pairwise(cuts)]


def _deal_trials(offsets: Ints, factor: int) -> list[Ints]:
    """Likewise, where each lane's run of trials begins. None if lanes would idle, or their factors take much memory."""
    steps = int(offsets[-1])
    pieces = max(min((len(offsets) - 1) // LANES, steps // _LANE_PIECE_STEPS), 1)
    even = np.linspace(0, steps, pieces * LANES + 1)
    cuts = offsets[np.searchsorted((offsets[:-1] + offsets[1:]) / 2, even)]
    taken = LANES * np.diff(cuts).reshape(pieces, LANES).max(1)
    if steps < _LEAST_BUSY * taken.sum() or taken.max() * factor > MOST_FACTORS:
        return []
    return [cuts[at : at + LANES + 1] for at in LANES * np.flatnonzero(taken)]
