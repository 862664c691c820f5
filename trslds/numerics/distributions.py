"""Draws and densities of the small matrices that the parameter blocks handle."""

import math
from collections.abc import Callable

import numpy as np

from trslds.arrays import Floats


def draw_gaussian(rng: np.random.Generator, precision: Floats, shift: Floats) -> Floats:
    """From N(precision⁻¹ shift, precision⁻¹), over any leading axes."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((*shift.shape, 1))
    return np.asarray(np.linalg.solve(precision, shift[..., None] + noise)[..., 0])


def draw_inverse_wishart(rng: np.random.Generator, freedom: Floats, scatter: Floats) -> Floats:
    """One draw for each (freedom, scatter) pair, by Bartlett's decomposition."""
    count, size, _ = scatter.shape
    axis = np.arange(size)
    bartlett = rng.standard_normal(scatter.shape) * (axis[:, None] > axis)
    bartlett.reshape(count, -1)[:, :: size + 1] = np.sqrt(rng.chisquare(freedom[:, None] - axis))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scatter).mT)
    return np.asarray(root.mT @ root)


def normal_log_density(values: Floats, variance: Floats | float) -> float:
    """The total over independent entries with mean zero."""
    return float(-0.5 * np.sum(values**2 / variance + np.log(2 * math.pi * variance)))


def inverse_gamma_log_density(values: Floats | float, shape: float, scale: float) -> float:
    return float(np.sum(shape * math.log(scale) - math.lgamma(shape) - (shape + 1) * np.log(values) - scale / values))


def log_multivariate_gamma(value: float, size: int) -> float:
    return sum(math.lgamma(value - axis / 2) for axis in range(size)) + size * (size - 1) / 4 * math.log(math.pi)


def inverse_wishart_log_density(matrices: Floats, freedom: float, scatter: Floats) -> float:
    """The total over a stack of matrices."""
    if (size := len(scatter)) == 1:
        return inverse_gamma_log_density(matrices, freedom / 2, scatter.item() / 2)
    constant = freedom / 2 * np.linalg.slogdet(scatter / 2)[1] - log_multivariate_gamma(freedom / 2, size)
    spread = np.sum(np.linalg.inv(matrices) * scatter)
    return float(len(matrices) * constant - ((freedom + size + 1) * np.linalg.slogdet(matrices)[1].sum() + spread) / 2)


def slice_step(rng: np.random.Generator, log_target: Callable[[float], float], present: float, width: float) -> float:
    """Slice sampling (Neal, 2003) within one randomly placed window."""
    level, low = log_target(present) - rng.exponential(), present - width * rng.random()
    if not math.isfinite(level):
        raise FloatingPointError("a scale's density is not finite")
    high = low + width
    while not log_target(tried := rng.uniform(low, high)) >= level:
        low, high = (tried, high) if tried < present else (low, tried)
    return tried
