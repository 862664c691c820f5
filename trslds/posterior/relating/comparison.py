"""The score of the true pairing of nodes and annotation, beside those of false ones."""

from collections.abc import Iterable
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.annotations import Annotation
from trslds.arrays import Floats, Ints
from trslds.posterior.estimates import standardised
from trslds.posterior.relating import drift, null
from trslds.posterior.relating.decoding import FOLDS, StepDecoder, TrialDecoder
from trslds.trials import times_in_trials

MOST_STEPS = 50_000
MOST_WINDOWS = 8
FEWEST_TRIALS = 4
_FEWEST_BINS = 16

_Series = tuple[Floats, Floats, list[Floats]]


class Comparison(NamedTuple):
    score: float
    null: Floats  # (shuffle,)
    method: str  # how the false pairings were made, in words
    drift_p: float = np.nan  # how often things that only drift alike go together as closely
    untimed_score: float = np.nan  # from each trial's time in each node alone

    @property
    def pairing_p(self) -> float:
        return _p(self.score, self.null)

    @property
    def p(self) -> float:
        """A relation must pass both tests, so it holds if either one's assumptions do."""
        return float(np.maximum(self.pairing_p, self.drift_p))


def _p(found: float, by_chance: Floats) -> float:
    return float((1 + (by_chance >= found - 1e-9).sum()) / (1 + len(by_chance))) if np.isfinite(found) else np.nan


def compare(
    annotation: Annotation,
    nodes: Ints,
    n_nodes: int,
    lengths: Ints,
    shuffles: int,
    seed: int,
    units: tuple[Ints, str] | None = None,
) -> Comparison:
    """`nodes` gives each step's node, from 0. Where there can be no score it is NaN, and the method says why.

    `units` gives each trial's animal, say, and that word. Its trials share one entry, and are shuffled as one.
    """
    known = annotation.numbers[~np.isnan(annotation.numbers)]
    if not len(known) or known.min() == known.max():
        return Comparison(np.nan, np.full(shuffles, np.nan), "it is the same throughout")
    if len(known) < FEWEST_TRIALS:
        why = f"a test needs {FEWEST_TRIALS} {annotation.per}s or more, and it is known for {len(known)}"
        return Comparison(np.nan, np.full(shuffles, np.nan), why)
    given = annotation, nodes, n_nodes, lengths, shuffles, np.random.default_rng(seed)
    if annotation.per == "step":
        return _of_steps(*given)
    return _of_trials(*given, *(units or (np.arange(len(lengths)), "trial")))


def _of_steps(
    annotation: Annotation, nodes: Ints, n_nodes: int, lengths: Ints, shuffles: int, rng: np.random.Generator
) -> Comparison:
    steps, labelled = np.flatnonzero(~np.isnan(annotation.numbers)), annotation.labels is not None
    if len(steps) > MOST_STEPS:
        # At random, since a stride could fall in with the trials' length. The extremes keep it from being constant.
        extremes = [np.nanargmin(annotation.numbers), np.nanargmax(annotation.numbers)]
        steps = np.union1d(rng.choice(steps, MOST_STEPS - 2, replace=False), extremes)
    starts, numbers = lengths.cumsum() - lengths, annotation.numbers[steps]
    used, trial = np.unique(np.searchsorted(starts, steps, "right") - 1, return_inverse=True)
    places = starts[used], lengths[used], trial, steps - starts[used][trial]
    if null.can_swap(lengths[used]):
        whole = np.zeros(1, np.int64), lengths.sum(keepdims=True), np.zeros_like(steps), steps
        folds, stretch = trial % FOLDS, np.zeros_like(trial)
        # The first keeps what goes by the time in a trial, and the second what drifts through the session.
        nulls = {
            "swapping the annotation among the trials": null.swapped(rng, *places),
            "shifting the annotation through the session": null.shifted(rng, *whole),
        }
    else:
        # Shifts keep only each trial's own mean, so here each trial may have a trend of its own.
        folds, stretch = np.arange(len(steps)) * FOLDS // len(steps), trial
        nulls = {
            "shifting the annotation in time" + ", within each trial" * (len(used) > 1): null.shifted(rng, *places)
        }
    decoder = StepDecoder(numbers, labelled, folds, n_nodes)
    score = decoder.score(nodes[steps])
    tests = [
        Comparison(score, _collected((decoder.score(nodes[others]) for others in pairings), shuffles), method)
        for method, pairings in nulls.items()
    ]
    strictest = max(tests, key=lambda test: (test.pairing_p, test.null.mean()))
    return strictest._replace(drift_p=_drift_p(rng, *_binned(numbers, labelled, nodes, steps, stretch), shuffles))


def _binned(numbers: Floats, labelled: bool, nodes: Ints, steps: Ints, stretch: Ints) -> _Series:
    """The annotation, the nodes and the time, as means over bins that each lie within one of the longest stretches."""
    sizes = np.bincount(stretch)
    if sizes[sizes >= _FEWEST_BINS].sum() < len(steps) / 2:
        # These are too short to show a trend of their own.
        stretch, sizes = np.zeros_like(stretch), sizes.sum(keepdims=True)
    wanted = np.minimum(sizes, np.maximum(sizes * drift.MOST_BINS // len(steps), _FEWEST_BINS))
    wanted[sizes < FEWEST_TRIALS] = 0
    wanted[np.argsort(-sizes, kind="stable")[drift.MOST_BINS // _FEWEST_BINS :]] = 0
    kept = wanted[stretch] > 0
    bins = ((wanted.cumsum() - wanted)[stretch] + times_in_trials(sizes) * wanted[stretch] // sizes[stretch])[kept]

    def means(values: Floats | Ints) -> Floats:
        return np.asarray(np.bincount(bins, values[kept]) / np.bincount(bins))

    if labelled:
        binned = _shares(bins, np.unique(numbers[kept], return_inverse=True)[1])
    else:
        binned = means(standardised(numbers))[:, None]
    return binned, _shares(bins, nodes[steps[kept]]), np.split(means(steps), wanted[wanted > 0].cumsum()[:-1])


def _of_trials(
    annotation: Annotation,
    nodes: Ints,
    n_nodes: int,
    lengths: Ints,
    shuffles: int,
    rng: np.random.Generator,
    units: Ints,
    kind: str,
) -> Comparison:
    known, labelled = ~np.isnan(annotation.numbers), annotation.labels is not None
    numbers, nodes, lengths = annotation.numbers[known], nodes[known.repeat(lengths)], lengths[known]
    trial, as_given = np.arange(len(lengths)).repeat(lengths), np.arange(len(lengths))
    amounts = _shares(trial, nodes)
    features = np.hstack([amounts, _timing(trial, nodes, n_nodes, lengths)])
    decoder = TrialDecoder(numbers, labelled, features)
    _, firsts, unit = np.unique(units[known], return_index=True, return_inverse=True)
    scores = _collected((decoder.score(order[unit]) for order in map(rng.permutation, repeat(firsts))), shuffles)
    untimed = TrialDecoder(numbers, labelled, amounts).score(as_given)
    drift_p = _drift_p(rng, decoder.targets, features, [np.flatnonzero(known).astype(np.float64)], shuffles)
    return Comparison(decoder.score(as_given), scores, f"shuffling the annotation among the {kind}s", drift_p, untimed)


def _drift_p(rng: np.random.Generator, annotation: Floats, nodes: Floats, times: list[Floats], shuffles: int) -> float:
    found = _collected(drift.closeness(rng, annotation, nodes, times), 1 + shuffles)
    return _p(found[0], found[1:])


def _timing(trial: Ints, nodes: Ints, n_nodes: int, lengths: Ints) -> Floats:
    """(trial, window × node): the shares in windows of the time that nine trials in ten reach."""
    span, time = int(np.quantile(lengths, 0.1, method="lower")), times_in_trials(lengths)
    windows = min(max(len(lengths) // 5, 2), MOST_WINDOWS, span)
    cells = ((trial * windows + time * windows // span) * n_nodes + nodes)[time < span]
    counts = np.bincount(cells, minlength=len(lengths) * windows * n_nodes).reshape(len(lengths), windows, n_nodes)
    steps = counts.sum(2, keepdims=True)
    # A trial that has ended looks like the average one.
    shares = np.where(steps > 0, counts / steps.clip(1), counts.sum(0) / steps.sum(0))
    return np.asarray(shares.reshape(len(lengths), -1))


def _shares(trial: Ints, codes: Ints) -> Floats:
    """(trial, code)."""
    shape = int(trial.max()) + 1, int(codes.max()) + 1
    counts = np.bincount(trial * shape[1] + codes, minlength=shape[0] * shape[1]).reshape(shape)
    return np.asarray(counts / counts.sum(1, keepdims=True))


def _collected(scores: Iterable[float], count: int) -> Floats:
    found = np.empty(count)
    for at, score in enumerate(islice(scores, count)):
        interruption.check()
        found[at] = score
    return found
