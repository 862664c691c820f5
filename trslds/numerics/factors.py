"""Factoring the small matrices that every sweep handles. NumPy would spend longer on its checks than on the work."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import inlined, lean_kernel, summing_kernel


@cache
def identity(size: int) -> Floats:
    """All callers share it, so it is read-only."""
    (matrix := np.eye(size)).flags.writeable = False
    return matrix


@summing_kernel
def inner(left: Floats, right: Floats) -> float:
    """Over the length of `left`."""
    total = 0.0
    for at in range(len(left)):
        total += left[at] * right[at]
    return total


@inlined
def copy_into(source: Floats, target: Floats) -> None:
    """Over the length of `source`. A slice assignment would first check whether the two overlap."""
    for at in range(len(source)):
        target[at] = source[at]


@lean_kernel
def solve_lower(root: Floats, values: Floats) -> None:
    """values = root⁻¹ values, in place and with as much of the root as there are values. A zero pivot gives zero."""
    first = 0
    while first < len(values) and values[first] == 0:
        first += 1
    for row in range(first, len(values)):
        rest = values[row] - inner(values[first:row], root[row, first:])
        values[row] = rest / root[row, row] if root[row, row] else 0.0


@lean_kernel
def cholesky(matrix: Floats) -> bool:
    """The lower factor, in place, from the lower triangle. False unless the matrix is positive definite.

    A direction with no variance gets a zero column."""
    definite = True
    for row in range(len(matrix)):
        before = matrix[row, :row]
        solve_lower(matrix, before)
        pivot = matrix[row, row] - inner(before, before)
        definite &= pivot > 0
        matrix[row, row] = 0.0 if pivot < 0 else math.sqrt(pivot)
        for earlier in range(row):
            matrix[earlier, row] = 0.0
    return definite


@lean_kernel
def take_root(matrix: Floats) -> None:
    """`cholesky`, of a matrix that must be positive definite."""
    if not cholesky(matrix):
        raise np.linalg.LinAlgError("a matrix is not positive definite")


@lean_kernel
def invert_root(root: Floats, out: Floats) -> None:
    """The transpose of root⁻¹, where `out` comes as zeros."""
    for row in range(len(root)):
        out[row, row] = 1.0
        solve_lower(root, out[row])


@lean_kernel
def _factor(roots: Floats, inverses: Floats, log_determinants: Floats) -> None:
    for index in range(len(roots)):
        take_root(roots[index])
        invert_root(roots[index], inverses[index])
        for row in range(roots.shape[1]):
            log_determinants[index] += 2 * math.log(roots[index, row, row])


class Factored(NamedTuple):
    """Of one positive definite matrix, or of each in a stack."""

    root: Floats  # Cholesky's lower factor
    whitener: Floats  # its inverse
    log_determinant: Floats

    @property
    def inverse(self) -> Floats:
        return self.whitener.mT @ self.whitener


def factored(matrices: Floats) -> Factored:
    roots = matrices.copy() if matrices.ndim == 3 else matrices[None].copy()
    inverses, logs = np.zeros(roots.shape), np.zeros(len(roots))
    _factor(roots, inverses, logs)
    return Factored(roots, inverses.mT, logs) if matrices.ndim == 3 else Factored(roots[0], inverses[0].T, logs[0])
