"""Each leaf's transitions: their count and moments, and the maps that take one to its noise."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.factors import factored
from trslds.numerics.tiles import ROW, add_moments, gather, load_transitions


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
