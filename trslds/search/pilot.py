"""Short runs of the sampler, which let x follow a candidate and then judge it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.model.state import State
from trslds.sampler.adaptation import Adaptation
from trslds.sampler.conversion import shown_leaves
from trslds.sampler.failures import check_finite
from trslds.sampler.move import Move, Tuning
from trslds.sampler.problem import Problem
from trslds.sampler.sweep import moves_of, sweep
from trslds.search.criterion import log_likelihood
from trslds.spec import THOROUGH_WARMUP
from trslds.trials import Trials

_LONGEST_HEAT = 20
_JUDGED_SWEEPS = 6
_MOST_STEPS, _EXCERPT_STEPS = 20_000, 1_000
_PIECES_OF_RECORDING = 5
# From this latent size on, a step costs so much that fewer are taken.
_LARGE, _MOST_STEPS_IF_LARGE = 8, 8_000


class Run(NamedTuple):
    """A candidate, and what the later half of its last stretch showed."""

    problem: Problem
    state: State
    tuning: Tuning
    labels: Ints  # (step,): the most frequent leaf
    score: float = -math.inf  # the mean log likelihood of its draws
    spread: float = 0.0  # and their standard deviation

    @classmethod
    def at(cls, problem: Problem, state: State) -> "Run":
        return cls(problem, state, Tuning.untuned(problem), shown_leaves(problem, state.z))


class Pilot:
    """Candidates are compared after `heat` sweeps. `tick` hears of each sweep, and may raise to stop the search.

    A short warm-up asks for a quick fit, so the search shrinks with it."""

    def __init__(self, rng: np.random.Generator, heat: int, thorough: bool, tick: Callable[[int], None]) -> None:
        self.rng, self.heat, self.thorough, self.tick = rng, heat, thorough, tick

    @classmethod
    def for_start(cls, rng: np.random.Generator, warmup: int, tick: Callable[[int], None] = lambda _: None) -> "Pilot":
        return cls(rng, int(np.clip(warmup // 10, 1, _LONGEST_HEAT)), warmup >= THOROUGH_WARMUP, tick)

    @classmethod
    def for_options(
        cls, rng: np.random.Generator, warmup: int, tick: Callable[[int], None] = lambda _: None
    ) -> "Pilot":
        """All chains rest on these runs, so no pool makes up for their mistakes."""
        thorough = warmup >= THOROUGH_WARMUP
        return cls(rng, _LONGEST_HEAT, True, tick) if thorough else cls.for_start(rng, warmup, tick)

    def sweeps(self, run: Run, count: int, extra: tuple[Move, ...] = (), skip: int | None = None) -> Iterator[Run]:
        """So many sweeps, which adapt throughout, but for the first `skip` or else the first half."""
        problem, state, tuning = run.problem, run.state, run.tuning
        moves = [*moves_of(problem, "all"), *extra]
        for done in range(count):
            adapt = Adaptation(0.3, done % 10 == 2, hasty=True)
            state, tuning, _ = sweep(self.rng, problem, state, tuning, moves, adapt)
            check_finite(state)
            self.tick(1)
            if done >= (count // 2 if skip is None else skip):
                yield run._replace(state=state, tuning=tuning)

    def advance(self, run: Run, heats: float) -> Run:
        count, problem = math.ceil(heats * self.heat), run.problem
        visits, scores, stride = np.zeros((problem.steps, problem.leaves)), [], max(count // (2 * _JUDGED_SWEEPS), 3)
        for done, later in enumerate(self.sweeps(run, count), count // 2 + 1):
            visits[np.arange(problem.steps), shown_leaves(problem, later.state.z)] += 1
            if (count - done) % stride == 0:
                scores.append(log_likelihood(self.rng, problem, later.state))
        return later._replace(labels=visits.argmax(1), score=float(np.mean(scores)), spread=float(np.std(scores)))


def excerpt(trials: Trials, latent: int, rng: np.random.Generator | None = None) -> tuple[Trials, Ints]:
    """Enough of a long recording to search on, in evenly spread pieces that `rng` shifts; and their steps."""
    most = _MOST_STEPS if latent < _LARGE else _MOST_STEPS_IF_LARGE
    if trials.n_steps <= most:
        return trials, np.arange(trials.n_steps)
    # Every recording gets its share, since it has loadings and a frame to be found.
    owners = [block.steps for block in trials.blocks() if len(block.steps)]
    share = max(most // len(owners), _EXCERPT_STEPS)
    longest = _EXCERPT_STEPS if len(owners) == 1 else min(_EXCERPT_STEPS, share // _PIECES_OF_RECORDING)
    phase = 0.0 if rng is None else rng.random()
    chosen = [own[_spread(part, share, longest, phase)] for own, part in zip(owners, trials.apart(), strict=True)]
    return trials.at_steps(steps := np.sort(np.concatenate(chosen))), steps


def _spread(trials: Trials, most: int, longest: int, phase: float) -> Ints:
    pieces = [
        np.arange(at, min(at + longest, end))
        for begin, end in zip(trials.offsets[:-1], trials.offsets[1:], strict=True)
        for at in range(begin, end, longest)
    ]
    pieces = [piece for piece in pieces if len(piece) > 1]
    # Golden-ratio strides spread evenly, and never fall in step with conditions that take turns.
    marks = (phase + np.arange(len(pieces)) * 0.6180339887) % 1
    return np.concatenate([pieces[at] for at in np.flatnonzero(marks <= max(most / trials.n_steps, marks.min()))])
