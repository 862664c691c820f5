"""How much of each channel the signal explains, against the same model without a signal.

Without lags, that model is the channel's mean. With them it is the channel's own past. Loadings are then fitted to
what is new at each step, and the noise makes up for any slow drift of the signal, so the plain distance between signal
and data says nothing: it can be many times the data's variance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.model.transition import affine
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import own_parameters
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.recordings import Block
from trslds.trials import Trials

_VALUES_AT_ONCE = 1 << 18
_MOST_CHAINS, _MOST_STATES = 16, 1 << 24
# A channel that its own past predicts to this share of its variance leaves only rounding to explain.
_ROUNDING = 1e-12


class Misses(NamedTuple):
    """Sums of squared errors."""

    blind: Floats  # (channel,): with no signal; zero where there is nothing to explain
    whole: Floats  # (channel,)
    without_axis: Floats  # (latent, channel): with one axis held at its mean


def squares_about_mean(y: Floats) -> Floats:
    """(channel,). A constant channel has none, although its mean may be off by rounding."""
    mean = np.nansum(y, 0) / (~np.isnan(y)).sum(0).clip(1)
    return np.where(np.fmax.reduce(y) > np.fmin.reduce(y), np.nansum((y - mean) ** 2, 0), 0)


@remembered
def _drift(snapshot: Snapshot) -> Trials:
    return snapshot.store.drift.found(snapshot.store.trials)


def fitted_drift(snapshot: Snapshot, steps: Ints, channels: Ints | slice = slice(None)) -> Floats | float:
    """(step, channel), or zero. So is the drift of a channel that a recording lacks."""
    if not snapshot.spec.drifts:
        return 0.0
    parts = (drift := _drift(snapshot)).recordings
    return drift.values[steps][:, channels] if parts is None else np.nan_to_num(parts.take(steps).table(channels))


class Signals:
    """What the state and the inputs explain at some steps: the mean of each chain's own, as their axes differ."""

    def __init__(self, snapshot: Snapshot, pool: Pool, steps: Ints) -> None:
        chains = pool.some(max(min(_MOST_CHAINS, _MOST_STATES // (len(steps) * snapshot.spec.latent_dim)), 1))
        own = [own_parameters(snapshot, chain) for chain in chains]
        self._x = np.stack([snapshot.store.summary(chain, steps).x_mean for chain in chains], 1)
        self._C = np.stack([p.C for p in own], 1) / len(own)
        self._d, self._F = np.mean([p.d for p in own], 0), np.mean([p.F for p in own], 0)
        self._u = snapshot.data.input_values(steps) if snapshot.data.n_inputs else np.empty((len(steps), 0))

    def whole(self, channels: Ints) -> Floats:
        """(step, channel)"""
        C, x = self._C[channels].reshape(len(channels), -1), self._x.reshape(len(self._x), -1)
        return affine(C, self._d[channels], self._F[channels], x, self._u)

    def of_axis(self, channels: Ints, axis: int) -> Floats:
        """(step, channel): what is lost when the axis is held at its mean."""
        return np.asarray((self._x[..., axis] - self._x[..., axis].mean(0)) @ self._C[channels, :, axis].T)


def misses(snapshot: Snapshot, pool: Pool, block: Block) -> Misses:
    steps, channels, y = block
    y = y - fitted_drift(snapshot, steps, channels)
    fitted, latent = Signals(snapshot, pool, steps), snapshot.spec.latent_dim
    family, lags = snapshot.spec.build_family(), snapshot.spec.lags
    windows = _windows(steps, snapshot.data.offsets, lags)

    def squares(errors: Floats) -> Floats:
        interruption.check()
        return _beyond_own_past(errors, windows) if lags else np.asarray(np.nansum(errors**2, 0))

    def signals(part: slice) -> Iterator[Floats]:
        yield (signal := fitted.whole(channels[part]))
        for axis in range(latent):
            yield signal - fitted.of_axis(channels[part], axis)

    blind, found = squares_about_mean(y), np.empty((1 + latent, len(channels)))
    at_once = max(_VALUES_AT_ONCE // len(y), 1)
    for part in (slice(at, at + at_once) for at in range(0, len(channels), at_once)):
        found[:, part] = [squares(y[:, part] - family.mean(signal)) for signal in signals(part)]
        if lags:
            left = squares(y[:, part])
            blind[part] = np.where((left > _ROUNDING * blind[part]) & (blind[part] > 0), left, 0)
    return Misses(blind, found[0], found[1:])


def _windows(steps: Ints, offsets: Ints, lags: int) -> Ints:
    """(1 + lag, window): places in `steps` of a step and those just before it in its trial."""
    places = np.arange(lags, len(steps)) - np.arange(lags + 1)[:, None]
    last, first = steps[places[0]], steps[places[-1]]
    same_trial = np.searchsorted(offsets, last, "right") == np.searchsorted(offsets, first, "right")
    return places[:, same_trial & (last - first == lags)]


def _beyond_own_past(values: Floats, windows: Ints) -> Floats:
    """(channel,): the squared errors of each channel's best autoregression, over the windows that miss no value."""
    lagged = values.T[:, windows]
    whole = ~np.isnan(lagged).any(1, keepdims=True)
    lagged = np.where(whole, lagged, 0)
    lagged = (lagged - lagged.sum(2, keepdims=True) / whole.sum(2, keepdims=True).clip(1)) * whole
    moments = lagged @ lagged.mT
    weights = np.linalg.pinv(moments[:, 1:, 1:], hermitian=True) @ moments[:, 1:, :1]
    return np.asarray(((lagged[:, :1] - weights.mT @ lagged[:, 1:]) ** 2).sum((1, 2)))
