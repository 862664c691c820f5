"""Metropolis moves of a hyperplane that few steps come near, with the variance of its prior integrated out.

Its sharpness may then range over a factor of twenty. The variance would hold every stretch short, and no one shape of
the swing suits that whole range. A turn through some angle moves the boundary equally far at any sharpness.
"""

import math
from dataclasses import replace

import numpy as np

from trslds.arrays import Floats
from trslds.model.hyperpriors import HYPERPLANE, SHARPEST, InverseGamma, log_marginal
from trslds.model.state import Scales, State
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.factors import inner
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform
from trslds.sampler.move import Info, Tuning
from trslds.sampler.moves.gate_target import log_target
from trslds.sampler.moves.gate_walk import Visit, walk_gates
from trslds.sampler.problem import Problem

# A stretch is tuned to about two standard deviations, so past this the sharpness is uncertain by more than a tenth.
LOOSE = 0.25
_ROUNDS = 6
# The ranges of the logs of a stretch's size, and of a turn's angle.
_STRETCHES, _ANGLES = (-1.5, 0.7), (-3.5, -0.5)


@inlined
def _log_uniform(key: Key, logs: tuple[float, float]) -> float:
    return math.exp(logs[0] + (logs[1] - logs[0]) * uniform(key, 0))


@inlined
def _turn(key: Key, plane: Floats, towards: Floats) -> None:
    """In place, through a random angle in a random direction. `towards` is work space."""
    for row in range(len(plane)):
        towards[row] = normal(key, 2 + 2 * row)
    angle, along = _log_uniform(key, _ANGLES), inner(towards, plane) / inner(plane, plane)
    for row in range(len(plane)):
        towards[row] -= along * plane[row]
    aside = math.sin(angle) * math.sqrt(inner(plane, plane) / inner(towards, towards))
    for row in range(len(plane)):
        plane[row] = math.cos(angle) * plane[row] + aside * towards[row]


@kernel
def _wander(key: Key, visit: Visit, width: int, prior: Floats, law: InverseGamma) -> float:
    """Stretch and turn the first `width` weights in alternation. Returns the share that was accepted."""
    _, weights, arrivals, to_shared, to_own = visit
    tried, plane, spare, accepted = weights.copy(), np.empty(width), np.empty(width), 0
    current = log_target(weights, arrivals, prior) + log_marginal(law, width, inner(weights[:width], weights))
    for move in range(2 * _ROUNDS):
        own, stretch = subkey(key, move), 0.0
        # Angles are taken in the shared frame, where x is white.
        for row in range(width):
            plane[row] = inner(weights[:width], to_shared[row])
        if move % 2:
            _turn(own, plane, spare)
        else:
            stretch = _log_uniform(own, _STRETCHES) * normal(own, 2)
        for row in range(width):
            tried[row] = math.exp(stretch) * inner(plane, to_own[row])
        proposed = log_target(tried, arrivals, prior) + log_marginal(law, width, inner(tried[:width], tried))
        if proposed - current + len(plane) * stretch > math.log(uniform(own, 1)):
            current, accepted = proposed, accepted + 1
            for row in range(width):
                weights[row] = tried[row]
    return accepted / (2 * _ROUNDS)


def loosen_and_walk(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """`walk_gates`, with each loose gate stretched and turned first."""
    width, priors, shares = problem.regressors, problem.prior.gate_law(state.scales), []
    priors[:, 1, :width] = SHARPEST

    def loosen(visit: Visit, scales: Scales) -> Scales:
        if tuning.walk.lengths[visit.gate, 0] <= LOOSE:
            return scales
        shares.append(_wander(new_key(rng), visit, width, priors[visit.gate], HYPERPLANE))
        variances, plane = scales.hyperplane_variance.copy(), visit.weights[:width]
        variances[visit.gate] = HYPERPLANE.draw(rng, width, plane @ plane)
        return scales._replace(hyperplane_variance=variances)

    state, info = walk_gates(rng, problem, state, tuning, loosen)
    of_loose = {"loose_hyperplane": sum(shares) / len(shares)} if shares else {}
    return state, replace(info, acceptance={**info.acceptance, **of_loose})
