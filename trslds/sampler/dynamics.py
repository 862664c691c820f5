"""The dynamics block: every node's [A, B, b] jointly, their prior variance, and each leaf's Q."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model import hyperpriors
from trslds.model.state import Scales, State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.distributions import draw_inverse_wishart, shake
from trslds.numerics.factors import factored, inner, invert_root, take_root
from trslds.numerics.lapack import eigen
from trslds.numerics.thin import crossed
from trslds.numerics.tiles import ROW, add_moments, gather, load_transitions
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

# A node's entries, past which a joint draw of the tree, whose cost is their cube, gives way to one by parts.
_MOST_AT_ONCE = 100


@kernel
def _leaf_moments(x: Floats, known: Floats, z: Ints, tau: Floats, leaves: int, first: int, stop: int) -> Floats:
    rows = 2 * len(x) + len(known)
    moments, tile, own = np.zeros((leaves, rows, rows)), np.empty((rows, ROW)), np.empty((rows, ROW))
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
    weights, leaves = np.empty(0) if tau is None else tau, leaves or problem.leaves
    return problem.threads.total(
        lambda piece: _leaf_moments(x, problem.known, z, weights, leaves, *piece), problem.step_pieces
    )


@kernel
def _tally(z: Ints, leaves: int) -> Floats:
    # Neighbours count apart, or each would wait for the one before.
    counts, totals = np.zeros((4, leaves + 1), np.int64), np.empty(leaves)
    for step in range(len(z)):
        counts[step & 3, np.uint64(z[step])] += 1
    for leaf in range(leaves):
        totals[leaf] = counts[0, leaf] + counts[1, leaf] + counts[2, leaf] + counts[3, leaf]
    return totals


def leaf_counts(problem: Problem, z: Ints) -> Floats:
    return _tally(z, problem.leaves)


@kernel
def _residual_maps(dynamics: Floats, nodes: Ints) -> Floats:
    _, latent, width = dynamics.shape
    maps = np.zeros((len(nodes), latent, width + latent))
    for leaf in range(len(nodes)):
        for row in range(latent):
            maps[leaf, row, width + row] = 1.0
            for column in range(width):
                maps[leaf, row, column] = -dynamics[nodes[leaf], row, column]
    return maps


def residual_maps(problem: Problem, dynamics: Floats) -> Floats:
    """(leaf, latent, ·): the maps that take [x[t - 1], inputs, 1, x[t] - x[t - 1]] to each leaf's noise."""
    return _residual_maps(np.ascontiguousarray(dynamics), problem.tree.leaf_nodes)


class WhiteNoise(NamedTuple):
    """Each leaf's noise in standard units."""

    whiteners: Floats  # (leaf, latent, latent): the inverses of Q's lower roots
    maps: Floats  # `residual_maps`, and then those
    log_determinants: Floats  # (leaf,): of Q


def white_noise(problem: Problem, state: State) -> WhiteNoise:
    _, whiteners, log_determinants = factored(state.Q)
    return WhiteNoise(whiteners, whiteners @ residual_maps(problem, state.dynamics), log_determinants)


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


@kernel
def _draw_rows(weights: Floats, grams: Floats, tie: float, shifts: Floats, noise: Floats) -> None:
    """Turn `noise` into a draw under the precision Σ weights ⊗ grams + tie × I: row by row, each given the others,
    and with all at zero to begin with."""
    rows, width = noise.shape
    for row in range(rows):
        root = np.zeros((width, width))
        for leaf in range(len(grams)):
            for p in range(width):
                for q in range(width):
                    root[p, q] += weights[leaf, row, row] * grams[leaf, p, q]
        for p in range(width):
            root[p, p] += tie
        take_root(root)
        shake(root, shifts[row], noise[row])
        for leaf in range(len(grams)):
            for p in range(width):
                moved = inner(grams[leaf, p], noise[row])
                for later in range(row + 1, rows):
                    shifts[later, p] -= weights[leaf, row, later] * moved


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
        weights, own = inverse_noise[under], grams[under]
        shifts = (weights @ (crosses[under] - dynamics[tree.leaf_nodes[under]] @ own)).sum(0)
        shifts -= ties[node] * (dynamics[node] - parent_of(node))
        _draw_rows(weights, np.ascontiguousarray(own), ties[node], shifts, change := rng.standard_normal(shifts.shape))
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
    freedom, scatter = problem.prior.noise_law(state.scales)
    return draw_inverse_wishart(rng, freedom + counts, maps @ moments @ maps.mT + scatter)


def draw_dynamics(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    moments = leaf_moments(problem, state.x, state.z, tau=state.tau)
    whole = problem.latent * problem.regressors <= _MOST_AT_ONCE
    dynamics = (draw_tree_dynamics if whole else draw_by_parts)(rng, problem, state, moments)
    state = state._replace(dynamics=dynamics, scales=draw_dynamics_variance(rng, problem, state.scales, dynamics))
    return state._replace(Q=draw_noise(rng, problem, state, moments)), Info()
