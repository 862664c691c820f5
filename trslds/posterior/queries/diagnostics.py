"""What would repeat with another seed, and whether the chains have mixed."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.consensus.halves import repeatability, settled
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.screening import log_likelihoods
from trslds.posterior.diagnostics.convergence import Table, table
from trslds.posterior.diagnostics.moves import move_rates
from trslds.posterior.diagnostics.verdict import NO_DRAWS, judge
from trslds.posterior.queries.costs import Cost, read_draws
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.recordings.alignment import alignment_cost
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.snapshot import Snapshot


class Diagnostics(Reply):
    rhat: Vector
    """(quantity)."""
    ess_bulk: Vector
    """(quantity)."""
    ess_tail: Vector
    """(quantity)."""
    repeatability: Vector
    """(depth): the share of the steps that a fit with another seed is expected to label alike."""
    settled: list[bool]
    """(depth): the labels repeat there, and most chains have each node."""
    pooled: list[bool]
    """(chain): false if it has no draws, or fits far worse than the rest."""
    mixed: bool
    """All chains sample one distribution, by R-hat and effective sample sizes."""
    converged: bool
    """`mixed`, and `settled` at the leaves; and for combined recordings, every one pinned to the shared frame."""
    verdict: str
    advice: str


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    """Each quantity has four figures, and its draws are ranked and transformed several times over."""
    drawn = read_draws(snapshot)
    frames = 0 if snapshot.data.recordings is None else alignment_cost(snapshot).work
    return Cost(2 * drawn // max(sum(snapshot.counts), 1), 16 * drawn + frames)


@query(Diagnostics, _cost, table=Rows(("quantity",)))
def diagnostics(snapshot: Snapshot) -> xr.Dataset:
    """A `verdict` on what can be quoted, the `repeatability` of each depth, and whether the chains have `mixed`.

    Behind those stand R-hat, effective sample sizes, and each chain's `log_likelihood` and `agreement` with the pool.
    It answers even before the first draw, with no quantities.
    """
    none, chains = np.empty(0), np.arange(len(snapshot.counts))
    figures, verdict, pooled = Table([], none > 0, none, none, none, []), NO_DRAWS, np.zeros(len(chains), np.bool_)
    alike, agreement = np.r_[1.0, np.full(snapshot.spec.build_tree().height, np.nan)], np.full(len(chains), np.nan)
    depths, moves, votes = alike == 1, move_rates(snapshot), np.zeros(len(chains))
    if snapshot.drawn:
        figures, verdict, pool = table(snapshot), judge(snapshot), pool_of(snapshot)
        alike, depths, pooled = repeatability(snapshot, pool), settled(snapshot, pool), np.isin(chains, pool.chains)
        agreement[[*pool.members]] = [member.agreement for member in pool.members.values()]
        votes[[*pool.votes]] = np.array([*pool.votes.values()]) / sum(pool.votes.values())
    variables = {
        "repeatability": ("depth", alike),
        "settled": ("depth", depths),
        "rhat": ("quantity", figures.rhat),
        "ess_bulk": ("quantity", figures.ess_bulk),
        "ess_tail": ("quantity", figures.ess_tail),
        "label_free": ("quantity", figures.label_free),
        "draw_count": ("chain", np.array(snapshot.counts)),
        "pooled": ("chain", pooled),
        "log_likelihood": ("chain", log_likelihoods(snapshot)[0]),
        "vote": ("chain", votes),
        "agreement": ("chain", agreement),
        "acceptance": (("chain", "proposal"), moves.acceptance),
        "divergences": ("chain", moves.divergences),
        "mixed": verdict.mixed,
        "converged": verdict.converged,
        "verdict": verdict.words,
        "advice": verdict.advice,
    }
    coords = {
        "quantity": np.array(figures.names, np.str_),
        "chain": chains,
        "depth": np.arange(len(alike)),
        "proposal": np.array(moves.proposals, np.str_),
    }
    repeating = snapshot.store.attributes.get("repeating_size")
    sizes = {"predicting_size": snapshot.spec.latent_dim, "repeating_size": repeating} if repeating else {}
    return xr.Dataset(variables, coords, {"verdict": verdict.words} | sizes)
