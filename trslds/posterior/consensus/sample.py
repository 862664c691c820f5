"""Stored draws to predict with, spread over the pooled chains by their votes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.model.parameters import Parameters
from trslds.posterior.consensus.pool import Pool, spec_of
from trslds.posterior.snapshot import Snapshot
from trslds.spec import Spec

MOST_CHAINS = 64


class Sample(NamedTuple):
    """Each has equal weight, and one may stand several times. They keep their own chains' trees and labels."""

    chain: Ints
    draw: Ints

    def read(self, snapshot: Snapshot, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        parts = [snapshot.read(names, int(chain), self.draw[self.chain == chain]) for chain in np.unique(self.chain)]
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def parameters(self, snapshot: Snapshot) -> Parameters:
        """Each as (draw, ...)."""
        return Parameters(**self.read(snapshot, snapshot.parameter_names))

    def specs(self, snapshot: Snapshot) -> list[Spec]:
        """For each draw, the options with its chain's tree."""
        of_chain = {chain: spec_of(snapshot, chain) for chain in np.unique(self.chain).tolist()}
        return [of_chain[chain] for chain in self.chain.tolist()]


def evenly_spaced(count: int, among: int) -> Ints:
    """The middles of `count` equal parts of `range(among)`."""
    return (2 * np.arange(count) + 1) * among // (2 * count)


def sample(snapshot: Snapshot, pool: Pool, count: int, by_votes: bool = True) -> Sample:
    """`count` draws, by systematic sampling of those of the pool's chains. Nothing here is random.

    Votes make for better predictions, but would take the doubt about the tree out of intervals on the dynamics."""
    votes = np.array([*pool.votes.values()]) ** by_votes
    lengths = votes * np.array(snapshot.counts)[[*pool.chains]]
    ends, marks = lengths.cumsum(), evenly_spaced(count, lengths.sum())
    slot = np.searchsorted(ends, marks, "right")
    return Sample(np.array(pool.chains)[slot], (marks - (ends - lengths)[slot]) // votes[slot])


def sample_size(snapshot: Snapshot, asked: int | None, fewest: int) -> int:
    """Unless a query says how many draws it wants, there are as many as chains."""
    return asked or int(np.clip(len(snapshot.drawn), fewest, MOST_CHAINS))
