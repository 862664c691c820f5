"""The paper's greedy tree: each split, from the root down, is the one whose two linear fits leave the least error."""

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.numerics.compiled import kernel
from trslds.search.em.transitions import Transitions

_BINS = 24
_SAMPLE = 2000
_RIDGE = 1e-3
# (directions tried, their spread round the best so far); the first round is drawn from all directions.
_ROUNDS = ((32, np.inf), (12, 0.4), (12, 0.15))


@kernel
def _explained(moments: Floats) -> Floats:
    """(fit,): the squares that slightly ridged linear fits explain, by Gaussian elimination of all at once.

    It overwrites their (regressor, regressor + target, fit) sums of products."""
    width, side, fits = moments.shape
    total, inverse, ratio = np.zeros(fits), np.empty(fits), np.empty(fits)
    for pivot in range(width):
        top = moments[pivot]
        for fit in range(fits):
            inverse[fit] = 1 / (top[pivot, fit] + _RIDGE)
        for column in range(width, side):
            for fit in range(fits):
                total[fit] += top[column, fit] ** 2 * inverse[fit]
        for row in range(pivot + 1, width):
            for fit in range(fits):
                ratio[fit] = top[row, fit] * inverse[fit]
            for column in range(row, side):
                line, above = moments[row, column], top[column]
                for fit in range(fits):
                    line[fit] -= ratio[fit] * above[fit]
    return total


@kernel
def _explained_by_cuts(rows: Floats, orders: Ints, width: int) -> Floats:
    """(direction, cut): by the fits on both sides, from (step, ·) rows and their (direction, step) orders."""
    (directions, steps), side, cuts = orders.shape, rows.shape[1], _BINS - 1
    products, explained = np.empty((steps, width * side)), np.empty((directions, cuts))
    for step in range(steps):
        for i in range(width):
            for j in range(side):
                products[step, i * side + j] = rows[step, i] * rows[step, j]
    sides = np.empty((width * side, 2 * cuts))
    for direction in range(directions):
        below = np.zeros(width * side)
        for cut in range(_BINS):
            for step in orders[direction, cut * steps // _BINS : (cut + 1) * steps // _BINS]:
                for entry in range(len(below)):
                    below[entry] += products[step, entry]
            for entry in range(len(below)):
                sides[entry, cut] = below[entry]
        for entry in range(len(below)):
            for cut in range(cuts):
                sides[entry, cuts + cut] = below[entry] - sides[entry, cut]
        both = _explained(sides.reshape(width, side, 2 * cuts))
        for cut in range(cuts):
            explained[direction, cut] = both[cut] + both[cuts + cut]
    return explained


def split_gain(path: Transitions, sides: Ints) -> float:
    """The squared error that one linear fit leaves, less that which two leave."""
    halves = path.moments(np.eye(2)[sides])[:, : -path.latent]
    return float(_explained(np.stack([halves.sum(0), *halves], -1)) @ [-1, 1, 1])


def _best_split(rng: np.random.Generator, x: Floats, rows: Floats, width: int, share: float) -> Bools:
    """Which steps take the gate, behind which lies `share` of the leaves. Both arrays are (step, ·)."""
    if len(x) < 2 * _BINS:
        return np.asarray(rng.random(len(x)) < share)
    sample = rng.permutation(len(x))[:_SAMPLE]
    # No side gets much less than its share of the steps, or a few outliers would win the split.
    cuts = np.arange(1, _BINS) / _BINS
    allowed = (cuts >= share / 3) & (1 - cuts >= (1 - share) / 3)
    best, most, level, sampled = np.zeros(x.shape[1]), -np.inf, 0.0, np.ascontiguousarray(rows[sample])
    for tries, spread in _ROUNDS:
        directions = rng.standard_normal((tries, x.shape[1])) / np.sqrt(x.shape[1]) + best / spread
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        heights = directions @ x[sample].T
        explained = np.where(allowed, _explained_by_cuts(sampled, heights.argsort(1), width), -np.inf)
        direction, cut = np.unravel_index(explained.argmax(), explained.shape)
        if explained[direction, cut] > most:
            best, most = directions[direction], explained[direction, cut]
            level = np.quantile(heights[direction], cuts[cut])
    return np.asarray(x @ best < level)


def _rows_ahead(path: Transitions, horizon: int) -> Floats:
    """The path's rows, with the mean change in x over the next `horizon` steps of the trial in place of one step's."""
    if horizon == 1:
        return path.rows
    places, trial = np.arange(len(path.rows)), np.cumsum(path.starts) - 1
    lasts = np.append(np.flatnonzero(path.starts)[1:], len(places))[trial] - 1
    after = np.minimum(places + horizon, lasts)
    change = (path.x[after] - path.x) / np.maximum(after - places, 1)[:, None]
    return np.hstack([path.rows[:, : -path.latent], change])


def greedy_leaves(
    rng: np.random.Generator, path: Transitions, tree: Tree, horizon: int, within: Ints | None = None
) -> Ints:
    """The leaf of each transition, or of those `within`, for splits that best predict `horizon` steps ahead."""
    rows = _rows_ahead(path, horizon)[slice(None) if within is None else within]
    width = rows.shape[1] - path.latent
    places = np.full(len(rows), tree.n_leaves if tree.n_gates else 0)
    for gate, (taken, passed) in enumerate(tree.branches):
        here, turns = np.flatnonzero(places == tree.n_leaves + gate), tree.turns[:, gate]
        share = np.sum(turns > 0) / np.sum(turns != 0)
        takes = _best_split(rng, rows[here, width - path.latent : width], rows[here], width, share)
        places[here] = np.where(takes, taken, passed)
    return places
