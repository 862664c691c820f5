"""The law of one gate's weights, given which steps reach it, with its Pólya-gamma variables and the leaves below it
summed out."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.mcmc.gibbs.leaves import likelier_side
from trslds.numerics.compiled import TILE, inlined, kernel, summing_kernel
from trslds.numerics.elementary import exp, sigmoid
from trslds.numerics.tiles import add_projection, combine, regressors_at

# A tile's product that ends above this cannot have underflowed on the way, since no factor exceeds 2.
_SAFE_PRODUCT = 2.0 ** (TILE - 1000)


class Arrivals(NamedTuple):
    """The steps that reach a gate."""

    tiles: Floats  # (tile, row, slot): their regressors
    odds: Floats  # (step,): the log odds that each one's transition gives the gate, which may be infinite
    lesser: Floats  # (step,): exp(-|odds|)


@kernel
def arrivals_at(x: Floats, known: Floats, z: Ints, steps: Ints, rows: int, odds: Floats) -> Arrivals:
    lesser = np.empty(len(odds))
    for slot in range(len(odds)):
        lesser[slot] = exp(-abs(odds[slot]))
    return Arrivals(regressors_at(x, known, z, steps, rows), odds, lesser)


@summing_kernel
def _log_mixtures(logits: Floats, odds: Floats, lesser: Floats, work: Floats) -> float:
    """The total over a tile of the mixture that `likelier_side` describes."""
    above, below, total = 1.0, 1.0, 0.0
    for slot in range(len(logits)):
        work[slot] = exp(-abs(logits[slot]))
    for slot in range(len(logits)):
        own, other = work[slot], lesser[slot]
        above *= 1 + own * other if (logits[slot] > 0) == (odds[slot] > 0) else own + other
        below *= 1 + own
    if above > _SAFE_PRODUCT:
        return math.log(above) - math.log(below)
    above = 1.0
    for slot in range(len(logits)):
        total += likelier_side(logits[slot], odds[slot])
        above *= 1 + exp(-abs(logits[slot] + odds[slot]))
    return total + math.log(above) - math.log(below)


@kernel
def log_target(weights: Floats, arrivals: Arrivals, prior: Floats) -> float:
    """`prior` holds the weights' means and their variances."""
    total, logits, work, (tiles, odds, lesser) = 0.0, np.empty(TILE), np.empty(TILE), arrivals
    for row in range(len(weights)):
        total -= (weights[row] - prior[0, row]) ** 2 / (2 * prior[1, row])
    for index in range(len(tiles)):
        at = index * TILE
        count = min(TILE, len(odds) - at)
        combine(weights, tiles[index], count, logits)
        total += _log_mixtures(logits[:count], odds[at:], lesser[at:], work)
    return total


@inlined
def gradient_of(weights: Floats, arrivals: Arrivals, prior: Floats, work: Floats, out: Floats) -> None:
    """Of `log_target`. `work` has two rows."""
    (tiles, odds, _), logits, misses = arrivals, work[0], work[1]
    for row in range(len(weights)):
        out[row] = (prior[0, row] - weights[row]) / prior[1, row]
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, logits)
        for slot in range(count):
            misses[slot] = sigmoid(logits[slot] + given[slot])
        for slot in range(count):
            misses[slot] -= sigmoid(logits[slot])
        add_projection(tiles[index], misses, count, out)
