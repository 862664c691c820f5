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

from trslds.inference.horizons import REPEATS, Predictor, filtered
from trslds.inference.particles.filters import PATHS, particle_count
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.new_data import new_trials
from trslds.posterior.node_dynamics import at_depth
from trslds.posterior.queries.arguments import Index, OneOrMore, Steps
from trslds.posterior.queries.costs import Cost, filtered_step, simulated_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply, Vector
from trslds.posterior.ranges import ranges_of
from trslds.posterior.results import by_trial, check_size, nodes_at, steps_held
from trslds.posterior.scoring.options import FEWEST_FILTERS, ScoreOptions
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

# A mean needs fewer particles than a likelihood does. These are for Gaussian channels.
_PARTICLES = 8


class Prediction(Reply):
    """With `padded=false`, the one axis `step` takes the place of trial and time."""

    y: Cube | Matrix
    """(trial, time, channel): the predictive mean, given the data up to `steps` before."""
    start_time: Vector
    """(trial): its first step on the session's clock."""
    warning: str


def _particles(snapshot: Snapshot, asked: int | None) -> int:
    return particle_count(snapshot.spec, asked or (None if snapshot.family.counts else _PARTICLES))


def _cost(
    snapshot: Snapshot, new: Trials, steps: int, filters: int | None, particles: int | None, padded: bool, **_: Any
) -> Cost:
    filters = sample_size(snapshot, filters, FEWEST_FILTERS)
    filtering = _particles(snapshot, particles) * filtered_step(snapshot)
    predicting = PATHS * REPEATS * min(steps, int(new.lengths.max())) * simulated_step(snapshot)
    values = steps_held(new.lengths, padded) * (new.n_channels + 1)
    return Cost(values, filters * new.n_steps * (filtering + predicting), "new", "filters")


@query(Prediction, _cost, verbs=("POST",), table=True, like=ScoreOptions)
def predict(
    snapshot: Snapshot,
    new: Any,
    steps: Steps = 1,
    depth: Index | None = None,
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
        depth: Step ahead with the dynamics of the nodes at this depth; 0 is the root. The filters use the whole tree.
        filters: Posterior draws to average over, each with its own particle filter. As many as chains, unless given.
        particles: In each filter. 8 for Gaussian channels and 512 for counts, unless given.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    check_size((steps_held(trials.lengths, padded), trials.n_channels), "new")
    pool = pool_of(snapshot, chains)
    drawn = sample(snapshot, pool, filters := sample_size(snapshot, filters, FEWEST_FILTERS))
    depth, particles = nodes_at(pool.tree, depth)[0], _particles(snapshot, particles)
    whole, coarse = drawn.parameters(snapshot), at_depth(snapshot, pool, drawn, depth)
    trials, drift = snapshot.store.drift.apart(trials, causal=True)
    y, escaped = np.full((trials.n_steps, trials.n_channels), np.nan), np.full(trials.n_steps, np.nan)
    most, long_enough = np.tile(ceiling(snapshot), (trials.n_steps, 1)), {}
    for begin, end in pairwise(trials.offsets):
        if end - begin > steps:
            own: dict[str, Any] = {"values": trials.values[begin:end], "input_values": trials.input_values[begin:end]}
            long_enough[begin] = replace(trials, lengths=np.array([end - begin]), **own)
            most[begin:end] = np.fmax(most[begin:end], np.fmax.accumulate(own["values"]))
            y[begin + steps : end] = escaped[begin + steps : end] = 0
    known = trials.input_values, most, np.nan_to_num(np.asarray(drift.values))
    # One draw at a time, since a filter leaves several values for every step and channel.
    for index, spec in enumerate(drawn.specs(snapshot)):
        predictor = Predictor([spec], coarse[index][None], ranges_of(snapshot, drawn.chain[[index]]), *known)
        filtering = replace(predictor, draws=whole[index][None])
        for begin, trial in long_enough.items():
            times = np.arange(trial.n_steps - steps)
            origins = filtered(filtering, trial, times, particles, [np.random.default_rng([seed, index])])[1]
            mean, outside = predictor.predict_last(origins._replace(steps=begin + times), steps, [seed, index, 1])
            y[begin + steps + times] += mean
            escaped[begin + steps + times] += outside
    lost = np.sum(np.isnan(y).any(1) & ~np.isnan(escaped))
    warning = f"At {lost} steps the filters overflowed, and the prediction is NaN." if lost else ""
    variables = {"y": (("channel",), y / filters), "escaped": ((), escaped / filters)}
    numbers, time = np.arange(trials.n_trials), np.arange(trials.lengths.max())
    attrs = {"steps": steps, "depth": depth, "filters": filters}
    return by_trial(snapshot, variables, trials, numbers, time, attrs, padded).assign(warning=warning)
