"""New trials from the fitted model, at any depth of the tree."""

import numpy as np
import xarray as xr

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.model.generative import draw_emissions, emission_mean, emission_signal
from trslds.model.parameters import Parameters
from trslds.model.rollout import OVERFLOW, Rollout
from trslds.posterior.estimates import choose_whole, point_parameters
from trslds.posterior.inputs import input_schedule
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import SimulateQuery
from trslds.posterior.queries.states import state_summary
from trslds.posterior.results import check_size, dataset, nodes_at, provenance
from trslds.posterior.runaways import ESCAPE
from trslds.posterior.snapshot import Snapshot


def simulate(snapshot: Snapshot, query: SimulateQuery) -> xr.Dataset:
    spec, count = snapshot.spec, query.n_trials
    check_size((count, query.steps, snapshot.data.n_channels + snapshot.data.n_inputs + spec.latent_dim), "steps")
    inputs = input_schedule(snapshot, query.inputs, count, query.steps)
    chosen = choose_whole(snapshot, query)
    depth, nodes = nodes_at(snapshot, query.depth)
    p, rng = point_parameters(snapshot, chosen.chains, query.estimate), np.random.default_rng(query.seed)
    rollout = Rollout.of(snapshot.tree, Parameters(*(values[None] for values in p)), depth)
    start = _start(snapshot, query, chosen.chains)
    # Even a trial of one step needs a leaf to show, so one step is always run.
    drive = inputs[:, 1:] if query.steps > 1 else inputs
    xs, leaves = rollout.run(np.zeros(count, np.int64), start, np.full(count, -1), drive, rng, query.noise)
    x = np.concatenate([start[:, None], xs], 1)[:, : query.steps]
    z = rollout.region[np.concatenate([leaves[:, :1], leaves], 1)[:, : query.steps]]
    y = emission_mean(spec, emission_signal(p, x, inputs))
    if query.noise:
        y = draw_emissions(spec, p, y, rng)
    region = extent(snapshot)
    escaped = region.radius(x) > ESCAPE * region.reach
    lost = (np.abs(x) > OVERFLOW).any(2)
    x[lost], z[lost], y[lost[..., None] | np.isinf(y)] = np.nan, -1, np.nan
    warning = ""
    if escaped.any():
        warning = (
            f"{escaped.any(1).sum()} of {count} trials go far beyond the fitted states, where the model is a guess."
        )
    if np.isnan(y).any():
        warning = f"{warning} Unstable dynamics overflowed: those values are NaN.".strip()
    variables = {
        "x": (("trial", "time", "latent"), x),
        "z": (("trial", "time"), z),
        "y": (("trial", "time", "channel"), y),
        "escaped": (("trial", "time"), escaped),
        "warning": warning,
    }
    attrs = provenance(snapshot, chosen) | {"depth": depth, "estimate": query.estimate}
    return dataset(snapshot, variables, {"time": np.arange(query.steps), "node": nodes}, attrs)


def _start(snapshot: Snapshot, query: SimulateQuery, chains: tuple[int, ...]) -> Floats:
    """(trial, latent). The prior on first states is not used: most of it lies where no data taught the dynamics."""
    if query.initial_state is None:
        first = snapshot.data.offsets[np.arange(query.n_trials) % snapshot.data.n_trials]
        return state_summary(snapshot, chains, first).x_mean
    if len(query.initial_state) != snapshot.spec.latent_dim:
        given, latent = len(query.initial_state), snapshot.spec.latent_dim
        raise InputError(f"initial_state has {given} values for {latent} latent dimensions", "initial_state")
    return np.tile(query.initial_state, (query.n_trials, 1))
