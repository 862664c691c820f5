"""The latent states and leaves of new data, under draws of the fitted parameters."""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from trslds.filtering.paths import sample_states
from trslds.model.parameters import Parameters
from trslds.options import Number
from trslds.posterior.alignment.modes import choose, matching
from trslds.posterior.alignment.pooling import pool
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost, filtered_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.states import States, merge, states_dataset, values_a_step
from trslds.posterior.results import provenance
from trslds.posterior.snapshot import Snapshot
from trslds.store import Summary
from trslds.trials import Trials

# About what finding a first path takes, under each draw.
_FIRST_SWEEPS = 42


def _cost(snapshot: Snapshot, new: Trials, draws: int, sweeps: int, **_: Any) -> Cost:
    values = new.n_trials * int(new.lengths.max()) * values_a_step(snapshot)
    return Cost(values, new.n_steps * draws * (_FIRST_SWEEPS + sweeps) * filtered_step(snapshot), "new", "sweeps")


@query(States, _cost, verbs=("POST",), table=True)
def infer(
    snapshot: Snapshot,
    new: Any,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    draws: Annotated[int, Field(ge=1, le=1000), Number] = 8,
    sweeps: Annotated[int, Field(ge=1, le=10_000), Number] = 25,
    seed: Index = 0,
    mode: Index | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """As `states`, for new data, with the same leaf labels and latent frame.

    The new data do not move the parameters: each draw of them is held fixed while the states are drawn.

    Args:
        draws: Posterior draws of the parameters to average over.
        sweeps: Draws of the states under each.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    chosen = choose(snapshot, mode, chains)
    pooled, relabellings = pool(snapshot, draws, chosen.chains), matching(snapshot).relabellings

    def samples() -> Iterator[Summary]:
        for index, (chain, draw) in enumerate(zip(pooled.chain.tolist(), pooled.draw, strict=True)):
            parameters = Parameters(**snapshot.read(snapshot.parameter_names, chain, np.array([draw])))[0]
            rng = np.random.default_rng([seed, index])
            for x, z in islice(sample_states(trials, snapshot.spec, parameters, rng), sweeps):
                yield Summary(1, x.copy(), np.zeros_like(x), (z[:, None] == relabellings[chain].leaves) * 1.0)

    attrs = provenance(snapshot, chosen) | {"draws": draws, "sweeps": sweeps}
    time = np.arange(trials.lengths.max())
    return states_dataset(snapshot, merge(samples()), np.arange(trials.n_trials), trials.lengths, time, attrs)
