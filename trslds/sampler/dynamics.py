"""The dynamics block: every node's [A, B, b] jointly, their prior variance, and each leaf's Q."""

import numpy as np
from scipy.linalg.lapack import dposv, dtrtrs

from trslds.arrays import Floats, Ints
from trslds.model import hyperpriors
from trslds.model.state import Scales, State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.distributions import draw_inverse_wishart
from trslds.numerics.tiles import add_moments, gather, load_transitions
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

# A node's entries, past which a joint draw of the tree, whose cost is their cube, gives way to one by parts.
_MOST_AT_ONCE = 100


@kernel
def _leaf_moments(x: Floats, known: Floats, z: Ints, tau: Floats, leaves: int, first: int, stop: int) -> Floats:
    rows = 2 * len(x) + len(known)
    moments, tile, own = np.zeros((leaves, rows, rows)), np.empty((rows, TILE)), np.empty((rows, TILE))
    weights, slots, counts = np.ones(TILE), np.empty((leaves + 1, TILE), np.uint16), np.empty(leaves + 1, np.uint64)
    for at in range(first, stop, TILE):
        count, labels = min(TILE, stop - at), z[at:]
        load_transitions(x, known, z, at, count, tile)
        counts[:] = 0
        for step in range(count):
            label = np.uint64(labels[step])
            slots[label, counts[label]] = step
            counts[label] += np.uint64(1)
        for leaf in range(leaves):
            if counts[leaf]:
                gather(tile, slots[leaf, : counts[leaf]], own)
                for slot in range(counts[leaf] if len(tau) else np.uint64(0)):
                    weights[slot] = tau[at + slots[leaf, slot]]
                add_moments(own, weights, np.int64(counts[leaf]), moments[leaf])  # type: ignore[arg-type]
    return moments


def leaf_moments(problem: Problem, x: Floats, z: Ints, leaves: int | None = None, tau: Floats | None = None) -> Floats:
    """(leaf, ·, ·): sums of products of [x[t - 1], inputs, 1, x[t] - x[t - 1]] over each leaf's steps, times tau."""
    weights = np.empty(0) if tau is None else tau
    pieces = problem.threads.map(
        lambda piece: _leaf_moments(x, problem.known, z, weights, leaves or problem.leaves, *piece), problem.step_pieces
    )
    return np.asarray(sum(pieces))


def leaf_counts(problem: Problem, z: Ints) -> Floats:
    return np.bincount(z, minlength=problem.leaves)[: problem.leaves].astype(np.float64)


def residual_maps(problem: Problem, dynamics: Floats) -> Floats:
    """(leaf, latent, ·): the maps that take [x[t - 1], inputs, 1, x[t] - x[t - 1]] to each leaf's noise."""
    maps = np.empty((problem.leaves, problem.latent, problem.regressors + problem.latent))
    maps[..., : problem.regressors] = -dynamics[problem.tree.leaf_nodes]
    maps[..., problem.regressors :] = np.eye(problem.latent)
    return maps


def _solve(matrix: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The upper Cholesky factor, and matrix⁻¹ right."""
    factor, solution, failed = dposv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("a node's dynamics have no positive definite precision")
    return factor, solution


def draw_tree_dynamics(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    """All nodes at once, given Q: Gaussian messages pass up the tree, and draws pass down."""
    tree, width, size = problem.tree, problem.regressors, problem.latent * problem.regressors
    inverse_noise = np.linalg.inv(state.Q)
    # Each node's likelihood, as its precision with its shift in a last column.
    beliefs = np.zeros((tree.n_nodes, size, size + 1))
    kronecker = inverse_noise[:, :, None, :, None] * moments[:, None, :width, None, :width]
    beliefs[tree.leaf_nodes, :, :size] = kronecker.reshape(-1, size, size)
    beliefs[tree.leaf_nodes, :, size] = (inverse_noise @ moments[:, width:, :width]).reshape(-1, size)

    ties, identity = 1 / problem.prior.node_variance(state.scales), np.eye(size)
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


def draw_by_parts(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    """For large states: each leaf given its parent, each inner node given its neighbours, and then a shift of each
    inner node's whole subtree, which keeps the levels mixing where the leaves are tied closely to their parents."""
    tree, width, dynamics = problem.tree, problem.regressors, state.dynamics.copy()
    ties, inverse_noise = 1 / problem.prior.node_variance(state.scales), np.linalg.inv(state.Q)
    grams, crosses = moments[:, :width, :width], moments[:, width:, :width]

    def parent_of(node: int) -> Floats:
        return np.asarray(dynamics[tree.parents[node]] * bool(node))

    def kronecker(left: Floats, right: Floats, tie: float, shift: Floats) -> Floats:
        """A draw under the precision left ⊗ right + tie × I."""
        (rows, row_axes), (columns, column_axes) = np.linalg.eigh(left), np.linalg.eigh(right)
        precision = np.outer(rows, columns) + tie
        turned = row_axes.T @ shift @ column_axes + np.sqrt(precision) * rng.standard_normal(shift.shape)
        return np.asarray(row_axes @ (turned / precision) @ column_axes.T)

    for leaf, node in enumerate(tree.leaf_nodes):
        shift = inverse_noise[leaf] @ crosses[leaf] + ties[node] * parent_of(node)
        dynamics[node] = kronecker(inverse_noise[leaf], grams[leaf], ties[node], shift)
    inner = [node for node in reversed(range(tree.n_nodes)) if tree.children[node]]
    for node in inner:
        children = list(tree.children[node])
        precision = ties[node] + ties[children].sum()
        mean = (ties[node] * parent_of(node) + np.tensordot(ties[children], dynamics[children], 1)) / precision
        dynamics[node] = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)
    for node in inner:
        under, below = tree.membership[node] > 0, tree.membership @ (1 - tree.membership[node]) == 0
        # Row by row, each given the others.
        weights, own = inverse_noise[under], grams[under]
        precision = np.einsum("kii,kpq->ipq", weights, own) + ties[node] * np.eye(width)
        shifts = np.sum(weights @ (crosses[under] - dynamics[tree.leaf_nodes[under]] @ own), 0)
        shifts -= ties[node] * (dynamics[node] - parent_of(node))
        shifts += (np.linalg.cholesky(precision) @ rng.standard_normal((*shifts.shape, 1)))[..., 0]
        for row, covariance in enumerate(np.linalg.inv(precision)):
            dynamics[below, row] += (change := covariance @ shifts[row])
            shifts -= weights[:, row].T @ (own @ change)
    return dynamics


def draw_dynamics_variance(rng: np.random.Generator, problem: Problem, scales: Scales, dynamics: Floats) -> Scales:
    if problem.priors.dynamics_scale is not None:
        return scales
    shares = problem.prior.node_variance(scales._replace(dynamics_variance=1.0))
    squares = np.sum(problem.tree.departures(dynamics) ** 2 / shares[:, None, None])
    return scales._replace(dynamics_variance=float(hyperpriors.DYNAMICS.draw(rng, dynamics.size, squares)))


def draw_noise(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    maps, counts = residual_maps(problem, state.dynamics), leaf_counts(problem, state.z)
    freedom, scatter = problem.prior.noise_law(state.scales)
    return draw_inverse_wishart(rng, freedom + counts, maps @ moments @ maps.mT + scatter)


def draw_dynamics(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    moments = leaf_moments(problem, state.x, state.z, tau=state.tau)
    whole = problem.latent * problem.regressors <= _MOST_AT_ONCE
    dynamics = (draw_tree_dynamics if whole else draw_by_parts)(rng, problem, state, moments)
    state = state._replace(dynamics=dynamics, scales=draw_dynamics_variance(rng, problem, state.scales, dynamics))
    return state._replace(Q=draw_noise(rng, problem, state, moments)), Info()
