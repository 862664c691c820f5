"""The bound on expected counts. Rates are exponential in the state, so one stray draw could outweigh all the others."""

import numpy as np

from trslds.arrays import Floats
from trslds.model.emissions.family import Family
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.trials import Trials


def largest_counts(family: Family, trials: Trials) -> Floats:
    """(channel,): the most that a draw may expect, which for counts is the largest or 1, and otherwise infinite."""
    largest = np.full(trials.n_channels, 1.0 if family.counts else np.inf)
    for _, channels, values in trials.blocks() if family.counts else ():
        largest[channels] = np.fmax(largest[channels], np.fmax.reduce(values, initial=0))
    return largest


@remembered
def ceiling(snapshot: Snapshot) -> Floats:
    """(channel,), of the fitted data."""
    if not snapshot.family.counts:
        return np.full(snapshot.data.n_channels, np.inf)
    return largest_counts(snapshot.family, snapshot.store.trials)
