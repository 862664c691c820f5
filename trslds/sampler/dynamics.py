"""The dynamics block: every node's [A, B, b] jointly, their prior variance, and each leaf's Q."""

import numpy as np
from scipy.linalg.lapack import dposv, dtrtrs

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.distributions import draw_inverse_wishart
from trslds.numerics.tiles import add_moments, load_transitions
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

# The inverse-gamma prior on the root's variance, where that is learnt.
VARIANCE_SHAPE, VARIANCE_SCALE = 2.0, 0.02


@kernel
def _leaf_moments(x: Floats, drive: Floats, z: Ints, leaves: int, first: int, stop: int) -> Floats:
    rows = 2 * len(x) + len(drive)
    moments, tile, weights = np.zeros((leaves, rows, rows)), np.empty((rows, TILE)), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, labels = min(TILE, stop - at), z[at:]
        load_transitions(x, drive, z, at, count, tile)
        for leaf in range(leaves):
            for step in range(count):
                weights[step] = labels[step] == leaf
            add_moments(tile, weights, count, moments[leaf])
    return moments


def leaf_moments(problem: Problem, x: Floats, z: Ints, leaves: int | None = None) -> Floats:
    """(leaf, ·, ·): sums of products of [x[t - 1], inputs, 1, x[t] - x[t - 1]] over each leaf's steps."""
    pieces = problem.threads.map(
        lambda piece: _leaf_moments(x, problem.drive, z, leaves or problem.leaves, *piece), problem.step_pieces
    )
    return np.asarray(sum(pieces))


def residual_maps(problem: Problem, dynamics: Floats) -> Floats:
    """(leaf, latent, ·): the maps that take [x[t - 1], inputs, 1, x[t] - x[t - 1]] to each leaf's noise."""
    maps = np.empty((problem.leaves, problem.latent, problem.regressors + problem.latent))
    maps[..., : problem.regressors] = -dynamics[problem.tree.leaf_nodes]
    maps[..., problem.regressors :] = np.eye(problem.latent)
    return maps


def departures(problem: Problem, dynamics: Floats) -> Floats:
    """Each node's dynamics less its parent's: the residual view."""
    residual = dynamics - dynamics[list(problem.tree.parents)]
    residual[0] = dynamics[0]
    return residual


def _solve(matrix: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The upper Cholesky factor, and matrix⁻¹ right."""
    factor, solution, failed = dposv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("a node's dynamics have no positive definite precision")
    return factor, solution


def draw_tree_dynamics(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    """All nodes at once, given Q: Gaussian messages pass up the tree, and draws pass down."""
    tree, known, size = problem.tree, problem.regressors, problem.latent * problem.regressors
    inverse_noise = np.linalg.inv(state.noise)
    # Each node's likelihood, as its precision with its shift in a last column.
    beliefs = np.zeros((tree.n_nodes, size, size + 1))
    kronecker = inverse_noise[:, :, None, :, None] * moments[:, None, :known, None, :known]
    beliefs[tree.leaf_nodes, :, :size] = kronecker.reshape(-1, size, size)
    beliefs[tree.leaf_nodes, :, size] = (inverse_noise @ moments[:, known:, :known]).reshape(-1, size)

    ties, identity = 1 / (state.dynamics_variance * problem.node_variance), np.eye(size)
    factors = {}
    for node in reversed(range(tree.n_nodes)):
        factors[node], beliefs[node] = _solve(beliefs[node, :, :size] + ties[node] * identity, beliefs[node])
        if node:
            beliefs[tree.parents[node]] += ties[node] * beliefs[node]

    draws = rng.standard_normal((tree.n_nodes, size))
    for node, parent in enumerate(tree.parents):
        draws[node] = beliefs[node, :, size] + dtrtrs(factors[node], draws[node])[0]
        if node:
            draws[node] += draws[parent] - beliefs[node, :, :size] @ draws[parent]
    return draws.reshape(state.dynamics.shape)


def draw_dynamics_variance(rng: np.random.Generator, problem: Problem, dynamics: Floats) -> float:
    if problem.priors.dynamics_scale is not None:
        return problem.priors.dynamics_scale**2
    squares = np.sum(departures(problem, dynamics) ** 2 / problem.node_variance[:, None, None])
    return float((VARIANCE_SCALE + squares / 2) / rng.gamma(VARIANCE_SHAPE + dynamics.size / 2))


def draw_noise(rng: np.random.Generator, problem: Problem, dynamics: Floats, moments: Floats) -> Floats:
    maps, counts = residual_maps(problem, dynamics), moments[:, problem.regressors - 1, problem.regressors - 1]
    scatter = maps @ moments @ maps.mT + problem.noise_scatter * np.eye(problem.latent)
    return draw_inverse_wishart(rng, problem.noise_freedom + counts, scatter)


def draw_dynamics(rng: np.random.Generator, problem: Problem, state: State) -> State:
    moments = leaf_moments(problem, state.x, state.z)
    dynamics = draw_tree_dynamics(rng, problem, state, moments)
    return state._replace(
        dynamics=dynamics,
        dynamics_variance=draw_dynamics_variance(rng, problem, dynamics),
        noise=draw_noise(rng, problem, dynamics, moments),
    )
