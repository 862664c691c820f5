"""Causal predictions of new data, a fixed number of steps ahead.

Every trial and every origin meets the same random numbers, whatever else the data hold. So no later value can reach a
prediction, even through a random stream.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds import interruption
from trslds.arrays import Floats
from trslds.inference.particles.filters import PATHS, particle_count, run_filter
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.rollout import Rollout
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, OneOrMore, Steps
from trslds.posterior.queries.costs import Cost, filtered_step, simulated_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply, Vector
from trslds.posterior.ranges import ranges_of
from trslds.posterior.results import by_trial, check_size, steps_held
from trslds.posterior.scoring.options import FEWEST_FILTERS, ScoreOptions
from trslds.posterior.snapshot import Snapshot
from trslds.spec import Spec
from trslds.trials import Trials

# From each state that a filter leaves. They come in pairs with opposite noise, which cancels most of it.
_REPEATS = 4
_VALUES_AT_ONCE = 1 << 21


class Prediction(Reply):
    """With `padded=false`, the one axis `step` takes the place of trial and time."""

    y: Cube | Matrix
    """(trial, time, channel): the predictive mean, given the data up to `steps` before."""
    start_time: Vector
    """(trial): its first step on the session's clock."""
    warning: str


def _cost(
    snapshot: Snapshot, new: Trials, steps: int, filters: int | None, particles: int | None, padded: bool, **_: Any
) -> Cost:
    filters = sample_size(snapshot, filters, FEWEST_FILTERS)
    filtering = particle_count(snapshot.spec, particles) * filtered_step(snapshot)
    predicting = PATHS * _REPEATS * min(steps, int(new.lengths.max())) * simulated_step(snapshot)
    values = steps_held(new.lengths, padded) * (new.n_channels + 1)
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
    padded: bool = True,
) -> xr.Dataset:
    """At each time t, the expected observation `y` given the new data up to t - `steps`; NaN before there are any.

    Inputs count as known. `escaped` is the share of the paths behind each value that left the range of the fitted
    states and started afresh.

    Args:
        steps: How far ahead each value is predicted.
        filters: Posterior draws to average over, each with its own particle filter. One from each chain, unless given.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    check_size((steps_held(trials.lengths, padded), trials.n_channels), "new")
    drawn = sample(snapshot, pool_of(snapshot, chains), filters := sample_size(snapshot, filters, FEWEST_FILTERS))
    specs, draws = drawn.specs(snapshot), drawn.parameters(snapshot)
    rollout = Rollout.of([spec.build_tree() for spec in specs], draws, ranges_of(snapshot, drawn.chain))
    y, escaped = np.full((trials.n_steps, trials.n_channels), np.nan), np.full(trials.n_steps, np.nan)
    trials, drift = snapshot.store.drift.apart(trials, causal=True)
    for begin, end in pairwise(trials.offsets):
        if end - begin > steps:
            own = {"values": trials.values[begin:end], "input_values": trials.input_values[begin:end]}
            trial, later = replace(trials, lengths=np.array([end - begin]), **own), slice(begin + steps, end)
            y[later], escaped[later] = _predict_trial(snapshot, specs, draws, rollout, trial, steps, particles, seed)
            y[later] += np.nan_to_num(drift.values[begin + 1 : end + 1 - steps])
    lost = np.sum(np.isnan(y).any(1) & ~np.isnan(escaped))
    warning = f"At {lost} steps the filters overflowed, and the prediction is NaN." if lost else ""
    variables, attrs = {"y": (("channel",), y), "escaped": ((), escaped)}, {"steps": steps, "filters": filters}
    numbers, time = np.arange(trials.n_trials), np.arange(trials.lengths.max())
    return by_trial(snapshot, variables, trials, numbers, time, attrs, padded).assign(warning=warning)


def _predict_trial(
    snapshot: Snapshot,
    specs: list[Spec],
    draws: Parameters,
    rollout: Rollout,
    trial: Trials,
    steps: int,
    particles: int | None,
    seed: int,
) -> tuple[Floats, Floats]:
    """The (origin, channel) means, and the (origin,) share of the paths that escaped."""
    origins, u, family, latent = (
        np.arange(trial.n_steps - steps),
        trial.input_values,
        snapshot.family,
        specs[0].latent_dim,
    )
    y, escaped = np.zeros((len(origins), trial.n_channels)), np.zeros(len(origins))
    most = np.fmax(ceiling(snapshot), np.fmax.accumulate(trial.values[: len(origins)]))
    paths = PATHS * _REPEATS
    at_once = max(_VALUES_AT_ONCE // (paths * max(steps * max(latent, u.shape[1]), trial.n_channels)), 1)
    for index, spec in enumerate(specs):
        out = run_filter(spec, p := draws[index], trial, origins, particles, np.random.default_rng([seed, index]))
        x, z = (
            each.swapaxes(0, 1).repeat(_REPEATS, 0)
            for each in (out.states, np.where(out.leaves == spec.leaves, -1, out.leaves))
        )
        if spec.lags:
            echo = Echo(family, p, out.noise, origins + 1)
            for _ in range(steps):
                carried = echo.run(1)[:, 0]
            y += carried
        for part in (origins[at : at + at_once] for at in range(0, len(origins), at_once)):
            interruption.check()
            starts = np.full(paths * len(part), index), x[:, part].reshape(-1, latent), z[:, part].ravel()
            inputs, rng = u[part[:, None] + np.arange(1, steps + 1)], np.random.default_rng([seed, index, 1])
            found = rollout.run(*starts, inputs, rng, shared=len(part))
            signal = signal_of(p, found.x[:, -1].reshape(paths, -1, latent), u[part + steps])
            with np.errstate(over="ignore"):
                y[part] += np.minimum(family.mean(signal), most[part]).mean(0)
            escaped[part] += found.escaped.any(1).reshape(paths, -1).mean(0)
    return y / len(specs), escaped / len(specs)
