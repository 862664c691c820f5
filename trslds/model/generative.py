"""The model's forward maths, on one draw of `Parameters` or on many along leading axes.

States are (..., point, latent) and inputs (..., point, input), where `...` broadcasts against the draws' axes.
"""

import numpy as np
from scipy.special import expit

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.spec import Spec

# NumPy refuses Poisson rates near 2^63. From here on, the count equals its rate to seven digits.
_LARGEST_RATE = 1e15


def _affine(weights: Floats, offset: Floats, drive: Floats, x: Floats, u: Floats | None) -> Floats:
    out = x @ weights.mT + offset[..., None, :]
    return out if u is None or not u.shape[-1] else out + u @ drive.mT


def gate_logits(p: Parameters, x: Floats, u: Floats | None = None, previous: Ints | None = None) -> Floats:
    """(..., point, gate) for the step that leaves `x`. `previous` (..., point) is the leaf before, or -1 for none."""
    logits = _affine(p.R, p.r, p.W, x, u)
    if previous is None:
        return logits
    return np.asarray(logits + (previous[..., None] == np.arange(p.V.shape[-1])) @ p.V.mT)


def leaf_probability(
    tree: Tree, p: Parameters, x: Floats, u: Floats | None = None, previous: Ints | None = None
) -> Floats:
    """(..., point, leaf): which leaf carries `x` on."""
    return np.exp(tree.leaf_log_probability(gate_logits(p, x, u, previous)))


def drift(p: Parameters, node: int, x: Floats, u: Floats | None = None) -> Floats:
    """(..., point, latent): the expected next state under the node's dynamics, less `x`."""
    return _affine(p.A[..., node, :, :], p.b[..., node, :], p.B[..., node, :, :], x, u)


def emission_signal(p: Parameters, x: Floats, u: Floats | None = None) -> Floats:
    """(..., point, channel): C x + d + F u."""
    return _affine(p.C, p.d, p.F, x, u)


def emission_mean(spec: Spec, signal: Floats) -> Floats:
    """The expected observation. A rate past the range of floating point is infinite."""
    if spec.family in ("gaussian", "gaussian_full"):
        return signal
    if spec.family == "negative_binomial":
        with np.errstate(over="ignore"):
            return np.exp(signal)
    return np.asarray((spec.binomial_n or 1) * expit(signal))


def draw_emissions(spec: Spec, p: Parameters, mean: Floats, rng: np.random.Generator) -> Floats:
    """Observations whose expected values are `mean` (..., point, channel)."""
    if spec.family == "gaussian":
        return mean + np.sqrt(p.S)[..., None, :] * rng.standard_normal(mean.shape)
    if spec.family == "gaussian_full":
        return np.asarray(mean + rng.standard_normal(mean.shape) @ np.linalg.cholesky(p.S).mT)
    if spec.family == "negative_binomial":
        dispersion = p.dispersion[..., None, :]
        with np.errstate(over="ignore", invalid="ignore"):
            rate = np.where(np.isinf(mean), mean, mean * (rng.standard_gamma(dispersion, mean.shape) / dispersion))
        countable = rate < _LARGEST_RATE
        return np.where(countable, rng.poisson(np.where(countable, rate, 0)), rate)
    tries = spec.binomial_n or 1
    return np.asarray(rng.binomial(tries, mean / tries), np.float64)
