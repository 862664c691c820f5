"""Small Gaussian algebra for the filters. Sizes are not compiled in, so one compilation serves every model."""

import math

import numpy as np
from numpy.random import Generator

from trslds.arrays import Floats
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.factors import copy_into, inner

# A column that keeps less than this share of its length, once the earlier ones are taken out, is rounding error.
_DEPENDENT = 1e-12


@inlined
def condition(mean: Floats, cov: Floats, row: Floats, value: float, noise: float, gain: Floats) -> tuple[float, float]:
    """Update a Gaussian, in place, on `value` ~ N(row · x, noise). Gives the squared z-score and the variance."""
    size = len(mean)
    for i in range(size):
        gain[i] = inner(cov[i], row)
    variance, surprise = inner(row, gain) + noise, value - inner(row, mean)
    precision = 1 / variance
    for i in range(size):
        mean[i] += gain[i] * surprise * precision
        for j in range(size):
            cov[i, j] -= gain[i] * gain[j] * precision
    return surprise * surprise * precision, variance


@kernel
def orthogonalise(basis: Floats, triangle: Floats) -> None:
    """Factor C = U T by Gram-Schmidt. `basis` (latent, channel) holds Cᵀ on entry and Uᵀ on return.

    An observation N(C x, I) then says as much about x as its projection, which is N(T x, I). Where C lacks rank,
    as when few channels are seen, U and T have rows of zeros.
    """
    for j in range(len(basis)):
        column = basis[j]
        length = math.sqrt(inner(column, column))
        for i in range(len(basis)):
            triangle[i, j] = 0.0
        for _ in range(2):  # a second pass takes out what rounding left
            for i in range(j):
                overlap = inner(basis[i], column)
                triangle[i, j] += overlap
                for channel in range(len(column)):
                    column[channel] -= overlap * basis[i, channel]
        left = math.sqrt(inner(column, column))
        triangle[j, j] = left if left > _DEPENDENT * length else 0.0
        scale = 1 / left if triangle[j, j] else 0.0
        for channel in range(len(column)):
            column[channel] *= scale


@kernel
def draw_gaussian(rng: Generator, mean: Floats, lower: Floats, out: Floats) -> None:
    copy_into(mean, out)
    for j in range(len(mean)):
        noise = rng.standard_normal()
        for i in range(j, len(mean)):
            out[i] += lower[i, j] * noise


@inlined
def log_normal_cdf(value: float) -> float:
    if value > -35:
        return math.log(0.5 * math.erfc(-value / math.sqrt(2)))
    inverse = 1 / (value * value)
    series = math.log1p(inverse * (-1 + inverse * (3 - 15 * inverse)))
    return series - value * value / 2 - math.log(-value * math.sqrt(2 * np.pi))


@kernel
def draw_normal_above(rng: Generator, bound: float) -> float:
    """A standard normal beyond `bound`, far out by Robert's (1995) exponential proposal. NaN ends the loops."""
    if bound < 0.3:
        value = rng.standard_normal()
        while value < bound:
            value = rng.standard_normal()
        return value
    rate = (bound + math.hypot(bound, 2.0)) / 2
    value = bound + rng.standard_exponential() / rate
    while (value - rate) ** 2 / 2 > rng.standard_exponential():
        value = bound + rng.standard_exponential() / rate
    return value
