"""Vector operations on a tile: a few rows that each hold up to TILE consecutive steps."""

import math

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import LANES, TILE, inlined, kernel, lean_kernel, primitive, summing_kernel
from trslds.numerics.factors import copy_into

# The room for a row. Rows of exactly TILE would all compete for the same few places in the cache.
ROW = TILE + 16
_RUN = 128

_load, _store, _zeros = (primitive(name, "vectors") for name in ("load", "store", "zeros"))


@kernel
def load_regressors(x: Floats, known: Floats, z: Ints, first: int, count: int, tile: Floats) -> None:
    """Fill the rows with x[t - 1], `known` at t and, in any rows left, indicators of z[t - 1]; t from `first`."""
    latent, width = len(x), len(x) + len(known)
    for row in range(latent):
        copy_into(x[row, first - 1 : first - 1 + count], tile[row])
    for row in range(latent, width):
        copy_into(known[row - latent, first : first + count], tile[row])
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


@kernel
def regressors_at(x: Floats, known: Floats, z: Ints, steps: Ints, rows: int) -> Floats:
    """(tile, row, slot): as `load_regressors` fills them, for steps that need not be consecutive."""
    latent, width, tiles = len(x), len(x) + len(known), np.empty((-(-len(steps) // TILE), rows, ROW))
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


@lean_kernel
def whitened_squares(whitener: Floats, tile: Floats, count: int, out: Floats) -> None:
    """out = the column sums of (whitener @ tile)², for the last rows of a lower triangle. `out` needs a row's room."""
    last, columns = len(whitener) - 1, whitener.shape[1]
    # Three rows for four vectors of steps at a time, which stay in registers. Past the last row, it has no weight.
    for at in range(0, count, 4 * LANES):
        first = second = third = fourth = _zeros()
        for i in range(0, last + 1, 3):
            upper, middle, lower = whitener[i], whitener[min(i + 1, last)], whitener[min(i + 2, last)]
            a = b = c = d = e = f = g = h = p = q = r = s = _zeros()
            for column in range(min(columns - last + i + 2, columns)):
                values, above, between, below = tile[column], upper[column], middle[column], lower[column]
                own = _load(values, at)
                a, e, p = a + above * own, e + between * own, p + below * own
                own = _load(values, at + LANES)
                b, f, q = b + above * own, f + between * own, q + below * own
                own = _load(values, at + 2 * LANES)
                c, g, r = c + above * own, g + between * own, r + below * own
                own = _load(values, at + 3 * LANES)
                d, h, s = d + above * own, h + between * own, s + below * own
            has_middle, has_lower = 1.0 * (i < last), 1.0 * (i + 1 < last)
            first += a * a + has_middle * e * e + has_lower * p * p
            second += b * b + has_middle * f * f + has_lower * q * q
            third += c * c + has_middle * g * g + has_lower * r * r
            fourth += d * d + has_middle * h * h + has_lower * s * s
        _store(out, at, first)
        _store(out, at + LANES, second)
        _store(out, at + 2 * LANES, third)
        _store(out, at + 3 * LANES, fourth)


@summing_kernel
def add_moments(tile: Floats, weights: Floats, count: int, gram: Floats) -> None:
    """gram += (tile × weights) @ tile.T, kept symmetric."""
    # Two rows against three at a time, whose sums stay in registers. The last of each may be taken again.
    for i in range(0, len(gram), 2):
        j = min(i + 1, len(gram) - 1)
        for p in range(0, j + 1, 3):
            top, bottom, first, second, third = tile[i], tile[j], tile[p], tile[min(p + 1, j)], tile[min(p + 2, j)]
            ip = iq = ir = jp = jq = jr = 0.0
            for step in range(count):
                upper, lower = weights[step] * top[step], weights[step] * bottom[step]
                ip, iq, ir = ip + upper * first[step], iq + upper * second[step], ir + upper * third[step]
                jp, jq, jr = jp + lower * first[step], jq + lower * second[step], jr + lower * third[step]
            sums = ip, iq, ir, jp, jq, jr
            for row in range(i, j + 1):
                for column in range(p, min(p + 3, row + 1)):
                    gram[row, column] += sums[3 * (row - i) + column - p]
                    gram[column, row] = gram[row, column]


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


@summing_kernel
def total_log1p(values: Floats, scale: float) -> float:
    """Of log(1 + scale × value), for values from zero up. A run of them shares one logarithm, unless it overflows."""
    total = 0.0
    for at in range(0, len(values), _RUN):
        run, product = values[at : at + _RUN], 1.0
        for step in range(len(run)):
            product *= 1 + scale * run[step]
        if product < math.inf:
            total += math.log(product)
        else:
            for step in range(len(run)):
                total += math.log1p(scale * run[step])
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
