"""How well the pool would repeat with another seed, judged from random halves of its chains."""

import math

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.posterior.consensus.pool import Pool, labellings
from trslds.posterior.consensus.voting import Labellings, consensus, contingency, share_alike
from trslds.posterior.snapshot import Snapshot, remembered_of_whole

_SPLITS, _MOST_STEPS = 12, 4096
# Labels can be quoted where so many would repeat, and most chains have each node.
REPEATS, MAJORITY = 0.9, 0.5
# A node is in doubt if this share of the chains has its leaves, but nests them otherwise.
_DISSENT = 0.25
# A node with less than this share of the steps, or a tenth of an even share, needs no support.
_NEAR_EMPTY = 0.02


def halves(pool: Pool) -> list[tuple[Ints, Ints]]:
    """Pairs of sets of independent chains, the same on every call. One chain gives none."""
    rng, half = np.random.default_rng(0), len(pool.independent) // 2
    orders = (rng.permutation(pool.independent) for _ in range(_SPLITS if half > 1 else half * len(pool.independent)))
    return [(np.sort(order[:half]), np.sort(order[half:])) for order in orders]


@remembered_of_whole
def repeatability(snapshot: Snapshot, pool: Pool) -> Floats:
    """(depth,): the share of the steps that a pool of as many other chains is expected to give the same node."""
    height, steps = pool.tree.height, slice(None, None, -(-len(pool.labels) // _MOST_STEPS))
    if not height or not (pairs := halves(pool)):
        return np.append(1.0, np.full(height, np.nan))
    everyone, half = labellings(snapshot, pool.independent), len(pairs[0][0])

    def unlike(*pair: Ints) -> list[float]:
        first, second = (_nodes(everyone.of(np.searchsorted(pool.independent, own), steps), height) for own in pair)
        return [1 - share_alike(contingency(*both, pool.tree.n_leaves)) for both in zip(first, second, strict=True)]

    of_halves = np.mean([unlike(*pair) for pair in pairs], 0)
    if half == 1:
        return np.asarray(1 - of_halves)
    rng, quarter = np.random.default_rng(0), half // 2
    orders = (np.sort(rng.permutation(pool.independent)[: 2 * quarter].reshape(2, -1)) for _ in range(2 * _SPLITS))
    of_quarters = np.mean([unlike(*order) for order in orders], 0)
    # The labels that differ fall as a power of the chains, which is at most the half that independent errors give.
    power = np.log(np.maximum(of_quarters, 1e-9) / np.maximum(of_halves, 1e-9)) / math.log(half / quarter)
    return np.asarray(1 - of_halves * (half / len(pool.independent)) ** power.clip(0, 0.5))


def _nodes(chains: Labellings, height: int) -> list[Ints]:
    """Each step's node at each depth. Leaves are compared with leaves, however deep these chains' tree holds them."""
    central, labels = consensus(chains)
    tree = chains.trees[central]
    return [tree.membership[tree.nodes_at(depth)].argmax(0)[labels] for depth in (*range(height), tree.height)]


def in_use(pool: Pool, depth: int) -> list[int]:
    least = min(_NEAR_EMPTY, 0.1 / pool.tree.n_leaves)
    return [node for node in pool.tree.nodes_at(depth) if pool.shares[node] >= least]


def _disputed(pool: Pool, node: int) -> bool:
    """Of two equally good nestings, one always has a majority."""
    below = pool.tree.leaf_nodes[pool.tree.membership[node] > 0].tolist()
    return pool.found_by(below) - pool.found_by([node, *below]) >= _DISSENT * len(pool.independent)


def settled(snapshot: Snapshot, pool: Pool) -> Bools:
    """(depth,): the labels repeat, and each node that holds data has most chains, and is not disputed."""
    repeats, support = repeatability(snapshot, pool) >= REPEATS, pool.support
    supported = [
        len(nodes := in_use(pool, depth)) > bool(depth)
        and all(support[node] > MAJORITY and not _disputed(pool, node) for node in nodes)
        for depth in range(len(repeats))
    ]
    return np.asarray(repeats & np.array(supported))
