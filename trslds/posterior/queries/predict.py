"""Causal predictions of new data, a fixed number of steps ahead.

Every trial and every origin meets the same random numbers, whatever else the data hold. So no later value can reach a
prediction, even through a random stream.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.inference.particles.filters import PATHS, particle_count, run_filter
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.transition import drift, leaf_probability
from trslds.model.tree import Tree
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.new_data import new_trials
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import Index, OneOrMore, Steps
from trslds.posterior.queries.costs import Cost, filtered_step, simulated_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Reply
from trslds.posterior.results import check_size, dataset, in_time
from trslds.posterior.runaways import Runaways
from trslds.posterior.scoring.options import FEWEST_FILTERS, ScoreOptions
from trslds.posterior.snapshot import Snapshot
from trslds.spec import Spec
from trslds.trials import Trials

# From each state that a filter leaves. They come in pairs with opposite noise, which cancels most of it.
_REPEATS = 4
_VALUES_AT_ONCE = 1 << 21


class Prediction(Reply):
    y: Cube
    """(trial, time, channel): the predictive mean, given the data up to `steps` before."""
    warning: str


def _cost(snapshot: Snapshot, new: Trials, steps: int, filters: int | None, particles: int | None, **_: Any) -> Cost:
    filters = sample_size(snapshot, filters, FEWEST_FILTERS)
    filtering = particle_count(snapshot.spec, particles) * filtered_step(snapshot)
    predicting = PATHS * _REPEATS * min(steps, int(new.lengths.max())) * snapshot.spec.leaves * simulated_step(snapshot)
    values = new.n_trials * int(new.lengths.max()) * new.n_channels
    return Cost(values, filters * new.n_steps * (filtering + predicting), "new", "filters")


@query(Prediction, _cost, verbs=("POST",), table=True, like=ScoreOptions)
def predict(
    snapshot: Snapshot,
    new: Any,
    steps: Steps = 1,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    filters: int | None = None,
    particles: int | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """At each time t, the expected observation `y` given the new data up to t - `steps`; NaN before there are any.

    Inputs count as known. As in a forecast, paths that run away are left out of the mean.

    Args:
        steps: How far ahead each value is predicted.
        filters: Posterior draws to average over, each with its own particle filter. One from each chain, unless given.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    shape = trials.n_trials, int(trials.lengths.max()), trials.n_channels
    check_size(shape, "new")
    drawn = sample(snapshot, pool_of(snapshot, chains), filters := sample_size(snapshot, filters, FEWEST_FILTERS))
    specs, draws, y = drawn.specs(snapshot), drawn.parameters(snapshot), np.full(shape, np.nan)
    trials, drift = snapshot.store.drift.apart(trials, causal=True)
    for index, (begin, end) in enumerate(zip(trials.offsets[:-1], trials.offsets[1:], strict=True)):
        if end - begin > steps:
            part = slice(begin, end)
            trial = replace(
                trials,
                values=trials.values[part],
                input_values=trials.input_values[part],
                lengths=np.array([end - begin]),
            )
            y[index, steps : end - begin] = _predict_trial(snapshot, specs, draws, trial, steps, particles, seed)
            y[index, steps : end - begin] += np.nan_to_num(drift.values[begin + 1 : end + 1 - steps])
    time = np.arange(shape[1])
    lost = np.sum(np.isnan(y).any(2) & (time >= steps) & (time < trials.lengths[:, None]))
    warning = f"At {lost} steps the filters or the dynamics overflowed, and the prediction is NaN." if lost else ""
    variables = {"y": (("trial", "time", "channel"), y), "lengths": ("trial", trials.lengths), "warning": warning}
    return in_time(dataset(snapshot, variables, {"time": time}, {"steps": steps, "filters": filters}), trials)


def _predict_trial(
    snapshot: Snapshot,
    specs: list[Spec],
    draws: Parameters,
    trial: Trials,
    steps: int,
    particles: int | None,
    seed: int,
) -> Floats:
    """(origin, channel)"""
    origins, u, family, region = np.arange(trial.n_steps - steps), trial.input_values, snapshot.family, extent(snapshot)
    ends, reach, y = [], np.full(len(origins), region.reach), np.zeros((len(origins), trial.n_channels))
    for index, spec in enumerate(specs):
        filtering, running = np.random.default_rng([seed, index]).spawn(2)
        out = run_filter(spec, p := draws[index], trial, origins, particles, filtering)
        reach = np.fmax(reach, region.radius(out.states.mean(1)))
        x, z = np.tile(out.states.swapaxes(0, 1), (_REPEATS, 1, 1)), np.tile(out.leaves.T, (_REPEATS, 1))
        ends.append(_run_ahead(running, spec.build_tree(), p, x, z, u, steps))
        if snapshot.spec.lags:
            echo = Echo(family, p, out.noise, origins + 1)
            for _ in range(steps):
                carried = echo.run(1)[:, 0]
            y += carried / len(draws.d)
    most = np.fmax(ceiling(snapshot), np.fmax.accumulate(trial.values[: len(origins)]))
    at_once = max(_VALUES_AT_ONCE // (len(ends) * len(ends[0]) * trial.n_channels), 1)
    for at in range(0, len(origins), at_once):
        interruption.check()
        part = slice(at, at + at_once)
        x = np.array([end[:, part] for end in ends])
        with np.errstate(over="ignore", invalid="ignore"):
            radius = np.nan_to_num(region.radius(x), nan=np.inf, posinf=np.inf).reshape(-1, x.shape[2])
            expected = np.minimum(family.mean(signal_of(draws[:, None], x, u[steps:][part])), most[part])
            y[part] += Runaways.among(radius / reach[part], 1.0).mean(expected.reshape(*radius.shape, -1))
    return np.where(np.isfinite(y), y, np.nan)


def _run_ahead(
    rng: np.random.Generator, tree: Tree, p: Parameters, x: Floats, z: Ints, u: Floats, steps: int
) -> Floats:
    """The (path, origin, latent) states that follow `x` and `z` after `steps`."""
    (paths, origins, latent), roots = x.shape, np.linalg.cholesky(p.Q)
    for lead in range(1, steps + 1):
        interruption.check()
        shocks = rng.standard_normal((paths // 2, latent))
        if p.has("state_freedom"):
            shocks /= np.sqrt(rng.chisquare(p.state_freedom, (paths // 2, 1)) / p.state_freedom)
        noise, inputs = np.concatenate([shocks, -shocks]) @ roots.mT, u[lead : lead + origins]
        levels = (rng.permutation(paths) + rng.random()) / paths
        with np.errstate(over="ignore", invalid="ignore"):
            z = np.sum(leaf_probability(tree, p, x, inputs, z).cumsum(2)[..., :-1] < levels[:, None, None], 2)
            later = np.empty_like(x)
            for leaf, node in enumerate(tree.leaf_nodes):
                np.copyto(later, x + drift(p, node, x, inputs) + noise[leaf, :, None], where=z[..., None] == leaf)
        x = later
    return x
