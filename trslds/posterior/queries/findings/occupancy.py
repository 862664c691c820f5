"""Each node's share of the trials at each time, by condition."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Cube, Reply
from trslds.posterior.queries.states import node_chances, values_a_step
from trslds.posterior.recordings.pinning import mixed_frames
from trslds.posterior.results import check_size, dataset, leaf_of_nodes, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot
from trslds.trials import times_in_trials

_RANGES = 3


class Occupancy(Reply):
    occupancy: Cube
    """(label, time, node): the node's mean probability over the trials."""
    occupancy_se: Cube
    """(label, time, node): its standard error across them."""
    n_trials: list[list[int]]
    """(label, time): the trials that are running then."""
    warning: str


def conditions(snapshot: Snapshot, name: str | None) -> tuple[Ints, NDArray[Any]]:
    """Each trial's condition or -1, and the conditions' labels. Values are cut into thirds."""
    if name is None:
        return np.zeros(snapshot.data.n_trials, np.int64), np.array(["all"])
    if (info := snapshot.annotation(name, "annotation")).per != "trial":
        raise InputError(
            f"{name!r:.100} changes within trials, so cannot sort them; ask `relate` about it", "annotation"
        )
    annotation = snapshot.data.annotations.load(info)
    if annotation.labels is not None:
        return annotation.codes, np.array(annotation.labels)
    values, codes = annotation.numbers, np.full(len(annotation), -1)
    known = values[~np.isnan(values)]
    edges = np.quantile(known, np.arange(1, _RANGES) / _RANGES) if len(known) else known
    codes[~np.isnan(values)] = np.unique(np.searchsorted(edges, known), return_inverse=True)[1]
    parts = (values[codes == code] for code in range(codes.max() + 1))
    return codes, np.array([f"{part.min():.4g} to {part.max():.4g}" for part in parts])


def _reach(snapshot: Snapshot, stop: int | None) -> tuple[Ints, int]:
    """Each trial's steps before `stop`, once they are lined up, and the steps that they span together."""
    data, shifts = snapshot.data, snapshot.data.lineup.shifts
    width = int(min((shifts + data.lengths).max(), stop or np.inf))
    return np.clip(width - shifts, 0, data.lengths), width


def _cost(snapshot: Snapshot, annotation: str | None, stop: int | None, **_: Any) -> Cost:
    groups = 1 if annotation is None else len(snapshot.annotation(annotation, "annotation").labels) or _RANGES
    lengths, width = _reach(snapshot, stop)
    values = groups * width * (2 * snapshot.spec.leaves + 1)
    return Cost(values, values + int(lengths.sum()) * values_a_step(snapshot) * len(snapshot.drawn), "stop")


@query(Occupancy, _cost, table=Rows(("label", "time")))
def occupancy(
    snapshot: Snapshot,
    annotation: str | None = None,
    depth: Index | None = None,
    *,
    stop: Index | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each node's `occupancy` over the time in a trial, for the trials of each condition.

    The trials are lined up by their times, and `time` counts steps from the earliest one's start.

    Args:
        annotation: One with a label or a value for each trial. Unless given, all trials are taken together.
        stop: The time step to stop before.
    """
    pool, data = pool_of(snapshot, chains), snapshot.data
    (depth, nodes), (codes, labels) = nodes_at(pool.tree, depth), conditions(snapshot, annotation)
    if stop == 0:
        raise InputError("stop must be above 0", "stop")
    lengths, (shifts, origin) = _reach(snapshot, stop)[0] * (codes >= 0), data.lineup
    shape = (len(labels), int((shifts + lengths)[lengths > 0].max(initial=1)), len(nodes))
    check_size((2, *shape), "stop")
    time = times_in_trials(lengths)
    cells = (codes * shape[1] + shifts).repeat(lengths) + time
    sums, squares = np.zeros((2, shape[0] * shape[1], shape[2]))
    for part, chance in node_chances(snapshot, pool, nodes, data.offsets[:-1].repeat(lengths) + time):
        np.add.at(sums, cells[part], chance)
        np.add.at(squares, cells[part], chance**2)
    count = np.bincount(cells, minlength=len(sums))[:, None]
    mean, square = ratio(np.stack([sums, squares]), count.astype(np.float64))
    error = np.sqrt((square - mean**2).clip(0) / np.where(count > 1, count - 1, np.nan))
    variables = {
        "occupancy": (("label", "time", "node"), mean.reshape(shape)),
        "occupancy_se": (("label", "time", "node"), error.reshape(shape)),
        "n_trials": (("label", "time"), count.reshape(shape[:2])),
        "leaf": ("node", leaf_of_nodes(pool.tree)[nodes]),
        "warning": mixed_frames(snapshot, pool),
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "annotation": annotation or "", "origin": origin}
    return dataset(snapshot, variables, {"label": labels, "time": np.arange(shape[1]), "node": nodes}, attrs)
