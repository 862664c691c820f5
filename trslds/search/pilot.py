"""Short runs of the sampler, which let x follow a candidate and then judge it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.particles.filters import run_filter
from trslds.inference.parts import draws_on_channels, parts
from trslds.inference.problem import Problem
from trslds.mcmc.adaptation import Adaptation
from trslds.mcmc.conversion import shown_leaves, to_parameters
from trslds.mcmc.failures import check_finite
from trslds.mcmc.frame import shared_frame
from trslds.mcmc.move import Tuning
from trslds.mcmc.sweep import moves_due, sweep
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.numerics.threads import Threads
from trslds.plan import plan_of
from trslds.search.criterion import log_likelihood
from trslds.trials import Trials

PILOT_LENGTH = 16  # sweeps
_JUDGED_SWEEPS = 6
_FILTERED_DRAWS, _PARTICLES = 4, 64
_MOST_STEPS, _EXCERPT_STEPS = 8_000, 1_000
_PIECES_OF_RECORDING = 5

Result = TypeVar("Result")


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

    def whitened(self) -> tuple[Parameters, Floats]:
        """With the (step, latent) path, which is white. New data may begin at any state like the fitted ones."""
        state, latent = shared_frame(self.state.x, self.problem.components).move(self.state), self.problem.latent
        p = to_parameters(self.problem, state, self.problem.units)
        return p.replace(initial_mean=np.zeros(latent), initial_cov=np.eye(latent)), state.x.T


class Pilot:
    """Candidates are compared after `length` sweeps. `tick` hears of each sweep, and may raise to stop the search."""

    def __init__(
        self,
        rng: np.random.Generator,
        length: int = PILOT_LENGTH,
        tick: Callable[[int], None] = lambda _: None,
        threads: Threads | None = None,
    ) -> None:
        self.rng, self.length, self.tick, self._threads = rng, length, tick, threads or Threads()

    def repeated(self, work: Callable[["Pilot", int], Result], count: int) -> list[Result]:
        """Side by side, each with its own stream and its number. They must not share a `Problem`, which has buffers."""
        pilots = [Pilot(rng, self.length, self.tick) for rng in self.rng.spawn(count)]
        return self._threads.map(lambda index: work(pilots[index], index), range(count))

    def sweeps(self, run: Run, count: int, extra: tuple[str, ...] = (), skip: int | None = None) -> Iterator[Run]:
        """So many sweeps, which adapt throughout, but for the first `skip` or else the first half."""
        problem, state, tuning = run.problem, run.state, run.tuning
        # With one leaf, the start's frames must be kept, since linear dynamics would let them go.
        frames = problem.trials.share_no_channel and problem.leaves > 1
        plan = dict(plan_of(problem.spec.but(moves="all"), problem.trials.n_inputs, frames)) | dict.fromkeys(extra, 1)
        plan["scales_locally"] = plan.pop("scales")
        if problem.leaves > 1:
            # Trees are ranked as well without it.
            plan.pop("hamiltonian", None)
        for done in range(1, count + 1):
            adapt = Adaptation(0.3, done.bit_count() == 1)
            state, tuning, _ = sweep(self.rng, problem, state, tuning, moves_due(plan, done), adapt)
            check_finite(state)
            self.tick(1)
            if done > (count // 2 if skip is None else skip):
                yield run._replace(state=state, tuning=tuning)

    def advance(self, run: Run, pilot_lengths: float) -> Run:
        count, problem = math.ceil(pilot_lengths * self.length), run.problem
        visits, scores, stride = np.zeros((problem.steps, problem.leaves)), [], max(count // (2 * _JUDGED_SWEEPS), 3)
        for done, later in enumerate(self.sweeps(run, count), count // 2 + 1):
            visits[np.arange(problem.steps), shown_leaves(problem, later.state.z)] += 1
            if (count - done) % stride == 0:
                scores.append(log_likelihood(self.rng, problem, later.state))
        return later._replace(labels=visits.argmax(1), score=float(np.mean(scores)), spread=float(np.std(scores)))

    def filtered(self, run: Run) -> Run:
        """Scored by a particle filter. Counts leave z in such doubt that the criterion errs against further leaves."""
        spec, origins, total = run.problem.spec, np.empty(0, np.int64), 0.0
        for later in [*self.sweeps(run, 3 * _FILTERED_DRAWS, skip=0)][::-3]:
            for _, channels, trials in parts(run.problem.trials):
                own = draws_on_channels(spec, later.whitened()[0], channels)
                total += run_filter(spec, own, trials, origins, _PARTICLES, self.rng).log_density.sum()
        return run._replace(score=total / _FILTERED_DRAWS)


def excerpt(trials: Trials, rng: np.random.Generator | None = None) -> tuple[Trials, Ints]:
    """Enough of a long recording to search on, in evenly spread pieces that `rng` shifts; and their steps."""
    if trials.n_steps <= _MOST_STEPS:
        return trials, np.arange(trials.n_steps)
    # Every recording gets its share, since it has loadings and a frame to be found.
    owners = [block.steps for block in trials.blocks() if len(block.steps)]
    share = max(_MOST_STEPS // len(owners), _EXCERPT_STEPS)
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
