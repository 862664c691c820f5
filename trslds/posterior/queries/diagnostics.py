"""Whether the chains agree, and how much they have learnt."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.alignment.modes import choose, mode_of_chains, modes
from trslds.posterior.diagnostics.convergence import Table, table
from trslds.posterior.diagnostics.moves import move_rates
from trslds.posterior.diagnostics.settling import Settling, settling
from trslds.posterior.diagnostics.verdict import NO_DRAWS, judge
from trslds.posterior.queries.arguments import Index
from trslds.posterior.queries.costs import Cost, read_draws
from trslds.posterior.queries.declaration import query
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
    mode: list[int]
    """(chain): chains that found the same tree share a mode."""
    mixed: bool
    """The chains agree within their tree."""
    settled: list[bool]
    """(depth): searches that shared nothing cut the steps alike there."""
    converged: bool
    """`mixed`, and `settled` at the leaves; and for combined recordings, every one pinned to the shared frame."""
    verdict: str
    advice: str


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    """Each quantity has four figures, and its draws are ranked and transformed several times over."""
    drawn = read_draws(snapshot)
    frames = 0 if snapshot.data.recordings is None else alignment_cost(snapshot).work
    return Cost(2 * drawn // max(sum(snapshot.counts), 1), 16 * drawn + frames)


@query(Diagnostics, _cost)
def diagnostics(snapshot: Snapshot, *, mode: Index | None = None) -> xr.Dataset:
    """Whether the chains have `mixed`, how deep the tree is `settled`, and a `verdict` on what to trust.

    Behind those stand R-hat and effective sample sizes, each chain's `mode`, and each search's score and agreement.
    It answers even before the first draw, with no quantities.
    """
    found, none = modes(snapshot), np.empty(0)
    number, figures, verdict = 0, Table([], none > 0, none, none, none, [], []), NO_DRAWS
    by_depth = np.empty((0, snapshot.tree.height + 1))
    trust = Settling([], by_depth, by_depth > 0, none > 0, none.astype(np.int64))
    if found:
        number = choose(snapshot, mode).mode
        figures = table(snapshot, number)
        verdict, trust = judge(snapshot, number), settling(snapshot, number)
    moves = move_rates(snapshot)
    variables = {
        "rhat": ("quantity", figures.rhat),
        "ess_bulk": ("quantity", figures.ess_bulk),
        "ess_tail": ("quantity", figures.ess_tail),
        "label_free": ("quantity", figures.across_modes),
        "mode": ("chain", mode_of_chains(snapshot)),
        "draw_count": ("chain", np.array(snapshot.counts)),
        "mode_weight": ("mode_number", np.array([each.weight for each in found])),
        "mode_error": ("mode_number", np.array([each.error for each in found])),
        "mode_log_joint": ("mode_number", np.array([each.log_joint for each in found])),
        "acceptance": (("chain", "proposal"), moves.acceptance),
        "divergences": ("chain", moves.divergences),
        "search_score": ("search", np.array([each.score for each in trust.searches])),
        "search_spread": ("search", np.array([each.spread for each in trust.searches])),
        "search_agreement": (("search", "depth"), trust.shares),
        "mixed": verdict.mixed,
        "settled": ("depth", trust.settled),
        "converged": verdict.converged,
        "verdict": verdict.words,
        "advice": verdict.advice,
    }
    coords = {
        "quantity": np.array(figures.names, np.str_),
        "chain": np.arange(len(snapshot.counts)),
        "mode_number": np.arange(len(found)),
        "depth": np.arange(len(trust.settled)),
        "search": np.arange(len(trust.searches)),
        "proposal": np.array(moves.proposals, np.str_),
    }
    return xr.Dataset(variables, coords, {"mode": number, "modes": len(found), "verdict": verdict.words})
