"""The features that the chains' flows have in common."""

from collections import Counter

import numpy as np
from scipy.spatial.distance import cdist

from trslds import interruption
from trslds.arrays import Floats
from trslds.model.rollout import Rollout
from trslds.posterior.attractors.features import LONG_RUNS, STARTS, Feature, cycles, fixed_points, slow_sets
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import own_parameters
from trslds.posterior.flow import Flow
from trslds.posterior.probe import probe_steps
from trslds.posterior.ranges import ranges_of
from trslds.posterior.snapshot import Snapshot

MOST_CHAINS = 24
# In standard deviations of the states: two chains' features are one if they lie this close on average.
_NEAR = 0.5


def long_run(snapshot: Snapshot) -> int:
    """Steps enough for a cycle that the trials show to come round many times."""
    return int(np.clip(20 * snapshot.data.lengths.max(), 4000, 10_000))


def _of_chain(snapshot: Snapshot, pool: Pool, chain: int, u: Floats) -> list[Feature]:
    interruption.check()
    flow, steps = Flow(snapshot, pool, chain, "mean", u), long_run(snapshot)
    states = snapshot.store.summary(chain, probe_steps(snapshot)).x_mean
    states = np.random.default_rng(0).permutation(states)[:STARTS]
    ranges = ranges_of(snapshot, [chain])
    rollout = Rollout.of([pool.members[chain].tree], own_parameters(snapshot, chain)[None], ranges)
    slow = slow_sets(flow, rollout, states, u, steps // 10)
    rings = [each for each in slow if each.kind == "slow ring"]
    # The faint drift round a ring is no cycle.
    orbits = [] if rings else cycles(rollout, states[:LONG_RUNS], u, steps)
    # Along a ring, the flow is so nearly zero that the seams between leaves make fixed points of their own.
    points = fixed_points(flow, states[: 3 * LONG_RUNS])
    points = [point for point in points if all(cdist(point.curve, ring.curve).min() > _NEAR for ring in rings)]
    # The states keep to a cycle. A stable point far from them all is only where some leaf's dynamics extend to.
    reach = max(_NEAR, 2 * _spacing(states)) if orbits else np.inf
    points = [each for each in points if each.kind != "stable point" or cdist(each.curve, states).min() < reach]
    return [*points, *orbits, *slow]


def _spacing(states: Floats) -> float:
    """The distance within which nearly all have a neighbour."""
    return float(np.quantile(np.sort(cdist(states, states))[:, :2].max(1), 0.95))


def _distance(first: Feature, second: Feature) -> float:
    """A fixed point may be of another kind in another chain."""
    if first.kind != second.kind and any(np.ptp(each.curve, axis=0).any() for each in (first, second)):
        return np.inf
    apart = cdist(first.curve, second.curve)
    return float(max(apart.min(0).mean(), apart.min(1).mean()))


def pooled_features(snapshot: Snapshot, pool: Pool, u: Floats) -> list[tuple[Feature, float]]:
    """Each with the share of the chains that have it, most found first. Its curve is that of the most typical chain."""
    chains = pool.some(MOST_CHAINS)
    left = [(chain, feature) for chain in chains for feature in _of_chain(snapshot, pool, chain, u)]
    apart, found = np.array([[_distance(one, other) for _, other in left] for _, one in left]), []
    owners, free = np.array([chain for chain, _ in left]), np.ones(len(left), np.bool_)
    while free.any():
        near = (apart < _NEAR) & free & free[:, None]
        counts = [
            len({*owners[row]}) - np.mean(own[row]) if row.any() else 0 for row, own in zip(near, apart, strict=True)
        ]
        members = near[typical := int(np.argmax(counts))]
        group = [left[at][1] for at in np.flatnonzero(members)]
        periods = [each.period for each in group if np.isfinite(each.period)]
        period = float(np.median(periods)) if 2 * len(periods) > len(group) else np.nan
        kind = Counter(each.kind for each in group).most_common(1)[0][0]
        found.append((Feature(kind, left[typical][1].curve, period), len({*owners[members]}) / len(chains)))
        free &= ~members
    return found
