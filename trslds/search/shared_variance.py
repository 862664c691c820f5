"""How much of the data the latent state holds, against the most that so many dimensions can."""

from collections.abc import Iterable

import numpy as np

from trslds.arrays import Floats
from trslds.inference.components import bridged
from trslds.model.units import Scaling
from trslds.recordings import Block


def held_share(blocks: Iterable[Block], inputs: Floats, x: Floats) -> float:
    """The variance of the standardised channels that (step, latent) states explain, over that of as many components.

    What the inputs explain is set aside, gaps are bridged, and combined recordings count apart."""
    held = most = 0.0
    for steps, _, values in blocks:
        if len(steps) <= x.shape[1] + inputs.shape[1] + 1:
            continue
        known = np.column_stack([inputs[steps], np.ones(len(steps))])
        y, own = np.nan_to_num(bridged(Scaling.of(values).apply(values).T).T), x[steps]
        y, own = (each - known @ np.linalg.lstsq(known, each)[0] for each in (y, own))
        held += float(np.sum((own @ np.linalg.lstsq(own, y)[0]) ** 2))
        most += float(np.linalg.eigvalsh(y.T @ y)[-x.shape[1] :].sum())
    return held / most if most > 0 else 1.0
