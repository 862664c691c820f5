"""Which node carries a state on, and where to, according to the pooled chains."""

from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.model.transition import gate_logits, leaf_probability
from trslds.model.tree import Tree
from trslds.numerics.compiled import kernel
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.consensus.sample import MOST_CHAINS, sample
from trslds.posterior.estimates import bounds, own_parameters
from trslds.posterior.node_dynamics import node_dynamics, of_ancestors
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.ranges import own_ranges
from trslds.posterior.snapshot import Snapshot

DRAWS = 120  # behind the flow's intervals
_VALUES_AT_ONCE = 1 << 21


class Expected(NamedTuple):
    step: Floats  # (..., point, latent)
    probability: Floats  # (..., point, node): of carrying the state on
    escaped: Floats  # (..., point): the probability that the step would leave the range


@kernel
def _over_previous(branches: Ints, logits: Floats, V: Floats, occupancy: Floats) -> Floats:
    """(point, leaf) probabilities, from (point, gate) logits without `V` and the (leaf,) law of the previous leaf."""
    leaves, factors = len(occupancy), np.exp(-V)
    # (place, previous leaf), with places as in `Tree.branches`
    out, reach = np.empty((len(logits), leaves)), np.empty((2 * leaves - 1, leaves))
    # The odds are a product, which spares an exponential for each previous leaf, unless a factor could overflow.
    is_product = np.abs(V).max() < 300
    reach[leaves] = occupancy
    for point in range(len(logits)):
        for gate in range(leaves - 1):
            here, taken, passed = reach[leaves + gate], reach[branches[gate, 0]], reach[branches[gate, 1]]
            odds, factor = (
                (np.exp(-logits[point, gate]), factors[gate])
                if is_product
                else (1.0, np.exp(-logits[point, gate] - V[gate]))
            )
            for previous in range(leaves):
                taken[previous] = here[previous] / (1 + odds * factor[previous])
            for previous in range(leaves):
                passed[previous] = here[previous] - taken[previous]
        for leaf in range(leaves):
            out[point, leaf] = reach[leaf].sum()
    return out


def _choices(snapshot: Snapshot, tree: Tree, p: Parameters, occupancy: Floats, x: Floats, u: Floats) -> Floats:
    """(..., point, own leaf) probabilities. A previous leaf that matters is averaged by (..., leaf) occupancy."""
    if not snapshot.spec.markov or not tree.n_gates:
        return leaf_probability(tree, p, x, u[None])
    logits, out = gate_logits(p, x, u[None]), np.empty((*occupancy.shape[:-1], len(x), tree.n_leaves))
    for draw in np.ndindex(occupancy.shape[:-1]):
        # Fresh copies have one layout, so the kernel is compiled once.
        out[draw] = _over_previous(
            tree.branches, *(np.array(each[draw], order="C") for each in (logits, p.V, occupancy))
        )
    return out


def _expected_step(ranges: Ranges | None, chance: Floats, weights: Floats, x: Floats, u: Floats) -> Expected:
    """From (..., point, leaf) probabilities and (..., leaf, latent, regressor) dynamics."""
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
    return Expected(step, chance, escaping)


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

    def step(self, x: Floats, bounded: bool = True) -> Expected:
        """With the chain's own leaves as the nodes. Unless `bounded`, their dynamics hold everywhere."""
        chance = _choices(self._snapshot, self._tree, self._p, self._occupancy, x, self._u)
        return _expected_step(self.ranges if bounded else None, chance, self.weights, x, self._u)


def pooled_flow(snapshot: Snapshot, pool: Pool, estimate: Estimate, x: Floats, u: Floats) -> Expected:
    """The means of each chain's own, with all the nodes of the central tree."""
    chains = pool.some(MOST_CHAINS) if estimate == "mean" else (pool.central,)
    leaves, step, escaped = np.zeros((len(x), pool.tree.n_leaves)), np.zeros(x.shape), np.zeros(len(x))
    for chain in chains:
        interruption.check()
        own = Flow(snapshot, pool, chain, estimate, u).step(x)
        leaves += own.probability @ pool.members[chain].counted
        step += own.step
        escaped += own.escaped
    return Expected(step / len(chains), leaves @ pool.tree.membership.T / len(chains), escaped / len(chains))


def flow_bounds(
    snapshot: Snapshot, pool: Pool, depth: int, x: Floats, u: Floats, level: float
) -> tuple[Floats, Floats]:
    """(point, latent) ends of the central interval of the expected step, over draws from all chains."""
    drawn, parts = sample(snapshot, pool, DRAWS, by_votes=False), []
    for chain in np.unique(drawn.chain).tolist():
        member, rows = pool.members[chain], drawn.draw[drawn.chain == chain]
        stored = snapshot.read([*"AbBRrWV", "occupancy"], chain, rows)
        weights = np.concatenate([stored["A"], stored["B"], stored["b"][..., None]], -1)[:, member.tree.leaf_nodes]
        if depth < pool.tree.height:
            weights = of_ancestors(snapshot, pool, depth, chain, rows)
        parts.append((member.tree, Parameters(**stored), weights, own_ranges(snapshot, chain)))
    ends, at_once = [], max(_VALUES_AT_ONCE // (DRAWS * max(x.shape[1], pool.tree.n_leaves)), 1)
    for points in (x[at : at + at_once] for at in range(0, len(x), at_once)):
        interruption.check()
        flows = [
            _expected_step(ranges, _choices(snapshot, tree, p, p.occupancy, points, u), weights, points, u).step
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
    return _expected_step(own_ranges(snapshot, pool.central), probability, weights, x, u).step
