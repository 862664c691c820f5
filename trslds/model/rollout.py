"""Running the transition forward in time, compiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined, kernel

# However long the data grew, a range widens by no more than this.
_WIDEST = 1000.0
# A path that starts near the edge of the range, or beyond, widens it until it lies this far towards the edge.
_INSIDE = 0.8


class Paths(NamedTuple):
    x: Floats  # (path, step, latent)
    z: Ints  # (path, step)
    escaped: Bools  # (path, step): whether it would have left the range, and was drawn afresh
    widening: Floats  # (path,): the factor on the range at its end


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
def _share_out(model: Rollout, draw: int, previous: int, regressors: Floats, reach: Floats) -> None:
    """Each place's probability, as in `Tree.branches`. Gates come after those that lead to them, so one pass serves."""
    leaves = len(model.region)
    for gate in range(leaves - 1):
        chance = _chance(model, draw, gate, previous, regressors)
        reach[model.branches[draw, gate, 0]] = reach[leaves + gate] * chance
        reach[model.branches[draw, gate, 1]] = reach[leaves + gate] * (1 - chance)


@inlined
def _reach(ranges: Ranges, draw: int, x: Floats) -> float:
    """How far a state lies towards the edge of the range, which is at 1."""
    farthest = 0.0
    for direction in range(ranges.centre.shape[1]):
        along = -ranges.centre[draw, direction]
        for j in range(len(x)):
            along += ranges.directions[draw, direction, j] * x[j]
        farthest = max(farthest, abs(along))
    return farthest


@inlined
def _draw_afresh(ranges: Ranges, draw: int, level: float, shock: Floats, x: Floats) -> int:
    """Into `x`, by a uniform `level` and a standard `shock`, which is shrunk until x is in range. Gives its leaf."""
    leaf, size = 0, 1.0
    while leaf < ranges.shares.shape[1] - 1 and level >= ranges.shares[draw, leaf]:
        level, leaf = level - ranges.shares[draw, leaf], leaf + 1
    while size == 1 or (size > 1e-3 and _reach(ranges, draw, x) > 1):
        for i in range(len(x)):
            x[i] = ranges.means[draw, leaf, i]
            for j in range(len(x)):
                x[i] += size * ranges.roots[draw, leaf, i, j] * shock[j]
        size /= 2
    return leaf


@kernel
def _run(
    model: Rollout, draws: Ints, x: Floats, z: Ints, inputs: Floats, levels: Floats, shocks: Floats, out: Paths
) -> None:
    latent, leaves, ranges = x.shape[1], len(model.region), model.ranges
    regressors, reach = np.ones(model.dynamics.shape[3]), np.ones(2 * leaves)
    for path in range(len(x)):
        draw, leaf, row = draws[path], z[path], path * len(shocks) // len(x)
        widening = out.widening[path] or max(1.0, _reach(ranges, draw, x[path]) / _INSIDE)
        for step in range(out.x.shape[1]):
            later, level = out.x[path, step], levels[row, step] if len(levels) else 0.5
            for i in range(latent):
                regressors[i] = out.x[path, step - 1, i] if step else x[path, i]
            for i in range(inputs.shape[2]):
                regressors[latent + 1 + i] = inputs[path % len(inputs), step, i]
            if len(levels):
                # One uniform number serves all the gates on the way down, and is uniform still after them.
                place = leaves if leaves > 1 else 0
                while place >= leaves:
                    chance = _chance(model, draw, place - leaves, leaf, regressors)
                    place = model.branches[draw, place - leaves, 0 if level < chance or chance == 1 else 1]
                    level = level / chance if level < chance or chance == 1 else (level - chance) / (1 - chance)
                leaf = place
            else:
                _share_out(model, draw, leaf, regressors, reach)
                leaf = _likeliest(reach[:leaves], model.region)
            for i in range(latent):
                total = regressors[i]
                for j in range(len(regressors)):
                    total += model.dynamics[draw, leaf, i, j] * regressors[j]
                for j in range(i + 1):
                    total += model.noise[draw, leaf, i, j] * shocks[row, step, j]
                later[i] = total
            widening *= ranges.growth[draw] if widening < _WIDEST else 1.0
            out.escaped[path, step] = _reach(ranges, draw, later) > widening
            if out.escaped[path, step]:
                leaf = _draw_afresh(ranges, draw, level, shocks[row, step], later)
            out.z[path, step] = leaf
        out.widening[path] = widening


@kernel
def mean_field(model: Rollout, x: Floats, u: Floats, steps: int) -> Floats:
    """(path, step, latent): the expected flow of the first draw, followed from each `x` under constant inputs.

    A path carries the leaves' probabilities with it. It is NaN from where it leaves the range."""
    latent, leaves = x.shape[1], len(model.region)
    out, regressors, reach = np.full((len(x), steps, latent), np.nan), np.ones(latent + 1 + len(u)), np.ones(2 * leaves)
    regressors[latent + 1 :], sticky = u, model.previous.any()
    for path in range(len(x)):
        regressors[:latent], belief = x[path], model.ranges.shares[0]
        for step in range(steps):
            before, belief = belief, np.zeros(leaves)
            for previous in range(leaves if sticky else 1):
                _share_out(model, 0, previous, regressors, reach)
                for leaf in range(leaves):
                    belief[leaf] += (before[previous] if sticky else 1.0) * reach[leaf]
            for i in range(latent):
                out[path, step, i] = regressors[i]
                for leaf in range(leaves):
                    for j in range(len(regressors)):
                        out[path, step, i] += belief[leaf] * model.dynamics[0, leaf, i, j] * regressors[j]
            regressors[:latent] = out[path, step]
            if _reach(model.ranges, 0, out[path, step]) > 1:
                break
    return out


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
