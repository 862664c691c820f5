"""Running the channels' autoregressive noise forward in time."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.family import Family
from trslds.model.parameters import Parameters
from trslds.numerics.autoregression import lower_orders


class Echo:
    """What the noise so far carries into later steps, for one draw or many along leading axes.

    `past` is (..., point, lag, channel), latest first, and `elapsed` (point,) counts the trial's steps so far.
    """

    def __init__(self, family: Family, p: Parameters, past: Floats, elapsed: Ints | int) -> None:
        self._family, self._p, self._past = family, p, past
        self._elapsed = np.reshape(elapsed, (-1, 1))

    def run(self, steps: int, rng: np.random.Generator | None = None) -> Floats:
        """(..., point, step, channel): the next noise, or without `rng` its mean."""
        p, out = self._p, np.empty((*self._past.shape[:-2], steps, self._past.shape[-1]))
        for step in range(steps):
            inner = self._elapsed >= p.phi.shape[-1]
            noise = inner * np.sum(p.phi.mT[..., None, :, :] * self._past, -2)
            # Smooth noise would overshoot wildly after a jump to zero, so a mean goes on from the lags that there are.
            for order in np.unique(self._elapsed[~inner]) if rng is None else ():
                noise += (self._elapsed == order) * np.sum(
                    lower_orders(p.phi)[order].mT[..., None, :, :] * self._past, -2
                )
            if rng is not None:
                widened = np.where(inner, 1, np.sqrt(p.opening_variance / p.S)[..., None, :])
                noise += widened * self._family.sample(rng, p, np.zeros_like(noise))
            out[..., step, :], self._elapsed = noise, self._elapsed + 1
            self._past = np.concatenate([noise[..., None, :], self._past[..., :-1, :]], -2)
        return out
