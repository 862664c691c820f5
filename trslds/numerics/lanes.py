"""The operations of `potentials.py` on several potentials at once, one in each SIMD lane.

Along a row of one potential, most of the time goes to short loops and to waiting for each pivot. Batched, every
instruction serves all lanes. Matrices are laid out as there, with a last axis for the lanes.
"""

from typing import Any

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import inlined, primitive

# The types of `vectors.py`, which exist in compiled code alone.
Vector = Any
Matrix = Any
Four = tuple[Vector, Vector, Vector, Vector]
Places = tuple[np.uint64, np.uint64, np.uint64, np.uint64]  # an index for each lane

in_lanes, zeros, joined, apart, summed, all_positive = (
    primitive(name, "vectors") for name in ("in_lanes", "zeros", "joined", "apart", "summed", "all_positive")
)
_root, _load_some, _transposed = (primitive(name, "vectors") for name in ("root", "load_some", "transposed"))
_keep_rolled = primitive("keep_rolled")


@inlined
def places_of(indices: Ints) -> Places:
    return np.uint64(indices[0]), np.uint64(indices[1]), np.uint64(indices[2]), np.uint64(indices[3])


@inlined
def look_up(indices: Ints, places: Places) -> Places:
    a, b, c, d = places
    return np.uint64(indices[a]), np.uint64(indices[b]), np.uint64(indices[c]), np.uint64(indices[d])


@inlined
def pick(values: Floats, places: Places) -> Vector:
    a, b, c, d = places
    return joined(values[a], values[b], values[c], values[d])


@inlined
def add(target: Matrix, row: int, to: int, times: Vector, source: Matrix, start: int, count: int) -> None:
    """target[row, to:][:count] += times × source[0, start:][:count]"""
    for at in range(count):
        _keep_rolled()
        target[row, to + at] += times * source[0, start + at]


@inlined
def copy(target: Matrix, row: int, to: int, source: Matrix, its_row: int, start: int, count: int) -> None:
    for at in range(count):
        _keep_rolled()
        target[row, to + at] = source[its_row, start + at]


@inlined
def blank(matrix: Matrix, row: int, columns: int) -> None:
    for column in range(columns):
        matrix[row, column] = 0.0


@inlined
def reset(matrix: Matrix, variables: int, standard: int) -> None:
    """A potential that is flat, but for its first few variables, which are standard normal."""
    for row in range(variables):
        blank(matrix, row, variables + 1)
        matrix[row, row] = 1.0 if row < standard else 0.0


@inlined
def _four(matrix: Matrix, row: int, column: int) -> Four:
    return matrix[row, column], matrix[row, column + 1], matrix[row, column + 2], matrix[row, column + 3]


@inlined
def _put_four(matrix: Matrix, row: int, column: int, values: Four) -> None:
    matrix[row, column], matrix[row, column + 1], matrix[row, column + 2], matrix[row, column + 3] = values


@inlined
def gather_rows(table: Floats, rows: Places, out: Matrix) -> None:
    """Give each lane its row of the table, in out[0], which needs a margin of three."""
    a, b, c, d = table[rows[0]], table[rows[1]], table[rows[2]], table[rows[3]]
    for at in range(0, len(a), 4):
        _keep_rolled()
        left = len(a) - at
        parts = _load_some(a, at, left), _load_some(b, at, left), _load_some(c, at, left), _load_some(d, at, left)
        _put_four(out, 0, at, _transposed(*parts))


@inlined
def _less(totals: Four, times: Vector, terms: Four) -> Four:
    (a, b, c, d), (p, q, r, s) = totals, terms
    return a - times * p, b - times * q, c - times * r, d - times * s


@inlined
def eliminate(count: int, matrix: Matrix, variables: int, ratios: Matrix) -> bool:
    """False unless the precision is positive definite in every lane. The matrix needs a margin of three."""
    positive = True
    for top in range(0, variables, 2):
        pivots = min(top, count)
        for pivot in range(pivots):
            _keep_rolled()
            ratios[0, pivot] = matrix[pivot, top] * matrix[pivot, pivot]
            ratios[1, pivot] = matrix[pivot, top + 1] * matrix[pivot, pivot]
        # Two rows by four columns stay in registers while all the earlier pivots are taken from them.
        for column in range(top, variables + 1 if top else 0, 4):
            upper, lower = _four(matrix, top, column), _four(matrix, top + 1, column)
            for pivot in range(pivots):
                _keep_rolled()
                terms = _four(matrix, pivot, column)
                upper, lower = _less(upper, ratios[0, pivot], terms), _less(lower, ratios[1, pivot], terms)
            _put_four(matrix, top, column, upper)
            _put_four(matrix, top + 1, column, lower)
        for pivot in range(top, min(top + 2, count)):
            positive &= all_positive(matrix[pivot, pivot])
            matrix[pivot, pivot] = 1.0 / matrix[pivot, pivot]
            ratio = matrix[top, top + 1] * matrix[top, top]
            for column in range(top + 1, variables + 1 if pivot == top else 0):
                _keep_rolled()
                matrix[top + 1, column] -= ratio * matrix[top, column]
    return positive


@inlined
def row_start(row: int, variables: int) -> int:
    """In a packed factor, a row's entry for a column lies at this plus the column."""
    return row * variables - row * (row - 1) // 2


@inlined
def retire(count: int, matrix: Matrix, variables: int, factors: Matrix, turn: int, columns: int) -> None:
    """Pack the eliminated rows up to `columns` into factors[turn]. Move the others up, and leave their places flat."""
    for row in range(count):
        copy(factors, turn, row_start(row, columns) + row, matrix, row, row, columns - row)
        factors[turn, row_start(row, columns) + columns] = matrix[row, variables]
    kept = variables - count
    for row in range(variables):
        copy(matrix, row, row, matrix, count + row, count + row, kept - row)
        for column in range(max(row, kept), variables + 1):
            _keep_rolled()
            matrix[row, column] = 0.0
        if row < kept:
            matrix[row, variables] = matrix[count + row, variables]


@inlined
def take_from_h(count: int, factors: Matrix, turn: int, amounts: Matrix) -> None:
    """For a factor of one state: as if amounts[1], which is overwritten, had been taken before eliminating."""
    for row in range(count):
        at = row_start(row, count)
        factors[turn, at + count] -= amounts[1, row]
        share = amounts[1, row] * factors[turn, at + row]
        for column in range(row + 1, count):
            _keep_rolled()
            amounts[1, column] -= share * factors[turn, at + column]


@inlined
def solve(count: int, factors: Matrix, turn: int, variables: int, x: Matrix) -> None:
    """Draw the eliminated state given x[0, latent:]. x[0, :latent] holds standard normals on entry."""
    for row in range(count - 1, -1, -1):
        at = row_start(row, variables)
        variance = factors[turn, at + row]
        total = factors[turn, at + variables] - dot(factors, turn, at, x, 0, row + 1, variables)
        x[0, row] = variance * total + _root(variance) * x[0, row]


@inlined
def dot(packed: Matrix, turn: int, at: int, matrix: Matrix, row: int, first: int, stop: int) -> Vector:
    """Of packed[turn, at:] and matrix[row], over some columns. The first comes last, as it is often the newest."""
    total = zeros()
    for column in range(stop - 1, first - 1, -1):
        _keep_rolled()
        total += packed[turn, at + column] * matrix[row, column]
    return total
