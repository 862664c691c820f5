"""How the nodes at a depth relate to an annotation."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from trslds.annotations import Annotation
from trslds.arrays import Floats
from trslds.options import Number
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.queries.states import node_chances, values_a_step
from trslds.posterior.recordings.groups import ANIMAL, units_of
from trslds.posterior.recordings.pinning import mixed_frames
from trslds.posterior.relating import drift, null
from trslds.posterior.relating.comparison import MOST_STEPS, MOST_WINDOWS, Comparison, Source, compare
from trslds.posterior.relating.decoding import FOLDS
from trslds.posterior.relating.words import summary
from trslds.posterior.results import dataset, leaf_of_nodes, node_name, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot
from trslds.recordings import RECORDING

# What any shuffle costs, however small the data. It was measured.
_ANY_SHUFFLE = 4000
OF_THE_TEST = ("score", "chance", "p", "pairing_p", "drift_p", "untimed_score")
Shuffles = Annotated[int, Field(ge=19, le=100_000), Number]


class Tested(Reply):
    score: float | None
    """On held-out data: balanced accuracy for labels, and R² for values."""
    chance: float | None
    """The mean score when the annotation is paired falsely."""
    p: float | None
    """The larger of `pairing_p` and `drift_p`."""
    pairing_p: float | None
    """The share of the false pairings that score as well."""
    drift_p: float | None
    """How often unrelated things that drift as these do go together as closely."""
    summary: str
    """The finding in words."""


class Relation(Tested):
    """For labels it has `share` (node, label), and for values `mean` and `sd` (node)."""

    occupancy: Vector
    """(node): its share of the annotated steps."""


def _cost(snapshot: Snapshot, name: str, shuffles: int, **_: Any) -> Cost:
    return cost_of_test(snapshot, name, shuffles, snapshot.spec.leaves)


def cost_of_test(snapshot: Snapshot, name: str, shuffles: int, nodes: int) -> Cost:
    """With so many nodes, or latent axes."""
    info, data = snapshot.annotation(name, "name"), snapshot.data
    columns, features = max(len(info.labels), 1), nodes * (1 + MOST_WINDOWS)
    reading = data.n_steps * values_a_step(snapshot) * len(snapshot.drawn)
    if info.per == "step":
        each = (1 + null.can_swap(data.lengths)) * (min(data.n_steps, MOST_STEPS) + FOLDS * nodes * columns)
    else:
        each = data.n_trials * (4 + columns * (2 + features // 16))
    values = shuffles + nodes * (2 * columns + 2) + columns + 7
    rows, width = (data.n_trials, features) if info.per == "trial" else (min(data.n_steps, drift.MOST_BINS), nodes)
    each += rows * (4 + columns * (1 + width // 16))
    setting_up = rows * (columns + width) ** 2 // 16
    return Cost(values, values + reading + setting_up + shuffles * (_ANY_SHUFFLE + each), "shuffles")


@query(Relation, _cost, table=Rows(("node",), in_every_row=OF_THE_TEST))
def relate(
    snapshot: Snapshot,
    name: str,
    depth: Index | None = None,
    *,
    shuffles: Shuffles = 999,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """How the nodes at `depth` relate to an annotation: `share` or `mean`, and a held-out `score`, `chance` and `p`.

    Args:
        name: The annotation.
        shuffles: The false pairings behind `chance` and `p`, which cannot fall below 1 / (1 + shuffles).
    """
    pool, data = pool_of(snapshot, chains), snapshot.data
    annotation = data.annotations.load(snapshot.annotation(name, "name"))
    depth, nodes = nodes_at(pool.tree, depth)
    tally, likeliest = _Tally(annotation.by_step(data.lengths), len(nodes)), np.empty(data.n_steps, np.int64)
    for part, chance in node_chances(snapshot, pool, nodes, np.arange(data.n_steps)):
        likeliest[part] = chance.argmax(1)
        tally.add(part, chance)
    of_test, attrs = tested(snapshot, pool, name, annotation, likeliest, len(nodes), shuffles, seed)
    variables = {"leaf": ("node", leaf_of_nodes(pool.tree)[nodes])} | tally.variables()
    coords = {"node": nodes} | ({} if annotation.labels is None else {"label": np.array(annotation.labels)})
    found = dataset(snapshot, variables | of_test, coords, attrs | {"depth": depth})
    words = summary(found, [node_name(pool.tree, node) for node in nodes])
    return found.assign(summary=f"{words} {mixed_frames(snapshot, pool)}".strip())


def tested(
    snapshot: Snapshot,
    pool: Pool,
    name: str,
    annotation: Annotation,
    source: Source,
    width: int,
    shuffles: int,
    seed: int,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and attributes that say how well the nodes or the states tell the annotation."""
    units = units_of(snapshot, name, annotation)
    if (name in (RECORDING, ANIMAL) or units) and mixed_frames(snapshot, pool):
        # Frames that differ would tell the recordings apart by themselves.
        why = "it differs only between recordings, which do not share a frame"
        test = Comparison(np.nan, np.full(shuffles, np.nan), why)
    else:
        test = compare(annotation, source, width, snapshot.data.lengths, shuffles, seed, units)
    variables = {"score": test.score, "chance": test.null.mean(), "p": test.p, "null": ("shuffle", test.null)}
    variables |= {"pairing_p": test.pairing_p, "drift_p": test.drift_p}
    if annotation.per == "trial":
        variables["untimed_score"] = test.untimed_score
    measure = "R²" if annotation.labels is None else "balanced accuracy"
    attrs = {"annotation": name, "per": annotation.per, "measure": measure, "method": test.method}
    return variables, provenance(snapshot, pool) | attrs


class _Tally:
    """Sums over the annotated steps, each weighted by the node's probability."""

    def __init__(self, annotation: Annotation, n_nodes: int) -> None:
        self._annotation, known = annotation, annotation.numbers[~np.isnan(annotation.numbers)]
        # Squares about zero would lose the spread of values that lie far from it.
        self._centre = float(known.mean()) if len(known) else 0.0
        self._sums = np.zeros((n_nodes, 3 if annotation.labels is None else len(annotation.labels)))

    def add(self, part: slice, chance: Floats) -> None:
        numbers = self._annotation.numbers[part]
        numbers, chance = numbers[~np.isnan(numbers)], chance[~np.isnan(numbers)]
        if self._annotation.labels is None:
            self._sums += chance.T @ (numbers[:, None] - self._centre) ** np.arange(3)
        else:
            np.add.at(self._sums.T, numbers.astype(np.int64), chance)

    def variables(self) -> dict[str, Any]:
        sums = self._sums
        if self._annotation.labels is None:
            steps, (offset, square) = sums[:, 0], ratio(sums[:, 1:], sums[:, :1]).T
            own = {"mean": ("node", self._centre + offset), "sd": ("node", np.sqrt((square - offset**2).clip(0)))}
            return own | {"occupancy": ("node", ratio(steps, steps.sum()))}
        return {
            "share": (("node", "label"), ratio(sums, sums.sum(1, keepdims=True))),
            "label_occupancy": (("node", "label"), ratio(sums, sums.sum(0))),
            "label_share": ("label", ratio(sums.sum(0), sums.sum())),
            "occupancy": ("node", ratio(sums.sum(1), sums.sum())),
        }
