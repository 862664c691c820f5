"""The shape of every move: (rng, problem, state, tuning) → (state, info).

A move leaves the posterior invariant under any fixed tuning. It changes none of its arguments, and all that it has to
tell is in what it returns. Only `adaptation.py` changes the tuning.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.model.state import State


class GateWalk(NamedTuple):
    """The hyperplanes' proposals. They are kept in the shared frame, so they stay put while the chain's own roams."""

    shapes: Floats  # (gate, weight, weight): square roots of the walks' covariances
    step_sizes: Floats  # (gate, 2): of the stretch and of the trajectory


class Metric(NamedTuple):
    """The Hamiltonian move's mass matrix, with what is needed to carry it into the chain's present frame."""

    anchor: Floats  # (channel, regressor): the loadings when it was measured
    axes: Floats  # (leaf, latent, latent)
    mixing: Floats  # (leaf, regressor, regressor): axes for the dynamics
    scales: Floats  # (coordinate,): square roots of the diagonal inverse mass matrix


class Tuning(NamedTuple):
    walk: GateWalk
    metric: Metric | None = None  # measured before the first Hamiltonian move
    step_size: float = 0.4  # of that move
    reshape: bool = False  # let the hyperplane move measure its shapes as it goes; not exact, so for the warm-up only
    share_anywhere: float = 0.01  # of the steps, at which the switch move proposes every leaf for no other reason

    @classmethod
    def untuned(cls, problem: Problem) -> "Tuning":
        scales, gates = np.zeros(problem.prior.gate_width), problem.tree.n_gates
        scales[problem.prior.free_weights] = 0.1
        return cls(GateWalk(np.tile(np.diag(scales), (gates, 1, 1)), np.tile([0.1, 1.5], (gates, 1))))


@dataclass(frozen=True)
class Info:
    """What happened in a move. A Gibbs block has nothing to tell."""

    acceptance: Mapping[str, float] = field(default_factory=dict)  # by the names of `PROPOSALS`
    divergent: bool = False


Move = Callable[[np.random.Generator, Problem, State, Tuning], tuple[State, Info]]
