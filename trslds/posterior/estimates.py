"""Point estimates and intervals, from the draws of all pooled chains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.posterior.consensus.pool import Pool, aligned
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.snapshot import Snapshot, remembered

# Summaries rest on about this many draws at most, evenly spaced, which bounds their time and memory.
MOST_DRAWS = 4000
_READ_AT_ONCE = 250
_OF_GATES = ("R", "r", "W", "V")


class Summarised(NamedTuple):
    point: Floats
    draws: Floats  # (draw, ...), with NaN where a draw lacks the quantity


def spaced(snapshot: Snapshot, chains: tuple[int, ...], most: int = MOST_DRAWS) -> dict[int, Ints]:
    """The draws of each chain that summaries rest on."""
    stride = -(-sum(snapshot.counts[chain] for chain in chains) // most)
    return {chain: np.arange(0, snapshot.counts[chain], stride) for chain in chains}


@remembered
def densest(snapshot: Snapshot, chain: int) -> Ints:
    """The chain's draw with the highest log joint, as a list of one."""
    return np.asarray(snapshot.read(["log_joint"], chain)["log_joint"].argmax(0, keepdims=True))


def _of_central_nodes(snapshot: Snapshot, pool: Pool, name: str, chain: int, rows: Ints) -> Floats:
    member = pool.members[chain]
    if name in ("occupancy", "transitions"):
        values = snapshot.read([name], chain, rows)[name] @ member.counted
        return np.asarray(member.counted.T @ values if name == "transitions" else values)
    values = aligned(snapshot, pool, [name], chain, rows)[name]
    if name in _OF_GATES:
        values[:, ~member.naming.has_gate] = np.nan
    return values


@remembered
def summarised(snapshot: Snapshot, pool: Pool, estimate: Estimate, name: str) -> Summarised:
    """Of any variable but the dynamics. A gate is pooled over the chains that divide the same leaves by one."""
    rows = spaced(snapshot, pool.chains).items()
    draws = np.concatenate([_of_central_nodes(snapshot, pool, name, *each) for each in rows])
    if estimate == "mean":
        return Summarised(np.asarray(np.nanmean(draws, 0)), draws)
    return Summarised(_of_central_nodes(snapshot, pool, name, pool.central, densest(snapshot, pool.central))[0], draws)


def derived(function: Callable[[Floats], Floats], source: Summarised, estimate: Estimate) -> Summarised:
    """A function of the mean can lie far from all its draws, so their median stands in for it."""
    draws = function(source.draws)
    return Summarised(median(draws) if estimate == "mean" else function(source.point), draws)


def median(draws: Floats) -> Floats:
    """Over the draws in which the quantity exists, and NaN where it does in none."""
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(0, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, rank.clip(0), 0)[0] for rank in ((count - 1) // 2, count // 2))
    return np.asarray((lower + upper) / 2)


@remembered
def _own_point(snapshot: Snapshot, chain: int, estimate: Estimate) -> tuple[Floats, ...]:
    rows = spaced(snapshot, (chain,))[chain] if estimate == "mean" else densest(snapshot, chain)
    totals = [0.0] * len(names := snapshot.parameter_names)
    for at in range(0, len(rows), _READ_AT_ONCE):
        part = snapshot.read(names, chain, rows[at : at + _READ_AT_ONCE])
        totals = [total + part[name].sum(0) for total, name in zip(totals, names, strict=True)]
    return tuple(np.asarray(total) / len(rows) for total in totals)


def own_parameters(snapshot: Snapshot, chain: int, estimate: Estimate = "mean") -> Parameters:
    """One chain's estimate, under its own tree and labels."""
    return Parameters(**dict(zip(snapshot.parameter_names, _own_point(snapshot, chain, estimate), strict=True)))


def bounds(draws: Floats, level: float) -> tuple[Floats, Floats]:
    """The central interval of (draw, ...), over the draws in which the quantity exists (is not NaN)."""
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(0, keepdims=True)
    rank = np.floor((1 - level) / 2 * (count - 1)).astype(np.int64).clip(0)
    return np.take_along_axis(ordered, rank, 0)[0], np.take_along_axis(ordered, (count - 1 - rank).clip(0), 0)[0]


def interval(value: Summarised, level: float) -> tuple[Floats, Floats]:
    """The central interval. In the rare case that the estimate lies beyond an end, that end moves to it."""
    lower, upper = bounds(value.draws, level)
    return np.fmin(lower, value.point), np.fmax(upper, value.point)


def with_interval(name: str, dims: tuple[str, ...], value: Summarised, level: float) -> dict[str, Any]:
    """The variables `name`, `name_lower` and `name_upper`."""
    lower, upper = interval(value, level)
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
