"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), from ArviZ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Bools, Floats
from trslds.posterior.alignment.modes import modes
from trslds.posterior.diagnostics.quantities import label_free, used_leaves, within_mode
from trslds.posterior.diagnostics.settling import started_alike
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.store import FitStore

FEWEST_DRAWS = 8  # with fewer, the statistics do not exist
_VALUES_AT_ONCE = 1 << 18


class Table(NamedTuple):
    names: list[str]
    across_modes: Bools
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    left_out: list[int]  # chains too far behind the others to take part
    empty_leaves: list[int]


@remembered
def table(snapshot: Snapshot, mode: int) -> Table:
    """Label-free quantities over all chains that started alike, and the rest over the mode's."""
    everyone, draws = _abreast(snapshot, fellows := started_alike(snapshot, mode))
    members, mode_draws = _abreast(snapshot, modes(snapshot)[mode].chains)
    used = used_leaves(snapshot, members)
    free, own = label_free(snapshot, everyone, draws), within_mode(snapshot, members, mode_draws, used)
    names = free.names + own.names
    rhat, bulk, tail = np.concatenate([*_in_parts(free.values), *_in_parts(own.values)], 1)
    expected = [*fellows, *(chain for chain, count in enumerate(snapshot.counts) if not count)]
    left_out = sorted(chain for chain in expected if chain not in everyone)
    across = np.arange(len(names)) < len(free.names)
    return Table(names, across, rhat, bulk, tail, left_out, np.flatnonzero(~used).tolist())


def _in_parts(traces: Floats) -> Iterator[Floats]:
    for part in np.array_split(traces, 1 + traces.size // _VALUES_AT_ONCE):
        interruption.check()
        yield statistics(part)


def _abreast(snapshot: Snapshot, chains: tuple[int, ...]) -> tuple[list[int], int]:
    """The chains with at least half the draws of the longest, and the number that they all have."""
    most = max(snapshot.counts[chain] for chain in chains)
    kept = [chain for chain in chains if 2 * snapshot.counts[chain] >= most]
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


def smallest_ess(store: FitStore) -> float:
    """The least bulk effective sample size in `diagnostics`. Zero if any is unknown, or some chain lags far behind."""
    snapshot = Snapshot(store, tuple(store.counts().tolist()))
    if not snapshot.drawn:
        return 0.0
    figures = table(snapshot, 0)
    return 0.0 if figures.left_out else float(np.nan_to_num(figures.ess_bulk).min())
