"""The chains as modes, best first, and the chains that a query means."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.alignment.matching import Labelling, Matching, match_chains
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import OneOrMore
from trslds.posterior.snapshot import NoDrawsError, Snapshot, indices, remembered

# Modes whose prediction errors lie within this many standard errors of the least are told apart by density.
TIE = 2.0


class Mode(NamedTuple):
    chains: tuple[int, ...]
    weight: float  # its share in pooled forecasts
    error: float  # of multi-step prediction; NaN where there was no other mode to compare it with
    log_joint: float  # the mean over its draws


class Chosen(NamedTuple):
    """Chains of one mode."""

    mode: int
    chains: tuple[int, ...]


@remembered
def matching(snapshot: Snapshot) -> Matching:
    steps = probe_steps(snapshot)
    summaries = ((chain, snapshot.store.summary(chain, steps)) for chain in snapshot.drawn)
    labellings = ((chain, Labelling(summary.leaf_probability, summary.draws)) for chain, summary in summaries)
    any_order = not snapshot.spec.recurrent and not snapshot.data.n_inputs
    return match_chains(snapshot.tree, labellings, any_order)


@remembered
def log_joint(snapshot: Snapshot, chain: int) -> Floats:
    return snapshot.read(["log_joint"], chain)["log_joint"]


@remembered
def modes(snapshot: Snapshot) -> tuple[Mode, ...]:
    groups = [tuple(group) for group in matching(snapshot).groups]
    density = [float(np.concatenate([log_joint(snapshot, chain) for chain in group]).mean()) for group in groups]
    if len(groups) < 2:
        return tuple(Mode(group, 1.0, np.nan, mean) for group, mean in zip(groups, density, strict=True))
    from trslds.posterior.alignment.prediction import compare  # loads Numba, which one mode can do without

    error, behind, weight = compare(snapshot, groups)
    tied = behind <= TIE
    order = sorted(range(len(groups)), key=lambda i: (not tied[i], -density[i] if tied[i] else error[i]))
    return tuple(Mode(groups[i], float(weight[i]), float(error[i]), density[i]) for i in order)


def mode_of_chains(snapshot: Snapshot) -> Ints:
    """(chain,): -1 for a chain with no draws."""
    numbers = np.full(len(snapshot.counts), -1)
    for number, mode in enumerate(modes(snapshot)):
        numbers[list(mode.chains)] = number
    return numbers


def named_chains(snapshot: Snapshot, mode: int | None = None, chains: OneOrMore | None = None) -> tuple[int, ...]:
    """The chains that a query names, by number or by mode; otherwise all that have draws."""
    named = indices(chains, len(snapshot.counts), "chain").tolist()
    snapshot.require_draws()
    if chains is not None and (idle := [chain for chain in named if not snapshot.counts[chain]]):
        raise NoDrawsError(f"chain {idle[0]} has no draws yet", "chains")
    if mode is None:
        return tuple(chain for chain in named if snapshot.counts[chain])
    found = modes(snapshot)
    if mode >= len(found):
        raise InputError(f"there is no mode {mode}: they run from 0 to {len(found) - 1}", "mode")
    members = found[mode].chains
    if chains is not None and (strangers := [chain for chain in named if chain not in members]):
        raise InputError(f"chain {strangers[0]} is not in mode {mode}, whose chains are {list(members)}", "chains")
    return tuple(chain for chain in named if chain in members)


def choose(snapshot: Snapshot, mode: int | None = None, chains: OneOrMore | None = None) -> Chosen:
    """The chains that a summary may average over: the best mode's, unless a query names others."""
    named = named_chains(snapshot, mode, chains)
    if mode is None and chains is None:
        return Chosen(0, modes(snapshot)[0].chains)
    numbers = mode_of_chains(snapshot)[list(named)]
    if (numbers != numbers[0]).any():
        raise InputError(
            f"chains {list(named)} are in modes {numbers.tolist()}: different trees cannot be averaged", "chains"
        )
    return Chosen(int(numbers[0]), named)


def aligned(snapshot: Snapshot, names: Sequence[str], chain: int, draws: Ints | None = None) -> dict[str, NDArray[Any]]:
    """(draw, ...) of each variable, with the labels of the chain's mode."""
    relabelling = matching(snapshot).relabellings[chain]
    values = {name: relabelling.apply(name, stored) for name, stored in snapshot.read(names, chain, draws).items()}
    if relabelling.kind == "reordering" and {"r", "V"} & set(names):
        stored = snapshot.read(["r", "V"], chain, draws)
        values |= relabelling.reordered_gates(snapshot.tree, stored["r"], stored["V"])
    return {name: values[name] for name in names}
