"""A gate seen from a Gaussian state: its logit is N(mean, variance), and it opens with probability sigmoid(logit)."""

import math

from numpy.random import Generator

from trslds.filtering.gaussians import draw_normal_above, log_normal_cdf
from trslds.numerics.compiled import inlined, kernel

# Below this variance the sigmoid is close to its tangent in logs; above it, to min(1, exp(logit)).
_NARROW = 1.0


# One value at a time, the C library's exp and log are faster than the sampler's, which are made for vectors.
@inlined
def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@inlined
def _log_sigmoid(logit: float) -> float:
    return (0.0 if logit > 0 else logit) - math.log(1 + math.exp(-abs(logit)))


@inlined
def certain(mean: float, variance: float) -> bool:
    """Whether the gate stays shut with probability under 1e-8, so that passing it says nothing about the state."""
    return mean > 19 and (mean - 19) ** 2 > 36 * variance


@inlined
def log_ceiling(mean: float, variance: float) -> float:
    """Chernoff's bound on the log probability that the gate opens: sigmoid(logit) < exp(t logit) for t from 0 to 1."""
    if mean >= 0:
        return 0.0
    return mean + variance / 2 if variance <= -mean else -mean * mean / (2 * variance)


@inlined
def _rough_slope(logit: float) -> float:
    return min(max(0.5 - logit / 5, 0.0), 1.0)


@inlined
def _slope(mean: float, variance: float) -> float:
    """The slope of the log sigmoid, near the logit's most likely value given that the gate opened."""
    return _sigmoid(-mean - variance * _rough_slope(mean))


@inlined
def _envelope(mean: float, variance: float) -> tuple[float, float]:
    """The log of the mean of min(1, exp(logit)), and the share of it that positive logits give."""
    spread = math.sqrt(variance)
    above = log_normal_cdf(mean / spread)
    below = mean + variance / 2 + log_normal_cdf(-(mean + variance) / spread)
    return above - _log_sigmoid(above - below), _sigmoid(above - below)


@kernel
def rough_log_probability(mean: float, variance: float) -> float:
    """Within a factor of two that the gate opens, however far in the tail. It only guides the proposal."""
    if variance < _NARROW:
        return _log_sigmoid(mean + variance * (_rough_slope(mean) - 0.5))
    return _envelope(mean, variance)[0] + _log_sigmoid(math.sqrt(mean * mean + variance / 2))


@kernel
def draw_logit(rng: Generator, mean: float, variance: float) -> tuple[float, float]:
    """A logit given that the gate opened, with a bounded log weight. The weight's mean is the chance that it opens."""
    spread = math.sqrt(variance)
    if variance < _NARROW:
        slope = _slope(mean, variance)
        logit = mean + slope * variance + spread * rng.standard_normal()
        return logit, _log_sigmoid(logit) + slope * (mean - logit + slope * variance / 2)
    log_mass, positive = _envelope(mean, variance)
    if rng.random() < positive:
        logit = mean + spread * draw_normal_above(rng, -mean / spread)
    else:
        logit = mean + variance - spread * draw_normal_above(rng, (mean + variance) / spread)
    return logit, log_mass + _log_sigmoid(abs(logit))
