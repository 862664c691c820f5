"""What follows each trial's end, by simulating from draws of its last state and of the parameters."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.rollout import Rollout
from trslds.options import Number
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.consensus.sample import Sample, sample
from trslds.posterior.explained import fitted_drift
from trslds.posterior.inputs import input_schedule
from trslds.posterior.node_dynamics import at_depth
from trslds.posterior.queries.arguments import AnyInputs, Index, Level, OneOrMore, Steps
from trslds.posterior.queries.costs import Cost, simulated_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Reply
from trslds.posterior.ranges import ranges_of
from trslds.posterior.recordings.members import Members
from trslds.posterior.results import check_size, dataset, listed, named, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot, indices

# n paths cost (1 - R²) / n of R², so even the fewest cost little. The budget counts values over all trials.
_FEWEST_PATHS, _MOST_PATHS, _BUDGET = 250, 2000, 20_000_000
_MOST_DRAWS = 500
_VALUES_AT_ONCE = 1 << 20
_BY_CHANNEL = ("y", "y_lower", "y_median", "y_upper")


class Forecast(Reply):
    y: Cube
    """(trial, step, channel): the predictive mean."""
    y_median: Cube
    """(trial, step, channel)."""
    y_lower: Cube
    """(trial, step, channel)."""
    y_upper: Cube
    """(trial, step, channel)."""
    carried_away: list[bool]
    """(trial): whether so many paths leave the range of the fitted states that they shape the interval."""
    warning: str


def _usual_paths(snapshot: Snapshot, steps: int) -> int:
    affordable = _BUDGET // (snapshot.data.n_trials * steps * snapshot.data.n_channels)
    return int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))


def _cost(snapshot: Snapshot, steps: int, trials: list[int] | None, paths: int | None, **_: Any) -> Cost:
    rows = steps * (len(trials) if trials else snapshot.data.n_trials)
    values = rows * (len(_BY_CHANNEL) * snapshot.data.n_channels + 2)
    return Cost(values, rows * (paths or _usual_paths(snapshot, steps)) * simulated_step(snapshot), "steps")


@query(Forecast, _cost, verbs=("GET", "POST"), table=True)
def forecast(
    snapshot: Snapshot,
    steps: Steps = 30,
    depth: Index | None = None,
    *,
    inputs: AnyInputs | None = None,
    trials: OneOrMore | None = None,
    level: Level = 0.9,
    paths: Annotated[int, Field(ge=2, le=20_000), Number] | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """What follows each trial's end: the mean `y`, `y_median`, `y_lower` and `y_upper`.

    A path that leaves the range of the fitted states starts afresh. `escaped` gives the share that have done so, and
    `warning` says so. A fit with inputs needs their future values. A drift stays as it was at the trial's end.

    Args:
        steps: How far past each trial's end.
        depth: Step ahead with the dynamics of the nodes at this depth; 0 is the root. The leaves, unless given.
        inputs: Future inputs: (trial, step, input), (step, input) for all trials, or "mean" to hold them at their mean.
        level: The probability between `y_lower` and `y_upper`.
        paths: Simulated paths a trial. From 250 to 2,000, by the size of the data, unless given.
    """
    data = snapshot.data
    shown = indices(trials, data.n_trials, "trial")
    shape = (len(shown), steps, data.n_channels)
    check_size((len(_BY_CHANNEL), *shape), "steps")
    future = input_schedule(snapshot, inputs, len(shown), steps)
    paths = paths or _usual_paths(snapshot, steps)
    repeats = -(-paths // _MOST_DRAWS)
    draws = sample(snapshot, pool := pool_of(snapshot, chains), -(-paths // repeats))
    depth = nodes_at(pool.tree, depth)[0]
    forecaster = _Forecaster(snapshot, pool, draws, depth, repeats, level)
    last = draws.read(snapshot, ["x_last", "z_last"])
    noise_last, members = _last_noise(snapshot, draws) if snapshot.spec.lags else None, Members.of(data)
    values = {name: np.empty(shape) for name in _BY_CHANNEL}
    escaped = np.empty(shape[:2])
    for row, trial in enumerate(shown):
        # A trial of one step has no leaf yet. Its own stream gives a trial the same answer in any slice.
        z = last["z_last"][:, trial] if data.lengths[trial] > 1 else np.full(len(draws.draw), -1)
        out = {name: array[row] for name, array in (values | {"escaped": escaped}).items()}
        if noise_last is not None:
            forecaster.begin(noise_last[:, trial], members.channels[members.of_trial[trial]], int(data.lengths[trial]))
        forecaster.fill(out, last["x_last"][:, trial], z, future[row], np.random.default_rng([seed, trial]))
    drift = np.atleast_2d(fitted_drift(snapshot, data.offsets[shown + 1] - 1))
    for array in values.values():
        array += drift[:, None]
    carried_away = (escaped > (1 - level) / 2).any(1)
    variables = {
        **{name: (("trial", "step", "channel"), array) for name, array in values.items()},
        "escaped": (("trial", "step"), escaped),
        "carried_away": ("trial", carried_away),
        "warning": _warning(escaped, shown[carried_away], forecaster.culprits()),
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "level": level, "paths": repeats * len(draws.draw)}
    return dataset(snapshot, variables, {"trial": shown, "step": np.arange(1, steps + 1)}, attrs)


def _last_noise(snapshot: Snapshot, draws: Sample) -> Floats:
    """(draw, trial, lag, own channel). As stored: `Sample.read` would pad every trial to all the channels."""
    each = ((int(chain), draws.draw[draws.chain == chain]) for chain in np.unique(draws.chain))
    return np.concatenate([snapshot.store.as_stored(["noise_last"], [at], rows)["noise_last"][0] for at, rows in each])


class _Forecaster:
    """Simulates a few steps of one trial at a time, so that memory grows with neither."""

    def __init__(self, snapshot: Snapshot, pool: Pool, draws: Sample, depth: int, repeats: int, level: float) -> None:
        self._snapshot, self._members = snapshot, [pool.members[chain] for chain in draws.chain.tolist()]
        self._parameters = at_depth(snapshot, pool, draws, depth)
        self._rollout = Rollout.of(
            [member.tree for member in self._members], self._parameters, ranges_of(snapshot, draws.chain)
        )
        self._draw = np.arange(len(draws.draw)).repeat(repeats)  # of each path
        self._levels = {"y_lower": (1 - level) / 2, "y_median": 0.5, "y_upper": (1 + level) / 2}
        self._echoes: list[Echo] = []  # of the noise's mean, and of draws of it
        self._escapes = np.zeros((len(draws.draw), snapshot.spec.leaves), np.int64)

    def begin(self, noise: Floats, channels: Ints, elapsed: int) -> None:
        """Where the channels have lags, start a trial from each draw's (draw, lag, channel) last noise of its own."""
        past = np.zeros((len(noise), len(self._draw) // len(noise), noise.shape[1], self._snapshot.data.n_channels))
        past[..., channels] = noise[:, None, :, : len(channels)]
        self._echoes = [Echo(self._snapshot.family, self._parameters, past, elapsed) for _ in range(2)]

    def fill(self, out: dict[str, Floats], x: Floats, z: Ints, inputs: Floats, rng: np.random.Generator) -> None:
        """Write one trial's (step, ...) variables, from each draw's last state and leaf."""
        x, z, widening, escaped = x[self._draw], z[self._draw], None, np.zeros((len(self._draw), 1), np.bool_)
        width = max(self._snapshot.data.n_channels, x.shape[1], inputs.shape[1])
        at_once = max(1, _VALUES_AT_ONCE // (len(x) * width))
        for at in range(0, len(inputs), at_once):
            interruption.check()
            part = slice(at, at + at_once)
            xs, zs, outside, widening = self._rollout.run(self._draw, x, z, inputs[None, part], rng, widening=widening)
            before = np.column_stack([z, zs])
            x, z, escaped = xs[:, -1], zs[:, -1], np.logical_or.accumulate(np.hstack([escaped[:, -1:], outside]), 1)
            path, step = np.nonzero(np.diff(escaped))
            np.add.at(self._escapes, (self._draw[path], before[path, step]), 1)
            out["escaped"][part] = escaped[:, 1:].mean(0)
            for name, value in self._observe(xs, inputs[part], rng).items():
                out[name][part] = value

    def _observe(self, xs: Floats, inputs: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        family, p, (paths, steps, latent) = self._snapshot.family, self._parameters, xs.shape
        by_draw = xs.reshape(len(p.d), -1, latent)
        expected = family.mean(signal_of(p, by_draw, np.tile(inputs, (paths // len(p.d), 1))))
        expected = np.minimum(expected, ceiling(self._snapshot))
        by_path = expected.reshape(paths, steps, -1)
        if self._echoes:
            by_path = by_path + self._echoes[0].run(steps).reshape(by_path.shape)
        out = {"y": by_path.mean(0)}
        if family.largest == 1:
            out |= {name: (out["y"] > 1 - level) * 1.0 for name, level in self._levels.items()}
        else:
            drawn = (
                expected + self._echoes[1].run(steps, rng).reshape(expected.shape)
                if self._echoes
                else family.sample(rng, p, expected)
            )
            ordered = np.ascontiguousarray(drawn.reshape(paths, -1).T)
            ordered.sort()
            for name, level in self._levels.items():
                out[name] = ordered[:, int(np.clip(round(level * (paths + 1)), 1, paths)) - 1].reshape(steps, -1)
        return out

    def culprits(self) -> list[str]:
        """The leaves in which a tenth or more of the escaped paths last were."""
        paths = sum(own @ member.counted for own, member in zip(self._escapes, self._members, strict=True))
        return [f"leaf {leaf}" for leaf in np.flatnonzero(paths > self._escapes.sum() / 10)]


def _warning(escaped: Floats, carried_away: Ints, culprits: list[str]) -> str:
    """Silent while under one path in a hundred escapes."""
    if escaped.max() < 0.01:
        return ""
    where = f" ({listed(culprits)})" if culprits else ""
    text = (
        f"From step {escaped.any(0).argmax() + 1} on, up to {100 * escaped.max():.3g}% of a trial's paths leave "
        f"the range of the fitted states{where} and start afresh."
    )
    if len(carried_away):
        text += f" The later steps of {named('trial', 'trials', carried_away.tolist())} rest on that rule."
    return text
