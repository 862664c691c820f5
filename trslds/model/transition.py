"""How one state leads to the next, on one draw of `Parameters` or on many along leading axes.

States are (..., point, latent) and inputs (..., point, input), where `...` broadcasts against the draws' axes.
"""

import math

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.hyperpriors import student_log_density
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree


def affine(weights: Floats, offset: Floats, on_inputs: Floats, x: Floats, u: Floats | None) -> Floats:
    out = x @ weights.mT + offset[..., None, :]
    return out if u is None or not u.shape[-1] else out + u @ on_inputs.mT


def gate_logits(p: Parameters, x: Floats, u: Floats | None = None, previous: Ints | None = None) -> Floats:
    """(..., point, gate) for the step that leaves `x`. `previous` (..., point) is the leaf before, or -1 for none."""
    logits = affine(p.R, p.r, p.W, x, u)
    if previous is None:
        return logits
    return np.asarray(logits + (previous[..., None] == np.arange(p.V.shape[-1])) @ p.V.mT)


def leaf_probability(
    tree: Tree, p: Parameters, x: Floats, u: Floats | None = None, previous: Ints | None = None
) -> Floats:
    """(..., point, leaf): which leaf carries `x` on."""
    return np.exp(tree.leaf_log_probability(gate_logits(p, x, u, previous)))


def choose_leaves(rng: np.random.Generator, tree: Tree, logits: Floats) -> Ints:
    """(point,) leaves from (point, gate) logits, by tossing each gate's coin."""
    takes, places = (
        rng.logistic(size=logits.T.shape) < logits.T,
        np.full(len(logits), tree.n_leaves * bool(tree.n_gates)),
    )
    for gate, (taken, passed) in enumerate(tree.branches):
        places = np.where(places == tree.n_leaves + gate, np.where(takes[gate], taken, passed), places)
    return places


def drift(p: Parameters, node: int, x: Floats, u: Floats | None = None) -> Floats:
    """(..., point, latent): the expected next state under the node's dynamics, less `x`."""
    return affine(p.A[..., node, :, :], p.b[..., node, :], p.B[..., node, :, :], x, u)


def expected_next(tree: Tree, p: Parameters, leaves: Ints, x: Floats, u: Floats | None = None) -> Floats:
    """(point, latent), each point under its own leaf, for one draw."""
    return np.asarray(x + np.array([drift(p, node, x, u) for node in tree.leaf_nodes])[leaves, np.arange(len(x))])


def log_density(tree: Tree, p: Parameters, x: Floats, u: Floats, previous: Ints, leaves: Ints, later: Floats) -> Floats:
    """(point,): of taking `leaves` from `x` and arriving at `later`, for one draw."""
    of_choice = tree.leaf_log_probability(gate_logits(p, x, u, previous))[np.arange(len(x)), leaves]
    roots = np.linalg.cholesky(p.Q)[leaves]
    noise = np.linalg.solve(roots, (later - expected_next(tree, p, leaves, x, u))[..., None])[..., 0]
    if p.has("state_freedom"):
        of_noise = [student_log_density(squares, x.shape[1], float(p.state_freedom)) for squares in np.sum(noise**2, 1)]
        return np.asarray(of_choice + of_noise - np.log(roots.diagonal(0, 1, 2)).sum(1))
    return np.asarray(of_choice - np.sum(np.log(roots.diagonal(0, 1, 2)) + (noise**2 + math.log(2 * math.pi)) / 2, 1))
