"""Whether nodes and annotation go together more closely than any two things that drift as they do.

False pairings cannot show that. Shuffling destroys a drift, and shifting in a circle breaks it at the seam, so the true
pairing is the only one in which both sides run smoothly from end to end, and it wins too often.

Here both sides are written as sums of cosines. Whether a series is white noise, a random walk or anything between, its
cosines' weights are close to independent, as likely negative as positive, and alike in size at neighbouring
frequencies. So unless the two sides are related, one side's weights may be given random signs and be shuffled among
neighbours (compare Wagner and Dray, 2015). Nothing has to decide first whether there is any drift.
"""

from collections.abc import Iterator

import numpy as np
from scipy.fft import dct

from trslds.arrays import Floats

MOST_BINS = 2048
_BANDS_AN_OCTAVE = 2


def closeness(rng: np.random.Generator, annotation: Floats, nodes: Floats) -> Iterator[float]:
    """Of (time, column) series: first as they are, and then without end as unrelated ones might be."""
    annotation, nodes = _cosines(annotation), _cosines(nodes)
    band = np.unique(np.floor(_BANDS_AN_OCTAVE * np.log2(np.arange(1, len(nodes) + 1))), return_inverse=True)[1]
    # As in weighted least squares, a band counts for less the more the nodes vary in it. No shuffle changes that.
    power = (np.bincount(band, (nodes**2).sum(1)) / np.bincount(band))[band, None]
    nodes = nodes / np.maximum(power, 1e-12)
    other = annotation
    while True:
        yield float(((other.T @ nodes) ** 2).sum())
        other = annotation[np.argsort(band + rng.random(len(band)))] * rng.choice([-1, 1], (len(band), 1))


def _cosines(series: Floats) -> Floats:
    """(frequency, direction), without the mean. Small directions are raised, so that rare labels and nodes count."""
    basis, sizes, _ = np.linalg.svd(dct(series, axis=0, norm="ortho")[1:], full_matrices=False)
    return np.asarray(basis * sizes / np.sqrt(sizes**2 + (sizes**2).mean() + 1e-12))
