"""R-hat and effective sample sizes of all the quantities that are checked."""

from typing import NamedTuple

from trslds.arrays import Bools, Floats
from trslds.posterior.diagnostics.quantities import traces_of
from trslds.posterior.diagnostics.statistics import statistics
from trslds.posterior.snapshot import Snapshot, remembered_of_whole


class Table(NamedTuple):
    names: list[str]
    label_free: Bools
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    behind: list[int]  # chains too far behind the others to take part


@remembered_of_whole
def table(snapshot: Snapshot) -> Table:
    """Over all chains with their leaves matched, even those that the pool leaves out."""
    chains, draws = caught_up(snapshot)
    names, label_free, values = traces_of(snapshot, chains, draws)
    rhat, bulk, tail = statistics(values)
    return Table(names, label_free, rhat, bulk, tail, sorted({*range(len(snapshot.counts))} - {*chains}))


def caught_up(snapshot: Snapshot) -> tuple[list[int], int]:
    """The chains with at least half the draws of the longest, and the number that they all have."""
    most = max(snapshot.counts)
    kept = [chain for chain in snapshot.drawn if 2 * snapshot.counts[chain] >= most]
    return kept, min(snapshot.counts[chain] for chain in kept)
