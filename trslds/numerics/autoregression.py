"""Autoregressions, one for each channel. Values are (channel, step), and weights `phi` (channel, lag), latest first.

`inner` (step,) is 1 at the steps that have all their lags within their trial. The others depend on no earlier step.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded

from trslds.arrays import Bools, Floats
from trslds.numerics.compiled import kernel
from trslds.numerics.tiles import add_moments


@kernel
def innovations(values: Floats, phi: Floats, inner: Floats) -> Floats:
    """Each value less what the earlier ones predict of it."""
    out = values.copy()
    for channel in range(len(values)):
        for lag in range(1, phi.shape[1] + 1):
            weight, row, later, inside = phi[channel, lag - 1], values[channel], out[channel, lag:], inner[lag:]
            for step in range(len(later)):
                later[step] -= weight * inside[step] * row[step]
    return out


@kernel
def spread_back(weights: Floats, phi: Floats, inner: Floats) -> Floats:
    """The transpose of `innovations`."""
    out = weights.copy()
    for channel in range(len(weights)):
        for lag in range(1, phi.shape[1] + 1):
            weight, row, later, inside = phi[channel, lag - 1], out[channel], weights[channel, lag:], inner[lag:]
            for step in range(len(later)):
                row[step] -= weight * inside[step] * later[step]
    return out


def precision_bands(precision: Floats, phi: Floats, inner: Floats) -> Floats:
    """(channel, lag + 1, step): the values' precision between t and t - lag, given that of the innovations."""
    lags, taps = phi.shape[1], np.column_stack([np.ones(len(phi)), -phi, np.zeros_like(phi)])
    ahead = sliding_window_view(np.pad(inner * precision, ((0, 0), (0, lags))), precision.shape[1], 1)
    bands = (sliding_window_view(taps, lags + 1, 1) * taps[:, None, : lags + 1]) @ np.ascontiguousarray(ahead)
    bands[:, 0] += (1 - inner) * precision
    return np.asarray(bands)


def draw_gaps(
    rng: np.random.Generator, values: Floats, gaps: Bools, precision: Floats, phi: Floats, inner: Floats
) -> Floats:
    """The values at the gaps given all others, which `values` holds with zeros between them."""
    (channel, step), lags = np.nonzero(gaps), phi.shape[1]
    bands, among = precision_bands(precision, phi, inner), np.zeros((lags + 1, len(step)))
    for apart in range(min(lags + 1, len(step))):
        lag = step[apart:] - step[: len(step) - apart]
        tied = (channel[apart:] == channel[: len(step) - apart]) & (lag <= lags)
        among[lags - apart, apart:] = tied * bands[channel[apart:], tied * lag, step[apart:]]
    # Noise on the innovations gives the shift the covariance that a draw needs.
    shaken = np.sqrt(precision) * rng.standard_normal(values.shape) - precision * innovations(values, phi, inner)
    return np.asarray(cho_solve_banded((cholesky_banded(among), False), spread_back(shaken, phi, inner)[gaps]))


@kernel
def lagged_moments(values: Floats, weights: Floats, lags: int) -> Floats:
    """(channel, lag + 1, lag + 1): weighted sums of products of [v[t], v[t - 1], ...]."""
    count = max(values.shape[1] - lags, 0)
    moments, rows = np.zeros((len(values), lags + 1, lags + 1)), np.empty((lags + 1, count))
    for channel in range(len(values)):
        for lag in range(lags + 1):
            source, row = values[channel, lags - lag :], rows[lag]
            for step in range(count):
                row[step] = source[step]
        add_moments(rows, weights[channel, lags:], count, moments[channel])
    return moments


@kernel
def filtered_moments(
    regressors: Floats, seen: Bools, target: Floats, precision: Floats, phi: Floats, inner: Floats
) -> Floats:
    """(channel, regressor + 1, regressor + 1): weighted sums of products of the innovations of the regressors, where
    they are seen, and of `target`."""
    width, steps = regressors.shape
    moments, rows, masked = np.zeros((len(phi), width + 1, width + 1)), np.empty((width + 1, steps)), np.empty(steps)
    for channel in range(len(phi)):
        for index in range(width + 1):
            row, source = rows[index], regressors[index] if index < width else target[channel]
            for step in range(steps):
                row[step] = masked[step] = source[step] if index == width or seen[channel, step] else 0.0
            for lag in range(1, phi.shape[1] + 1):
                weight, later, inside = phi[channel, lag - 1], row[lag:], inner[lag:]
                for step in range(steps - lag):
                    later[step] -= weight * inside[step] * masked[step]
        add_moments(rows, precision[channel], steps, moments[channel])
    return moments


def lower_orders(phi: Floats) -> Floats:
    """(order, ..., lag): the weights that predict the same stationary noise from 0, 1, ... lags, by Levinson's
    recursion run backwards. The last weight of each is a partial autocorrelation."""
    weights = np.zeros((phi.shape[-1] + 1, *phi.shape))
    weights[-1] = phi
    for order in range(phi.shape[-1] - 1, 0, -1):
        above, last = weights[order + 1, ..., :order], weights[order + 1, ..., order, None]
        last = np.where(np.abs(last) < 1, last, 0)
        weights[order, ..., :order] = (above + last * above[..., ::-1]) / (1 - last**2)
    return weights


def stationary(phi: Floats) -> Bools:
    """(channel,): whether every partial autocorrelation lies within ±1."""
    return np.asarray((np.abs(lower_orders(phi)[1:].diagonal(0, 0, 2)) < 1).all(1))


def draw_stationary(rng: np.random.Generator, precision: Floats, shift: Floats, phi: Floats) -> Floats:
    """A move that keeps N(precision⁻¹ shift, precision⁻¹) cut down to the stationary weights.

    A fresh draw is taken where it is stationary. Then comes an elliptical slice step (Murray, Adams and MacKay,
    2010), which moves even where hardly any draw is.
    """
    mean = np.linalg.solve(precision, shift[..., None])[..., 0]
    fresh, across = np.linalg.solve(np.linalg.cholesky(precision).mT, rng.standard_normal((2, *phi.shape, 1)))[..., 0]
    phi = np.where(stationary(mean + fresh)[:, None], mean + fresh, phi)
    angle = rng.uniform(0, 2 * math.pi, len(phi))
    low, high, left = angle - 2 * math.pi, angle.copy(), np.arange(len(phi))
    while len(left):
        turn = angle[left, None]
        tried = phi[left] + (phi - mean)[left] * (np.cos(turn) - 1) + across[left] * np.sin(turn)
        taken = stationary(tried) | (turn[:, 0] == 0)
        phi[left[taken]], left = tried[taken], left[~taken]
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        angle = rng.uniform(low, high)
    return phi
