"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), for many quantities at once.

They equal ArviZ's, which takes one quantity at a time and so a few milliseconds for each of thousands.
"""

import math

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from trslds import interruption
from trslds.arrays import Floats

_FEWEST_DRAWS = 8  # with fewer, the statistics do not exist
_VALUES_AT_ONCE = 1 << 16


def statistics(traces: Floats) -> Floats:
    """R-hat, bulk ESS and tail ESS (3, quantity) from (quantity, chain, draw). NaN where they do not exist."""
    figures, (_, chains, draws) = np.full((3, len(traces)), np.nan), traces.shape
    if draws < _FEWEST_DRAWS:
        return figures
    sound = np.flatnonzero(np.isfinite(traces).all((1, 2)) & (traces != traces[:, :1, :1]).any((1, 2)))
    # Blom's scores, for whole and half ranks.
    count, at_once = chains * (draws // 2) * 2, max(_VALUES_AT_ONCE // (chains * draws), 1)
    scores = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    for part in (sound[at : at + at_once] for at in range(0, len(sound), at_once)):
        interruption.check()
        own = traces[part]
        split = np.concatenate([own[..., : draws // 2], own[..., -(draws // 2) :]], 1)
        bulk = _normalised(split, scores)
        folded = _normalised(np.abs(split - np.median(split, (1, 2), keepdims=True)), scores)
        tails = np.quantile(own, [0.05, 0.95], (1, 2), keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            figures[:, part] = (
                np.fmax(_rhat(bulk), _rhat(folded)),
                _ess(bulk),
                np.minimum(*(_ess(1.0 * (split <= end)) for end in tails)),
            )
    return figures


def _normalised(traces: Floats, scores: Floats) -> Floats:
    """The normal score of each value's rank among its quantity's. Ties share their mean rank."""
    rows = traces.reshape(len(traces), -1)
    order = (np.argsort(rows) + rows.shape[1] * np.arange(len(rows))[:, None]).ravel()
    ordered, found = rows.ravel()[order], np.empty(rows.size)
    differs = np.append(True, ordered[1:] != ordered[:-1])
    differs[:: rows.shape[1]] = True
    firsts = np.flatnonzero(differs)
    ties = np.diff(firsts, append=rows.size)
    found[order] = scores[2 * (firsts % rows.shape[1]) + ties - 1].repeat(ties)
    return found.reshape(traces.shape)


def _rhat(traces: Floats) -> Floats:
    between, within = traces.mean(2).var(1, ddof=1), traces.var(2, ddof=1).mean(1)
    return np.asarray(np.sqrt(between / within + 1 - 1 / traces.shape[2]))


def _ess(traces: Floats) -> Floats:
    """By Geyer's initial monotone sequence. A constant counts in full."""
    (quantities, chains, draws), means = traces.shape, traces.mean(2)
    waves = rfft(traces - means[..., None], length := next_fast_len(2 * draws, True))
    covariance = irfft((waves.real**2 + waves.imag**2).mean(1), length)[:, :draws] / draws
    variance = covariance[:, :1] + means.var(1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / variance
    correlation[:, 0] = 1
    pairs = correlation[:, : (draws - 1) // 2 * 2].reshape(quantities, -1, 2).sum(2)
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, 1)
    # Of the first pair that is left out, the even lag still counts.
    rows, end = np.arange(quantities), kept.sum(1)
    last = np.where(pairs[rows, end] >= 0, correlation[rows, 2 * end], correlation[rows, 2 * end].clip(0))
    time = 2 * np.minimum.accumulate(pairs[:, :-1], 1).sum(1, where=kept) - 1 + last
    return np.asarray(chains * draws / np.where(variance[:, 0] > 0, time.clip(1 / math.log10(chains * draws)), 1))
