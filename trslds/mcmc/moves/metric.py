"""A diagonal mass matrix for the Hamiltonian move, in well chosen axes. It only shapes proposals, so may be rough."""

import numpy as np

from trslds.arrays import Floats
from trslds.inference.kalman.marginal import Smoothed, smooth
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts, leaf_moments, residual_maps
from trslds.mcmc.move import Metric
from trslds.model.state import State

_BLOCKS, _LONGEST_BLOCK = 8, 200


def _revealed_noise(problem: Problem, state: State, smoothed: Smoothed) -> tuple[Floats, Floats]:
    """(leaf, axis): the share of the state's noise that the data reveal; and those axes, which whiten Q."""
    roots, counts = np.linalg.cholesky(state.Q), leaf_counts(problem, state.z)
    maps = np.linalg.solve(roots, residual_maps(problem, state.dynamics))
    posterior_cov = smoothed.moments - leaf_moments(problem, smoothed.mean, state.z, tau=state.tau)
    hidden, turns = np.linalg.eigh(maps @ posterior_cov @ maps.mT / np.maximum(counts, 1)[:, None, None])
    return np.clip(1 - hidden, 1 / problem.steps, 1), roots @ turns


def measure_metric(problem: Problem, state: State) -> Metric:
    """The curvature for a known path, times the share of the noise along each axis that the data reveal."""
    emission, latent, width = problem.emission, problem.latent, problem.regressors
    smoothed = smooth(problem, state, emission.evidence(state), bool(emission.collapsed))
    counts, (revealed, axes) = leaf_counts(problem, state.z), _revealed_noise(problem, state, smoothed)
    rows, columns = np.tril_indices(latent)
    of_noise = counts[:, None] * revealed[:, rows] * np.maximum(revealed[:, columns], 0.5)
    of_noise = (of_noise + problem.prior.noise_law(state.scales)[0]) * np.where(rows == columns, 2, 1)

    sizes, directions = np.linalg.eigh(smoothed.moments[:, :width, :width])
    maps = np.asarray(np.linalg.solve(axes, residual_maps(problem, state.dynamics)), np.float64)
    slow = _revealed_in_blocks(problem, state, smoothed.mean, maps).clip(revealed, 1)
    of_prior = np.sum(axes**2, 1) / problem.prior.node_variance(state.scales)[problem.tree.leaf_nodes, None]
    of_dynamics = slow[..., None] * np.abs(sizes[:, None]) + of_prior[..., None]
    curvature = np.concatenate([of_noise.ravel(), _of_channels(problem, state, smoothed), of_dynamics.ravel()])
    return Metric(state.loadings, axes, directions.mT, curvature**-0.5)


def _revealed_in_blocks(problem: Problem, state: State, x: Floats, maps: Floats) -> Floats:
    """(leaf, latent). The data reveal more of the noise's slow part, and that is what tells of the dynamics."""
    shares = np.ones((problem.leaves, problem.latent))
    for leaf, own in enumerate(maps):
        steps = np.flatnonzero(state.z == leaf)
        if length := min(len(steps) // _BLOCKS, _LONGEST_BLOCK):
            steps = steps[: len(steps) // length * length]
            rows = np.concatenate([x[:, steps - 1], problem.known[:, steps], x[:, steps] - x[:, steps - 1]])
            rows *= 1 if state.tau is None else np.sqrt(state.tau[steps])
            white = np.linalg.qr(rows[: problem.regressors].T)[0]
            noise = (own @ rows).T.reshape(-1, length, problem.latent)
            shares[leaf] = np.sum((noise.mT @ white.reshape(len(noise), length, -1)) ** 2, 0).mean(1)
    return shares


def _of_channels(problem: Problem, state: State, smoothed: Smoothed) -> Floats:
    emission = problem.emission
    if not emission.collapsed:
        return np.empty(0)
    # What x's spread adds to a channel's gradient is half the count of its values that x takes up.
    with_cov, sharp = (emission.collapsed_target(state, smoothed.mean, on * smoothed.covariance)[1] for on in (1, 0))
    halves = np.maximum(problem.trials.seen(), 1) / 2
    revealed = np.clip(1 - (with_cov - sharp) / halves, 0, 1)
    return np.asarray(halves * revealed * np.maximum(revealed, 0.5) + 2)
