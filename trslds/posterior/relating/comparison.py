"""The score of the true pairing of nodes or states with an annotation, beside those of false ones."""

from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds import interruption
from trslds.annotations import Annotation
from trslds.arrays import Floats, Ints
from trslds.posterior.estimates import standardised
from trslds.posterior.relating import drift, null
from trslds.posterior.relating.decoding import FOLDS, LinearDecoder, StepDecoder, TrialDecoder
from trslds.trials import times_in_trials

MOST_STEPS = 50_000
MOST_WINDOWS = 8
FEWEST_TRIALS = 4
_FEWEST_BINS = 16

# (step,) nodes, numbered from 0, or standardised (step, latent) states.
Source = NDArray[Any]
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
    source: Source,
    width: int,
    lengths: Ints,
    shuffles: int,
    seed: int,
    units: tuple[Ints, str] | None = None,
) -> Comparison:
    """`width` counts the nodes, or the latent axes. Where there can be no score it is NaN, and the method says why.

    `units` gives each trial's animal, say, and that word. Its trials share one entry, and are shuffled as one.
    """
    known = annotation.numbers[~np.isnan(annotation.numbers)]
    if not len(known) or known.min() == known.max():
        return Comparison(np.nan, np.full(shuffles, np.nan), "it is the same throughout")
    if len(known) < FEWEST_TRIALS:
        why = f"a test needs {FEWEST_TRIALS} {annotation.per}s or more, and it is known for {len(known)}"
        return Comparison(np.nan, np.full(shuffles, np.nan), why)
    given = annotation, source, width, lengths, shuffles, np.random.default_rng(seed)
    if annotation.per == "step":
        return _of_steps(*given)
    return _of_trials(*given, *(units or (np.arange(len(lengths)), "trial")))


def scored_steps(annotation: Annotation, lengths: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The annotated steps, or a sample of them, and the fold of each: whole trials if those can be swapped."""
    steps = np.flatnonzero(~np.isnan(annotation.numbers))
    if len(steps) > MOST_STEPS:
        # At random, since a stride could fall in with the trials' length. The extremes keep it from being constant.
        extremes = [np.nanargmin(annotation.numbers), np.nanargmax(annotation.numbers)]
        steps = np.union1d(rng.choice(steps, MOST_STEPS - 2, replace=False), extremes)
    used, trial = _trials_of(steps, lengths)
    return steps, trial % FOLDS if null.can_swap(lengths[used]) else np.arange(len(steps)) * FOLDS // len(steps)


def _trials_of(steps: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The trials that hold any of the steps, and each step's place among those."""
    return np.unique(np.searchsorted(lengths.cumsum(), steps, "right"), return_inverse=True)


def _of_steps(
    annotation: Annotation, source: Source, width: int, lengths: Ints, shuffles: int, rng: np.random.Generator
) -> Comparison:
    (steps, folds), labelled = scored_steps(annotation, lengths, rng), annotation.labels is not None
    starts, numbers, (used, trial) = lengths.cumsum() - lengths, annotation.numbers[steps], _trials_of(steps, lengths)
    places = starts[used], lengths[used], trial, steps - starts[used][trial]
    if null.can_swap(lengths[used]):
        whole = np.zeros(1, np.int64), lengths.sum(keepdims=True), np.zeros_like(steps), steps
        stretch = np.zeros_like(trial)
        # The first keeps what goes by the time in a trial, and the second what drifts through the session.
        nulls = {
            "swapping the annotation among the trials": null.swapped(rng, *places),
            "shifting the annotation through the session": null.shifted(rng, *whole),
        }
    else:
        # Shifts keep only each trial's own mean, so here each trial may have a trend of its own.
        stretch = trial
        nulls = {
            "shifting the annotation in time" + ", within each trial" * (len(used) > 1): null.shifted(rng, *places)
        }
    decoder = (
        StepDecoder(numbers, labelled, folds, width) if source.ndim == 1 else LinearDecoder(numbers, labelled, folds)
    )
    score = decoder.score(source[steps])
    tests = [
        Comparison(score, _collected((decoder.score(source[others]) for others in pairings), shuffles), method)
        for method, pairings in nulls.items()
    ]
    strictest = max(tests, key=lambda test: (test.pairing_p, test.null.mean()))
    return strictest._replace(drift_p=_drift_p(rng, *_binned(numbers, labelled, source, steps, stretch), shuffles))


def _binned(numbers: Floats, labelled: bool, source: Source, steps: Ints, stretch: Ints) -> _Series:
    """The annotation, the source and the time, as means over bins that each lie within one of the longest stretches."""
    sizes = np.bincount(stretch)
    if sizes[sizes >= _FEWEST_BINS].sum() < len(steps) / 2:
        # These are too short to show a trend of their own.
        stretch, sizes = np.zeros_like(stretch), sizes.sum(keepdims=True)
    wanted = np.minimum(sizes, np.maximum(sizes * drift.MOST_BINS // len(steps), _FEWEST_BINS))
    wanted[sizes < FEWEST_TRIALS] = 0
    wanted[np.argsort(-sizes, kind="stable")[drift.MOST_BINS // _FEWEST_BINS :]] = 0
    kept = wanted[stretch] > 0
    bins = ((wanted.cumsum() - wanted)[stretch] + times_in_trials(sizes) * wanted[stretch] // sizes[stretch])[kept]
    entries = np.unique(numbers[kept], return_inverse=True)[1] if labelled else standardised(numbers)[kept, None]
    times = np.split(_means(bins, steps[kept, None])[:, 0], wanted[wanted > 0].cumsum()[:-1])
    return _means(bins, entries), _means(bins, source[steps[kept]]), times


def _of_trials(
    annotation: Annotation,
    source: Source,
    width: int,
    lengths: Ints,
    shuffles: int,
    rng: np.random.Generator,
    units: Ints,
    kind: str,
) -> Comparison:
    known, labelled = ~np.isnan(annotation.numbers), annotation.labels is not None
    numbers, source, lengths = annotation.numbers[known], source[known.repeat(lengths)], lengths[known]
    trial, as_given = np.arange(len(lengths)).repeat(lengths), np.arange(len(lengths))
    amounts = _means(trial, source)
    features = np.hstack([amounts, _timing(trial, source, width, lengths)])
    decoder, blind = (
        TrialDecoder(numbers, labelled, each) if source.ndim == 1 else decoder_of_states(numbers, labelled, each)
        for each in (features, amounts)
    )
    scores, untimed = _collected(map(decoder.score, shuffled(rng, units[known])), shuffles), blind.score(as_given)
    drift_p = _drift_p(rng, decoder.targets, features, [np.flatnonzero(known).astype(np.float64)], shuffles)
    return Comparison(decoder.score(as_given), scores, f"shuffling the annotation among the {kind}s", drift_p, untimed)


def decoder_of_states(numbers: Floats, labelled: bool, features: Floats) -> TrialDecoder:
    """The penalty is that of a prior under which the (trial, feature) features explain half the variance."""
    return TrialDecoder(numbers, labelled, features, min(features.shape[1] / len(features), 1))


def shuffled(rng: np.random.Generator, units: Ints) -> Iterator[Ints]:
    """Without end, the trial whose entry each trial gets when whole units are shuffled."""
    _, firsts, unit = np.unique(units, return_index=True, return_inverse=True)
    return (order[unit] for order in map(rng.permutation, repeat(firsts)))


def _drift_p(rng: np.random.Generator, annotation: Floats, nodes: Floats, times: list[Floats], shuffles: int) -> float:
    found = _collected(drift.closeness(rng, annotation, nodes, times), 1 + shuffles)
    return _p(found[0], found[1:])


def _timing(trial: Ints, source: Source, width: int, lengths: Ints) -> Floats:
    """(trial, window × width): the means in windows of the time that nine trials in ten reach."""
    span, time = int(np.quantile(lengths, 0.1, method="lower")), times_in_trials(lengths)
    windows = min(max(len(lengths) // 5, 2), MOST_WINDOWS, span)
    window = np.where(time < span, time * windows // span, -1)
    return in_windows(trial, window, source, (len(lengths), windows, width)).reshape(len(lengths), -1)


def in_windows(trial: Ints, window: Ints, source: Source, shape: tuple[int, int, int]) -> Floats:
    """(trial, window, width) means, from each step's trial and its window or -1."""
    cells = (trial * shape[1] + window)[window >= 0]
    sums = _sums(cells, source[window >= 0], shape[0] * shape[1], shape[2]).reshape(shape)
    steps = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(*shape[:2], 1)
    # A trial that has ended looks like the average one.
    return np.asarray(np.where(steps > 0, sums / steps.clip(1), sums.sum(0) / steps.sum(0).clip(1)))


def _sums(groups: Ints, source: Source, count: int, width: int) -> Floats:
    if source.ndim == 1:
        return np.bincount(groups * width + source, minlength=count * width).reshape(count, width).astype(np.float64)
    return np.column_stack([np.bincount(groups, column, count) for column in source.T])


def _means(groups: Ints, source: Source) -> Floats:
    """(group, width). Of nodes or labels, these are their shares."""
    width = int(source.max()) + 1 if source.ndim == 1 else source.shape[1]
    return np.asarray(_sums(groups, source, int(groups.max()) + 1, width) / np.bincount(groups)[:, None])


def _collected(scores: Iterable[float], count: int) -> Floats:
    found = np.empty(count)
    for at, score in enumerate(islice(scores, count)):
        interruption.check()
        found[at] = score
    return found
