"""The shape of every move: (rng, problem, state, tuning) → (state, info).

A move leaves the posterior invariant under any fixed tuning. It changes none of its arguments, and all that it has to
tell is in what it returns. Only `adaptation.py` changes the tuning.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.model.state import State
from trslds.sampler.problem import Problem

SELDOM = 0.2  # of the sweeps


class GateWalk(NamedTuple):
    """The hyperplanes' proposals. They are kept in the shared frame, so they stay put while the chain's own roams."""

    shapes: Floats  # (gate, weight, weight): square roots of the walks' covariances
    lengths: Floats  # (gate, 2): step lengths of the stretch and of the walk


class Metric(NamedTuple):
    """The Hamiltonian move's curvature, with what is needed to carry it into the chain's present frame."""

    anchor: Floats  # (channel, regressor): the loadings when it was measured
    axes: Floats  # (leaf, latent, latent)
    root: Floats  # a square root of the inverse curvature, or of its diagonal; empty while the move is off
    leap: Floats = np.array([0.3])  # the step length
    mixing: Floats = np.empty(0)  # (leaf, regressor, regressor): axes for the dynamics, unless they keep their own


class Effort(NamedTuple):
    """In what shares of the sweeps the moves that integrate x out are made."""

    needed: float = 1.0  # less where the data reveal x so well that the paper's blocks mix
    affordable: float = 1.0  # for the switch move: less where it has an offer to make at most steps


class Tuning(NamedTuple):
    walk: GateWalk
    metric: Metric
    effort: Effort = Effort()
    reshape: bool = False  # let the hyperplane move measure its shapes as it goes; not exact, so for the warm-up only
    share_anywhere: float = 0.01  # of the steps, at which the switch move offers every leaf for no other reason

    @classmethod
    def untuned(cls, problem: Problem) -> "Tuning":
        scales, gates = np.zeros(problem.prior.gate_width), problem.tree.n_gates
        scales[problem.prior.free_weights] = 0.1
        walk = GateWalk(np.tile(np.diag(scales), (gates, 1, 1)), np.tile([0.1, 1.5], (gates, 1)))
        return cls(walk, Metric(np.empty(0), np.empty(0), np.empty(0)))


@dataclass(frozen=True)
class Info:
    """What happened in a move. A Gibbs block has nothing to tell."""

    acceptance: Mapping[str, float] = field(default_factory=dict)  # by the names of `PROPOSALS`
    divergent: bool = False


def sits_out(rng: np.random.Generator, problem: Problem, share: float = 1.0) -> bool:
    """For a costly move, which is made in a random `share` of the sweeps, and seldom in a large state."""
    share = SELDOM if problem.large else max(share, SELDOM)
    return share < 1 and rng.random() > share


Move = Callable[[np.random.Generator, Problem, State, Tuning], tuple[State, Info]]
