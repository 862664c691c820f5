"""What the dynamics do away from the data.

Linear dynamics are known only over the range of the fitted states. The model knows nothing of where a state goes that
would leave that range, so its next state is drawn afresh, from the distribution of all the fitted ones.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints

# The range takes in each state give or take so many standard deviations, and is then widened by this factor.
_DOUBT, _MARGIN = 2.0, 1.2
# One leaf is one linear system, which all the states bear on and which is meant to hold beyond them.
_LINEAR_MARGIN = 3.0
# It is bounded along the latent axes, and along the loadings of so many channels.
_CHANNELS = 16
# Growth is judged over so many equal parts of the trials' second halves, and is allowed at this multiple of its rate.
_PARTS, _HASTE = 5, 1.5


class Ranges(NamedTuple):
    """Of one chain, or with a leading axis for draws."""

    directions: Floats  # (direction, latent), scaled so that the range runs from -1 to 1 along each
    centre: Floats  # (direction,)
    growth: Floats  # (): the factor by which the range widens at each step, if the fitted trials were still growing
    # The states' distribution, as a mixture with a Gaussian for each leaf.
    shares: Floats  # (leaf,)
    means: Floats  # (leaf, latent)
    roots: Floats  # (leaf, latent, latent): of the covariances

    @classmethod
    def of(cls, x: Floats, variance: Floats, probability: Floats, C: Floats, time: Ints, lengths: Ints) -> "Ranges":
        """From (step, ·) means and variances of the states and probabilities of the leaves, the loadings, and each
        step's time in its trial and that trial's length."""
        directions = np.vstack([np.eye(x.shape[1]), C[:: -(-len(C) // _CHANNELS)]])
        along, doubt = x @ directions.T, _DOUBT * np.sqrt(variance @ directions.T**2)
        low, high = (along - doubt).min(0), (along + doubt).max(0)
        # A direction in which the states do not vary bounds nothing.
        margin = _MARGIN if probability.shape[1] > 1 else _LINEAR_MARGIN
        scale = 2 / (margin * np.where(high > low, high - low, np.inf))
        # A leaf that holds no step takes the moments of all.
        weights = probability + 1e-9 / len(x)
        means = weights.T @ x / weights.sum(0)[:, None]
        covariances = [
            ((x - mean).T * own @ (x - mean) + np.diag(own @ variance)) / own.sum()
            for mean, own in zip(means, weights.T, strict=True)
        ]
        sizes, axes = np.linalg.eigh(covariances)
        growth = np.array(_growth(x, time, lengths))
        mixture = probability.mean(0), means, axes * np.sqrt(np.abs(sizes))[:, None]
        return cls(directions * scale[:, None], scale * (low + high) / 2, growth, *mixture)

    def outside(self, x: Floats) -> Bools:
        """For one chain and (..., latent) states."""
        return np.asarray(np.abs(x @ self.directions.T - self.centre).max(-1) > 1)


def _growth(x: Floats, time: Ints, lengths: Ints) -> float:
    """The factor a step, where the trials went ever farther out to their ends and were not slowing; otherwise 1."""
    radius, part = np.linalg.norm(x - x.mean(0), axis=1), 2 * _PARTS * time // lengths - _PARTS
    farthest = np.array([radius[part == each].max(initial=0) for each in range(_PARTS)])
    gains = np.diff(farthest)
    if farthest[0] == 0 or gains.min() <= 0 or gains[-1] < gains.mean() / 2 or farthest[-1] < 0.9 * radius.max():
        return 1.0
    return float((farthest[-1] / farthest[-2]) ** (_HASTE * 2 * _PARTS / lengths.mean()))
