"""The latent states and leaves of new data, under draws of the fitted parameters."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample_size
from trslds.posterior.inference import Inference, ParameterDraws, Sweeps, drawn_summary
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost, inferred_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.states import States, merge, states_dataset, values_a_step
from trslds.posterior.results import provenance, steps_held
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

_FEWEST_DRAWS = 8


def _cost(snapshot: Snapshot, new: Trials, draws: int | None, sweeps: int, padded: bool, **_: Any) -> Cost:
    draws = sample_size(snapshot, draws, _FEWEST_DRAWS)
    values = steps_held(new.lengths, padded) * values_a_step(snapshot)
    return Cost(values, new.n_steps * draws * inferred_step(snapshot, sweeps), "new", "sweeps")


@query(States, _cost, verbs=("POST",), table=True)
def infer(
    snapshot: Snapshot,
    new: Any,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    draws: ParameterDraws | None = None,
    sweeps: Sweeps = 25,
    seed: Index = 0,
    chains: OneOrMore | None = None,
    padded: bool = True,
) -> xr.Dataset:
    """As `states`, for new data, with the same leaf labels and latent frame.

    The new data do not move the parameters: each draw of them is held fixed while the states are drawn. Where those
    draws were still drifting, `settled` is false and `warning` says so.

    Args:
        draws: Posterior draws of the parameters to average over. As many as there are chains, unless given.
        sweeps: Draws of the states under each.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    pool = pool_of(snapshot, chains)
    inference = Inference(snapshot, pool, draws := sample_size(snapshot, draws, _FEWEST_DRAWS), sweeps, seed)
    summary = merge(drawn_summary(pool, *each) for each in inference.of(snapshot.store.drift.removed(trials)))
    attrs = provenance(snapshot, pool) | {"draws": draws, "sweeps": sweeps}
    time = np.arange(trials.lengths.max())
    found = states_dataset(snapshot, summary, trials, np.arange(trials.n_trials), time, attrs, padded)
    return found.assign(inference.verdict())
