"""The response to a kick or a pulse of input, against paths that meet the same noise without it."""

from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.rollout import Rollout
from trslds.options import Number
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.consensus.sample import MOST_CHAINS, sample
from trslds.posterior.estimates import Summarised, median, with_interval
from trslds.posterior.inputs import mean_input
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import AnyPoint, AnyVector, Horizon, Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost, simulated_step
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.ranges import own_ranges, ranges_of
from trslds.posterior.results import check_size, dataset, provenance
from trslds.posterior.snapshot import Snapshot, indices

_AXES = {"x": ("step", "latent"), "y": ("step", "channel"), "occupancy": ("step", "leaf"), "distance": ("step",)}
_WORTH_A_WARNING = 0.05


class Response(Reply):
    """Each variable but `escaped` has a `_lower` and an `_upper`."""

    x: Matrix
    """(step, latent): the mean change in the state."""
    y: Matrix
    """(step, channel): the mean change in the expected observation."""
    occupancy: Matrix
    """(step, leaf): the change in each leaf's probability."""
    distance: Vector
    """(step): the median distance between matched paths, in standard deviations of the state."""
    escaped: Vector
    """(step): the share of the perturbed paths that are far beyond the fitted states."""
    warning: str


class _Starts(NamedTuple):
    steps: Ints | None  # (path,), among the data's, unless the user gave a state
    inputs: Floats  # (path, 1 + step, input)


def _width(snapshot: Snapshot) -> int:
    return snapshot.spec.latent_dim + snapshot.data.n_channels + snapshot.spec.leaves + 1


def _cost(snapshot: Snapshot, steps: int, paths: int, **_: Any) -> Cost:
    work = 2 * MOST_CHAINS * paths * (steps + 1) * simulated_step(snapshot)
    return Cost((steps + 1) * (3 * _width(snapshot) + 1), work, "steps")


@query(Response, _cost, table=Rows(("step",)))
def perturb(
    snapshot: Snapshot,
    steps: Horizon = 30,
    *,
    kick: AnyPoint | None = None,
    pulse: AnyVector | None = None,
    duration: Horizon = 1,
    time: Index | None = None,
    trials: OneOrMore | None = None,
    state: AnyPoint | None = None,
    level: Level = 0.9,
    paths: Annotated[int, Field(ge=2, le=10_000), Number] = 128,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """How a `kick` or a `pulse` changes `x`, `y` and each leaf's `occupancy`, against matched paths without it.

    Args:
        steps: How far to follow the response.
        kick: What is added to the latent state at step 0. Without a pulse, one standard deviation along the first
            axis, unless given.
        pulse: What is added to each input, from step 1 on.
        duration: The steps that the pulse lasts.
        time: The step of the trials at which to perturb them. At steps from all over them, unless given.
        state: A latent state to start from, in place of the fitted ones, with the inputs at their mean.
        paths: Pairs of paths under each of 64 posterior draws.
    """
    latent, rng = snapshot.spec.latent_dim, np.random.default_rng(seed)
    check_size((max(paths, MOST_CHAINS), steps + 1, _width(snapshot) + snapshot.data.n_inputs), "steps")
    if state is not None and not (time is None and trials is None):
        raise InputError("give a state to start from, or a time and trials, but not both", "state")
    if pulse is None and duration > 1:
        raise InputError("duration applies to a pulse, but none was given", "duration")
    pool, at = pool_of(snapshot, chains), _vector(state, latent, "state", "latent dimensions")
    push, drive = (
        _vector(kick, latent, "kick", "latent dimensions"),
        _vector(pulse, snapshot.data.n_inputs, "pulse", "inputs"),
    )
    if kick is None and pulse is None:
        push[0] = extent(snapshot).scale[0]
    added = np.outer(np.isin(np.arange(steps + 1), np.arange(1, duration + 1)), drive)
    starts = _Starts(None, np.broadcast_to(mean_input(snapshot), (paths, *added.shape)))
    if state is None:
        starts = _fitted_starts(snapshot, indices(trials, snapshot.data.n_trials, "trial"), time, paths, steps, rng)
    drawn, responses = sample(snapshot, pool, MOST_CHAINS, by_votes=False), []
    draws = drawn.parameters(snapshot)
    for chain in np.unique(drawn.chain).tolist():
        x, z = np.tile(at, (paths, 1)), np.full(paths, -1)
        if starts.steps is not None:
            fitted = snapshot.store.paths(chain, starts.steps)
            x, z = fitted.x[-1], np.where(np.isin(starts.steps, snapshot.data.offsets), -1, fitted.z[-1])
        for draw in np.flatnonzero(drawn.chain == chain).tolist():
            plain, moved = (
                _run(snapshot, pool, chain, draws[[draw]], first, z, inputs, np.random.default_rng([seed, draw]))
                for first, inputs in ((x, starts.inputs), (x + push, starts.inputs + added))
            )
            responses.append(_response(snapshot, plain, moved))
    variables: dict[str, Any] = {}
    for name, axes in _AXES.items():
        values = np.array([each[name] for each in responses])
        values[~np.isfinite(values)] = np.nan
        variables |= with_interval(name, axes, Summarised(median(values), values), level)
    escaped, warning = np.mean([each["escaped"] for each in responses], 0), ""
    if escaped.max() > _WORTH_A_WARNING:
        warning = f"Up to {escaped.max():.0%} of the perturbed paths leave the range of the fitted states."
    variables |= {"escaped": ("step", escaped), "kick": ("latent", push), "warning": warning}
    attrs = provenance(snapshot, pool) | {"level": level, "paths": paths * MOST_CHAINS}
    return dataset(snapshot, variables, {"step": np.arange(steps + 1)}, attrs)


def _vector(given: Any, size: int, field: str, of: str) -> Floats:
    if given is not None and len(given) != size:
        raise InputError(f"{field} has {len(given)} values, but the fit has {size} {of}", field)
    return np.zeros(size) if given is None else np.array(given, np.float64)


def _fitted_starts(
    snapshot: Snapshot, trials: Ints, time: int | None, paths: int, steps: int, rng: np.random.Generator
) -> _Starts:
    """Each path goes on under its trial's own inputs, whose last values are held past its end."""
    data, lengths = snapshot.data, snapshot.data.lengths[trials]
    if time is None:
        trials = rng.choice(trials, paths, p=lengths / lengths.sum())
    elif time >= lengths.max():
        raise InputError(f"time is {time}, but the longest of these trials has {lengths.max()} steps", "time")
    else:
        trials = np.resize(rng.permutation(trials[lengths > time]), paths)
    first = data.offsets[trials] + (rng.integers(data.lengths[trials]) if time is None else time)
    later = np.minimum(first[:, None] + np.arange(steps + 1), data.offsets[trials + 1, None] - 1)
    inputs = data.input_values(later.ravel()) if data.n_inputs else np.empty(0)
    return _Starts(first, inputs.reshape(*later.shape, data.n_inputs))


def _run(
    snapshot: Snapshot,
    pool: Pool,
    chain: int,
    p: Parameters,
    x: Floats,
    z: Ints,
    inputs: Floats,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Under one draw: the (path, step, latent) states, and means over the paths."""
    interruption.check()
    member = pool.members[chain]
    rollout = Rollout.of([member.tree], p, ranges_of(snapshot, [chain]))
    xs, zs, outside, _ = rollout.run(np.zeros(len(x), np.int64), x, z, inputs[:, 1:], rng)
    xs = np.concatenate([x[:, None], xs], 1)
    y = np.minimum(snapshot.family.mean(signal_of(p[0], xs, inputs)), ceiling(snapshot)).mean(0)
    # A kick cannot change the leaf that led up to it.
    occupancy = np.pad(member.counted[zs].mean(0), ((1, 0), (0, 0)))
    escaped = np.logical_or.accumulate(np.column_stack([own_ranges(snapshot, chain).outside(x), outside]), 1)
    return {"x": xs, "y": y, "occupancy": occupancy, "escaped": escaped.mean(0)}


def _response(snapshot: Snapshot, plain: dict[str, Floats], moved: dict[str, Floats]) -> dict[str, Floats]:
    region, change = extent(snapshot), {name: moved[name] - plain[name] for name in plain}
    return change | {
        "x": change["x"].mean(0),
        "distance": np.median(np.linalg.norm(change["x"] / region.scale, axis=2), 0),
        "escaped": moved["escaped"],
    }
