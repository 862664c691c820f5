"""The laws of the scales that are learnt, and their conditionals. All are on standardised data."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import kernel
from trslds.numerics.distributions import (
    draw_gammas,
    draw_inverse_wishart,
    inverse_gamma_log_density,
    inverse_wishart_log_density,
    jump_within,
    log_multivariate_gamma,
    normal_log_density,
    slice_step,
)
from trslds.numerics.factors import factored, identity
from trslds.numerics.streams import Key, fill_gamma, new_key
from trslds.numerics.tiles import total_log1p

# A learnt noise prior is multiplied by exp(-count × FLOOR / 2 variance), as if that many values had this much noise.
NOISE_FLOOR = 1e-6
_LOG_WEIGHT_VARIANCE = 4.0
# Jumps of the log weight stay within eight of its prior's deviations. Far beyond, rounding would swamp its density.
_FARTHEST_JUMP = 8 * math.sqrt(_LOG_WEIGHT_VARIANCE)


class InverseGamma(NamedTuple):
    """The law of the variance that some normal values share."""

    shape: float
    scale: float

    def draw(self, rng: np.random.Generator, count: Floats | float, squares: Floats | float) -> Floats:
        """Given `count` values with this sum of squares."""
        shapes = np.full(np.shape(squares), self.shape + count / 2)
        return np.asarray((self.scale + squares / 2) / draw_gammas(rng, shapes))

    def log_density(self, variance: Floats | float) -> float:
        return inverse_gamma_log_density(variance, *self)


DYNAMICS = InverseGamma(2.0, 0.02)
# With these, a gate's weights are Cauchy with the scale 2.5 that Gelman et al. (2008) advise for logistic regression.
HYPERPLANE = InverseGamma(0.5, 2.5**2 / 2)
# That prior is multiplied by a normal of this variance, or a perfect split would sharpen without end.
SHARPEST = 100.0**2
LOADING = InverseGamma(2.0, 0.5)
OPENING = InverseGamma(2.0, 0.5)
STICKINESS_VARIANCE = 16.0


class PooledNoise(NamedTuple):
    """Covariances that are inverse-Wishart about one centre, with a weight that says how alike they are.

    Each of the two is fixed where it is given. Otherwise the centre is Wishart with mean I and as few degrees of
    freedom as it can have, and the weight is log-normal about 1.
    """

    size: int
    centre: float | None
    weight: float | None
    floor_count: int = 1

    @property
    def floor(self) -> float:
        return NOISE_FLOOR * self.floor_count if self.centre is None else 0.0

    @property
    def learns_weight(self) -> bool:
        return self.centre is None and self.weight is None

    def first(self, guess: float) -> tuple[Floats, float]:
        return (self.centre or guess) * identity(self.size), self.weight or 1.0

    def law(self, centre: Floats, weight: float) -> tuple[float, Floats]:
        """Each covariance's degrees of freedom and scatter matrix."""
        return self.size + 1 + weight, weight * centre + self.floor * identity(self.size)

    def draw(
        self, rng: np.random.Generator, noise: Floats, centre: Floats, weight: float, jumps: bool = False
    ) -> tuple[Floats, float]:
        """The weight with the centre integrated out, and then the centre, given (count, size, size) covariances."""
        if self.centre is not None:
            return centre, weight
        size, count, precision = self.size, len(noise), (own := factored(noise)).inverse.sum(0)
        volume, spectrum = float(own.log_determinant.sum()), np.linalg.eigvalsh(precision).tolist()

        def log_target(log_weight: float) -> float:
            tried = math.exp(log_weight)
            dof = size + 1 + tried
            pooled = size + count * dof
            return float(
                count * (dof * size * log_weight / 2 - log_multivariate_gamma(dof / 2, size))
                + log_multivariate_gamma(pooled / 2, size)
                - (dof * volume + pooled * sum(math.log(size + tried * each) for each in spectrum)) / 2
                - log_weight**2 / (2 * _LOG_WEIGHT_VARIANCE)
            )

        if self.learns_weight:
            stepped = slice_step(rng, log_target, math.log(weight), 2.0)
            # Covariances that are small and alike give it a peak on each side of 1, too far apart for a step.
            weight = math.exp(jump_within(rng, log_target, stepped, _FARTHEST_JUMP) if jumps else stepped)
        return self.draw_centre(rng, precision, count, weight), weight

    def _given(self, precision: Floats, count: int, weight: float) -> tuple[float, Floats]:
        """A learnt centre is Wishart: its degrees of freedom, and the inverse of its scale matrix."""
        return self.size + count * (self.size + 1 + weight), self.size * identity(self.size) + weight * precision

    def draw_centre(self, rng: np.random.Generator, precision: Floats, count: int, weight: float) -> Floats:
        """Given `count` covariances whose inverses add up to `precision`."""
        if self.centre is not None:
            return self.centre * identity(self.size)
        dof, rate = self._given(precision, count, weight)
        return factored(draw_inverse_wishart(rng, np.array([dof]), rate[None])[0]).inverse

    def without_centre(self, precision: Floats, count: int, weight: float) -> tuple[float, Floats]:
        """With a learnt centre integrated out: what takes the place of the log density's -tr(scatter precision) / 2,
        and the scatter matrix for which that term has the same gradient."""
        if self.centre is not None:
            return -weight * self.centre * precision.trace() / 2, weight * self.centre * identity(self.size)
        dof, rate = self._given(precision, count, weight)
        value = -(dof * (own := factored(rate)).log_determinant + self.floor * precision.trace()) / 2
        return float(value), self.law(dof * own.inverse, weight)[1]

    def log_density(self, noise: Floats, centre: Floats, weight: float) -> float:
        """Up to a constant, where the centre is learnt."""
        size, own = self.size, factored(noise)
        total = inverse_wishart_log_density(own, self.law(centre, weight)[0], weight * centre)
        if self.centre is None:
            total -= self.floor * np.square(own.whitener).sum() / 2
            total -= (factored(centre).log_determinant + size * centre.trace()) / 2
        if self.learns_weight:
            total += normal_log_density(np.log([weight]), _LOG_WEIGHT_VARIANCE) - math.log(weight)
        return float(total)


FIRST_DOF = 10.0


def dof_log_density(dof: float) -> float:
    """Student's degrees of freedom are 2, which keeps the variance finite, plus the Gamma(2, 0.1) of Juárez and Steel
    (2010)."""
    return math.log(0.01 * (dof - 2)) - 0.1 * (dof - 2)


def student_log_density(squares: Floats, size: int, dof: float) -> float:
    """The total over vectors of `size` values in standard units, each given as its sum of squares."""
    constant = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2) - size * math.log(math.pi * dof) / 2
    return float(squares.size * constant - (dof + size) / 2 * total_log1p(np.ravel(squares), 1 / dof))


def draw_dof(rng: np.random.Generator, log_likelihood: Callable[[float], float], dof: float, count: int) -> float:
    """A Metropolis step, given `count` values with their weights integrated out."""
    # Light tails say far less about it than heavy ones, so the step's length varies widely.
    step = min(4 * math.exp(rng.uniform(0, 3)) / math.sqrt(count + 1), 1.5) * rng.standard_normal()
    proposed = 2 + (dof - 2) * math.exp(step)
    gain = log_likelihood(proposed) + dof_log_density(proposed) + step
    return proposed if gain - log_likelihood(dof) - dof_log_density(dof) > -rng.exponential() else dof


@kernel
def _weigh(key: Key, squares: Floats, size: int, dof: float, out: Floats) -> None:
    fill_gamma(key, (dof + size) / 2, out)
    for index in range(len(out)):
        out[index] *= 2 / (dof + squares[index])


def draw_weights(rng: np.random.Generator, squares: Floats, size: int, dof: float) -> Floats:
    """The factors on the precision that make Student's noise Gaussian."""
    _weigh(new_key(rng), squares.ravel(), size, dof, (weights := np.empty(squares.shape)).ravel())
    return weights
