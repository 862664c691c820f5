"""The paper's greedy tree: each split, from the root down, is the one whose two linear fits leave the least error."""

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.numerics.compiled import kernel
from trslds.search.em.transitions import Transitions

_BINS = 24
_SAMPLE = 2000
# (directions tried, their spread round the best so far); the first round is drawn from all directions.
_ROUNDS = ((32, np.inf), (12, 0.4), (12, 0.15))


@kernel
def _binned_moments(rows: Floats, bins: Ints, count: int) -> Floats:
    """(direction, bin, ·, ·) sums of products, from (step, ·) rows and their (direction, step) bins."""
    width = rows.shape[1]
    moments, products = np.zeros((len(bins), count, width * width)), np.empty(width * width)
    for step in range(len(rows)):
        for i in range(width):
            for j in range(width):
                products[i * width + j] = rows[step, i] * rows[step, j]
        for direction in range(len(bins)):
            target = moments[direction, bins[direction, step]]
            for entry in range(width * width):
                target[entry] += products[entry]
    return moments.reshape(len(bins), count, width, width)


def _squared_error(moments: Floats, width: int) -> Floats:
    """What a slightly ridged linear fit of the last rows on the first `width` leaves over."""
    cross = moments[..., :width, width:]
    explained = cross * np.linalg.solve(moments[..., :width, :width] + 1e-3 * np.eye(width), cross)
    return np.asarray(np.trace(moments[..., width:, width:], axis1=-2, axis2=-1) - explained.sum((-2, -1)))


def split_gain(path: Transitions, sides: Ints) -> float:
    """The squared error that one linear fit leaves, less that which two leave."""
    halves = path.moments(np.eye(2)[sides])
    return float(_squared_error(np.array([halves.sum(0), *halves]), halves.shape[1] - path.latent) @ [1, -1, -1])


def _best_split(rng: np.random.Generator, x: Floats, rows: Floats, width: int, share: float) -> Bools:
    """Which steps take the gate, behind which lies `share` of the leaves. Both arrays are (step, ·)."""
    if len(x) < 2 * _BINS:
        return np.asarray(rng.random(len(x)) < share)
    sample = rng.permutation(len(x))[:_SAMPLE]
    # No side gets much less than its share of the steps, or a few outliers would win the split.
    cuts = np.arange(1, _BINS) / _BINS
    allowed = (cuts >= share / 3) & (1 - cuts >= (1 - share) / 3)
    best, least, level = np.zeros(x.shape[1]), np.inf, 0.0
    for tries, spread in _ROUNDS:
        directions = rng.standard_normal((tries, x.shape[1])) / np.sqrt(x.shape[1]) + best / spread
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        heights = directions @ x[sample].T
        order = heights.argsort(1)
        bins = np.empty_like(order)
        np.put_along_axis(bins, order, np.arange(len(sample)) * _BINS // len(sample), 1)
        below = _binned_moments(rows[sample], bins, _BINS).cumsum(1)
        errors = _squared_error(below[:, :-1], width) + _squared_error(below[:, -1:] - below[:, :-1], width)
        errors[:, ~allowed] = np.inf
        direction, cut = np.unravel_index(errors.argmin(), errors.shape)
        if errors[direction, cut] < least:
            best, least = directions[direction], errors[direction, cut]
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
