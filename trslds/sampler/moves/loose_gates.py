"""Metropolis moves of a hyperplane that few steps come near, with the variance of its prior integrated out.

Its sharpness may then range over a factor of twenty. The variance would hold every stretch short, and no one shape of
the swing suits that whole range. A turn through some angle moves the boundary equally far at any sharpness.
"""

import math
from collections.abc import Callable

import numpy as np

from trslds.arrays import Floats
from trslds.model.hyperpriors import HYPERPLANE, SHARPEST
from trslds.model.state import State
from trslds.sampler.move import Info, Tuning
from trslds.sampler.moves.gate_walk import log_target, visit_gates, weights_to_shared
from trslds.sampler.problem import Problem

# A stretch is tuned to about two standard deviations, so past this the sharpness is uncertain by more than a tenth.
LOOSE = 0.25
_ROUNDS = 6
# The ranges of the logs of a stretch's size, and of a turn's angle.
_STRETCHES, _ANGLES = (-1.5, 0.7), (-3.5, -0.5)


def _turned(rng: np.random.Generator, plane: Floats) -> Floats:
    towards, angle = rng.standard_normal(len(plane)), math.exp(rng.uniform(*_ANGLES))
    towards -= plane * (towards @ plane) / (plane @ plane)
    return math.cos(angle) * plane + math.sin(angle) * math.sqrt(plane @ plane / (towards @ towards)) * towards


def _wander(rng: np.random.Generator, plane: Floats, target: Callable[[Floats], float]) -> tuple[Floats, float]:
    """Stretches and turns in alternation. Also returns the share that was accepted."""
    current, accepted = target(plane), 0
    for turns in (False, True) * _ROUNDS:
        stretch = 0.0 if turns else math.exp(rng.uniform(*_STRETCHES)) * rng.standard_normal()
        proposal = _turned(rng, plane) if turns else plane * math.exp(stretch)
        if (proposed := target(proposal)) - current + len(plane) * stretch > -rng.exponential():
            plane, current, accepted = proposal, proposed, accepted + 1
    return plane, accepted / (2 * _ROUNDS)


def move_loose_gates(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Draws z too, unless no gate is loose."""
    if not (loose := tuning.walk.lengths[:, 0] > LOOSE).any():
        return state, Info()
    width, variances, shares = problem.regressors, state.scales.hyperplane_variance.copy(), []
    # Angles are taken in the shared frame, where x is white.
    to_own = np.linalg.inv(to_shared := weights_to_shared(problem, state)[:width, :width])
    priors = problem.prior.gate_law(state.scales)
    priors[:, 1, :width] = SHARPEST

    def move(gate: int, weights: Floats, tiles: Floats, odds: Floats) -> None:
        def target(plane: Floats) -> float:
            proposal = np.concatenate([own := to_own @ plane, weights[width:]])
            return log_target(proposal, tiles, odds, priors[gate]) + HYPERPLANE.log_marginal(width, float(own @ own))

        if loose[gate]:
            plane, share = _wander(rng, to_shared @ weights[:width], target)
            weights[:width] = to_own @ plane
            variances[gate] = HYPERPLANE.draw(rng, width, weights[:width] @ weights[:width])
            shares.append(share)

    state = visit_gates(rng, problem, state, move)
    scales = state.scales._replace(hyperplane_variance=variances)
    return state._replace(scales=scales), Info({"loose_hyperplane": float(np.mean(shares))})
