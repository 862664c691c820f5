"""A gate seen from a Gaussian state: its logit is N(mean, variance), and it opens with probability sigmoid(logit)."""

import math

from numpy.random import Generator

from trslds.inference.particles.gaussians import draw_normal_above, log_normal_cdf
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.elementary import one_log_sigmoid, one_sigmoid

# Below this variance the sigmoid is close to its tangent in logs; above it, to min(1, exp(logit)).
_NARROW = 1.0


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
    return one_sigmoid(-mean - variance * _rough_slope(mean))


@inlined
def _envelope(mean: float, variance: float) -> tuple[float, float]:
    """The log of the mean of min(1, exp(logit)), and the share of it that positive logits give."""
    spread = math.sqrt(variance)
    above = log_normal_cdf(mean / spread)
    below = mean + variance / 2 + log_normal_cdf(-(mean + variance) / spread)
    return above - one_log_sigmoid(above - below), one_sigmoid(above - below)


@kernel
def rough_log_probability(mean: float, variance: float) -> float:
    """Within a factor of two that the gate opens, however far in the tail. It only guides the proposal."""
    if variance < _NARROW:
        return one_log_sigmoid(mean + variance * (_rough_slope(mean) - 0.5))
    return _envelope(mean, variance)[0] + one_log_sigmoid(math.sqrt(mean * mean + variance / 2))


@kernel
def draw_logit(rng: Generator, mean: float, variance: float) -> tuple[float, float]:
    """A logit given that the gate opened, with a bounded log weight. The weight's mean is the chance that it opens."""
    spread = math.sqrt(variance)
    if variance < _NARROW:
        slope = _slope(mean, variance)
        logit = mean + slope * variance + spread * rng.standard_normal()
        return logit, one_log_sigmoid(logit) + slope * (mean - logit + slope * variance / 2)
    log_normaliser, positive = _envelope(mean, variance)
    if rng.random() < positive:
        logit = mean + spread * draw_normal_above(rng, -mean / spread)
    else:
        logit = mean + variance - spread * draw_normal_above(rng, (mean + variance) / spread)
    return logit, log_normaliser + one_log_sigmoid(abs(logit))
