"""Vector operations on a tile: a few rows that each hold up to TILE consecutive steps."""

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import inlined, kernel, summing_kernel


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for step in range(count):
        target[step] = source[step]


@kernel
def load_regressors(x: Floats, drive: Floats, z: Ints, first: int, count: int, tile: Floats) -> None:
    """Fill the rows with x[t - 1], the drive at t and, in any rows left, indicators of z[t - 1]; t from `first`."""
    latent, known = len(x), len(x) + len(drive)
    for row in range(latent):
        _copy(x[row, first - 1 :], tile[row], count)
    for row in range(latent, known):
        _copy(drive[row - latent, first:], tile[row], count)
    previous = z[first - 1 :]
    for row in range(known, len(tile)):
        for step in range(count):
            tile[row, step] = previous[step] == row - known


@kernel
def load_transitions(x: Floats, drive: Floats, z: Ints, first: int, count: int, tile: Floats) -> None:
    """Fill the rows with x[t - 1], the drive at t and x[t] - x[t - 1]."""
    known = len(x) + len(drive)
    load_regressors(x, drive, z, first, count, tile[:known])
    for row in range(len(x)):
        now, before, change = x[row, first:], tile[row], tile[known + row]
        for step in range(count):
            change[step] = now[step] - before[step]


@kernel
def combine(weights: Floats, tile: Floats, count: int, out: Floats) -> None:
    """out = weights @ tile, over the tile's first rows."""
    rows = len(weights)
    for step in range(count):
        out[step] = weights[0] * tile[0, step] if rows % 2 else 0.0
    for row in range(rows % 2, rows, 2):
        upper, lower, above, below = weights[row], weights[row + 1], tile[row], tile[row + 1]
        for step in range(count):
            out[step] += upper * above[step] + lower * below[step]


@summing_kernel
def add_moments(tile: Floats, weights: Floats, count: int, gram: Floats) -> None:
    """gram += (tile × weights) @ tile.T, kept symmetric."""
    for row in range(len(gram)):
        left = tile[row]
        for column in range(0, row + 1, 2):
            # Two sums in one pass halve the loads.
            neighbour = min(column + 1, row)
            right, further, total, next_total = tile[column], tile[neighbour], 0.0, 0.0
            for step in range(count):
                weighted = weights[step] * left[step]
                total += weighted * right[step]
                next_total += weighted * further[step]
            gram[row, column] += total
            gram[column, row] = gram[row, column]
            if neighbour > column:
                gram[row, neighbour] += next_total
                gram[neighbour, row] = gram[row, neighbour]


@summing_kernel
def add_projection(tile: Floats, weights: Floats, count: int, out: Floats) -> None:
    """out += tile @ weights."""
    for row in range(len(out)):
        total, values = 0.0, tile[row]
        for step in range(count):
            total += weights[step] * values[step]
        out[row] += total


@summing_kernel
def total_of(values: Floats, count: int) -> float:
    total = 0.0
    for step in range(count):
        total += values[step]
    return total
