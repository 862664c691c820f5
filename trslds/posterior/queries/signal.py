"""Denoised traces and firing rates, with missing values filled in."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.inference.problem import Problem
from trslds.mcmc.paths import STORED_WARMUP
from trslds.model.state import State
from trslds.posterior.ceiling import ceiling, largest_counts
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import sample_size
from trslds.posterior.inference import Inference, ParameterDraws, Sweeps, paths_used
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost, inferred_step, swept_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply, Vector
from trslds.posterior.recordings.placing import one_at_a_time
from trslds.posterior.results import by_trial, check_size, steps_held
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials, times_in_trials

_VARIABLES, _FEWEST_DRAWS = 7, 16


class Signal(Reply):
    """With `padded=false`, the one axis `step` takes the place of trial and time."""

    y: Cube | Matrix
    """(trial, time, channel): the expected observation; for counts, a rate a bin."""
    y_lower: Cube | Matrix
    """(trial, time, channel)."""
    y_upper: Cube | Matrix
    """(trial, time, channel)."""
    start_time: Vector
    """(trial): its first step on the session's clock."""
    settled: bool
    warning: str


def _cost(snapshot: Snapshot, new: Trials | None, draws: int | None, sweeps: int, padded: bool, **_: Any) -> Cost:
    draws = sample_size(snapshot, draws, _FEWEST_DRAWS)
    data = snapshot.data if new is None else new
    values = _VARIABLES * steps_held(data.lengths, padded) * data.n_channels
    stored = min(draws, sum(min(count, paths_used(snapshot)) for count in snapshot.counts)) * (new is None)
    work = stored * (STORED_WARMUP + sweeps) * swept_step(snapshot) + (draws - stored) * inferred_step(snapshot, sweeps)
    return Cost(values, data.n_steps * work, "new", "sweeps")


@query(Signal, _cost, verbs=("GET", "POST"), table=True)
def signal(
    snapshot: Snapshot,
    new: Any = None,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    level: Level = 0.9,
    draws: ParameterDraws | None = None,
    sweeps: Sweeps = 20,
    seed: Index = 0,
    chains: OneOrMore | None = None,
    padded: bool = True,
) -> xr.Dataset:
    """Denoised traces or firing rates `y`, with `y_lower` and `y_upper`, for the fitted data or new data.

    Missing values and wholly missing channels are filled in. For Gaussian channels, `value_lower` and `value_upper`
    bound a measurement, noise and all, and `y_shared` is the part of `y` that the latent state explains. If the
    fit has a `drift`, `y_drift` is that part.

    Args:
        draws: Posterior draws of the parameters to average over. As many as there are chains, unless given.
        sweeps: Draws of the states under each.
    """
    if new is None and (inputs is not None or lengths is not None):
        raise InputError("inputs and lengths describe new data, but none were given", "new")
    trials = snapshot.store.trials if new is None else new_trials(snapshot, new, inputs, lengths)
    size = _VARIABLES, steps_held(trials.lengths, padded), trials.n_channels
    check_size(size, "new", "give padded=False, or " * (size[1] > 2 * trials.n_steps))
    draws, most = (
        sample_size(snapshot, draws, _FEWEST_DRAWS),
        np.maximum(ceiling(snapshot), largest_counts(snapshot.family, trials)),
    )
    inference = Inference(snapshot, pool_of(snapshot, chains), draws, sweeps, seed)
    found: dict[str, Floats] = {}
    for numbers, own in one_at_a_time(trials):
        steps = trials.offsets[numbers].repeat(own.lengths) + times_in_trials(own.lengths)
        detrended, drift = snapshot.store.drift.apart(own)
        expected = _expected_values(
            snapshot, inference.of(detrended, steps if new is None else None), level, most[:, None]
        )
        if snapshot.spec.drifts:
            offset = np.nan_to_num(np.asarray(drift.values))
            expected = {name: values + offset * (name != "y_shared") for name, values in expected.items()}
            expected["y_drift"] = offset
        for name, values in expected.items():
            if name not in found:
                found[name] = np.full((trials.n_steps, trials.n_channels), np.nan)
            found[name][steps] = values
    variables = {name: (("channel",), values) for name, values in found.items()}
    numbers, time = np.arange(trials.n_trials), np.arange(trials.lengths.max())
    attrs = {"level": level, "draws": draws, "sweeps": sweeps}
    return by_trial(snapshot, variables, trials, numbers, time, attrs, padded).assign(inference.verdict())


def _expected_values(
    snapshot: Snapshot, states: Iterable[tuple[int, Problem, State]], level: float, most: Floats
) -> dict[str, Floats]:
    """(step, channel) variables. Intervals take the signal as normal, which spares keeping its draws."""
    family, means, count = snapshot.family, dict[str, Any](), 0
    for count, (_, problem, state) in enumerate(states, 1):
        expected, noise = problem.emission.expected(state)
        terms = {"signal": expected, "y": np.minimum(family.mean(expected), most)}
        # Welford's update, since a mean may dwarf the spread about it.
        terms["variance"] = (count - 1) / count * (expected - means.get("signal", expected)) ** 2
        if noise is not None:
            freedom = state.noise.get("channel_freedom", np.inf)
            terms |= {
                "y_shared": problem.emission.signal(state),
                "noise": noise * stdtrit(freedom, (1 + level) / 2) ** 2,
            }
        means = {name: means.get(name, 0.0) + (term - means.get(name, 0.0)) / count for name, term in terms.items()}
    centre, reach = means["signal"], ndtri((1 + level) / 2) * np.sqrt(means["variance"])
    lower, upper = (np.minimum(family.mean(centre + side * reach), most) for side in (-1, 1))
    # The mean of a skewed rate can lie beyond its central interval.
    found = {"y": means["y"], "y_lower": np.minimum(lower, means["y"]), "y_upper": np.maximum(upper, means["y"])}
    if "noise" in means:
        reach = np.sqrt(reach**2 + means["noise"])
        found |= {"y_shared": means["y_shared"], "value_lower": centre - reach, "value_upper": centre + reach}
    return {name: values.T for name, values in found.items()}
