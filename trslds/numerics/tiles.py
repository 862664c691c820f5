"""Vector operations on a tile: a few rows that each hold up to TILE consecutive steps."""

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import inlined, kernel, summing_kernel


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for step in range(count):
        target[step] = source[step]


@kernel
def load_regressors(x: Floats, known: Floats, z: Ints, first: int, count: int, tile: Floats) -> None:
    """Fill the rows with x[t - 1], `known` at t and, in any rows left, indicators of z[t - 1]; t from `first`."""
    latent, width = len(x), len(x) + len(known)
    for row in range(latent):
        _copy(x[row, first - 1 :], tile[row], count)
    for row in range(latent, width):
        _copy(known[row - latent, first:], tile[row], count)
    previous = z[first - 1 :]
    for row in range(width, len(tile)):
        for step in range(count):
            tile[row, step] = previous[step] == row - width


@kernel
def load_transitions(x: Floats, known: Floats, z: Ints, first: int, count: int, tile: Floats) -> None:
    """Fill the rows with x[t - 1], the known regressors at t and x[t] - x[t - 1]."""
    width = len(x) + len(known)
    load_regressors(x, known, z, first, count, tile[:width])
    for row in range(len(x)):
        now, before, change = x[row, first:], tile[row], tile[width + row]
        for step in range(count):
            change[step] = now[step] - before[step]


@inlined
def gather(tile: Floats, slots: NDArray[np.uint16], out: Floats) -> None:
    """out[:, :len(slots)] = tile[:, slots]"""
    for row in range(len(tile)):
        source, target = tile[row], out[row]
        for at in range(len(slots)):
            target[at] = source[slots[at]]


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


@kernel
def pair_products(tile: Floats) -> Floats:
    """(pair, step): each row times itself and times every earlier row."""
    products = np.empty((len(tile) * (len(tile) + 1) // 2, tile.shape[1]))
    for row in range(len(tile)):
        for column in range(row + 1):
            left, right, out = tile[row], tile[column], products[row * (row + 1) // 2 + column]
            for step in range(len(out)):
                out[step] = left[step] * right[step]
    return products
