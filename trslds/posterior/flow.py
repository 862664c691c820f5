"""Which node carries a state on, and where to, according to the pooled chains."""

import numpy as np

from trslds import interruption
from trslds.arrays import Floats
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.model.transition import leaf_probability
from trslds.model.tree import Tree
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.consensus.sample import MOST_CHAINS, sample
from trslds.posterior.estimates import bounds, own_parameters
from trslds.posterior.node_dynamics import node_dynamics, of_chain
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.ranges import own_ranges
from trslds.posterior.snapshot import Snapshot

DRAWS = 120  # behind the flow's intervals
_VALUES_AT_ONCE = 1 << 21


def _choices(snapshot: Snapshot, tree: Tree, p: Parameters, occupancy: Floats, x: Floats, u: Floats) -> Floats:
    """(..., point, own leaf) probabilities. A previous leaf that matters is averaged by (..., leaf) occupancy."""
    if not snapshot.spec.markov:
        return leaf_probability(tree, p, x, u[None])
    each = (leaf_probability(tree, p, x, u[None], np.array([leaf])) for leaf in range(tree.n_leaves))
    return np.asarray(sum(occupancy[..., leaf, None, None] * chance for leaf, chance in enumerate(each)))


def _expected_step(
    ranges: Ranges | None, chance: Floats, weights: Floats, x: Floats, u: Floats
) -> tuple[Floats, Floats]:
    """The (..., point, latent) step, and the (..., point) probability that it would leave the range.

    They follow from (..., point, leaf) probabilities and (..., leaf, latent, regressor) dynamics."""
    step, escaping, regressors = (
        np.zeros((*chance.shape[:-1], x.shape[1])),
        np.zeros(chance.shape[:-1]),
        _regressors(x, u),
    )
    for leaf in range(chance.shape[-1]):
        own = regressors @ weights[..., leaf, :, :].mT
        if ranges is not None:
            escaping += chance[..., leaf] * (outside := ranges.outside(x + own))
            own = np.where(outside[..., None], ranges.shares @ ranges.means - x, own)
        step += chance[..., [leaf]] * own
    return step, escaping


class Flow:
    """One chain's expected step, under its estimate of the parameters and with the inputs held."""

    def __init__(self, snapshot: Snapshot, pool: Pool, chain: int, estimate: Estimate, u: Floats) -> None:
        self._snapshot, self._tree, self._u = snapshot, pool.members[chain].tree, u
        self._p = p = own_parameters(snapshot, chain, estimate)
        self.weights = np.concatenate([p.A, p.B, p.b[..., None]], -1)[self._tree.leaf_nodes]
        self._occupancy, self.ranges = (
            snapshot.read(["occupancy"], chain)["occupancy"].mean(0),
            own_ranges(snapshot, chain),
        )

    @property
    def offsets(self) -> Floats:
        """(leaf, latent): each leaf's step from the origin."""
        return np.asarray(self.weights[..., -1 - len(self._u) :] @ np.append(self._u, 1))

    def choices(self, x: Floats) -> Floats:
        return _choices(self._snapshot, self._tree, self._p, self._occupancy, x, self._u)

    def step(self, x: Floats, bounded: bool = True) -> tuple[Floats, Floats]:
        """As `_expected_step`. Unless `bounded`, the leaves' dynamics hold everywhere."""
        return _expected_step(self.ranges if bounded else None, self.choices(x), self.weights, x, self._u)


def flows_of(snapshot: Snapshot, pool: Pool, estimate: Estimate, u: Floats) -> dict[int, Flow]:
    chains = pool.some(MOST_CHAINS) if estimate == "mean" else (pool.central,)
    return {chain: Flow(snapshot, pool, chain, estimate, u) for chain in chains}


def pooled_flow(snapshot: Snapshot, pool: Pool, estimate: Estimate, x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The (point, node) probabilities and the (point, latent) expected step: the means of each chain's own."""
    leaves, flow = np.zeros((len(x), pool.tree.n_leaves)), np.zeros(x.shape)
    for chain, own in (chains := flows_of(snapshot, pool, estimate, u)).items():
        interruption.check()
        leaves += own.choices(x) @ pool.members[chain].counted
        flow += own.step(x)[0]
    return leaves @ pool.tree.membership.T / len(chains), flow / len(chains)


def flow_bounds(
    snapshot: Snapshot, pool: Pool, depth: int, x: Floats, u: Floats, level: float
) -> tuple[Floats, Floats]:
    """(point, latent) ends of the central interval of the expected step, over draws from all chains."""
    drawn, nodes = sample(snapshot, pool, DRAWS), tuple(pool.tree.nodes_at(depth))
    region, parts = pool.tree.membership[[*nodes]], []
    for chain in np.unique(drawn.chain).tolist():
        member, rows = pool.members[chain], drawn.draw[drawn.chain == chain]
        stored = snapshot.read([*"AbBRrWV", "occupancy"], chain, rows)
        weights = np.concatenate([stored["A"], stored["B"], stored["b"][..., None]], -1)[:, member.tree.leaf_nodes]
        if depth < pool.tree.height:
            weights = of_chain(snapshot, pool, nodes, chain, rows)[0][:, (member.counted @ region.T).argmax(1)]
        parts.append((member.tree, Parameters(**stored), weights, own_ranges(snapshot, chain)))
    ends, at_once = [], max(_VALUES_AT_ONCE // (DRAWS * max(x.shape[1], pool.tree.n_leaves)), 1)
    for points in (x[at : at + at_once] for at in range(0, len(x), at_once)):
        interruption.check()
        flows = [
            _expected_step(ranges, _choices(snapshot, tree, p, p.occupancy, points, u), weights, points, u)[0]
            for tree, p, weights, ranges in parts
        ]
        ends.append(bounds(np.concatenate(flows), level))
    lower, upper = np.concatenate(ends, 1)
    return lower, upper


def _regressors(x: Floats, u: Floats) -> Floats:
    return np.column_stack([x, np.tile(u, (len(x), 1)), np.ones(len(x))])


def flow_of_nodes(
    snapshot: Snapshot,
    pool: Pool,
    estimate: Estimate,
    nodes: tuple[int, ...],
    probability: Floats,
    x: Floats,
    u: Floats,
) -> Floats:
    """The (point, latent) step to expect of the nodes' linear dynamics, given their (point, node) probability."""
    weights = node_dynamics(snapshot, pool, estimate, nodes).weights.point
    return _expected_step(own_ranges(snapshot, pool.central), probability, weights, x, u)[0]
