"""What a sweep keeps of each fit: its score, or why it has none."""

from typing import Any

from trslds.selection.options import SWEPT, SurrogateOptions, SweepOptions
from trslds.selection.splitting import Split
from trslds.store import FitStore

Record = dict[str, Any]

RECORD_VERSION = 1


def score_fit(store: FitStore, split: Split, sweep: SweepOptions) -> Record:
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
        record: Record = {
            "version": RECORD_VERSION,
            "tally": tally.model_dump(),
            "sizes": {name: getattr(store.spec, name) for name in SWEPT},
            "converged": bool(checks["converged"]),
            "repeatability": storable(checks["repeatability"].values)[-1],
        }
        if isinstance(sweep, SurrogateOptions):
            record["values"] = int(split.trials.seen().sum())
            if sweep.condition is not None and store.spec.leaves > 1:
                [record["relate_score"]] = storable(fit.relate(sweep.condition, shuffles=19)["score"].values[None])
    return record


def failure(cause: str) -> Record:
    """The record of a fit or a score that failed."""
    return {"version": RECORD_VERSION, "error": cause or "failed"}
