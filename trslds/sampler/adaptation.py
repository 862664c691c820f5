"""Tuning the proposals, during the warm-up only."""

import math
from typing import NamedTuple

import numpy as np

from trslds.model.state import State
from trslds.sampler.move import GateWalk, Info, Move, Tuning
from trslds.sampler.moves.gate_walk import LONGEST_WALK, WalkInfo, walk_gates
from trslds.sampler.moves.hamiltonian import hamiltonian_move
from trslds.sampler.moves.loose_gates import loosen_and_walk
from trslds.sampler.moves.marginal import smooth
from trslds.sampler.moves.metric import measure_metric, revealed_noise
from trslds.sampler.moves.switches import SwitchInfo
from trslds.sampler.problem import Problem

_WALK_ACCEPTANCE = np.array([0.44, 0.7])  # of stretches and of swings
_LEAP_ACCEPTANCE = 0.7
_LONGEST_LEAP = 0.65
# With offers at this share of the steps, the switch move costs about as much as the paper's whole sweep.
_AFFORDABLE_OFFERS = 0.25


def _effort_needed(problem: Problem, state: State) -> float:
    """A Hamiltonian move gives about half an effective draw, so it makes up what a Gibbs draw of Q lacks of that."""
    if problem.large or problem.emission.collapsed:
        return 1.0
    revealed = revealed_noise(problem, state, smooth(problem, state, problem.emission.evidence(state)))[0].min()
    # Successive Gibbs draws of a variance have a correlation of 1 - revealed².
    return float(1 - 2 * revealed**2 / (2 - revealed**2))


class Adaptation(NamedTuple):
    """What an iteration may change about the proposals. By default, nothing."""

    rate: float = 0.0
    measure: bool = False  # the Hamiltonian move's metric
    hasty: bool = False  # take its diagonal alone, however few the coordinates

    @classmethod
    def at(cls, iteration: int, warmup: int) -> "Adaptation":
        if iteration >= warmup:
            return cls()
        # Often at first, while Q is still falling, and for the last time with room left to settle the step length.
        measures = {int(share * warmup) for share in (0.02, 0.06, 0.15, 0.35, 0.7)} - set(range(10))
        return cls(0.3 if iteration < 0.8 * warmup else 0.08, iteration in measures)

    def before(self, move: Move, problem: Problem, state: State, tuning: Tuning) -> Tuning:
        if move in (walk_gates, loosen_and_walk) and self.rate:
            return tuning._replace(reshape=True)
        if move is hamiltonian_move and self.measure:
            metric = measure_metric(problem, state, self.hasty)
            metric = metric._replace(leap=np.minimum(1.5 * tuning.metric.leap, _LONGEST_LEAP))
            return tuning._replace(metric=metric, effort=tuning.effort._replace(needed=_effort_needed(problem, state)))
        return tuning

    def after(self, problem: Problem, info: Info, tuning: Tuning) -> Tuning:
        if self.rate and isinstance(info, WalkInfo):
            lengths = tuning.walk.lengths * np.exp(self.rate * (info.by_gate - _WALK_ACCEPTANCE))
            return tuning._replace(walk=GateWalk(info.shapes, lengths.clip(max=[np.inf, LONGEST_WALK])), reshape=False)
        if self.rate and isinstance(info, SwitchInfo):
            affordable = _AFFORDABLE_OFFERS / max(info.offered, _AFFORDABLE_OFFERS)
            return tuning._replace(effort=tuning.effort._replace(affordable=affordable))
        if self.rate and "hamiltonian" in info.acceptance:
            # A move that is seldom made must learn faster.
            rate = self.rate * (3 if problem.large else 1 / max(tuning.effort.needed, 1 / 3))
            leap = tuning.metric.leap * math.exp(rate * (info.acceptance["hamiltonian"] - _LEAP_ACCEPTANCE))
            return tuning._replace(metric=tuning.metric._replace(leap=np.minimum(leap, _LONGEST_LEAP)))
        return tuning
