"""How deep the tree can be trusted: whether searches that shared nothing cut the steps as the fit does."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.agreement import ALIKE, agreement
from trslds.model.tree import Tree
from trslds.posterior.alignment.modes import modes
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.store.searches import (
    BEST,
    Found,
    found_names,
    independent_searches,
    read_found,
    rematch_name,
    rematches,
    start_name,
)


class Settling(NamedTuple):
    searches: list[Found]
    shares: Floats  # (search, depth): of the steps that are labelled as in the fit
    agrees: Bools  # (search, depth)
    as_good: Bools  # (search,): whether it fits about as well as the best
    doubted: Ints  # the steps that a third of the searches or more place otherwise, at the first depth in doubt

    @property
    def settled(self) -> Bools:
        """(depth,): most searches agree with the fit, and none that is as good disagrees."""
        most = self.agrees.sum(0) > max(len(self.searches) / 2, 1)
        return np.asarray((most & self.agrees[self.as_good].all(0)) | (np.arange(len(most)) == 0))


@remembered
def searches(snapshot: Snapshot) -> list[Found]:
    """Those that came before the chains. Where there were none, each chain made its own."""
    objects, steps = snapshot.store.objects, probe_steps(snapshot)
    if BEST in found_names(objects):
        again = rematches(objects)
        return [
            _rescored(found, again.get(rematch_name(name))) for name, found in independent_searches(objects).items()
        ]
    labels = (state_summary(snapshot, (chain,), steps).leaf_probability.argmax(1) for chain in snapshot.drawn)
    return [Found(snapshot.spec, steps, own) for own in labels]


def _rescored(found: Found, rematch: Found | None) -> Found:
    """With its rematch's score, unless that drifted to other leaves and so says nothing of these."""
    judged = rematch if rematch and agreement(rematch.labels, found.labels)[0] >= ALIKE else found
    return found._replace(score=judged.score, spread=judged.spread)


@remembered
def started_alike(snapshot: Snapshot, mode: int) -> tuple[int, ...]:
    """The chains that began in the same tree as the mode's, and so ought to agree with them."""
    if (best := read_found(snapshot.store.objects, BEST, with_state=False)) is None:
        return snapshot.drawn
    starts = {start_name(best, chain) for chain in modes(snapshot)[mode].chains}
    return tuple(chain for chain in snapshot.drawn if start_name(best, chain) in starts)


def _nodes(tree: Tree, leaves: Ints, depth: int) -> Ints:
    return np.asarray(tree.membership[tree.nodes_at(depth)].argmax(0)[leaves])


@remembered
def settling(snapshot: Snapshot, mode: int) -> Settling:
    tree, found = snapshot.tree, searches(snapshot) if snapshot.tree.n_gates else []
    kappas, depths = np.ones((len(found), tree.height + 1)), range(1, tree.height + 1)
    if not found:
        return Settling([], kappas, kappas > 0, np.empty(0, np.bool_), np.empty(0, np.int64))
    steps = found[0].steps
    ours = state_summary(snapshot, modes(snapshot)[mode].chains, steps).leaf_probability.argmax(1)
    alike = np.ones((*kappas.shape, len(steps)), np.bool_)
    for at, search in enumerate(found):
        own = search.spec.build_tree()
        for depth in depths:
            # Leaves are compared with leaves, however deep the other tree holds them.
            theirs = _nodes(own, search.labels, depth if depth < tree.height else own.height)
            kappas[at, depth], alike[at, depth] = agreement(_nodes(tree, ours, depth), theirs)
    best = max(found, key=lambda search: search.score)
    as_good = np.array([np.isnan(search.score) or search.ties_with(best) for search in found])
    result = Settling(found, alike.mean(2), kappas >= ALIKE, as_good, np.empty(0, np.int64))
    return result._replace(doubted=steps[alike[:, np.argmin(result.settled)].mean(0) <= 2 / 3])
