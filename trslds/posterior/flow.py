"""Which node carries a state on, and where to, according to the pooled chains."""

from collections.abc import Iterator

import numpy as np

from trslds import interruption
from trslds.arrays import Floats
from trslds.model.parameters import Parameters
from trslds.model.transition import drift, leaf_probability
from trslds.posterior.consensus.pool import Member, Pool
from trslds.posterior.consensus.sample import MOST_CHAINS
from trslds.posterior.estimates import own_parameters
from trslds.posterior.node_dynamics import node_dynamics
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.snapshot import Snapshot


def _own_choices(
    snapshot: Snapshot, pool: Pool, estimate: Estimate, x: Floats, u: Floats
) -> Iterator[tuple[Member, Parameters, Floats]]:
    """Each chain's (point, own leaf) probabilities. Where the previous leaf matters, it is averaged by occupancy."""
    for chain in pool.some(MOST_CHAINS) if estimate == "mean" else (pool.central,):
        interruption.check()
        member, p = pool.members[chain], own_parameters(snapshot, chain, estimate)
        if not snapshot.spec.markov:
            yield member, p, leaf_probability(member.tree, p, x, u[None])
            continue
        shares = enumerate(snapshot.read(["occupancy"], chain)["occupancy"].mean(0))
        chances = (share * leaf_probability(member.tree, p, x, u[None], np.array([leaf])) for leaf, share in shares)
        yield member, p, np.asarray(sum(chances))


def pooled_flow(snapshot: Snapshot, pool: Pool, estimate: Estimate, x: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The (point, node) probabilities and the (point, latent) expected step: the means of each chain's own."""
    leaves, flow, count = np.zeros((len(x), pool.tree.n_leaves)), np.zeros(x.shape), 0
    for member, p, chance in _own_choices(snapshot, pool, estimate, x, u):
        leaves, count = leaves + chance @ member.counted, count + 1
        flow += sum(chance[:, [leaf]] * drift(p, node, x, u[None]) for leaf, node in enumerate(member.tree.leaf_nodes))
    return leaves @ pool.tree.membership.T / count, flow / count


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
    regressors = np.column_stack([x, np.tile(u, (len(x), 1)), np.ones(len(x))])
    weights = node_dynamics(snapshot, pool, estimate, nodes).weights.point
    return np.asarray(sum(probability[:, [at]] * (regressors @ own.T) for at, own in enumerate(weights)))
