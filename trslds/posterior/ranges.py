"""The range and the distribution of each chain's fitted states."""

from collections.abc import Iterable

import numpy as np

from trslds.model.ranges import Ranges
from trslds.posterior.estimates import own_parameters
from trslds.posterior.probe import probe_steps
from trslds.posterior.snapshot import Snapshot, remembered_of_whole
from trslds.trials import times_in_trials


def ranges_of(snapshot: Snapshot, chains: Iterable[int]) -> Ranges:
    """With a leading axis for these chains, of which any may stand several times."""
    return Ranges(*map(np.array, zip(*(own_ranges(snapshot, int(chain)) for chain in chains), strict=True)))


@remembered_of_whole
def own_ranges(snapshot: Snapshot, chain: int) -> Ranges:
    steps, data = probe_steps(snapshot), snapshot.data
    _, x, variance, probability = snapshot.store.summary(chain, steps)
    lengths = data.lengths[np.searchsorted(data.offsets, steps, "right") - 1]
    C, time = own_parameters(snapshot, chain).C, times_in_trials(data.lengths)[steps]
    return Ranges.of(x, variance, probability, C, time, lengths)
