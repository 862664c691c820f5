"""Point estimates and intervals of the parameters within one mode."""

from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.model.parameters import Parameters
from trslds.posterior.alignment.modes import Chosen, aligned, choose, log_joint, matching
from trslds.posterior.queries.arguments import Estimate, OneOrMore
from trslds.posterior.snapshot import Snapshot, remembered

# Summaries rest on at most this many draws, evenly spaced, which bounds their time and memory.
MOST_DRAWS = 4000


class Summarised(NamedTuple):
    point: Floats
    draws: Floats  # (draw, ...)


def choose_whole(snapshot: Snapshot, mode: int | None = None, chains: OneOrMore | None = None) -> Chosen:
    """As `choose`, less the chains whose inner nodes and idle gates have no counterpart in the mode's tree."""
    chosen, relabellings = choose(snapshot, mode, chains), matching(snapshot).relabellings
    whole = tuple(chain for chain in chosen.chains if relabellings[chain].kind != "partial")
    if not whole:
        raise InputError(
            f"chains {list(chosen.chains)} hang their empty leaves elsewhere than the tree of mode {chosen.mode}, "
            "so their nodes cannot be summarised under its names; `draws` gives them as stored",
            "chains",
        )
    return Chosen(chosen.mode, whole)


def _spaced(snapshot: Snapshot, chains: tuple[int, ...]) -> dict[int, Ints]:
    stride = -(-sum(snapshot.counts[chain] for chain in chains) // MOST_DRAWS)
    return {chain: np.arange(0, snapshot.counts[chain], stride) for chain in chains}


@remembered
def _draws(snapshot: Snapshot, chains: tuple[int, ...], name: str) -> Floats:
    spaced = _spaced(snapshot, chains).items()
    return np.concatenate([aligned(snapshot, [name], chain, rows)[name] for chain, rows in spaced])


@remembered
def point(snapshot: Snapshot, chains: tuple[int, ...], estimate: Estimate, name: str) -> Floats:
    if estimate == "mean":
        return np.asarray(_draws(snapshot, chains, name).mean(0))
    chain = max(chains, key=lambda chain: log_joint(snapshot, chain).max())
    return np.asarray(aligned(snapshot, [name], chain, log_joint(snapshot, chain).argmax(0, keepdims=True))[name][0])


def point_parameters(snapshot: Snapshot, chains: tuple[int, ...], estimate: Estimate) -> Parameters:
    return Parameters(**{name: point(snapshot, chains, estimate, name) for name in snapshot.parameter_names})


def summarised(snapshot: Snapshot, chains: tuple[int, ...], estimate: Estimate, name: str) -> Summarised:
    return Summarised(point(snapshot, chains, estimate, name), _draws(snapshot, chains, name))


def bounds(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """The central interval of (draw, ...), over the draws in which the quantity exists (is not NaN)."""
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(0, keepdims=True)
    rank = np.floor((1 - level) / 2 * (count - 1)).astype(np.int64).clip(0)
    return np.take_along_axis(ordered, rank, 0)[0], np.take_along_axis(ordered, (count - 1 - rank).clip(0), 0)[0]


def with_interval(name: str, dims: tuple[str, ...], value: Summarised, level: float) -> dict[str, Any]:
    """The variables `name`, `name_lower` and `name_upper`."""
    lower, upper = bounds(value.draws, level)
    return {name: (dims, value.point), f"{name}_lower": (dims, lower), f"{name}_upper": (dims, upper)}


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where `bottom` is zero."""
    return np.asarray(top / np.where(bottom == 0, np.nan, bottom))


def standardised(values: Floats, like: Floats | None = None) -> Floats:
    """From the mean of each column of `like`, or else of `values`, in its standard deviations. NaN is missing."""
    known = np.ma.masked_invalid(values if like is None else like)
    # Brought to a range of one first, since the squares of a user's values may overflow or vanish.
    mean, span = (np.ma.filled(each, np.nan) for each in (known.mean(0), known.max(0) - known.min(0)))
    spread = np.ma.filled(((known - mean) / np.where(span > 0, span, 1)).std(0), 0) * span
    return np.asarray((values - mean) / np.where(spread > 0, spread, 1))
