"""Whether animals, recordings or long trials share their leaves and their dynamics."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.recordings.alignment import alignment_cost
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.queries.states import node_chances, values_a_step
from trslds.posterior.recordings import own_dynamics
from trslds.posterior.recordings.groups import ANIMAL
from trslds.posterior.recordings.members import Members
from trslds.posterior.recordings.pinning import mixed_frames
from trslds.posterior.relating.words import SIGNIFICANT
from trslds.posterior.results import dataset, leaf_of_nodes, listed, node_name, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot
from trslds.recordings import RECORDING

MOST_UNITS = 64
# A node is one unit's own if that has so much of its time, and spends so many times as much of its own time there.
_NEARLY_ALL, _FAR_MORE = 0.8, 8
_NEAR_EMPTY, _MOST_NAMED = 0.005, 6


class Sharing(Reply):
    share: Matrix
    """(unit, node): the share of the node's time that is the unit's."""
    difference: Vector
    """(unit): how far its own dynamics lie from the shared ones, as a share of the flow."""
    p: Vector
    """(unit): for that difference, allowing for testing every unit."""
    warning: str
    """It names the nodes that belong almost wholly to one unit or one trial."""
    summary: str


class Units(NamedTuple):
    kind: str
    of_trial: Ints  # or -1
    names: NDArray[Any]

    @classmethod
    def of(cls, snapshot: Snapshot, unit: str | None = None) -> "Units":
        data, animals = snapshot.data, snapshot.annotations.get(ANIMAL)
        unit = ANIMAL if unit is None and animals and animals.per == "trial" and len(animals.labels) > 1 else unit
        if unit is not None:
            if (info := snapshot.annotation(unit, "unit")).per != "trial" or not info.labels:
                raise InputError(
                    f"unit needs an annotation with a label for each trial, which {unit!r:.100} is not", "unit"
                )
            return cls(unit, data.annotations.load(info).codes, np.array(info.labels))
        if len((members := Members.of(data)).names) > 1:
            return cls(RECORDING, members.of_trial, np.array(members.names))
        return cls("trial", np.arange(data.n_trials), np.arange(data.n_trials))

    def testable(self, lengths: Ints) -> Ints:
        """Those with enough steps, if there are several and not too many."""
        steps = np.bincount(self.of_trial + 1, lengths - 1, len(self.names) + 1)[1:]
        enough = np.flatnonzero(steps >= own_dynamics.FEWEST_STEPS)
        return enough if 1 < len(enough) <= MOST_UNITS else enough[:0]

    def name(self, at: int) -> str:
        name = self.names[at].item()
        return f"{self.kind} {f'“{name}”' if isinstance(name, str) else name}"


def _cost(snapshot: Snapshot, unit: str | None, **_: Any) -> Cost:
    data, spec, units = snapshot.data, snapshot.spec, Units.of(snapshot, unit)
    width, tested = spec.latent_dim + data.n_inputs + 1, len(units.testable(data.lengths))
    shuffling = own_dynamics.SHUFFLES * spec.leaves * spec.latent_dim * width * (own_dynamics.STRETCHES + width) // 8
    testing = own_dynamics.MOST_CHAINS * tested * (shuffling + own_dynamics.MOST_STEPS * width * (16 + width))
    work = data.n_steps * values_a_step(snapshot) * len(snapshot.drawn) + alignment_cost(snapshot).work + testing
    return Cost(len(units.names) * (spec.leaves + 2) + spec.leaves + 2, work)


@query(Sharing, _cost, table=Rows(("unit",)))
def sharing(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    unit: str | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each animal's `share` of each node's time, and the `difference` of its dynamics from the shared ones, with `p`.

    Args:
        unit: An annotation that labels the trials. Unless given, "animal" if there is such, or else the recordings
            if there are several, or else the trials.
    """
    pool, data, units = pool_of(snapshot, chains), snapshot.data, Units.of(snapshot, unit)
    (depth, nodes), trial = nodes_at(pool.tree, depth), np.arange(data.n_trials).repeat(data.lengths)
    of_trials, times = np.zeros((data.n_trials, len(nodes))), np.zeros((len(units.names) + 1, len(nodes)))
    for part, chance in node_chances(snapshot, pool, nodes, np.arange(data.n_steps)):
        np.add.at(of_trials, trial[part], chance)
    np.add.at(times, units.of_trial, of_trials)
    trials = Units("trial", np.arange(data.n_trials), np.arange(data.n_trials))
    lone = _lone_nodes(pool, nodes, trials, of_trials) | _lone_nodes(pool, nodes, units, times[:-1])
    (size, p), doubt = np.full((2, len(units.names)), np.nan), mixed_frames(snapshot, pool)
    if len(tested := units.testable(data.lengths)) and not doubt:
        owner = np.where(np.diff(trial, prepend=-1) == 0, units.of_trial[trial], -1)
        steps = [np.flatnonzero(owner == at) for at in tested]
        size[tested], p[tested] = own_dynamics.differences(snapshot, pool, steps, np.random.default_rng(seed))
    warning = " ".join([*lone.values()][:_MOST_NAMED])
    variables = {
        "share": (("unit", "node"), ratio(times[:-1], times[:-1].sum(0))),
        "difference": ("unit", size),
        "p": ("unit", p),
        "leaf": ("node", leaf_of_nodes(pool.tree)[nodes]),
        "warning": warning,
        "summary": f"{warning} {doubt or _of_dynamics(units, size, p)}".strip(),
    }
    attrs = provenance(snapshot, pool) | {"depth": depth, "unit": units.kind}
    return dataset(snapshot, variables, {"unit": units.names, "node": nodes}, attrs)


def _lone_nodes(pool: Pool, nodes: Ints, units: Units, times: Floats) -> dict[int, str]:
    """A sentence for each node that is one unit's own, from the (unit, node) time in each."""
    found, lengths = {}, times.sum(1)
    for node, own in zip(nodes.tolist(), times.T, strict=True):
        at, total = int(own.argmax()), own.sum()
        others = lengths.sum() - lengths[at]
        far_more = own[at] * others > _FAR_MORE * (total - own[at]) * lengths[at] + 1e-6 * lengths.sum() ** 2
        if total > _NEAR_EMPTY * lengths.sum() and own[at] > _NEARLY_ALL * total and far_more:
            found[node] = (
                f"{node_name(pool.tree, node).capitalize()} belongs almost wholly to {units.name(at)}, which has "
                f"{own[at] / total:.0%} of its time, so it is no finding about the others."
            )
    return found


def _of_dynamics(units: Units, size: Floats, p: Floats) -> str:
    if np.isnan(p).all():
        return (
            f"Whether the dynamics are shared cannot be tested: that takes 2 to {MOST_UNITS} animals, recordings or "
            f"trials of over {own_dynamics.FEWEST_STEPS} steps each."
        )
    if not (differing := [at for at in np.argsort(-size).tolist() if p[at] < SIGNIFICANT]):
        return f"No {units.kind} departs clearly from the shared dynamics (p = {np.nanmin(p):.2g} at the least)."
    named = [f"{size[at]:.0%} in {units.name(at)} (p = {p[at]:.2g})" for at in differing[:_MOST_NAMED]]
    more = f" So would those of {len(differing) - _MOST_NAMED} more." * (len(differing) > _MOST_NAMED)
    return f"The dynamics are not wholly shared: separate ones would change the flow by {listed(named)}.{more}"
