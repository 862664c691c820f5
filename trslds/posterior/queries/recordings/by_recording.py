"""Each recording's share of the time and dwell time in each node, side by side, and tests between groups."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.errors import InputError
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.recordings.alignment import alignment_cost
from trslds.posterior.queries.replies import Matrix, Reply
from trslds.posterior.queries.states import node_chances, values_a_step
from trslds.posterior.recordings.groups import SHUFFLES, Design
from trslds.posterior.recordings.members import Members
from trslds.posterior.recordings.pinning import pinning
from trslds.posterior.results import dataset, leaf_of_nodes, nodes_at, provenance, time_unit
from trslds.posterior.snapshot import Snapshot

_USUAL_LEVEL = 0.05


class ByRecording(Reply):
    occupancy: Matrix
    """(recording, node): the share of the time."""
    dwell: Matrix
    """(recording, node): the time in the node over the times that it was left, in `attrs.time_unit`."""
    exits: list[list[int]]
    """(recording, node)."""
    pinned: list[bool]
    """(recording): whether its nodes mean what the others' do."""
    warning: str


def _cost(snapshot: Snapshot, group: str | None, **_: Any) -> Cost:
    cells = len(Members.of(snapshot.data).names) * snapshot.spec.leaves
    reading = snapshot.data.n_steps * values_a_step(snapshot) * len(snapshot.drawn)
    reading += alignment_cost(snapshot).work
    return Cost(4 * cells + snapshot.spec.leaves, 4 * cells + reading + 2 * SHUFFLES * cells * (group is not None))


@query(ByRecording, _cost, table=Rows(("recording", "node")))
def by_recording(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    group: str | None = None,
    unit: str | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each recording's `occupancy` of each node and its `dwell` time there.

    With `group`, also `group_occupancy` and `group_dwell`, and `p_occupancy` and `p_dwell` for a difference between the
    groups. Those allow for testing every node. All four are NaN unless every recording in the groups is `pinned`.

    Args:
        group: An annotation with one label for each recording, such as its genotype.
        unit: One that names each recording's animal. Unless given, "animal" if there is such, or else each recording
            counts as an animal of its own.
    """
    if unit is not None and group is None:
        raise InputError("unit applies to a test between groups, but no group was given", "group")
    data, pool, members = snapshot.data, pool_of(snapshot, chains), Members.of(snapshot.data)
    design = None if group is None else Design.of(snapshot, members, group, unit)
    (depth, nodes), (step, in_unit), owner = nodes_at(pool.tree, depth), time_unit(snapshot), members.of_trial
    owner, node = owner.repeat(data.lengths), np.empty(data.n_steps, np.int64)
    shape = len(members.names), len(nodes)
    totals, stays, exits = np.zeros((3, *shape))
    for part, chance in node_chances(snapshot, pool, nodes, np.arange(data.n_steps)):
        np.add.at(totals, owner[part], chance)
        node[part] = chance.argmax(1)
    # A trial's end cuts a bout short, and is no exit.
    inner = np.setdiff1d(np.arange(data.n_steps), data.offsets[1:] - 1)
    np.add.at(stays, (owner[inner], node[inner]), 1)
    np.add.at(exits, (owner[inner], node[inner]), node[inner + 1] != node[inner])
    shares, dwell = ratio(totals, totals.sum(1, keepdims=True)), ratio(step * stays, exits)
    table = {"occupancy": shares, "dwell": dwell, "exits": exits.astype(np.int64)}
    variables: dict[str, Any] = {name: (("recording", "node"), values) for name, values in table.items()}
    variables["leaf"] = "node", leaf_of_nodes(pool.tree)[nodes]
    frames = pinning(snapshot, pool, 0)
    variables |= {"pinned": ("recording", frames.pinned), "warning": frames.warning}
    coords = {
        "recording": np.array(members.names if snapshot.recording is None else [snapshot.recording]),
        "node": nodes,
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "time_unit": in_unit}
    if design is not None:
        rng, comparable = np.random.default_rng(seed), bool(frames.pinned[design.weights.any(0)].all())
        of_shares, of_logs = (design.of_units(np.where(comparable, each, np.nan)) for each in (shares, np.log(dwell)))
        too_few = f"With so few animals, p cannot fall below {design.smallest_p:.2g}, however the groups differ."
        variables |= {
            "group_occupancy": (("group", "node"), design.means(of_shares)),
            "group_dwell": (("group", "node"), np.exp(design.means(of_logs))),
            "p_occupancy": ("node", design.p(rng, of_shares)),
            "p_dwell": ("node", design.p(rng, of_logs)),
            "n_units": ("group", design.sizes),
            "warning": f"{frames.warning} {too_few * (comparable and design.smallest_p >= _USUAL_LEVEL)}".strip(),
        }
        coords["group"], attrs["unit"] = design.labels, design.unit
    return dataset(snapshot, variables, coords, attrs)
