"""The dynamics block: every node's [A, B, b] jointly, their prior variance, and each leaf's Q."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts, leaf_moments, residual_maps
from trslds.mcmc.move import Info, Tuning
from trslds.model import hyperpriors
from trslds.model.state import Scales, State
from trslds.numerics.compiled import kernel
from trslds.numerics.distributions import draw_inverse_wishart, shake
from trslds.numerics.factors import factored, identity, inner, invert_root, take_root
from trslds.numerics.lapack import eigen
from trslds.numerics.thin import crossed

# A node's entries, past which a joint draw of the tree, whose cost is their cube, gives way to one by parts.
_MOST_AT_ONCE = 100


@kernel
def _draw_tree(parents: Ints, ties: Floats, precisions: Floats, shifts: Floats, noise: Floats) -> None:
    """Turn standard normal (node, entry) `noise` into a draw. Each node's likelihood is overwritten."""
    nodes, size = noise.shape
    for node in range(nodes - 1, -1, -1):
        root, likelihood, tie = precisions[node], precisions[node].copy(), ties[node]
        for i in range(size):
            root[i, i] += tie
        take_root(root)
        if node:
            inverse_root, parent = np.zeros((size, size)), parents[node]
            invert_root(root, inverse_root)
            covariance = crossed(inverse_root, inverse_root)
            gain = crossed(covariance, likelihood)
            for i in range(size):
                shifts[parent, i] += tie * inner(covariance[i], shifts[node])
                for j in range(size):
                    precisions[parent, i, j] += tie * (gain[i, j] + gain[j, i]) / 2
    for node in range(nodes):
        for i in range(size if node else 0):
            shifts[node, i] += ties[node] * noise[parents[node], i]
        shake(precisions[node], shifts[node], noise[node])


def draw_tree_dynamics(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    """All nodes at once, given Q: Gaussian messages pass up the tree, and draws pass down."""
    tree, width, size = problem.tree, problem.regressors, problem.latent * problem.regressors
    precisions, shifts = np.zeros((tree.n_nodes, size, size)), np.zeros((tree.n_nodes, size))
    inverse_noise = factored(state.Q).inverse
    kronecker = inverse_noise[:, :, None, :, None] * moments[:, None, :width, None, :width]
    precisions[tree.leaf_nodes] = kronecker.reshape(-1, size, size)
    shifts[tree.leaf_nodes] = (inverse_noise @ moments[:, width:, :width]).reshape(-1, size)
    ties = 1 / problem.prior.node_variance(state.scales)
    _draw_tree(tree.parent_nodes, ties, precisions, shifts, draws := rng.standard_normal(shifts.shape))
    return draws.reshape(state.dynamics.shape)


def draw_by_parts(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    """For large states: each leaf given its parent, each inner node given its neighbours, and then a shift of each
    inner node's whole subtree, which keeps the levels mixing where the leaves are tied closely to their parents."""
    tree, width, dynamics = problem.tree, problem.regressors, state.dynamics.copy()
    ties, inverse_noise = 1 / problem.prior.node_variance(state.scales), factored(state.Q).inverse
    grams, crosses = moments[:, :width, :width], moments[:, width:, :width]

    def parent_of(node: int) -> Floats:
        return np.asarray(dynamics[tree.parents[node]] * bool(node))

    def kronecker(left: Floats, right: Floats, tie: float, shift: Floats) -> Floats:
        """A draw under the precision left ⊗ right + tie × I."""
        (rows, row_axes), (columns, column_axes) = eigen(left), eigen(right)
        precision = rows[:, None] * columns + tie
        turned = row_axes.T @ shift @ column_axes + np.sqrt(precision) * rng.standard_normal(shift.shape)
        return np.asarray(row_axes @ (turned / precision) @ column_axes.T)

    for leaf, node in enumerate(tree.leaf_nodes):
        shift = inverse_noise[leaf] @ crosses[leaf] + ties[node] * parent_of(node)
        dynamics[node] = kronecker(inverse_noise[leaf], grams[leaf], ties[node], shift)
    forks = [node for node in reversed(range(tree.n_nodes)) if tree.children[node]]
    for node in forks:
        precision = ties[node] + sum(ties[child] for child in tree.children[node])
        shift = ties[node] * parent_of(node) + sum(ties[child] * dynamics[child] for child in tree.children[node])
        dynamics[node] = shift / precision + rng.standard_normal(shift.shape) / np.sqrt(precision)
    for node in forks:
        under, below = tree.membership[node] > 0, tree.membership @ (1 - tree.membership[node]) == 0
        # Row by row, each given the others.
        weights, own = inverse_noise[under], grams[under]
        precision = factored(np.tensordot(weights.diagonal(0, 1, 2), own, (0, 0)) + ties[node] * identity(width))
        shifts = (weights @ (crosses[under] - dynamics[tree.leaf_nodes[under]] @ own)).sum(0)
        shifts -= ties[node] * (dynamics[node] - parent_of(node))
        shifts += (precision.root @ rng.standard_normal((*shifts.shape, 1)))[..., 0]
        change = np.empty_like(shifts)
        for row, covariance in enumerate(precision.inverse):
            shifts -= weights[:, row].T @ (own @ np.dot(covariance, shifts[row], change[row]))
        dynamics[below] += change
    return dynamics


def draw_dynamics_variance(rng: np.random.Generator, problem: Problem, scales: Scales, dynamics: Floats) -> Scales:
    if problem.priors.dynamics_scale is not None:
        return scales
    departures = problem.tree.departures(dynamics).reshape(len(dynamics), -1)
    squares = np.vecdot(departures, departures) @ (scales.dynamics_variance / problem.prior.node_variance(scales))
    return scales._replace(dynamics_variance=float(hyperpriors.DYNAMICS.draw(rng, dynamics.size, squares)))


def draw_noise(rng: np.random.Generator, problem: Problem, state: State, moments: Floats) -> Floats:
    maps, counts = residual_maps(problem, state.dynamics), leaf_counts(problem, state.z)
    dof, scatter = problem.prior.noise_law(state.scales)
    return draw_inverse_wishart(rng, dof + counts, maps @ moments @ maps.mT + scatter)


def draw_dynamics(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    moments = leaf_moments(problem, state.x, state.z, tau=state.tau)
    whole = problem.latent * problem.regressors <= _MOST_AT_ONCE
    dynamics = (draw_tree_dynamics if whole else draw_by_parts)(rng, problem, state, moments)
    state = state._replace(dynamics=dynamics, scales=draw_dynamics_variance(rng, problem, state.scales, dynamics))
    return state._replace(Q=draw_noise(rng, problem, state, moments)), Info()
