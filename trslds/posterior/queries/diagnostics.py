"""Whether the chains agree, and how much they have learnt."""

import numpy as np
import xarray as xr

from trslds.posterior.alignment.modes import choose, mode_of_chains, modes
from trslds.posterior.diagnostics.convergence import Table, table
from trslds.posterior.diagnostics.verdict import NO_DRAWS, judge
from trslds.posterior.queries.arguments import ChainsQuery, ModeQuery
from trslds.posterior.snapshot import Snapshot


def diagnostics(snapshot: Snapshot, query: ModeQuery) -> xr.Dataset:
    """It answers even before the first draw, with no quantities."""
    found, none = modes(snapshot), np.empty(0)
    mode, figures, verdict = 0, Table([], none > 0, none, none, none, [], []), NO_DRAWS
    if found:
        mode = choose(snapshot, ChainsQuery(mode=query.mode)).mode
        figures = table(snapshot, mode)
        verdict = judge(figures, found, snapshot.counts)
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
        "converged": verdict.converged,
        "verdict": verdict.words,
        "advice": verdict.advice,
    }
    coords = {
        "quantity": np.array(figures.names, np.str_),
        "chain": np.arange(len(snapshot.counts)),
        "mode_number": np.arange(len(found)),
    }
    return xr.Dataset(variables, coords, {"mode": mode, "modes": len(found), "verdict": verdict.words})
