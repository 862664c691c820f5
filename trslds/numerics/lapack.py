"""Decompositions of one small matrix, straight from LAPACK. NumPy's wrappers would take longer than the work."""

import numpy as np
from scipy.linalg.lapack import dgesdd, dgesv, dsyevd

from trslds.arrays import Floats
from trslds.numerics.factors import identity


def inverse(square: Floats) -> Floats:
    _, _, solution, failed = dgesv(square.T, identity(len(square)))
    if failed:
        raise np.linalg.LinAlgError("a matrix is singular")
    return np.asarray(solution.T)


def eigen(symmetric: Floats) -> tuple[Floats, Floats]:
    """As `np.linalg.eigh`."""
    values, vectors, failed = dsyevd(symmetric, lower=1)
    if failed:
        raise np.linalg.LinAlgError("a matrix's eigenvalues did not converge")
    return values, vectors


def nearest_rotation(square: Floats) -> Floats:
    """It may be a reflection too."""
    left, _, right, failed = dgesdd(square)
    if failed:
        raise np.linalg.LinAlgError("a matrix's singular values did not converge")
    return np.asarray(left @ right)
