"""Autoregressions, one for each channel. Values are (channel, step), and weights `phi` (channel, lag), latest first.

`inner` (step,) is 1 at the steps that have all their lags within their trial. The others depend on no earlier step.
"""

import math

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from trslds.arrays import Bools, Floats
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.tiles import ROW, add_moments


@inlined
def _predict(phi: Floats, values: Floats, at: int, way: int, out: Floats) -> None:
    """out[t] = Σ phi[l] values[at + t + way × (l + 1)], two lags at a time."""
    for step in range(len(out)):
        out[step] = 0.0
    for lag in range(0, len(phi), 2):
        further = min(lag + 1, len(phi) - 1)
        near, far = values[at + way * (lag + 1) :], values[at + way * (further + 1) :]
        of_near, of_far = phi[lag], phi[further] * (further > lag)
        for step in range(len(out)):
            out[step] += of_near * near[step] + of_far * far[step]


@kernel
def innovations(values: Floats, phi: Floats, inner: Floats) -> Floats:
    """Each value less what the earlier ones predict of it."""
    (channels, steps), lags = values.shape, phi.shape[1]
    out, predicted = np.empty((channels, steps)), np.empty(TILE)
    for channel in range(channels):
        for step in range(min(lags, steps)):
            out[channel, step] = values[channel, step]
        for at in range(lags, steps, TILE):
            own, inside, target = values[channel, at:], inner[at:], out[channel, at : at + TILE]
            _predict(phi[channel], values[channel], at, -1, predicted[: len(target)])
            for step in range(len(target)):
                target[step] = own[step] - inside[step] * predicted[step]
    return out


@kernel
def spread_back(weights: Floats, phi: Floats, inner: Floats) -> Floats:
    """The transpose of `innovations`."""
    (channels, steps), lags = weights.shape, phi.shape[1]
    out, later = np.empty((channels, steps)), np.empty(TILE + lags)
    for channel in range(channels):
        for at in range(0, steps, TILE):
            own, inside, target = weights[channel, at : at + TILE + lags], inner[at:], out[channel, at : at + TILE]
            for step in range(len(own)):
                later[step] = inside[step] * own[step]
            for step in range(len(own), len(target) + lags):
                later[step] = 0.0
            _predict(phi[channel], later, 0, 1, target)
            for step in range(len(target)):
                target[step] = own[step] - target[step]
    return out


@kernel
def precision_bands(precision: Floats, phi: Floats, inner: Floats) -> Floats:
    """(channel, lag + 1, step): the values' precision between t and t - lag, given that of the innovations."""
    (channels, steps), lags = precision.shape, phi.shape[1]
    bands, later = np.empty((channels, lags + 1, steps)), np.zeros(steps + lags)
    taps, pairs = np.ones(lags + 1), np.empty(lags)
    for channel in range(channels):
        for step in range(steps):
            later[step] = inner[step] * precision[channel, step]
        for lag in range(lags):
            taps[lag + 1] = -phi[channel, lag]
        for lag in range(lags + 1):
            for ahead in range(lags - lag):
                pairs[ahead] = taps[ahead + 1] * taps[ahead + 1 + lag]
            band, own = bands[channel, lag], later if lag else precision[channel]
            _predict(pairs[: lags - lag], later, 0, 1, band)
            for step in range(steps):
                band[step] += taps[lag] * own[step]
    return bands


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
    """(channel, lag + 1, lag + 1): weighted sums of products of [v[t], v[t - 1], ...]. One row of weights may serve
    all the channels."""
    moments, rows = np.zeros((len(values), lags + 1, lags + 1)), np.empty((lags + 1, ROW))
    for channel in range(len(values)):
        for at in range(lags, values.shape[1], TILE):
            count = min(TILE, values.shape[1] - at)
            for lag in range(lags + 1):
                source, row = values[channel, at - lag :], rows[lag]
                for step in range(count):
                    row[step] = source[step]
            add_moments(rows, weights[min(channel, len(weights) - 1), at:], count, moments[channel])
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


def taps_of(phi: Floats) -> Floats:
    """(channel, lag + 1): the weights of [v[t], v[t - 1], ...] in an innovation."""
    return np.concatenate([np.ones((len(phi), 1)), -phi], 1)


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
