"""Gaussian potentials exp(h · x - x' J x / 2) on a few consecutive states: the core of every pass over a path.

A potential on n variables lies in a matrix: the upper triangle of J, with h in column n. Eliminating a variable
integrates it out of the rows below. Its own row keeps J's and h's entries as they then stood, with the reciprocal
of the pivot on the diagonal, and so gives its law given the later variables. Below the diagonal lies rubbish.

A few small sizes are compiled in, so that their loops unroll. All others share one set of vector kernels.
"""

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.numerics.compiled import inlined, lean_kernel, primitive, unrolling

# The latent size, as a length. A tuple's is part of its type, and so a constant to the compiler.
Size = tuple[int, ...] | NDArray[np.uint8]
_UNROLLED = (2, 3, 4)

unrolled, local, _keep_rolled = map(primitive, ("unrolled", "local", "keep_rolled"))
_load, _load_some, _store, _zeros, _summed = (
    primitive(name, "vectors") for name in ("load", "load_some", "store", "zeros", "summed")
)


def size_of(latent: int, general: bool = False) -> Size:
    return (0,) * latent if latent in _UNROLLED and not general else np.zeros(latent, np.uint8)


def on_cache_line(*shape: int, blank: bool = True) -> Floats:
    flat = (np.zeros if blank else np.empty)(math.prod(shape) + 8)
    # Several times as quick as `flat.ctypes.data`.
    address = ctypes.addressof(ctypes.c_char.from_buffer(flat.data))
    return np.ndarray(shape, np.float64, flat, -address % 64)


def work_space(count: int, variables: int) -> Floats:
    """(count, ·, ·): matrices with the margins that vector kernels run into, and rows that start on a cache line."""
    return on_cache_line(count, variables + 4, (variables + 16) // 8 * 8)


@unrolling
def dot(size: Size, left: Floats, right: Floats, first: int, stop: int) -> float:
    total, totals = 0.0, _zeros()
    if unrolled(size):
        for at in range(first, stop):
            total += left[at] * right[at]
        return total
    while first < stop:
        _keep_rolled()
        totals += _load_some(left, first, stop - first) * _load_some(right, first, stop - first)
        first += 4
    return float(_summed(totals))


@unrolling
def add(size: Size, target: Floats, to: int, times: float, source: Floats, start: int, count: int) -> None:
    """target[to:][:count] += times × source[start:][:count]. The target needs a margin of three."""
    if unrolled(size):
        for at in range(count):
            target[to + at] += times * source[start + at]
        return
    at = 0
    while at < count:
        _keep_rolled()
        _store(target, to + at, _load(target, to + at) + times * _load_some(source, start + at, count - at))
        at += 4


@unrolling
def copy(size: Size, target: Floats, to: int, source: Floats, start: int, count: int) -> None:
    """It may clear up to three entries past the end."""
    if unrolled(size):
        for at in range(count):
            target[to + at] = source[start + at]
        return
    at = 0
    while at < count:
        _keep_rolled()
        _store(target, to + at, _load_some(source, start + at, count - at))
        at += 4


@unrolling
def zero(size: Size, target: Floats, first: int, stop: int) -> None:
    """It may clear up to three entries past `stop`."""
    if unrolled(size):
        for at in range(first, stop):
            target[at] = 0.0
        return
    while first < stop:
        _keep_rolled()
        _store(target, first, _zeros())
        first += 4


@unrolling
def clear(size: Size, matrix: Floats, variables: int) -> None:
    """The flat potential."""
    for row in range(variables):
        zero(size, matrix[row], 0, variables + 1)


@inlined
def _update_tile(matrix: Floats, pivots: int, row: int, column: int) -> None:
    """Eliminate the first `pivots` variables from 4 rows by 8 columns, which stay in registers meanwhile."""
    first, second, third, fourth = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
    a, b, c, d = _load(first, column), _load(second, column), _load(third, column), _load(fourth, column)
    half = column + 4
    e, f, g, h = _load(first, half), _load(second, half), _load(third, half), _load(fourth, half)
    at = np.uint64(row)
    for pivot in range(pivots):
        _keep_rolled()
        source = matrix[pivot]
        left, right = -source[pivot] * _load(source, column), -source[pivot] * _load(source, half)
        p, q, r, s = source[at], source[at + np.uint64(1)], source[at + np.uint64(2)], source[at + np.uint64(3)]
        a, b, c, d = a + p * left, b + q * left, c + r * left, d + s * left
        e, f, g, h = e + p * right, f + q * right, g + r * right, h + s * right
    _store(first, column, a), _store(second, column, b), _store(third, column, c), _store(fourth, column, d)
    _store(first, half, e), _store(second, half, f), _store(third, half, g), _store(fourth, half, h)


@lean_kernel
def _wide_eliminate(matrix: Floats, count: int, variables: int) -> bool:
    positive = True
    for top in range(0, variables, 4):
        for column in range(top, variables + 1 if top else 0, 8):
            _update_tile(matrix, min(top, count), top, column)
        for pivot in range(top, min(top + 4, count)):
            source, at = matrix[np.uint64(pivot)], np.uint64(pivot)
            positive &= source[at] > 0
            inverse = 1 / source[at]
            for row in range(pivot + 1, top + 4):
                target, ratio = matrix[np.uint64(row)], -inverse * source[np.uint64(row)]
                for column in range(top, variables + 1, 4):
                    _keep_rolled()
                    _store(target, column, _load(target, column) + ratio * _load(source, column))
            source[at] = inverse
    return positive


@unrolling
def eliminate(size: Size, matrix: Floats, count: int, variables: int) -> bool:
    """Integrate out the first `count` variables. False unless their precision is positive definite."""
    if not unrolled(size):
        return _wide_eliminate(matrix, count, variables)
    positive = True
    for pivot in range(count):
        positive &= matrix[pivot, pivot] > 0
        matrix[pivot, pivot] = 1 / matrix[pivot, pivot]
        for row in range(pivot + 1, variables):
            for column in range(row, variables + 1):
                matrix[row, column] -= matrix[pivot, row] * matrix[pivot, column] * matrix[pivot, pivot]
    return positive


@unrolling
def take(size: Size, target: Floats, variables: int, source: Floats, first: int, end: int, count: int) -> None:
    """Make `target` a potential on `variables`, flat but for the first `count`, which are the source's from `first`.

    The source has `end` variables. It may be the target itself, if `first` is a whole state or more.
    """
    for row in range(variables):
        line, shift = target[row], 0.0
        if row < count:
            shift = source[first + row, end]
            copy(size, line, row, source[first + row], first + row, count - row)
        zero(size, line, max(row, count), variables)
        line[variables] = shift


@unrolling
def pack(size: Size, matrix: Floats, rows: int, columns: int, variables: int, out: Floats) -> None:
    """Keep the first `rows` rows, from the diagonal up to `columns`, each with its entry of h."""
    at = 0
    for row in range(rows):
        copy(size, out, at, matrix[row], row, columns - row)
        at += columns - row + 1
        out[at - 1] = matrix[row, variables]


@unrolling
def unpack(size: Size, packed: Floats, rows: int, columns: int, variables: int, matrix: Floats) -> None:
    at = 0
    for row in range(rows):
        copy(size, matrix[row], row, packed, at, columns - row)
        at += columns - row + 1
        matrix[row, variables] = packed[at - 1]


def packed_length(rows: int, columns: int) -> int:
    """With the margin that `copy` needs."""
    return rows * (columns + 1) - rows * (rows - 1) // 2 + 2


@unrolling
def carry_down(size: Size, factor: Floats, vector: Floats) -> None:
    """Do to a state's worth of h what eliminating that state did to the factor's own."""
    for row in range(len(size) - 1):
        add(size, vector, row + 1, -factor[row, row] * vector[row], factor[row], row + 1, len(size) - row - 1)


@unrolling
def solve(size: Size, factor: Floats, columns: int, variables: int, x: Floats) -> None:
    """Draw the eliminated state given x[latent:columns]. x[:latent] holds standard normals on entry."""
    for row in range(len(size) - 1, -1, -1):
        variance = factor[row, row]
        alone = variance * factor[row, variables] + math.sqrt(variance) * x[row]
        x[row] = alone - variance * dot(size, factor[row], x, row + 1, columns)


@unrolling
def solve_mean(size: Size, factor: Floats, columns: int, variables: int, x: Floats) -> None:
    for row in range(len(size) - 1, -1, -1):
        x[row] = factor[row, row] * (factor[row, variables] - dot(size, factor[row], x, row + 1, columns))


@unrolling
def log_normaliser(size: Size, factor: Floats, variables: int) -> float:
    """The log of the factor that eliminating a state left behind, but for its powers of 2π."""
    squares, volume = 0.0, 1.0
    for row in range(len(size)):
        squares += factor[row, variables] ** 2 * factor[row, row]
        volume *= factor[row, row]
        if not unrolled(size) and not 1e-200 < volume < 1e200:
            squares, volume = squares + math.log(volume), 1.0
    return (squares + math.log(volume)) / 2


@lean_kernel
def _wide_combine(weights: Floats, matrix: Floats, row: int, stop: int) -> None:
    target, times = matrix[np.uint64(row)], -weights[np.uint64(row)]
    for column in range((row + 1) & -4, stop, 8):
        # Even and odd rows are summed apart, so that four sums are under way at once.
        a, b, c, d = _zeros(), _zeros(), _zeros(), _zeros()
        for other in range(row + 1, stop - 1, 2):
            _keep_rolled()
            at = np.uint64(other)
            even, odd, p, q = matrix[at], matrix[at + np.uint64(1)], weights[at], weights[at + np.uint64(1)]
            a, b = a + p * _load(even, column), b + p * _load(even, column + 4)
            c, d = c + q * _load(odd, column), d + q * _load(odd, column + 4)
        if (stop - row - 1) & 1:
            last, p = matrix[np.uint64(stop - 1)], weights[np.uint64(stop - 1)]
            a, b = a + p * _load(last, column), b + p * _load(last, column + 4)
        _store(target, column, times * (a + c))
        _store(target, column + 4, times * (b + d))


@unrolling
def extend_covariance(size: Size, factor: Floats, variables: int, covariance: Floats) -> None:
    """Fill in the eliminated state's rows and columns, given the later variables' (Takahashi's recursion)."""
    for row in range(len(size) - 1, -1, -1):
        weights, own = factor[row], covariance[row]
        if not unrolled(size):
            _wide_combine(weights, covariance, row, variables)
        else:
            for column in range(row + 1, variables):
                own[column] = -weights[row] * dot(size, weights, covariance[column], row + 1, variables)
        own[row] = weights[row] * (1 - dot(size, weights, own, row + 1, variables))
        for column in range(row + 1, variables):
            covariance[np.uint64(column), np.uint64(row)] = own[np.uint64(column)]
