"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), from ArviZ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Bools, Floats
from trslds.posterior.diagnostics.quantities import label_free, of_tree, used_leaves
from trslds.posterior.snapshot import Snapshot, remembered_of_whole

FEWEST_DRAWS = 8  # with fewer, the statistics do not exist
_VALUES_AT_ONCE = 1 << 18


class Table(NamedTuple):
    names: list[str]
    label_free: Bools
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    behind: list[int]  # chains too far behind the others to take part
    empty_leaves: list[int]


@remembered_of_whole
def table(snapshot: Snapshot) -> Table:
    """Over all chains with their leaves matched, even those that the pool leaves out."""
    chains, draws = caught_up(snapshot)
    used = used_leaves(snapshot, chains)
    free, own = label_free(snapshot, chains, draws), of_tree(snapshot, chains, draws, used)
    names = free.names + own.names
    rhat, bulk, tail = np.concatenate([*_in_parts(free.values), *_in_parts(own.values)], 1)
    behind = sorted({*range(len(snapshot.counts))} - {*chains})
    return Table(
        names, np.arange(len(names)) < len(free.names), rhat, bulk, tail, behind, np.flatnonzero(~used).tolist()
    )


def _in_parts(traces: Floats) -> Iterator[Floats]:
    for part in np.array_split(traces, 1 + traces.size // _VALUES_AT_ONCE):
        interruption.check()
        yield statistics(part)


def caught_up(snapshot: Snapshot) -> tuple[list[int], int]:
    """The chains with at least half the draws of the longest, and the number that they all have."""
    most = max(snapshot.counts)
    kept = [chain for chain in snapshot.drawn if 2 * snapshot.counts[chain] >= most]
    return kept, min(snapshot.counts[chain] for chain in kept)


def statistics(traces: Floats) -> Floats:
    """R-hat, bulk ESS and tail ESS (3, quantity) from (quantity, chain, draw). NaN where they do not exist."""
    from arviz_stats.base import array_stats

    figures = np.full((3, len(traces)), np.nan)
    # ArviZ would give a constant a perfect effective size.
    sound = np.isfinite(traces).all((1, 2)) & (traces != traces[:, :1, :1]).any((1, 2))
    if traces.shape[2] < FEWEST_DRAWS or not sound.any():
        return figures
    traces, half = traces[sound], traces.shape[2] // 2
    # A lone chain is compared with itself, which shows drift at least.
    compared = traces if traces.shape[1] > 1 else traces[:, 0, : 2 * half].reshape(-1, 2, half)
    with np.errstate(divide="ignore", invalid="ignore"):
        figures[:, sound] = (
            array_stats.rhat(compared),
            array_stats.ess(traces, method="bulk"),
            array_stats.ess(traces, method="tail", prob=(0.05, 0.95)),
        )
    return figures
