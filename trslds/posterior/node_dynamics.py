"""The linear dynamics of each node of the central tree, according to each chain.

A chain that has a leaf of much the same steps gives that leaf's draws. Otherwise each of its draws gives the linear
system that is nearest, in least squares over the node's steps, to what its own leaves do there.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.posterior.consensus.pool import Pool, compared_steps, labellings
from trslds.posterior.consensus.sample import Sample
from trslds.posterior.estimates import Summarised, densest, spaced
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.snapshot import Snapshot, remembered_of_whole

_MOST_VALUES, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 22, 200, 4000


class NodeDynamics(NamedTuple):
    weights: Summarised  # (node, latent, regressor): [A, B, b]
    Q: Summarised  # (node, latent, latent)
    chain: Ints  # (draw,)

    def part(self, name: str) -> Summarised:
        latent = self.Q.point.shape[-1]
        columns: slice | int = {"A": slice(latent), "B": slice(latent, -1)}.get(name, -1)
        return Summarised(*(values[..., columns] for values in self.weights))


@remembered_of_whole
def node_dynamics(snapshot: Snapshot, pool: Pool, estimate: Estimate, nodes: tuple[int, ...]) -> NodeDynamics:
    size = len(nodes) * snapshot.spec.latent_dim * (2 * snapshot.spec.latent_dim + snapshot.data.n_inputs + 1)
    rows = spaced(snapshot, pool.chains, int(np.clip(_MOST_VALUES // size, _FEWEST_DRAWS, _MOST_DRAWS)))
    parts = zip(*(of_chain(snapshot, pool, nodes, *each) for each in rows.items()), strict=True)
    weights, Q = (np.concatenate(part) for part in parts)
    chosen = (
        (weights, Q)
        if estimate == "mean"
        else of_chain(snapshot, pool, nodes, pool.central, densest(snapshot, pool.central))
    )
    chain = np.repeat([*rows], [*map(len, rows.values())])
    return NodeDynamics(Summarised(chosen[0].mean(0), weights), Summarised(chosen[1].mean(0), Q), chain)


def of_chain(snapshot: Snapshot, pool: Pool, nodes: tuple[int, ...], chain: int, rows: Ints) -> tuple[Floats, Floats]:
    """The (draw, node, latent, regressor) weights and the (draw, node, latent, latent) noise."""
    member, stored = pool.members[chain], snapshot.read(["A", "B", "b", "Q"], chain, rows)
    by_leaf = np.concatenate([stored["A"], stored["B"], stored["b"][..., None]], -1)[:, member.tree.leaf_nodes]
    twins, inside = member.twins[[*nodes]], pool.tree.membership[[*nodes]]
    # Without a twin, its partners stand in for as long as the node has no steps.
    own = np.where(twins[:, None] >= 0, member.tree.membership[twins], inside[:, np.argsort(member.naming.leaves)])
    shares, width = own / own.sum(1, keepdims=True), by_leaf.shape[-1]
    # (node, own leaf, regressor, regressor): the node's weights are linear in the leaves'.
    mixing = np.zeros((*own.shape, width, width))
    if len(mixed := np.flatnonzero((own.sum(1) > 1) | ((twins < 0) & (len(pool.chains) > 1)))):
        moments = _moments(snapshot.whole, pool, chain)
        theirs = np.tensordot(np.where(twins[mixed, None] >= 0, 1, inside[mixed]), moments, (1, 1))
        theirs *= np.where(twins[mixed, None] >= 0, own[mixed], 1)[..., None, None]
        enough = theirs[..., -1, -1].sum(1) > width
        mixed, theirs = mixed[enough], theirs[enough]
        total = theirs.sum(1, keepdims=True)
        shares[mixed] = theirs[..., -1, -1] / total[..., -1, -1]
        # About the mean, so that directions in which the steps do not vary keep the mean's weights.
        mixing[mixed] = (theirs - shares[mixed, :, None, None] * total) @ _inverse(total)
    mixing += shares[..., None, None] * np.eye(width)
    weights, noise = np.tensordot(by_leaf, mixing, ((1, 3), (1, 2))), np.tensordot(stored["Q"], shares, (1, 1))
    return weights.swapaxes(1, 2), np.moveaxis(noise, -1, 1)


def of_ancestors(snapshot: Snapshot, pool: Pool, depth: int, chain: int, rows: Ints) -> Floats:
    """(draw, own leaf, latent, regressor): the weights of the central tree's node at `depth` that each leaf lies in."""
    nodes = pool.tree.nodes_at(depth)
    ancestors = (pool.members[chain].counted @ pool.tree.membership[nodes].T).argmax(1)
    return np.asarray(of_chain(snapshot, pool, tuple(nodes), chain, rows)[0][:, ancestors])


def at_depth(snapshot: Snapshot, pool: Pool, drawn: Sample, depth: int) -> Parameters:
    """The draws' parameters, with the dynamics `of_ancestors`. Each leaf keeps its noise, and the gates stay."""
    p, latent = drawn.parameters(snapshot), snapshot.spec.latent_dim
    for chain in np.unique(drawn.chain).tolist() if depth < pool.tree.height else ():
        member, own = pool.members[chain], np.flatnonzero(drawn.chain == chain)
        weights = of_ancestors(snapshot, pool, depth, chain, drawn.draw[own])
        leaves = np.ix_(own, member.tree.leaf_nodes)
        p.A[leaves], p.B[leaves], p.b[leaves] = weights[..., :latent], weights[..., latent:-1], weights[..., -1]
    return p


def _inverse(moments: Floats) -> Floats:
    """A generalised one that does not depend on the inputs' units."""
    squares = moments.diagonal(0, -2, -1)
    scale = np.sqrt(np.where(squares > 0, squares, 1))
    scale = scale[..., None] * scale[..., None, :]
    return np.asarray(np.linalg.pinv(moments / scale, 1e-10, hermitian=True) / scale)


def _moments(snapshot: Snapshot, pool: Pool, chain: int) -> Floats:
    """(own leaf, leaf, regressor, regressor): sums over the steps of the products of [x[t-1], u[t], 1]."""
    steps, leaves, latent = compared_steps(snapshot), pool.tree.n_leaves, np.arange(snapshot.spec.latent_dim)
    follows = ~np.isin(steps, snapshot.data.offsets)
    cells = (labellings(snapshot, [chain]).labels[0].astype(np.int64) * leaves + pool.labels)[follows]
    before = snapshot.store.summary(chain, steps[follows] - 1)
    regressors = np.column_stack([before.x_mean, snapshot.data.input_values(steps[follows]), np.ones(len(cells))])
    moments, order = np.zeros((leaves**2, *regressors.shape[1:] * 2)), np.argsort(cells, kind="stable")
    present, firsts = np.unique(cells[order], return_index=True)
    for cell, own in zip(present, np.split(order, firsts[1:]), strict=False):
        moments[cell] = regressors[own].T @ regressors[own]
        moments[cell, latent, latent] += before.x_variance[own].sum(0)
    return moments.reshape(leaves, leaves, *moments.shape[1:])
