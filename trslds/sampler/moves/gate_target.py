"""The law of one gate's weights, given which steps reach it, with its Pólya-gamma variables and the leaves below it
summed out. `odds` holds the log odds that each of those steps' transitions gives the gate."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import sigmoid
from trslds.numerics.tiles import ROW, add_projection, combine, total_of, total_softening
from trslds.sampler.leaves import likelier_side


@kernel
def gather_steps(x: Floats, known: Floats, z: Ints, steps: Ints, rows: int) -> Floats:
    """The gates' regressors at the given steps, as (tile, row, slot)."""
    latent, width = len(x), len(x) + len(known)
    tiles = np.empty((-(-len(steps) // TILE), rows, ROW))
    for index in range(len(tiles)):
        chosen = steps[index * TILE : (index + 1) * TILE]
        for row in range(rows):
            target = tiles[index, row]
            for slot in range(len(chosen)):
                step = np.uint64(chosen[slot])
                if row < latent:
                    target[slot] = x[row, step - np.uint64(1)]
                elif row < width:
                    target[slot] = known[row - latent, step]
                else:
                    target[slot] = z[step - np.uint64(1)] == row - width
    return tiles


@kernel
def log_target(weights: Floats, tiles: Floats, odds: Floats, prior: Floats) -> float:
    """`prior` holds the weights' means and their variances."""
    total, logits, work = 0.0, np.empty(TILE), np.empty(TILE)
    for row in range(len(weights)):
        total -= (weights[row] - prior[0, row]) ** 2 / (2 * prior[1, row])
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, logits)
        for slot in range(count):
            work[slot] = likelier_side(logits[slot], given[slot])
        total += total_of(work, count) - total_softening(logits, count)
        for slot in range(count):
            logits[slot] += given[slot]
        total += total_softening(logits, count)
    return total


@inlined
def gradient_of(weights: Floats, tiles: Floats, odds: Floats, prior: Floats, work: Floats, out: Floats) -> None:
    """Of `log_target`. `work` has two rows."""
    for row in range(len(weights)):
        out[row] = (prior[0, row] - weights[row]) / prior[1, row]
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        logits, misses = work[0], work[1]
        combine(weights, tiles[index], count, logits)
        for slot in range(count):
            misses[slot] = sigmoid(logits[slot] + given[slot])
        for slot in range(count):
            misses[slot] -= sigmoid(logits[slot])
        add_projection(tiles[index], misses, count, out)
