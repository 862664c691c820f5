"""The chains that an answer rests on, with the central tree that stands for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.model.agreement import ALIKE
from trslds.model.tree import Tree
from trslds.posterior.consensus.relabelling import Relabelling, best_symmetry
from trslds.posterior.consensus.screening import log_likelihoods, worth_pooling
from trslds.posterior.consensus.voting import Labellings, consensus, contingency, destinations, partners
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import OneOrMore
from trslds.posterior.snapshot import NoDrawsError, Snapshot, indices, remembered_of_whole
from trslds.spec import Spec

_MOST_STEPS = 1 << 14


class Member(NamedTuple):
    """How one chain's tree lies against the central one."""

    tree: Tree
    naming: Relabelling  # one to one, for its draws
    counted: Floats  # (own leaf, leaf): 1 at the leaf that its steps count towards
    twins: Ints  # (node,): its own node of much the same steps, or -1
    agreement: float  # the share of the steps that it labels as the pool does


@dataclass(frozen=True, eq=False)
class Pool:
    chains: tuple[int, ...]
    independent: tuple[int, ...]  # without those that began in the same tree as an earlier one
    votes: dict[int, int]  # what each chain's draws weigh in states and predictions
    central: int
    tree: Tree
    labels: Ints  # at the `compared_steps`
    members: dict[int, Member]  # in the whole fit's pool, the chains that were left out too

    def found_by(self, nodes: Sequence[int]) -> int:
        """How many independent chains have all these nodes."""
        return sum(bool((self.members[chain].twins[[*nodes]] >= 0).all()) for chain in self.independent)

    @property
    def support(self) -> Floats:
        """(node,). One chain cannot show any, but every tree has a root."""
        count = len(self.independent)
        return np.array(
            [1.0, *(self.found_by([node]) / count if count > 1 else np.nan for node in range(1, self.tree.n_nodes))]
        )

    @property
    def shares(self) -> Floats:
        """(node,): of the steps at which it is the most probable."""
        return self.tree.membership @ np.bincount(self.labels, minlength=self.tree.n_leaves) / len(self.labels)

    def some(self, most: int) -> tuple[int, ...]:
        """Evenly spread chains, for work that is too costly to do for each of hundreds."""
        return self.chains[:: -(-len(self.chains) // most)]


def compared_steps(snapshot: Snapshot) -> Ints:
    steps = probe_steps(snapshot)
    return steps if len(steps) <= _MOST_STEPS else np.sort(np.random.default_rng(0).permutation(steps)[:_MOST_STEPS])


@remembered_of_whole
def _labellings(snapshot: Snapshot) -> Labellings:
    steps = compared_steps(snapshot)
    labels, chances = np.empty((2, len(snapshot.drawn), len(steps)), np.uint8)
    for at, chain in enumerate(snapshot.drawn):
        probability = snapshot.store.leaf_probability(chain, steps)
        labels[at], chances[at] = probability.argmax(1), np.ceil(100 * probability.max(1))
    trees = tuple(snapshot.store.tree(chain) for chain in snapshot.drawn)
    # That of counts errs against the chains that use more of their leaves, so it must not rank them.
    scores = np.where(snapshot.family.counts, np.nan, log_likelihoods(snapshot)[0])
    return Labellings(trees, labels, chances, scores[[*snapshot.drawn]])


def labellings(snapshot: Snapshot, chains: Sequence[int]) -> Labellings:
    places = np.searchsorted(snapshot.drawn, chains)
    return _labellings(snapshot).of(places)


def spec_of(snapshot: Snapshot, chain: int) -> Spec:
    """With the chain's own tree."""
    return (
        snapshot.spec.but(tree=pool_of(snapshot).members[chain].tree.parents)
        if snapshot.spec.tree == "auto"
        else snapshot.spec
    )


def named_chains(snapshot: Snapshot, chains: OneOrMore | None) -> tuple[int, ...]:
    """Those that a query names, or else all that have draws."""
    named = indices(chains, len(snapshot.counts), "chain").tolist()
    snapshot.require_draws()
    if chains is not None and (idle := [chain for chain in named if not snapshot.counts[chain]]):
        raise NoDrawsError(f"chain {idle[0]} has no draws yet", "chains")
    return tuple(chain for chain in named if snapshot.counts[chain])


def pool_of(snapshot: Snapshot, chains: OneOrMore | None = None) -> Pool:
    """Of the chains that a query names, or else of all that are worth pooling."""
    named = named_chains(snapshot, chains)
    return _pool(snapshot, None if chains is None else tuple(sorted(named)))


@remembered_of_whole
def _pool(snapshot: Snapshot, named: tuple[int, ...] | None) -> Pool:
    chains, leaves = named or worth_pooling(snapshot), snapshot.spec.leaves
    pooled, any_order = labellings(snapshot, chains), not snapshot.spec.recurrent and not snapshot.data.n_inputs
    central, labels = consensus(pooled)
    # Leaves keep their numbers, as far as the tree allows, when chains are added or only some are asked for.
    tree, like = (
        pooled.trees[central],
        contingency(_pool(snapshot, None).labels if named else pooled.labels[0], labels, leaves),
    )
    order = partners(like) if any_order else best_symmetry(tree, like)
    labels, members = np.argsort(order)[labels], {}
    everyone = labellings(snapshot, named or snapshot.drawn)
    for chain, own_tree, own in zip(named or snapshot.drawn, everyone.trees, everyone.labels, strict=True):
        table = contingency(own, labels, leaves)
        own_leaves = order if chain == chains[central] else partners(table.T)
        goes_to = np.argsort(order) if chain == chains[central] else destinations(table)
        naming, agreement = Relabelling.between(tree, own_tree, own_leaves, any_order), np.mean(goes_to[own] == labels)
        members[chain] = Member(
            own_tree, naming, np.eye(leaves)[goes_to], _twins(tree, own_tree, table), float(agreement)
        )
    independent = tuple(chain for chain in chains if chain == chains[0] or chain >= snapshot.store.shared_start)
    votes = dict(zip(chains, pooled.votes.tolist(), strict=True))
    return Pool(chains, independent, votes, chains[central], tree, labels, members)


def _twins(tree: Tree, own: Tree, table: Floats) -> Ints:
    """By Cohen's kappa, under which a node that holds nearly all the steps or none earns nothing for that."""
    both = tree.membership @ table.T @ own.membership.T / table.sum()
    ours, theirs = both[:, :1], both[:1]
    by_chance = ours + theirs - 2 * ours * theirs
    kappa = 2 * (both - ours * theirs) / np.maximum(by_chance, 1e-9)
    return np.append(0, np.where(kappa.max(1) >= ALIKE, kappa.argmax(1), -1)[1:])


def aligned(
    snapshot: Snapshot, pool: Pool, names: Sequence[str], chain: int, draws: Ints | None = None
) -> dict[str, NDArray[Any]]:
    """(draw, ...) of each variable, under the central tree's names."""
    naming = pool.members[chain].naming
    values = {name: naming.apply(name, stored) for name, stored in snapshot.read(names, chain, draws).items()}
    if naming.kind == "reordering" and {"r", "V"} & set(names):
        stored = snapshot.read(["r", "V"], chain, draws)
        values |= naming.reordered_gates(pool.tree, stored["r"], stored["V"])
    return {name: values[name] for name in names}
