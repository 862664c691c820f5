"""Tuning the proposals, during the warm-up only."""

import math
from typing import NamedTuple

import numpy as np

from trslds.model.state import State
from trslds.sampler.move import GateWalk, Info, Move, Tuning
from trslds.sampler.moves.coordinates import Coordinates, block_sizes
from trslds.sampler.moves.gate_walk import WalkInfo, walk_gates
from trslds.sampler.moves.hamiltonian import hamiltonian_move
from trslds.sampler.problem import Problem

_WALK_ACCEPTANCE = np.array([0.44, 0.3])  # of stretches and of walks
_LEAP_ACCEPTANCE = 0.7
_LONGEST_LEAP = 0.65
_NUDGE = 1e-3
_FLATTEST = 0.02


class Adaptation(NamedTuple):
    """What an iteration may change about the proposals. By default, nothing."""

    rate: float = 0.0
    measure: bool = False  # the Hamiltonian move's metric

    @classmethod
    def at(cls, iteration: int, warmup: int) -> "Adaptation":
        if iteration >= warmup:
            return cls()
        # Often at first, while Q is still falling, and for the last time with room left to settle the step length.
        measures = {int(share * warmup) for share in (0.02, 0.06, 0.15, 0.35, 0.7)} - set(range(10))
        return cls(0.3 if iteration < 0.8 * warmup else 0.08, iteration in measures)

    def before(self, move: Move, problem: Problem, state: State, tuning: Tuning) -> Tuning:
        if move is walk_gates and self.rate:
            return tuning._replace(reshape=True)
        return with_metric(problem, state, tuning) if move is hamiltonian_move and self.measure else tuning

    def after(self, info: Info, tuning: Tuning) -> Tuning:
        if self.rate and isinstance(info, WalkInfo):
            lengths = tuning.walk.lengths * np.exp(self.rate * (info.by_gate - _WALK_ACCEPTANCE))
            return tuning._replace(walk=GateWalk(info.shapes, lengths), reshape=False)
        if self.rate and "hamiltonian" in info.acceptance:
            leap = tuning.metric.leap * math.exp(self.rate * (info.acceptance["hamiltonian"] - _LEAP_ACCEPTANCE))
            return tuning._replace(metric=tuning.metric._replace(leap=np.minimum(leap, _LONGEST_LEAP)))
        return tuning


def with_metric(problem: Problem, state: State, tuning: Tuning) -> Tuning:
    """Measure the curvature of the Hamiltonian move's target, by differences of its gradient."""
    if not any(block_sizes(problem)):
        return tuning
    # Axes that whiten Q, with those that the data see best first: the later rows of L then take what is ill known.
    roots, C = np.linalg.cholesky(state.Q), state.loadings[:, : problem.latent]
    axes = roots @ np.linalg.eigh(roots.mT @ C.T @ C @ roots)[1][..., ::-1]
    space = Coordinates(problem, state, axes, np.eye(problem.regressors))
    gradient = space.log_target(space.origin)[1]
    nudged = [space.log_target(space.origin + nudge)[1] for nudge in _NUDGE * np.eye(len(gradient))]
    curvature = (gradient - np.array(nudged)) / _NUDGE
    # The metric only shapes proposals, so where the posterior is flat or saddle-shaped any modest curvature serves.
    floor = np.where(np.arange(len(gradient)) < space.cuts[1], 2.0, 1e-6)
    np.fill_diagonal(curvature, np.maximum(np.abs(curvature.diagonal()), floor))
    scale = 1 / np.sqrt(curvature.diagonal())
    values, vectors = np.linalg.eigh(scale[:, None] * (curvature + curvature.T) / 2 * scale)
    root = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST))
    leap = np.maximum(tuning.metric.leap, 0.2)
    return tuning._replace(metric=tuning.metric._replace(anchor=state.loadings, axes=axes, root=root, leap=leap))
