"""Hamiltonian Monte Carlo (Neal, 2011) on the leaves' dynamics and noise, with x integrated out.

A path drawn under a small Q has that Q written into every step, so given the path Q and the dynamics barely move.
The state block must follow this move, to draw x anew.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.frame import Frame
from trslds.sampler.moves.coordinates import Coordinates, block_sizes
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_LEAPS = 3
_TARGET_ACCEPTANCE = 0.7
_LONGEST_LEAP = 0.65
_NUDGE = 1e-3
_FLATTEST = 0.02


class Metric(NamedTuple):
    """The curvature measured during the warm-up, with what is needed to carry it into the chain's present frame."""

    anchor: Floats  # the loadings at that time
    axes: Floats  # (leaf, latent, latent)
    root: Floats  # (coordinate, coordinate): a square root of the inverse curvature; empty while the move is off
    leap: Floats  # (1,): the step length

    @classmethod
    def untuned(cls) -> "Metric":
        return cls(np.empty(0), np.empty(0), np.empty(0), np.array([0.3]))


def measure_metric(problem: Problem, state: State, omega: Floats, metric: Metric) -> Metric:
    if not any(block_sizes(problem)):
        return metric
    # Axes that whiten Q, with those that the data see best first: the later rows of L then take what is ill known.
    roots, weights = np.linalg.cholesky(state.noise), state.loadings[:, : problem.latent]
    axes = roots @ np.linalg.eigh(roots.mT @ weights.T @ weights @ roots)[1][..., ::-1]
    space = Coordinates(problem, state, omega, axes, np.eye(problem.regressors))
    gradient = space.log_target(space.origin)[1]
    nudged = [space.log_target(space.origin + nudge)[1] for nudge in _NUDGE * np.eye(len(gradient))]
    curvature = (gradient - np.array(nudged)) / _NUDGE
    # The metric only shapes proposals, so where the posterior is flat or saddle-shaped any modest curvature serves.
    floor = np.where(np.arange(len(gradient)) < space.cuts[1], 2.0, 1e-6)
    np.fill_diagonal(curvature, np.maximum(np.abs(curvature.diagonal()), floor))
    scale = 1 / np.sqrt(curvature.diagonal())
    values, vectors = np.linalg.eigh(scale[:, None] * (curvature + curvature.T) / 2 * scale)
    root = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), _FLATTEST))
    return Metric(state.loadings, axes, root, np.maximum(metric.leap, 0.2))


def _to_anchor(problem: Problem, loadings: Floats, anchor: Floats) -> Frame:
    """The frame in which the loadings, which this move leaves alone, come closest to the anchor."""
    latent, weights = problem.latent, anchor[:, : problem.latent]
    gram = weights.T @ weights
    ridged = gram + 1e-6 * (1 + np.trace(gram)) * np.eye(latent)
    change = np.linalg.solve(ridged, weights.T @ (loadings - anchor))
    return Frame(np.eye(latent) + change[:, :latent], change[:, -1])


def _leapfrog(space: Coordinates, root: Floats, leap: float, momentum: Floats) -> tuple[Floats, float]:
    """The trajectory's end, and the log of its acceptance ratio."""
    position = space.origin
    value, gradient = space.log_target(position)
    energy = momentum @ momentum / 2 - value
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            for _ in range(_LEAPS):
                momentum = momentum + leap / 2 * gradient @ root
                position = position + leap * root @ momentum
                value, gradient = space.log_target(position)
                momentum = momentum + leap / 2 * gradient @ root
            return position, float(energy + value - momentum @ momentum / 2)
    except (FloatingPointError, np.linalg.LinAlgError):
        # A divergent trajectory. Its reverse diverges too, so rejecting it keeps detailed balance.
        return position, -math.inf


def hamiltonian_move(
    rng: np.random.Generator, problem: Problem, state: State, omega: Floats, metric: Metric, rate: float
) -> tuple[State, Metric]:
    """`rate` is how fast the step length adapts, and is zero after the warm-up."""
    if not metric.root.size:
        return state, metric
    frame, known = _to_anchor(problem, state.loadings, metric.anchor), problem.regressors
    mixing = np.asarray(np.linalg.inv(frame.regressor_map(known, known - 1)), np.float64)
    axes = np.asarray(np.linalg.solve(frame.matrix, metric.axes), np.float64)
    space = Coordinates(problem, state, omega, axes, mixing)
    # Short leaps now and then get the chain out of places where the metric fits badly.
    leap = float(metric.leap[0]) * (1.2 - rng.random() ** 3)
    position, log_ratio = _leapfrog(space, metric.root, leap, rng.standard_normal(len(metric.root)))
    chance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if rate:
        adapted = metric.leap * math.exp(rate * (chance - _TARGET_ACCEPTANCE))
        metric = metric._replace(leap=np.minimum(adapted, _LONGEST_LEAP))
    return (space.state_at(position)[0] if rng.random() < chance else state), metric
