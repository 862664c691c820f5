"""How the sampler's Metropolis moves fared after the warm-up."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.posterior.snapshot import Snapshot


class MoveRates(NamedTuple):
    proposals: list[str]  # those that some chain made
    acceptance: Floats  # (chain, proposal); NaN where the chain made none
    divergences: Ints  # (chain,); -1 in a store of format 1, which kept no record


def move_rates(snapshot: Snapshot) -> MoveRates:
    names, chains = snapshot.store.layout.proposals, len(snapshot.counts)
    acceptance, divergences = np.full((chains, len(names)), np.nan), np.full(chains, 0 if names else -1)
    for chain in snapshot.drawn if names else ():
        stored = snapshot.read(["acceptance", "divergent"], chain)
        acceptance[chain] = np.ma.masked_invalid(stored["acceptance"]).mean(0).filled(np.nan)
        divergences[chain] = stored["divergent"].sum()
    made = np.flatnonzero(~np.isnan(acceptance).all(0))
    return MoveRates([names[at] for at in made], acceptance[:, made], divergences)
