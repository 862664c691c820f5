"""Hamiltonian Monte Carlo (Neal, 2011) on the leaves' dynamics and noise, with x integrated out.

A path drawn under a small Q has that Q written into every step, so given the path Q and the dynamics barely move.
The state block must follow this move, to draw x anew.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.model.state import State
from trslds.numerics.factors import factored, identity
from trslds.numerics.lapack import inverse
from trslds.sampler.frame import Frame
from trslds.sampler.move import Info, Metric, Tuning, sits_out
from trslds.sampler.moves.coordinates import Coordinates
from trslds.sampler.problem import Problem

_FEWEST_LEAPS, _MOST_LEAPS = 3, 16
# A trajectory whose energy grows by more than this is reported as divergent, as in Stan.
_DIVERGENT = 1000.0
# So is one that changes a coordinate of the noise by this much. Rounding would swamp the target's value there.
_FARTHEST = 8.0


def _to_anchor(problem: Problem, loadings: Floats, anchor: Floats) -> Frame:
    """The frame in which the loadings, which this move leaves alone, come closest to the anchor."""
    latent, weights = problem.latent, anchor[:, : problem.latent]
    gram = weights.T @ weights
    ridged = gram + 1e-6 * (1 + gram.trace()) * identity(latent)
    change = factored(ridged).inverse @ (weights.T @ (loadings - anchor))
    return Frame(identity(latent) + change[:, :latent], change[:, -1])


def _leaps(problem: Problem, metric: Metric) -> int:
    """A quarter of a period gives a fresh draw. That is wasted where the leaves hold the chain back, and would cost
    too much in the large problems that have a diagonal metric."""
    if problem.leaves > 1 or metric.root.ndim == 1:
        return _FEWEST_LEAPS
    return int(np.clip(math.pi / 2 / metric.leap[0], _FEWEST_LEAPS, _MOST_LEAPS))


def _leapfrog(space: Coordinates, root: Floats, leap: float, leaps: int, momentum: Floats) -> tuple[Floats, float]:
    """The trajectory's end, and the log of its acceptance ratio."""
    times = np.matmul if root.ndim == 2 else np.multiply
    # A chain from a store of format 1 may have a metric that leaves the dynamics out.
    position = space.origin[: len(root)]
    value, gradient = space.log_target(position)
    energy = momentum @ momentum / 2 - value
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            for _ in range(leaps):
                momentum = momentum + leap / 2 * times(gradient, root)
                position = position + leap * times(root, momentum)
                value, gradient = space.log_target(position)
                momentum = momentum + leap / 2 * times(gradient, root)
            if np.abs(position - space.origin[: len(root)])[: space.cuts[1]].max() > _FARTHEST:
                return position, -math.inf
            return position, float(energy + value - momentum @ momentum / 2)
    except (FloatingPointError, np.linalg.LinAlgError):
        # A divergent trajectory. Its reverse diverges too, so rejecting it keeps detailed balance.
        return position, -math.inf


def hamiltonian_move(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    metric, width = tuning.metric, problem.regressors
    if not metric.root.size or sits_out(rng, problem, tuning.effort.needed):
        return state, Info()
    frame = _to_anchor(problem, state.loadings, metric.anchor)
    mixing, axes = inverse(frame.regressor_map(width, width - 1)), inverse(frame.matrix) @ metric.axes
    space = Coordinates(problem, state, axes, metric.mixing @ mixing if metric.mixing.size else mixing)
    # Short leaps now and then get the chain out of places where the metric fits badly.
    leap = float(metric.leap[0]) * (1.2 - rng.random() ** 3)
    momentum = rng.standard_normal(len(metric.root))
    position, log_ratio = _leapfrog(space, metric.root, leap, _leaps(problem, metric), momentum)
    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    info = Info({"hamiltonian": chance}, divergent=not log_ratio > -_DIVERGENT)
    return (space.landed(rng, position) if rng.random() < chance else state)._replace(evidence=space.evidence), info
