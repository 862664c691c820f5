"""Tuning the proposals during the warm-up, by stochastic approximation towards a rate of acceptance."""

import math
from typing import NamedTuple

import numpy as np

from trslds.inference.problem import Problem
from trslds.mcmc.move import GateWalk, Info, Move, Tuning
from trslds.mcmc.moves.gate_walk import LONGEST_WALK, WalkInfo, walk_gates
from trslds.mcmc.moves.hamiltonian import hamiltonian_move
from trslds.mcmc.moves.metric import measure_metric
from trslds.model.state import State
from trslds.plan import COSTLY

_WALK_ACCEPTANCE = np.array([0.44, 0.7])  # of stretches and of trajectories
_HAMILTONIAN_ACCEPTANCE = 0.7
_LONGEST_STEP = 0.65


class Adaptation(NamedTuple):
    """What an iteration may change about the proposals. By default, nothing that they already have."""

    rate: float = 0.0
    measure: bool = False  # the Hamiltonian move's metric

    @classmethod
    def at(cls, iteration: int, warmup: int) -> "Adaptation":
        """Iterations count from 1. The metric is measured at doubling intervals, while the step has time to settle."""
        if iteration > warmup:
            return cls()
        early = iteration < 0.75 * warmup
        return cls(0.3 if early else 0.08, early and iteration.bit_count() == 1)

    def before(self, move: Move, problem: Problem, state: State, tuning: Tuning) -> Tuning:
        if move is walk_gates and self.rate:
            return tuning._replace(reshape=True)
        if move is hamiltonian_move and (self.measure or tuning.metric is None):
            return tuning._replace(metric=measure_metric(problem, state))
        return tuning

    def after(self, info: Info, tuning: Tuning) -> Tuning:
        if self.rate and isinstance(info, WalkInfo):
            sizes = tuning.walk.step_sizes * np.exp(self.rate * (info.by_gate - _WALK_ACCEPTANCE))
            return tuning._replace(walk=GateWalk(info.shapes, sizes.clip(max=[np.inf, LONGEST_WALK])), reshape=False)
        if self.rate and "hamiltonian" in info.acceptance:
            # The move is seldom made, so it must learn faster.
            gain = COSTLY * self.rate * (info.acceptance["hamiltonian"] - _HAMILTONIAN_ACCEPTANCE)
            return tuning._replace(step_size=min(tuning.step_size * math.exp(gain), _LONGEST_STEP))
        return tuning
