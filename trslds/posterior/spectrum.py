"""What linear dynamics do: their eigenvalues and their fixed point, and whether halves of the chains agree on those."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from trslds.arrays import Bools, Floats, Ints
from trslds.posterior.consensus.halves import MAJORITY, halves
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import Summarised, bounds, median
from trslds.posterior.inputs import mean_input
from trslds.posterior.node_dynamics import node_dynamics
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import Estimate
from trslds.posterior.snapshot import Snapshot, remembered_of_whole

Complexes = NDArray[np.complex128]

SPECTRA = 800  # draws behind the intervals of eigenvalues
# Two halves agree if each one's median lies in the other's 90% interval, and the medians differ by at most this share
# of their size, or for a fixed point of the states' standard deviation.
_LEVEL, _TOLERANCE = 0.9, 0.2
_MOST_SPLITS = 0.8  # of the ways to halve the chains, in which they must agree


class Spectrum(NamedTuple):
    """Each as (node, eigenvalue), slowest first; rates and frequencies are by the step."""

    real: Summarised
    imag: Summarised
    modulus: Summarised
    decay: Summarised
    frequency: Summarised
    fixed_point: Summarised  # (node, latent)
    decay_firm: Bools
    frequency_firm: Bools
    fixed_point_firm: Bools  # (node,)


@remembered_of_whole
def spectrum(snapshot: Snapshot, pool: Pool, estimate: Estimate, nodes: tuple[int, ...]) -> Spectrum:
    dynamics, u = node_dynamics(snapshot, pool, estimate, nodes), mean_input(snapshot)
    some = np.unique(np.linspace(0, len(dynamics.chain) - 1, SPECTRA).round().astype(np.int64))
    A, b, B = (Summarised((part := dynamics.part(name)).point, part.draws[some]) for name in "AbB")
    own, drawn = _eigenvalues(A, estimate)
    with np.errstate(divide="ignore"):
        views = [[*_views(values)] for values in (own, drawn)]
    views[0].append(_fixed_point(A.point, b.point + B.point @ u))
    views[1].append(_fixed_point(A.draws, b.draws + B.draws @ u))
    found = [
        Summarised(median(draws) if estimate == "mean" else point, draws) for point, draws in zip(*views, strict=True)
    ]
    # The estimates follow each mode. The intervals also hold the doubt about which mode has which rank.
    ranks = _ranks_in_halves(pool, dynamics.chain[some], own, drawn)
    by_draw = ranks[np.arange(len(drawn)) % len(ranks)]
    found[:5] = [Summarised(each.point, np.take_along_axis(each.draws, by_draw, -1)) for each in found[:5]]
    decay, frequency, fixed = found[3:]
    supported = (pool.support[[*nodes]] > MAJORITY)[:, None]
    firm = [
        supported & _halves_agree(pool, dynamics.chain[some], value.draws, size)
        for value, size in ((decay, np.abs(decay.point)), (frequency, frequency.point), (fixed, extent(snapshot).scale))
    ]
    # A rate that may have either sign gives no time constant, and an eigenvalue that may be real gives no frequency.
    signed, turns = (
        np.sign(bounds(decay.draws, _LEVEL)).prod(0) > 0,
        np.equal(*np.sign(bounds(frequency.draws, _LEVEL))),
    )
    rivals = np.take_along_axis(frequency.point[None], ranks, -1)
    same_frequency = np.mean(np.abs(rivals - frequency.point) <= _TOLERANCE * frequency.point, 0) > (1 + _LEVEL) / 2
    return Spectrum(
        found[0],
        found[1],
        found[2],
        decay,
        frequency,
        fixed,
        firm[0] & signed,
        firm[1] & turns & same_frequency,
        np.asarray(firm[2].all(1)),
    )


def _views(values: Complexes) -> tuple[Floats, ...]:
    return values.real, values.imag, np.abs(values), -np.log(np.abs(values)), np.abs(np.angle(values)) / (2 * np.pi)


def _fixed_point(A: Floats, offset: Floats) -> Floats:
    """NaN where A is singular, so that there is no single one."""
    singular = np.linalg.slogdet(A).sign == 0
    solved = np.linalg.solve(np.where(singular[..., None, None], np.eye(A.shape[-1]), A), -offset[..., None])
    return np.where(singular[..., None], np.nan, solved[..., 0])


def _eigenvalues(A: Summarised, estimate: Estimate) -> tuple[Complexes, Complexes]:
    """Of I + A: typical ones (node, eigenvalue), largest first, and each draw's, paired with them.

    Sorting each draw's by size would swap eigenvalues that are about as large as each other."""
    own, drawn = (1 + np.linalg.eigvals(values).astype(np.complex128) for values in A)
    if estimate == "mean":
        # Where chains differ in their weak axes, the mean matrix has eigenvalues that no draw has.
        paired = _paired(drawn, own)
        centre = median(paired.real) + 1j * median(paired.imag)
        own = drawn[np.abs(paired - centre).sum(-1).argmin(0), np.arange(len(own))]
    drawn = _paired(drawn, own)
    order = _slowest_first(own, median(np.abs(drawn)) if estimate == "mean" else np.abs(own))
    return np.take_along_axis(own, order, -1), np.take_along_axis(drawn, order[None], -1)


def _slowest_first(own: Complexes, size: Floats) -> Ints:
    """A conjugate pair stays together, though the sizes of its two halves may differ a little."""
    partner = np.abs(own.conj()[..., None] - own[..., None, :]).argmin(-1)
    return np.lexsort((-own.imag, -np.abs(own.imag), -np.maximum(size, np.take_along_axis(size, partner, -1))))


def _ranks_in_halves(pool: Pool, chain: Ints, own: Complexes, drawn: Complexes) -> Ints:
    """(half, node, rank): which eigenvalue each half of the chains puts there."""
    parts = (np.abs(drawn[np.isin(chain, half)]) for pair in halves(pool) for half in pair)
    return np.array([_slowest_first(own, median(part)) for part in parts if len(part)] or [np.indices(own.shape)[1]])


def _paired(drawn: Complexes, own: Complexes) -> Complexes:
    costs = (np.abs(own[..., None] - drawn[..., None, :]) ** 2).reshape(-1, own.shape[1], own.shape[1])
    order = np.reshape([linear_sum_assignment(cost)[1] for cost in costs], drawn.shape)
    return np.take_along_axis(drawn, order, -1)


def _halves_agree(pool: Pool, chain: Ints, draws: Floats, size: Floats) -> Bools:
    verdicts = []
    for pair in halves(pool):
        first, second = parts = [draws[np.isin(chain, half)] for half in pair]
        if len(first) and len(second):
            middles, ends = [median(part) for part in parts], [bounds(part, _LEVEL) for part in parts]
            held = [(low <= middle) & (middle <= high) for middle, (low, high) in zip(middles, ends[::-1], strict=True)]
            with np.errstate(invalid="ignore"):
                verdicts.append(held[0] & held[1] & (np.abs(middles[0] - middles[1]) <= _TOLERANCE * size))
    return np.asarray(np.mean(verdicts or [np.zeros_like(draws[0], np.bool_)], 0) >= _MOST_SPLITS)
