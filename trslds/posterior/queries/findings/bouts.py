"""The unbroken runs of the most probable node."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.queries.arguments import Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.queries.states import node_chances, values_a_step
from trslds.posterior.results import dataset, leaf_of_nodes, nodes_at, provenance, time_unit
from trslds.posterior.snapshot import Snapshot, indices
from trslds.trials import times_in_trials

_VALUES_A_BOUT = 12


class Bouts(Reply):
    trial: list[int]
    """(bout)."""
    start: Vector
    """(bout): from the trial's own zero, in `attrs.time_unit`."""
    start_lower: Vector
    """(bout): the interval for the switch into it, on the clock of `start`."""
    start_upper: Vector
    """(bout)."""
    start_time: Vector
    """(bout): the same moment on the session's clock."""
    duration: Vector
    """(bout), in `attrs.time_unit`."""
    node: list[int]
    """(bout)."""
    leaf: list[int]
    """(bout): the node's number as a leaf, or -1."""
    complete: list[bool]
    """(bout): false if it touches either end of its trial, and so may have lasted longer."""


def _cost(snapshot: Snapshot, trials: list[int] | None, **_: Any) -> Cost:
    """One draw switches about as often as the most probable leaf does, or more often."""
    lengths = snapshot.data.lengths[indices(trials, snapshot.data.n_trials, "trial")]
    snapshot.require_draws()
    (moves,) = snapshot.read(["transitions"], snapshot.drawn[0], np.array([0]))["transitions"]
    count = len(lengths) + int((moves.sum() - moves.trace()) * lengths.sum() / snapshot.data.n_steps)
    reading = int(lengths.sum()) * values_a_step(snapshot) * len(snapshot.drawn)
    return Cost(_VALUES_A_BOUT * count, _VALUES_A_BOUT * count + reading, "trials")


@query(Bouts, _cost, table=Rows(("bout",)))
def bouts(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    trials: OneOrMore | None = None,
    level: Level = 0.9,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each unbroken run of the most probable node at `depth`: its `trial`, `start`, `duration` and `node`.

    Args:
        level: The probability that the switch into a bout lies between `start_lower` and `start_upper`.
    """
    data, pool = snapshot.data, pool_of(snapshot, chains)
    depth, nodes = nodes_at(pool.tree, depth)
    shown = indices(trials, data.n_trials, "trial")
    lengths = data.lengths[shown]
    trial, time = shown.repeat(lengths), times_in_trials(lengths)
    steps = data.offsets[trial] + time
    place, sureness = np.empty(len(steps), np.int64), np.empty(len(steps))
    chances = np.empty((len(steps), len(nodes)), np.float16)
    for part, chance in node_chances(snapshot, pool, nodes, steps):
        place[part], sureness[part], chances[part] = chance.argmax(1), chance.max(1), chance
    node = nodes[place]

    first = np.flatnonzero((time == 0) | (np.diff(node, prepend=-1) != 0))
    spans, (step, unit) = np.diff(first, append=len(steps)), time_unit(snapshot)
    lower, upper = (np.where(time[first] > 0, time[at], 0) for at in _switch_interval(chances, place, first, level))
    columns = {
        "trial": trial[first],
        "start": data.origins[trial[first]] + step * time[first],
        "duration": step * spans,
        "node": node[first],
        "leaf": leaf_of_nodes(pool.tree)[node[first]],
        "start_step": time[first],
        "steps": spans,
        "probability": np.add.reduceat(sureness, first) / spans,
        "complete": (time[first] > 0) & (time[first] + spans < data.lengths[trial[first]]),
        "start_time": data.start_times[trial[first]] + step * time[first],
        "start_lower": data.origins[trial[first]] + step * lower,
        "start_upper": data.origins[trial[first]] + step * upper,
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "time_unit": unit, "level": level}
    return dataset(snapshot, {name: ("bout", column) for name, column in columns.items()}, {}, attrs)


def _switch_interval(chances: NDArray[np.float16], place: Ints, first: Ints, level: float) -> tuple[Ints, Ints]:
    """The earliest and latest step of each switch, given that it happens, from (step, node) probabilities.

    The new node's probability rises from its lowest in the bout before to its highest in this one. That rise is the
    distribution function of the switch's time.
    """
    steps, tail = np.arange(len(place)), (1 - level) / 2
    bout = np.searchsorted(first, steps, "right") - 1
    following = (bout + 1) % len(first)
    own, coming = (chances[steps, node].astype(np.float64) for node in (place, place[first][following]))
    low, high = np.roll(np.minimum.reduceat(coming, first), 1), np.maximum.reduceat(own, first)
    margin = tail * (high - low).clip(0)
    not_yet = np.maximum.reduceat(np.where(coming <= (low + margin)[following], steps, -1), first)
    done = np.minimum.reduceat(np.where(own >= (high - margin)[bout], steps, len(steps)), first)
    return np.minimum(np.roll(not_yet, 1) + 1, first), done
