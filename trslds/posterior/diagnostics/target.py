"""Going on until the targets are met: more draws for `target_ess`, and more chains for `target_repeatability`."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from trslds.numerics.blas import one_blas_thread
from trslds.posterior.consensus.halves import repeatability
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics.convergence import table
from trslds.posterior.snapshot import Snapshot
from trslds.store import FitStore

# Aim a little past the target, and trust no estimate for more than a doubling.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 2.0


def _snapshot(store: FitStore) -> Snapshot:
    return Snapshot(store, tuple(store.counts().tolist()))


def smallest_ess(store: FitStore) -> float:
    """The least bulk effective sample size in `diagnostics`. Zero if any is unknown, or some chain lags far behind."""
    if not (snapshot := _snapshot(store)).drawn:
        return 0.0
    with one_blas_thread():
        figures = table(snapshot)
    return 0.0 if figures.behind else float(np.nan_to_num(figures.ess_bulk).min())


def leaf_repeatability(store: FitStore) -> float:
    """Zero where it is unknown."""
    snapshot = _snapshot(store)
    return float(np.nan_to_num(repeatability(snapshot, pool_of(snapshot))[-1]))


def _grown(count: int, factor: float, cap: int) -> int:
    return min(ceil(count * np.clip(_MARGIN * factor, _LEAST_GROWTH, _MOST_GROWTH)), cap)


def next_wanted(store: FitStore) -> tuple[int, int]:
    """The draws and the chains to ask for, now that the store has all it wanted: the same numbers if the fit is done.

    It depends on the stored draws alone, so a run ends at the same place however it was interrupted.
    """
    spec, draws, chains = store.spec, store.wanted, store.chains
    if (
        (share := spec.target_repeatability)
        and chains < spec.chain_cap
        and (alike := leaf_repeatability(store)) < share
    ):
        # The labels that differ fall about as the root of the chains.
        return draws, _grown(chains, ((1 - alike) / (1 - share)) ** 2, spec.chain_cap)
    if (size := spec.target_ess) and draws < spec.draw_cap and (reached := smallest_ess(store)) < size:
        return _grown(draws, size / reached if reached else np.inf, spec.draw_cap), chains
    return draws, chains


def shortfalls(store: FitStore) -> Iterator[str]:
    """Of a fit that has ended, each target that its cap kept it from."""
    spec = store.spec
    if (size := spec.target_ess) and store.wanted >= spec.draw_cap and (reached := smallest_ess(store)) < size:
        yield (
            f"stopped at the cap of {store.wanted} draws a chain with an effective sample size of {reached:.0f}, "
            f"short of target_ess={size:g}; see diagnostics(), or raise max_draws"
        )
    if (share := spec.target_repeatability) and (alike := leaf_repeatability(store)) < share:
        yield (
            f"stopped at the cap of {store.chains} chains with a repeatability of {alike:.3f}, "
            f"short of target_repeatability={share:g}; see diagnostics(), or raise max_chains"
        )
