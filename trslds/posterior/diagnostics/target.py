"""Sampling until a target effective sample size is met."""

from math import ceil

from trslds.numerics.blas import one_blas_thread
from trslds.store import FitStore

# Aim a little past the target, and trust no estimate for more than a doubling.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 2.0


def next_wanted(store: FitStore) -> int:
    """The draws to ask of each chain, now that all have `store.wanted`: the same number if the fit is done.

    It depends on the stored draws alone, so a run ends at the same draw however it was interrupted.
    """
    target, cap = store.spec.target_ess, store.spec.draw_cap
    if target is None or store.wanted >= cap:
        return store.wanted
    from trslds.posterior.diagnostics.convergence import smallest_ess

    with one_blas_thread():
        reached = smallest_ess(store)
    if reached >= target:
        return store.wanted
    growth = min(max(_MARGIN * target / reached, _LEAST_GROWTH), _MOST_GROWTH) if reached > 0 else _MOST_GROWTH
    return min(ceil(growth * store.wanted), cap)
