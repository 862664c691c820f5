"""New trials from the fitted model, at any depth of the tree."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.rollout import Rollout
from trslds.options import Number
from trslds.posterior.ceiling import ceiling
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.estimates import densest, own_parameters, spaced
from trslds.posterior.inputs import input_schedule
from trslds.posterior.node_dynamics import of_chain
from trslds.posterior.queries.arguments import AnyInputs, AnyPoint, Estimate, Index, OneOrMore, Steps
from trslds.posterior.queries.costs import Cost, simulated_step
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Reply
from trslds.posterior.ranges import ranges_of
from trslds.posterior.results import check_size, dataset, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot


class Simulation(Reply):
    x: Cube
    """(trial, time, latent)."""
    z: list[list[int]]
    """(trial, time)."""
    y: Cube
    """(trial, time, channel)."""
    warning: str


def _cost(snapshot: Snapshot, steps: int, n_trials: int, **_: Any) -> Cost:
    values_a_step = snapshot.data.n_channels + snapshot.spec.latent_dim + 2
    return Cost(n_trials * steps * values_a_step, n_trials * steps * simulated_step(snapshot), "steps")


@query(Simulation, _cost, verbs=("POST",), table=True)
def simulate(
    snapshot: Snapshot,
    steps: Steps = 500,
    depth: Index | None = None,
    *,
    n_trials: Annotated[int, Field(ge=1, le=100_000), Number] = 1,
    noise: bool = True,
    initial_state: AnyPoint | None = None,
    inputs: AnyInputs = "mean",
    estimate: Estimate = "mean",
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """New trials `x`, `z` and `y`, under the central chain's dynamics at `depth`. They do not drift.

    Args:
        steps: The length of each simulated trial.
        n_trials: How many trials to simulate.
        noise: Without noise, each step takes the most probable node, and `y` is the expected observation.
        initial_state: The first latent state. The fitted trials' own first states in turn, unless given.
        inputs: (trial, time, input), (time, input) for all trials, or "mean" to hold them at their mean.
    """
    spec, count = snapshot.spec, n_trials
    check_size((count, steps, snapshot.data.n_channels + snapshot.data.n_inputs + spec.latent_dim), "steps")
    inputs = input_schedule(snapshot, inputs, count, steps)
    pool = pool_of(snapshot, chains)
    depth, nodes = nodes_at(pool.tree, depth)
    p, rng = _central_parameters(snapshot, pool, estimate, nodes), np.random.default_rng(seed)
    own, ranges = pool.members[pool.central].counted.argmax(0), ranges_of(snapshot, [pool.central])
    ranges = ranges._replace(**{name: getattr(ranges, name).take(own, 1) for name in ("shares", "means", "roots")})
    rollout = Rollout.of([pool.tree], p[None], ranges, depth)
    start = _start(snapshot, initial_state, count, pool)
    # Even a trial of one step needs a leaf to show, so one step is always run.
    drive = inputs[:, 1:] if steps > 1 else inputs
    xs, leaves, left, _ = rollout.run(
        np.zeros(count, np.int64), start, np.full(count, -1), drive, rng if noise else None
    )
    x = np.concatenate([start[:, None], xs], 1)[:, :steps]
    z = rollout.region[np.concatenate([leaves[:, :1], leaves], 1)[:, :steps]]
    y = np.minimum(snapshot.family.mean(signal_of(p, x, inputs)), ceiling(snapshot))
    if noise and spec.lags:
        y += Echo(snapshot.family, p, np.zeros((count, spec.lags, y.shape[2])), 0).run(steps, rng)
    elif noise:
        y = snapshot.family.sample(rng, p, y)
    escaped = np.pad(left, ((0, 0), (1, 0)))[:, :steps]
    warning = (
        f"At {100 * escaped.mean():.2g}% of the steps, the state would have left the fitted range, and starts afresh."
    )
    variables = {
        "x": (("trial", "time", "latent"), x),
        "z": (("trial", "time"), z),
        "y": (("trial", "time", "channel"), y),
        "escaped": (("trial", "time"), escaped),
        "warning": warning * bool(escaped.any()),
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "estimate": estimate}
    return dataset(snapshot, variables, {"time": np.arange(steps), "node": nodes}, attrs)


def _central_parameters(snapshot: Snapshot, pool: Pool, estimate: Estimate, nodes: Ints) -> Parameters:
    """Under the pool's names. A mean over several trees would be a model that no chain found."""
    chain, naming, latent = pool.central, pool.members[pool.central].naming, snapshot.spec.latent_dim
    own = own_parameters(snapshot, chain, estimate)[None].as_dict()
    values = {name: naming.apply(name, value).copy() for name, value in own.items()}
    if naming.kind == "reordering":
        values |= naming.reordered_gates(pool.tree, own["r"], own["V"])
    p = Parameters(**values)[0]
    if inner := tuple(node for node in nodes.tolist() if pool.tree.children[node]):
        rows = spaced(snapshot, (chain,))[chain] if estimate == "mean" else densest(snapshot, chain)
        weights = of_chain(snapshot, pool, inner, chain, rows)[0].mean(0)
        p.A[[*inner]], p.B[[*inner]], p.b[[*inner]] = weights[..., :latent], weights[..., latent:-1], weights[..., -1]
    return p


def _start(snapshot: Snapshot, initial_state: ArrayLike | None, n_trials: int, pool: Pool) -> Floats:
    """(trial, latent). The prior on first states is not used: most of it lies where no data taught the dynamics."""
    if initial_state is None:
        first = snapshot.data.offsets[np.arange(n_trials) % snapshot.data.n_trials]
        return snapshot.store.summary(pool.central, first).x_mean
    if np.size(initial_state) != snapshot.spec.latent_dim:
        given, latent = np.size(initial_state), snapshot.spec.latent_dim
        raise InputError(f"initial_state has {given} values for {latent} latent dimensions", "initial_state")
    return np.tile(np.asarray(initial_state, np.float64), (n_trials, 1))
