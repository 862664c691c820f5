"""The latent states and leaves of new data, under draws of the fitted parameters."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import xarray as xr

from trslds.errors import InputError
from trslds.filtering.paths import sample_states
from trslds.model.parameters import Parameters
from trslds.posterior.alignment.modes import choose, matching
from trslds.posterior.alignment.pooling import pool
from trslds.posterior.queries.arguments import InferQuery
from trslds.posterior.queries.states import merge, states_dataset
from trslds.posterior.results import provenance
from trslds.posterior.snapshot import Snapshot
from trslds.store import Summary
from trslds.trials import Trials


def infer(snapshot: Snapshot, trials: Trials, query: InferQuery) -> xr.Dataset:
    """The new data do not move the parameters: each draw of them is held fixed while the states are drawn."""
    check_alike(snapshot, trials)
    chosen = choose(snapshot, query)
    draws, relabellings = pool(snapshot, query.draws, chosen.chains), matching(snapshot).relabellings

    def samples() -> Iterator[Summary]:
        for index, (chain, draw) in enumerate(zip(draws.chain.tolist(), draws.draw, strict=True)):
            stored = snapshot.read(Parameters._fields, chain, np.array([draw]))
            parameters = Parameters(*(stored[name][0] for name in Parameters._fields))
            rng = np.random.default_rng([query.seed, index])
            for x, z in islice(sample_states(trials, snapshot.spec, parameters, rng), query.sweeps):
                yield Summary(1, x.copy(), np.zeros_like(x), (z[:, None] == relabellings[chain].leaves) * 1.0)

    attrs = provenance(snapshot, chosen) | {"draws": query.draws, "sweeps": query.sweeps}
    time = np.arange(trials.lengths.max())
    return states_dataset(snapshot, merge(samples()), np.arange(trials.n_trials), trials.lengths, time, attrs)


def check_alike(snapshot: Snapshot, trials: Trials) -> None:
    """Refuse new data that the fitted model cannot describe."""
    data = snapshot.data
    for field, kind, new, fitted in (
        ("new", "channel", trials.channel_names, data.channel_names),
        ("inputs", "input", trials.input_names, data.input_names),
    ):
        if len(new) != len(fitted):
            raise InputError(f"the new data have {len(new)} {kind}s, but the fit has {len(fitted)}", field)
        unnamed = tuple(map(str, range(len(new))))
        if new != fitted and unnamed not in (new, fitted):
            at = next(index for index in range(len(new)) if new[index] != fitted[index])
            raise InputError(f"{kind} {at} is {new[at]!r} in the new data, but {fitted[at]!r} in the fit", field)
    if trials.bin_width and data.bin_width and not np.isclose(trials.bin_width, data.bin_width, rtol=1e-3, atol=0):
        raise InputError(f"the new data have bins of {trials.bin_width:g} s, but the fit {data.bin_width:g} s", "new")
    snapshot.spec.check_values(trials)
