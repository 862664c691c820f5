"""The pieces of a sweep, shared by `trslds.sweep` and the scheduler so that both give one ranking.

    spec, sweep = parse_sweep(options)
    specs = combinations(spec.with_family(trials), sweep)
    folds = splits(trials, sweep, spec.seed)
    records[i][f] = score_fit(the finished store of specs[i] on folds[f].train, folds[f], sweep), or failure(cause)
    ranking, recommended = rank(specs, records)

The best fit is `specs[recommended]` on all the trials.
"""

from typing import TYPE_CHECKING, Any

from trslds.selection.options import SweepOptions, combinations, is_sweep, parse_sweep
from trslds.selection.ranking import rank
from trslds.selection.splitting import Split, splits

if TYPE_CHECKING:
    from trslds.store import FitStore

__all__ = ["Split", "SweepOptions", "combinations", "failure", "is_sweep", "parse_sweep", "rank", "score_fit", "splits"]

RECORD_VERSION = 1


def score_fit(store: "FitStore", split: Split, sweep: SweepOptions) -> dict[str, Any]:
    """The record, fit for JSON, of a finished fit of `split.train`. It depends on the draws and the seed alone."""
    # The filters need Numba, which a process that only plans and ranks can do without.
    from trslds.numerics.blas import one_blas_thread
    from trslds.posterior.consensus.pool import pool_of
    from trslds.posterior.posterior import Posterior
    from trslds.posterior.queries.score import tally_blocks
    from trslds.posterior.scoring.tally import storable
    from trslds.selection.held_out_recordings import tally_recordings

    fit = Posterior(store)
    snapshot = fit.snapshot()
    snapshot.require_draws()
    # Rounding may follow the number of threads, and resampling would magnify it.
    with one_blas_thread():
        if sweep.split == "recordings":
            tally = tally_recordings(snapshot, split, sweep)
        else:
            tally = tally_blocks(snapshot, split.test, split.blocks, sweep, store.spec.seed, pool_of(snapshot))
        checks = fit.diagnostics()
    repeats = {"converged": bool(checks["converged"]), "repeatability": storable(checks["repeatability"].values)[-1]}
    return {"version": RECORD_VERSION, "tally": tally.model_dump()} | repeats


def failure(cause: str) -> dict[str, Any]:
    """The record of a fit or a score that failed."""
    return {"version": RECORD_VERSION, "error": cause or "failed"}
