"""All that stays fixed while a chain runs: the data as kernels read it, the tree, the priors and work space."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.tree import Tree
from trslds.numerics.compiled import size_of
from trslds.numerics.threads import Threads, spans
from trslds.sampler.emissions import build_emission
from trslds.sampler.units import Units
from trslds.spec import Spec
from trslds.trials import Trials

_PIECE_STEPS = 6144


class Problem:
    def __init__(self, trials: Trials, spec: Spec, units: Units, threads: Threads | None = None) -> None:
        self.trials, self.spec, self.units, self.priors = trials, spec, units, spec.priors
        self.threads = threads or Threads()
        self.tree = spec.build_tree()
        self.latent, self.leaves, self.steps = spec.latent_dim, self.tree.n_leaves, trials.n_steps
        self.size = size_of(self.latent)
        self.firsts = trials.offsets[:-1]

        # (input + 1, step): the regressors that are known beforehand.
        self.drive = np.ones((trials.n_inputs + 1, self.steps))
        self.drive[:-1] = units.inputs.apply(trials.input_values).T
        self.regressors = self.latent + len(self.drive)
        self.emission = build_emission(trials, spec, units.channels, self.drive, self.threads)

        self.step_pieces = spans(1, self.steps, _PIECE_STEPS)
        self.trial_pieces = _group_trials(trials.offsets)
        # The extra row serves a trial's first step, which passes no gate.
        self.turns = np.vstack([self.tree.turns, np.zeros(self.tree.n_gates)])
        self.branches = _branches(self.tree)

        self.initial_mean = np.zeros(self.latent)
        self.initial_precision: Floats = np.eye(self.latent) / self.priors.initial_scale**2
        self.node_variance: Floats = np.power(spec.lam, self.tree.depths, dtype=np.float64)
        self.noise_freedom = self.latent + 1 + self.priors.state_noise_weight
        self.noise_scatter = self.priors.state_noise * self.priors.state_noise_weight
        weight_scale = self.priors.hyperplane_scale if spec.recurrent else self.priors.transition_scale
        offset_scales = [self.priors.transition_scale] * (self.leaves if spec.markov else 0)
        self.gate_variance = np.array([weight_scale] * self.regressors + offset_scales) ** 2
        # In an SLDS the weights on x stay at zero.
        self.free_weights = slice(0 if spec.recurrent else self.latent, None)

    def marked(self, z: Ints) -> Ints:
        """Mark each trial's first step, in place, as reached by no leaf."""
        z[self.firsts] = self.leaves
        return z

    @cached_property
    def gate_space(self) -> Floats:
        """(gate, step), for whichever block is running."""
        return np.zeros((self.tree.n_gates, self.steps))

    @cached_property
    def filter_space(self) -> Floats:
        """(step, ·): the forward pass's triangular factor and shift."""
        return np.empty((self.steps, self.latent * (self.latent + 3) // 2))


def _group_trials(offsets: Ints) -> list[Ints]:
    """The offsets of runs of whole trials, of about a piece's length each."""
    ends = [stop for _, stop in spans(0, int(offsets[-1]), _PIECE_STEPS)]
    cuts = np.unique([0, *np.searchsorted(offsets, ends)])
    return [offsets[first : last + 1] for first, last in pairwise(cuts)]


def _branches(tree: Tree) -> Ints:
    """(gate, 2): where taking and passing each gate lead. Leaf k is place k and gate g is place leaves + g."""
    places = {int(node): leaf for leaf, node in enumerate(tree.leaf_nodes)}
    places |= {node: tree.n_leaves + gate for gate, (node, rank) in enumerate(tree.gates) if rank == 0}
    branches = np.empty((tree.n_gates, 2), np.int64)
    for gate, (node, rank) in enumerate(tree.gates):
        taken, *later = tree.children[node][rank:]
        branches[gate] = places[taken], places[later[0]] if len(later) == 1 else tree.n_leaves + gate + 1
    return branches
