"""Hamiltonian Monte Carlo (Neal, 2011) on the leaves' dynamics and noise, with x integrated out.

A path drawn under a small Q has that Q written into every step, so given the path Q and the dynamics barely move.
The state block must follow this move, to draw x anew.
"""

import math
from collections.abc import Callable

import numpy as np

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.mcmc.frame import Frame
from trslds.mcmc.move import Info, Tuning
from trslds.mcmc.moves.coordinates import Coordinates
from trslds.model.state import State
from trslds.numerics.factors import factored, identity
from trslds.numerics.lapack import inverse

_LEAPFROG_STEPS = 3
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


def leapfrog(
    log_density: Callable[[Floats], tuple[float, Floats]], position: Floats, momentum: Floats, step_sizes: Floats
) -> tuple[Floats, float]:
    """The trajectory's end, and the log of its acceptance ratio. Each coordinate has its own step size."""
    value, gradient = log_density(position)
    energy = momentum @ momentum / 2 - value
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            for _ in range(_LEAPFROG_STEPS):
                momentum = momentum + step_sizes / 2 * gradient
                position = position + step_sizes * momentum
                value, gradient = log_density(position)
                momentum = momentum + step_sizes / 2 * gradient
            return position, float(energy + value - momentum @ momentum / 2)
    except (FloatingPointError, np.linalg.LinAlgError):
        # A divergent trajectory. Its reverse diverges too, so rejecting it keeps detailed balance.
        return position, -math.inf


def hamiltonian_move(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    metric, width = tuning.metric, problem.regressors
    assert metric is not None
    frame = _to_anchor(problem, state.loadings, metric.anchor)
    mixing, axes = inverse(frame.regressor_map(width, width - 1)), inverse(frame.matrix) @ metric.axes
    space = Coordinates(problem, state, axes, metric.mixing @ mixing)
    # Short steps now and then get the chain out of places where the metric fits badly.
    step_sizes = tuning.step_size * (1.2 - rng.random() ** 3) * metric.scales
    position, log_ratio = leapfrog(space.log_target, space.origin, rng.standard_normal(len(step_sizes)), step_sizes)
    if np.abs(position - space.origin)[: space.cuts[1]].max() > _FARTHEST:
        log_ratio = -math.inf
    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    info = Info({"hamiltonian": chance}, divergent=not log_ratio > -_DIVERGENT)
    return (space.landed(rng, position) if rng.random() < chance else state)._replace(evidence=space.evidence), info
