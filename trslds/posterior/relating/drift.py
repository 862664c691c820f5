"""Whether nodes and annotation go together more closely than any two things that drift as they do.

False pairings cannot show that. Shuffling destroys a drift, and shifting in a circle breaks it at the seam, so the true
pairing is the only one in which both sides run smoothly from end to end, and it wins too often.

Any two steady trends agree, so both sides are first detrended. What is left is written as a sum of cosines. Whether a
series is white noise, a random walk or anything between, its cosines' weights are close to independent, as likely
negative as positive, and alike in size at neighbouring frequencies. So unless the two sides are related, one side's
weights may be given random signs and be shuffled among neighbours (compare Wagner and Dray, 2015). Nothing has to
decide first whether there is any drift.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import dct, idct

from trslds.arrays import Floats, Ints

MOST_BINS = 2048
_BANDS_AN_OCTAVE = 2
# A trend is a line, and gains a degree at each of these numbers of points, since more points show a slighter bend.
_POINTS_FOR_A_DEGREE = (16, 256, 512, 1024)
_TINY = 1e-12


def closeness(rng: np.random.Generator, annotation: Floats, nodes: Floats, times: list[Floats]) -> Iterator[float]:
    """Of (point, column) series: first as they are, and then without end as unrelated ones might be.

    The points lie in stretches that each drift by themselves, and `times` has an array for each stretch.
    """
    stretches = _Stretches(times)
    octaves = np.log2(stretches.frequency / stretches.frequency.min())
    band = np.unique(np.floor(_BANDS_AN_OCTAVE * octaves), return_inverse=True)[1]
    neighbours = band + len(band) * stretches.of_cosine
    annotation, nodes = (_whitened(stretches.cosines(series), band) for series in (annotation, nodes))
    inflation = _variance_inflation(stretches.series(annotation), stretches.series(nodes))
    yield float(((annotation.T @ nodes) ** 2).sum()) / inflation
    while True:
        other = annotation[np.argsort(neighbours + rng.random(len(band)))] * rng.choice([-1, 1], (len(band), 1))
        yield float(((other.T @ nodes) ** 2).sum())


class _Stretches:
    """Turns series into the weights of each stretch's cosines, and back. The slowest cosines go with the trends."""

    def __init__(self, times: list[Floats]) -> None:
        self._trends = [_polynomials(time) for time in times]
        orders = [np.arange(trends.shape[1], len(trends)) for trends in self._trends]
        self.frequency = np.concatenate([order / np.ptp(time) for order, time in zip(orders, times, strict=True)])
        self.of_cosine = np.arange(len(times)).repeat([len(order) for order in orders])

    def cosines(self, series: Floats) -> Floats:
        parts = np.split(series, np.cumsum([len(trends) for trends in self._trends])[:-1])
        weights = [
            dct(part - trends @ (trends.T @ part), axis=0, norm="ortho")[trends.shape[1] :]
            for part, trends in zip(parts, self._trends, strict=True)
        ]
        # So that nothing is left of a series that is a trend alone.
        return np.concatenate(weights).round(9)

    def series(self, cosines: Floats) -> Floats:
        padded = (
            np.pad(cosines[self.of_cosine == at], ((trends.shape[1], 0), (0, 0)))
            for at, trends in enumerate(self._trends)
        )
        return np.concatenate([idct(weights, axis=0, norm="ortho") for weights in padded])


def _polynomials(time: Floats) -> Floats:
    """(point, degree), orthonormal."""
    degree = 1 + sum(len(time) >= points for points in _POINTS_FOR_A_DEGREE)
    return np.asarray(np.linalg.qr(legvander(2 * (time - time[0]) / np.ptp(time) - 1, degree))[0])


def _whitened(cosines: Floats, band: Ints) -> Floats:
    """(cosine, direction). Small directions are raised, so that rare labels and nodes count."""
    basis, sizes, _ = np.linalg.svd(cosines, full_matrices=False)
    weights = basis * sizes / np.sqrt(sizes**2 + (sizes**2).mean() + _TINY)
    # Each band has the same say. With a say for each cosine, the many fast ones would drown a slow relation in noise.
    # No change of signs or shuffle among neighbours alters these scales.
    scale = np.bincount(band) ** 0.25 / np.sqrt(np.bincount(band, (weights**2).sum(1)) + _TINY)
    return np.asarray(weights * scale[band, None])


def _variance_inflation(annotation: Floats, nodes: Floats) -> float:
    """The ratio of a regression's heteroskedasticity-consistent (HC2) variance to its plain one, or 1 if that is more.

    Random signs spread a series' variance evenly over time. But a label that follows a trend flickers only while the
    trend passes its threshold, and two series that vary at the same times agree by chance far more often.
    """
    basis, sizes, _ = np.linalg.svd(annotation, full_matrices=False)
    basis = basis[:, sizes**2 > _TINY]
    residuals = ((nodes - basis @ (basis.T @ nodes)) ** 2).sum(1) / (1 - (basis**2).sum(1)).clip(0.05)
    spread = (annotation**2).sum(1)
    return max(1.0, float((spread * residuals).mean() / (spread.mean() * residuals.mean() + _TINY)))
