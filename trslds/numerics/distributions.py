"""Draws and densities of the small matrices that the parameter blocks handle."""

import math
from collections.abc import Callable

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import lean_kernel
from trslds.numerics.factors import Factored, factored, solve_lower, take_root

_FEW_SHAPES = 32


@lean_kernel
def shake(root: Floats, shift: Floats, noise: Floats) -> None:
    """Turn standard normal `noise` into a draw, given the precision's lower root and the shift, which it overwrites."""
    solve_lower(root, shift)
    for row in range(len(noise) - 1, -1, -1):
        noise[row] = value = (noise[row] + shift[row]) / root[row, row]
        for earlier in range(row):
            shift[earlier] -= root[row, earlier] * value


@lean_kernel
def _shake_each(precisions: Floats, shifts: Floats, noise: Floats) -> None:
    for index in range(len(noise)):
        take_root(precisions[index])
        shake(precisions[index], shifts[index], noise[index])


def draw_gaussian(rng: np.random.Generator, precision: Floats, shift: Floats) -> Floats:
    """From N(precision⁻¹ shift, precision⁻¹), for each of a stack."""
    _shake_each(precision.copy(), shift.copy(), draws := rng.standard_normal(shift.shape))
    return draws


@lean_kernel
def _bartlett(normals: Floats, squares: Floats, scatters: Floats) -> None:
    """Turn each scatter into a square root of its draw, in place."""
    for index in range(len(scatters)):
        root, triangle = scatters[index], normals[index]
        take_root(root)
        for row in range(len(root)):
            triangle[row, row] = math.sqrt(squares[index, row])
        for row in range(len(root)):
            solve_lower(triangle, root[row])


def draw_gammas(rng: np.random.Generator, shapes: Floats) -> Floats:
    """Standard ones. NumPy takes as long to check an array of shapes as to make dozens of draws."""
    values = shapes.ravel().tolist()
    if values and min(values) == max(values):
        return rng.standard_gamma(values[0], shapes.shape)
    if len(values) >= _FEW_SHAPES:
        return rng.standard_gamma(shapes)
    return np.array([*map(rng.standard_gamma, values)]).reshape(shapes.shape)


def draw_inverse_wishart(rng: np.random.Generator, dof: Floats, scatter: Floats) -> Floats:
    """One draw for each (freedom, scatter) pair, by Bartlett's decomposition."""
    normals, roots = rng.standard_normal(scatter.shape), scatter.copy()
    _bartlett(normals, 2 * draw_gammas(rng, (dof[:, None] - np.arange(scatter.shape[1])) / 2), roots)
    return roots @ roots.mT


def normal_log_density(values: Floats, variance: Floats | float) -> float:
    """The total over independent entries with mean zero."""
    return float((values * values / variance + np.log(2 * math.pi * variance)).sum()) / -2


def inverse_gamma_log_density(values: Floats | float, shape: float, scale: float) -> float:
    return float((shape * math.log(scale) - math.lgamma(shape) - (shape + 1) * np.log(values) - scale / values).sum())


def log_multivariate_gamma(value: float, size: int) -> float:
    return sum(math.lgamma(value - axis / 2) for axis in range(size)) + size * (size - 1) / 4 * math.log(math.pi)


def inverse_wishart_log_density(matrices: Factored, dof: float, scatter: Floats) -> float:
    """The total over a stack of matrices."""
    size, volumes, (root, _, volume) = len(scatter), matrices.log_determinant, factored(scatter)
    constant = dof / 2 * (float(volume) - size * math.log(2)) - log_multivariate_gamma(dof / 2, size)
    misfit = float(np.vdot(whitened := matrices.whitener @ root, whitened))
    return len(volumes) * constant - ((dof + size + 1) * sum(volumes.tolist()) + misfit) / 2


def slice_step(rng: np.random.Generator, log_target: Callable[[float], float], present: float, width: float) -> float:
    """Slice sampling (Neal, 2003) within one randomly placed window."""
    level, low = log_target(present) - rng.exponential(), present - width * rng.random()
    if not math.isfinite(level):
        raise FloatingPointError("a scale's density is not finite")
    high = low + width
    while not log_target(tried := rng.uniform(low, high)) >= level:
        low, high = (tried, high) if tried < present else (low, tried)
    return tried


def jump_within(rng: np.random.Generator, log_target: Callable[[float], float], present: float, reach: float) -> float:
    """A Metropolis step to anywhere within `reach` of zero. A point outside stays, since no jump could return to it."""
    tried, level = rng.uniform(-reach, reach), log_target(present) - rng.exponential()
    return tried if abs(present) < reach and log_target(tried) > level else present
