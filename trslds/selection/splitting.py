"""Which steps a sweep fits on, and which it scores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trslds.arrays import Bools, Ints
from trslds.errors import InputError
from trslds.posterior.scoring.tally import filled_steps
from trslds.selection.options import SweepOptions
from trslds.trials import Trials

# With fewer trials than this, the one or two held out would decide the ranking.
ENOUGH_TRIALS = 10
# Where too few trials are held out for a standard error, they are cut into about this many blocks.
BLOCKS = 20
SHORTEST_BLOCK = 5
# The filter runs over this many steps before a held-out stretch, and scores none of them.
WARM_STEPS = 100


@dataclass(frozen=True, eq=False)
class Split:
    """One way to hold data out. The steps are copied only when `train` or `test` is read."""

    trials: Trials
    kept: Ints  # (stretch, 3): the trial, start and stop of each stretch that is fitted
    held_out: Ints  # likewise, of each that is scored
    block_length: int | None  # None where each held-out stretch is one block

    @property
    def train(self) -> Trials:
        return _stretches(self.trials, self.kept).pruned()

    def apart(self) -> Iterator[tuple[int, "Split"]]:
        """Each held-out recording, with a split that keeps only those of its steps that are not scored."""
        owner, rest = owners(self.trials), _rest(self.trials, self.held_out)
        for recording in np.unique(owner[self.held_out[:, 0]]).tolist():
            kept, held_out = (each[owner[each[:, 0]] == recording] for each in (rest, self.held_out))
            yield recording, replace(self, kept=kept, held_out=held_out)

    @property
    def test(self) -> Trials:
        """The held-out stretches, each behind the steps that warm the filter."""
        return _stretches(self.trials, self.held_out - np.outer(self._warm, [0, 1, 0]))

    @property
    def _warm(self) -> Ints:
        return np.minimum(self.held_out[:, 1], WARM_STEPS)

    @cached_property
    def blocks(self) -> Ints:
        """(block, 2): the start and stop, among the steps of `test`, of each unit of the standard errors."""
        spans = self.held_out[:, 2] - self.held_out[:, 1]
        blocks = []
        for span, stop in zip(spans, np.cumsum(spans + self._warm), strict=True):
            count = 1 if self.block_length is None else max(round(span / self.block_length), 1)
            edges = stop - span + np.arange(count + 1) * span // count
            blocks.append(np.column_stack([edges[:-1], edges[1:]]))
        return np.concatenate(blocks)


def splits(trials: Trials, sweep: SweepOptions, seed: int) -> list[Split]:
    """One split for each fold, the same for every combination. Data too short to split are refused."""
    seen, owner = filled_steps(trials), owners(trials)
    usable = np.flatnonzero(np.logical_or.reduceat(seen, trials.offsets[:-1]))
    # Every recording must be in every fit, since it may have channels of its own.
    by_recording = [usable[owner[usable] == recording] for recording in np.unique(owner[usable])] or [usable]
    enough = ENOUGH_TRIALS if sweep.folds == 1 else sweep.folds
    divisible = min(map(len, by_recording)) >= max(sweep.folds, 2)
    if sweep.split == "recordings":
        folds = _whole_recordings(trials, sweep, seed)
    elif sweep.split == "trials" or (sweep.split == "auto" and len(usable) >= enough and divisible):
        parts = zip(*(_whole_trials(trials, own, sweep, seed) for own in by_recording), strict=True)
        folds = [np.concatenate(fold) for fold in parts]
    else:
        folds = _stretch_of_each(trials, usable, sweep)
    everything = np.concatenate(folds)
    block_length = None
    if len(np.unique(everything[:, 0])) < ENOUGH_TRIALS:
        block_length = max(int((everything[:, 2] - everything[:, 1]).sum()) // BLOCKS, SHORTEST_BLOCK)
    made = [Split(trials, _rest(trials, held_out), held_out, block_length) for held_out in folds]
    if sweep.split == "recordings":
        made = [replace(s, kept=s.kept[~np.isin(owner[s.kept[:, 0]], owner[s.held_out[:, 0]])]) for s in made]
    for split in made:
        _check(split, seen)
    if sum(_filled_blocks(split) for split in made) < 2:
        raise InputError("y is too short for a sweep: a standard error needs more held-out steps", "y")
    return made


def _whole_trials(trials: Trials, usable: Ints, sweep: SweepOptions, seed: int) -> list[Ints]:
    if len(usable) < (least := max(sweep.folds, 2)):
        parts = trials.recordings
        whose = "y" if parts is None else f"recording {parts.names[owners(trials)[usable[0]]]!r}"
        raise InputError(f"split='trials' needs {least} trials or more, but {whose} holds {len(usable)}", "split")
    return [np.column_stack([fold, np.zeros_like(fold), trials.lengths[fold]]) for fold in _dealt(usable, sweep, seed)]


def _dealt(items: Ints, sweep: SweepOptions, seed: int) -> list[Ints]:
    """Those that each fold holds out."""
    order = np.random.default_rng(seed).permutation(items)
    count = min(max(round(sweep.holdout * len(order)), 1), len(order) - 1)
    return [np.sort(fold) for fold in (np.array_split(order, sweep.folds) if sweep.folds > 1 else [order[:count]])]


def _whole_recordings(trials: Trials, sweep: SweepOptions, seed: int) -> list[Ints]:
    """Where no channel is shared, a recording's first half is needed to learn its emissions, and is not scored."""
    owner = owners(trials)
    if len(present := np.unique(owner)) < (least := max(sweep.folds, 2)):
        problem = f"needs {least} recordings or more, joined by trslds.combine, but y holds {len(present)}"
        raise InputError(f"split='recordings' {problem}", "split")

    def scored(recording: int) -> Ints:
        lengths = trials.lengths[own := np.flatnonzero(owner == recording)]
        start = np.maximum(lengths.sum() // 2 * trials.share_no_channel - (lengths.cumsum() - lengths), 0)
        return np.asarray(np.column_stack([own, start, lengths])[start < lengths])

    return [np.concatenate([scored(recording) for recording in fold]) for fold in _dealt(present, sweep, seed)]


def owners(trials: Trials) -> Ints:
    """(trial,): each one's recording."""
    parts = trials.recordings
    return np.zeros(trials.n_trials, np.int64) if parts is None else parts.of_step[trials.offsets[:-1]]


def _stretch_of_each(trials: Trials, usable: Ints, sweep: SweepOptions) -> list[Ints]:
    shares = np.linspace(0, 1, sweep.folds + 1) if sweep.folds > 1 else np.array([1 - sweep.holdout, 1])
    edges = np.rint(np.outer(shares, trials.lengths[usable])).astype(np.int64)
    folds = [np.column_stack([usable, edges[fold], edges[fold + 1]]) for fold in range(sweep.folds)]
    return [fold[fold[:, 2] > fold[:, 1]] for fold in folds]


def _rest(trials: Trials, held_out: Ints) -> Ints:
    """What is left of each trial. The parts before and after a held-out stretch become two trials."""
    gaps = {trial: (start, stop) for trial, start, stop in held_out.tolist()}
    parts = []
    for trial, length in enumerate(trials.lengths.tolist()):
        start, stop = gaps.get(trial, (length, length))
        parts += [(trial, 0, start), (trial, stop, length)]
    return np.array([part for part in parts if part[2] > part[1]], np.int64).reshape(-1, 3)


def _steps(trials: Trials, stretches: Ints) -> Ints:
    return np.concatenate([trials.offsets[trial] + np.arange(start, stop) for trial, start, stop in stretches])


def _stretches(trials: Trials, stretches: Ints) -> Trials:
    trial, start, stop = stretches.T
    return trials.stretches(trial, start, stop - start)


def _filled_blocks(split: Split) -> int:
    seen = filled_steps(split.test)
    return sum(bool(seen[start:stop].any()) for start, stop in split.blocks)


def _check(split: Split, seen: Bools) -> None:
    for stretches, use, shortest in ((split.kept, "fit", 2), (split.held_out, "score", 1)):
        longest = (stretches[:, 2] - stretches[:, 1]).max(initial=0)
        if longest < shortest or not seen[_steps(split.trials, stretches)].any():
            raise InputError(f"y is too short or too sparse for a sweep: holding data out leaves nothing to {use}", "y")
