"""How clearly the data favour a recording's present frame over any other."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trslds.search.aligning.frames import Reference, same_frame
from trslds.search.aligning.windows import Path

# In standard errors. The rival is the best of several, so two would be too few.
CLEAR = 3.0
# Neighbouring windows share their errors, so standard errors are taken over this many stretches.
_STRETCHES = 20


def margins(rng: np.random.Generator, reference: Path, others: Sequence[Path]) -> Iterator[float]:
    """For paths in one frame: the standard errors by which each fits the reference better than in its best other frame.

    A symmetry of the dynamics, such as a mirror image or a turn of a circle, leaves a margin near zero.
    """
    whitening, own = reference.whitening(), [path.whitening() for path in others]
    white = [path.moved(frame) for path, frame in zip(others, own, strict=True)]
    target = Reference(rng, reference.moved(whitening), white)
    for path, frame in zip(white, own, strict=True):
        windows, guess = target.windows(path), whitening @ np.linalg.inv(np.vstack([frame, np.eye(len(frame) + 1)[-1]]))
        if len(windows.states) < _STRETCHES:
            yield math.nan
            continue
        # Rivals are at their best for this rough model, so the present frame may be too, if it stays itself.
        polished = target.polished(windows, guess)[1]
        present = polished if same_frame(polished, guess) else guess
        ours, leads = target.log_densities(windows, present), [math.inf]
        for rival in target.frames(windows, present):
            gains = [part.mean() for part in np.array_split(ours - target.log_densities(windows, rival), _STRETCHES)]
            # The reference is a sample too, which doubles the variance.
            leads.append(float(np.mean(gains) / np.sqrt(2 * np.var(gains, ddof=1) / _STRETCHES)))
        yield min(leads)
