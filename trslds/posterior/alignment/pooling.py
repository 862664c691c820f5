"""Draws to predict with: those of all modes, in proportion to their predictive weight."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.model.parameters import Parameters
from trslds.posterior.alignment.modes import modes
from trslds.posterior.snapshot import Snapshot


class Pool(NamedTuple):
    """Stored draws, each of equal weight; one may stand several times. They keep their own chains' labels."""

    chain: Ints
    draw: Ints

    def read(self, snapshot: Snapshot, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        parts = [snapshot.read(names, int(chain), self.draw[self.chain == chain]) for chain in np.unique(self.chain)]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def parameters(self, snapshot: Snapshot) -> Parameters:
        """Each as (draw, ...)."""
        return Parameters(**self.read(snapshot, snapshot.parameter_names))


def pool(snapshot: Snapshot, count: int, chains: Sequence[int] | None = None) -> Pool:
    """`count` draws, evenly spaced through `chains` (all, unless given) by weight. Nothing here is random."""
    snapshot.require_draws()
    members = np.array(sorted(snapshot.drawn if chains is None else chains))
    counts = np.array(snapshot.counts)
    weights = np.zeros(len(counts))
    for mode in modes(snapshot):
        share = counts[list(mode.chains)]
        weights[list(mode.chains)] = mode.weight * share / share.sum()
    # Modes that add nothing to the pool still answer when they alone are asked.
    weights = weights[members] if weights[members].any() else counts[members].astype(np.float64)
    edges = np.concatenate([[0], np.cumsum(weights)]) / weights.sum()
    marks = (np.arange(count) + 0.5) / count
    slot = np.searchsorted(edges, marks, "right") - 1
    within = (marks - edges[slot]) / np.diff(edges)[slot]
    chain = members[slot]
    return Pool(chain, np.minimum((within * counts[chain]).astype(np.int64), counts[chain] - 1))
