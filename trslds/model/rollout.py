"""Running the transition forward in time, compiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.ranges import RETURN, Ranges
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined, kernel

# However long the data grew, a range widens by no more than this.
_WIDEST = 1000.0
# A path that starts near the edge of its range, or beyond, widens the ranges until it lies this far towards the edge.
_INSIDE = 0.8


class Paths(NamedTuple):
    x: Floats  # (path, step, latent)
    z: Ints  # (path, step)
    escaped: Bools  # (path, step): whether the step began outside its leaf's range
    widening: Floats  # (path,): the factor on the ranges at its end


class Rollout(NamedTuple):
    """Draws of the parameters, laid out for the kernel. Dynamics are by leaf."""

    dynamics: Floats  # (draw, leaf, latent, latent + 1 + input): A, b, B
    noise: Floats  # (draw, leaf, latent, latent): Cholesky factors of Q
    dof: Floats  # (draw,): of the noise, infinite where it is Gaussian
    gates: Floats  # (draw, gate, latent + 1 + input): R, r, W
    previous: Floats  # (draw, gate, leaf): V
    branches: Ints  # (draw, gate, 2), as in `Tree`
    region: Ints  # (leaf,): the position, among the nodes at the chosen depth, of the leaf's ancestor
    ranges: Ranges

    @classmethod
    def of(cls, trees: Sequence[Tree], p: Parameters, ranges: Ranges, depth: int | None = None) -> "Rollout":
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
            ranges,
        )

    def run(
        self,
        draw: Ints,
        x: Floats,
        z: Ints,
        inputs: Floats,
        rng: np.random.Generator | None,
        *,
        shared: int = 0,
        widening: Floats | None = None,
    ) -> Paths:
        """The paths that follow `x` and `z` (-1 for no leaf yet).

        Without `rng`, they take the likeliest leaf and no noise.
        `draw` (path,) picks each path's parameters. Paths take the rows of `inputs` (row, step, input) in turn.
        With `shared`, runs of so many paths meet the same random numbers, and every other run the opposite ones.
        `widening` is that of the steps before these.
        """
        shape = len(x), inputs.shape[1]
        widening = np.zeros(len(x)) if widening is None else widening.copy()
        out = Paths(np.empty((*shape, x.shape[1])), np.empty(shape, np.int64), np.empty(shape, np.bool_), widening)
        levels, shocks = np.empty((0, 0)), np.zeros((1, *out.x.shape[1:]))
        if rng is not None:
            dof = self.dof[draw[:: 2 * shared or 1], None]
            levels, shocks = rng.random((len(dof), shape[1])), rng.standard_normal((len(dof), *out.x.shape[1:]))
            if np.isfinite(dof).all():
                shocks /= np.sqrt(rng.chisquare(dof, levels.shape) / dof)[..., None]
            if shared:
                levels, shocks = np.hstack([levels, 1 - levels]), np.hstack([shocks, -shocks])
                levels, shocks = levels.reshape(-1, shape[1]), shocks.reshape(-1, *out.x.shape[1:])
        # Fresh copies have one layout, so the kernel is compiled once.
        starts = np.array(draw, np.int64), np.array(x, np.float64, order="C"), np.array(z, np.int64)
        _run(self, *starts, np.array(inputs, np.float64, order="C"), levels, shocks, out)
        return out


@inlined
def _chance(model: Rollout, draw: int, gate: int, previous: int, regressors: Floats) -> float:
    logit = model.previous[draw, gate, previous] if previous >= 0 else 0.0
    for j in range(len(regressors)):
        logit += model.gates[draw, gate, j] * regressors[j]
    return float(1 / (1 + np.exp(-logit)))


@inlined
def _along(ranges: Ranges, draw: int, leaf: int, axis: int, x: Floats) -> float:
    along = -ranges.centre[draw, leaf, axis]
    for j in range(ranges.centre.shape[2]):
        along += ranges.axes[draw, leaf, axis, j] * x[j]
    return float(along)


@kernel
def _run(
    model: Rollout, draws: Ints, x: Floats, z: Ints, inputs: Floats, levels: Floats, shocks: Floats, out: Paths
) -> None:
    latent, leaves, ranges = x.shape[1], len(model.region), model.ranges
    regressors, excess, reach = np.ones(model.dynamics.shape[3]), np.empty(latent), np.ones(2 * leaves)
    for path in range(len(x)):
        draw, leaf, row, widening = draws[path], z[path], path * len(shocks) // len(x), out.widening[path]
        for step in range(out.x.shape[1]):
            for i in range(latent):
                regressors[i], excess[i] = out.x[path, step - 1, i] if step else x[path, i], 0.0
            for i in range(inputs.shape[2]):
                regressors[latent + 1 + i] = inputs[path % len(inputs), step, i]
            if len(levels):
                # One uniform number serves all the gates on the way down.
                place, level = leaves if leaves > 1 else 0, levels[row, step]
                while place >= leaves:
                    chance = _chance(model, draw, place - leaves, leaf, regressors)
                    place = model.branches[draw, place - leaves, 0 if level < chance or chance == 1 else 1]
                    level = level / chance if level < chance or chance == 1 else (level - chance) / (1 - chance)
                leaf = place
            else:
                # Gates come after those that lead to them, so one pass shares out the probability.
                for gate in range(leaves - 1):
                    chance = _chance(model, draw, gate, leaf, regressors)
                    reach[model.branches[draw, gate, 0]] = reach[leaves + gate] * chance
                    reach[model.branches[draw, gate, 1]] = reach[leaves + gate] * (1 - chance)
                leaf = _likeliest(reach[:leaves], model.region)
            if not widening:
                widening = 1.0
                for axis in range(latent):
                    along = abs(_along(ranges, draw, leaf, axis, regressors))
                    widening = max(widening, along / (_INSIDE * ranges.half_width[draw, leaf, axis]))
            escaped = False
            widening *= ranges.growth[draw] if widening < _WIDEST else 1.0
            for axis in range(latent):
                along, limit = (
                    _along(ranges, draw, leaf, axis, regressors),
                    widening * ranges.half_width[draw, leaf, axis],
                )
                if abs(along) > limit:
                    escaped, over = True, along - limit if along > 0 else along + limit
                    for j in range(latent):
                        excess[j] += over * ranges.axes[draw, leaf, axis, j]
            for i in range(latent):
                regressors[i] -= excess[i]
            for i in range(latent):
                total = regressors[i] + (1 - RETURN) * excess[i]
                for j in range(len(regressors)):
                    total += model.dynamics[draw, leaf, i, j] * regressors[j]
                for j in range(i + 1):
                    total += model.noise[draw, leaf, i, j] * shocks[row, step, j]
                out.x[path, step, i] = total
            out.z[path, step], out.escaped[path, step] = leaf, escaped
        out.widening[path] = widening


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
