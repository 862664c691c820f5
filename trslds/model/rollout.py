"""Running the transition forward in time, compiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.numerics.compiled import kernel

# A path stops where it passes this, before its squares overflow. Callers must report it as lost.
OVERFLOW = 1e100


class Rollout(NamedTuple):
    """Draws of the parameters, laid out for the kernel. Dynamics are by leaf."""

    dynamics: Floats  # (draw, leaf, latent, latent + 1 + input): A, b, B
    noise: Floats  # (draw, leaf, latent, latent): Cholesky factors of Q
    dof: Floats  # (draw,): of the noise, infinite where it is Gaussian
    gates: Floats  # (draw, gate, latent + 1 + input): R, r, W
    previous: Floats  # (draw, gate, leaf): V
    branches: Ints  # (draw, gate, 2), as in `Tree`
    region: Ints  # (leaf,): the position, among the nodes at the chosen depth, of the leaf's ancestor

    @classmethod
    def of(cls, trees: Sequence[Tree], p: Parameters, depth: int | None = None) -> "Rollout":
        """From (draw, ...) parameters, each with its tree. `depth` applies to the first, which must then be the only.

        Above the leaves, a leaf keeps its noise and takes its ancestor's dynamics."""
        nodes, region = np.array([tree.leaf_nodes for tree in trees]), np.arange(trees[0].n_leaves)
        if depth is not None:
            region = trees[0].membership[coarse := np.array(trees[0].nodes_at(depth))].argmax(0)
            nodes = coarse[region][None]
        return cls(
            np.concatenate([p.A, p.b[..., None], p.B], -1)[np.arange(len(nodes))[:, None], nodes],
            np.ascontiguousarray(np.linalg.cholesky(p.Q)),
            np.array(p.state_freedom) if p.has("state_freedom") else np.full(len(p.Q), np.inf),
            np.ascontiguousarray(np.concatenate([p.R, p.r[..., None], p.W], -1)),
            np.array(p.V, order="C"),
            np.array([tree.branches for tree in trees]),
            region,
        )

    def run(
        self, draw: Ints, x: Floats, z: Ints, inputs: Floats, rng: np.random.Generator, noisy: bool = True
    ) -> tuple[Floats, Ints]:
        """The states (path, step, latent) and leaves (path, step) that follow `x` and `z` (-1 for no leaf yet).

        `draw` (path,) picks each path's parameters. Paths take the rows of `inputs` (row, step, input) in turn.
        """
        xs, zs = np.empty((len(x), inputs.shape[1], x.shape[1])), np.empty((len(x), inputs.shape[1]), np.int64)
        # Fresh copies have one layout, so the kernel is compiled once.
        starts = np.array(draw, np.int64), np.array(x, np.float64, order="C"), np.array(z, np.int64)
        _run(*self, *starts, np.array(inputs, np.float64, order="C"), rng, noisy, xs, zs)
        return xs, zs


@kernel
def _run(
    dynamics: Floats,
    noise: Floats,
    dof: Floats,
    gates: Floats,
    previous: Floats,
    branches: Ints,
    region: Ints,
    draws: Ints,
    x: Floats,
    z: Ints,
    inputs: Floats,
    rng: np.random.Generator,
    noisy: bool,
    xs: Floats,
    zs: Ints,
) -> None:
    latent, n_gates, width = x.shape[1], branches.shape[1], dynamics.shape[3]
    regressors, shock, reach = np.ones(width), np.zeros(latent), np.ones(2 * n_gates + 1)
    for path in range(len(x)):
        draw, leaf, lost = draws[path], z[path], False
        for i in range(latent):
            regressors[i] = x[path, i]
            lost |= abs(regressors[i]) > OVERFLOW
        for step in range(xs.shape[1]):
            if not lost:
                for i in range(inputs.shape[2]):
                    regressors[latent + 1 + i] = inputs[path % len(inputs), step, i]
                # Gates come after those that lead to them, so one pass shares out the probability.
                for gate in range(n_gates):
                    logit = previous[draw, gate, leaf] if leaf >= 0 else 0.0
                    for j in range(width):
                        logit += gates[draw, gate, j] * regressors[j]
                    taken = 1 / (1 + np.exp(-logit))
                    reach[branches[draw, gate, 0]] = reach[n_gates + 1 + gate] * taken
                    reach[branches[draw, gate, 1]] = reach[n_gates + 1 + gate] * (1 - taken)
                if noisy:
                    leaf, left = 0, rng.random()
                    while leaf < n_gates and left >= reach[leaf]:
                        left -= reach[leaf]
                        leaf += 1
                    half = dof[draw] / 2
                    spread = np.sqrt(half / rng.standard_gamma(half)) if half < np.inf else 1.0
                    for i in range(latent):
                        shock[i] = spread * rng.standard_normal()
                else:
                    leaf = _likeliest(reach[: n_gates + 1], region)
                for i in range(latent):
                    total = regressors[i]
                    for j in range(width):
                        total += dynamics[draw, leaf, i, j] * regressors[j]
                    for j in range(i + 1):
                        total += noise[draw, leaf, i, j] * shock[j]
                    xs[path, step, i] = total
                for i in range(latent):
                    regressors[i] = xs[path, step, i]
                    lost |= abs(regressors[i]) > OVERFLOW
            else:
                for i in range(latent):
                    xs[path, step, i] = regressors[i]
            zs[path, step] = leaf


@kernel
def _likeliest(probability: Floats, region: Ints) -> int:
    """The most probable leaf of the most probable region. A region's leaves are neighbours."""
    best, best_total, leader, total = 0, -1.0, 0, 0.0
    for leaf in range(len(region)):
        if leaf > 0 and region[leaf] != region[leaf - 1]:
            leader, total = leaf, 0.0
        total += probability[leaf]
        if probability[leaf] > probability[leader]:
            leader = leaf
        if total > best_total:
            best, best_total = leader, total
    return best
