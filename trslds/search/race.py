"""The race among starts. No one way of building the first tree wins on all data, and a chain rarely leaves its tree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.filtering.paths import find_path
from trslds.model.state import State
from trslds.sampler.adaptation import Adaptation
from trslds.sampler.move import Tuning
from trslds.sampler.problem import Problem
from trslds.sampler.states import PathInfo
from trslds.sampler.sweep import moves_of, sweep
from trslds.search.clusters import cluster_dynamics, nest_clusters
from trslds.search.first_state import first_path, unsplit_state, with_leaves
from trslds.search.greedy import greedy_leaves
from trslds.search.judge import judge, path_entropy

_REACHES = (1, 4, 12, 30)  # steps ahead that the greedy trees predict
_WINDOWS = (3, 9)  # steps over which the clusterings pool
_FINALISTS = 3
_LONGEST_HEAT = 20
_JUDGED_SWEEPS = 3
# Likelihoods this close, in nats a step, are within the noise of so short a run. A tree of clusters must beat
# every greedy tree by more, so that chains do not part by chance.
_CLEAR_GAIN = 0.06
# Another nesting of the winner's leaves ties with it if it labels this share of steps alike, and lacks little merit.
_TIE_AGREEMENT, _TIE_MERIT = 0.995, 0.1
# A longer recording is raced on evenly spread excerpts.
_MOST_STEPS, _EXCERPT_STEPS = 50_000, 1_000


class _Runner(NamedTuple):
    state: State
    tuning: Tuning
    greedy: bool
    likelihood: float = -np.inf
    merit: float = -np.inf


def _run(rng: np.random.Generator, problem: Problem, runner: _Runner, sweeps: int, measures: list[int]) -> _Runner:
    state, tuning, marks = runner.state, runner.tuning, []
    for count in range(sweeps):
        state, tuning, (*_, path) = sweep(
            rng, problem, state, tuning, moves_of(problem, "all"), Adaptation(0.3, count in measures)
        )
        if count >= sweeps - max(1, min(_JUDGED_SWEEPS, sweeps // 6)):
            entropy = path.entropy if isinstance(path, PathInfo) else path_entropy(rng, problem, state)
            marks.append(judge(rng, problem, state, entropy))
    return _Runner(state, tuning, runner.greedy, *np.mean(marks, 0))


def _ranked(runners: list[_Runner]) -> list[_Runner]:
    bar = max((runner.likelihood for runner in runners if runner.greedy), default=-np.inf) + _CLEAR_GAIN
    return sorted(runners, key=lambda runner: (runner.greedy or runner.likelihood > bar, runner.merit), reverse=True)


def _splits(problem: Problem, names: Ints) -> set[frozenset[frozenset[int]]]:
    """The tree as the pairs of sets that its gates divide, with its leaves named as given."""
    sides = [[frozenset(names[turns == side].tolist()) for side in (1, -1)] for turns in problem.tree.turns.T]
    return {frozenset(pair) for pair in sides}


def _race(rng: np.random.Generator, problem: Problem) -> State:
    blank = unsplit_state(rng, problem, first_path(rng, problem.components))
    # A short warm-up asks for a quick fit, so the race shrinks with it.
    heat = int(np.clip(problem.spec.warmup // 10, 1, _LONGEST_HEAT))
    measures = [0] if heat == _LONGEST_HEAT else []

    def enter(state: State, labels: Ints, greedy: bool) -> _Runner:
        runner = _Runner(with_leaves(rng, problem, state, labels), Tuning.untuned(problem), greedy)
        return _run(rng, problem, runner, heat, [])

    def final(runner: _Runner) -> _Runner:
        return _run(rng, problem, runner, 2 * heat, measures)

    # A reach that often runs past the end of a trial mixes changes over different spans.
    reaches = [reach for reach in _REACHES if reach == 1 or 4 * reach <= np.median(problem.trials.lengths)]
    runners = [enter(blank, greedy_leaves(rng, problem, blank.x, reach), True) for reach in reaches]
    for window in _WINDOWS:
        clusters = cluster_dynamics(rng, problem, blank.x, window)
        runners.append(enter(blank, nest_clusters(rng, problem, blank.x, clusters)[clusters], False))
    winner = _ranked([final(runner) for runner in _ranked(runners)[:_FINALISTS]])[0]

    # Several trees can cut out the same leaves. Choosing among those by rule lets independent chains agree.
    labels = winner.state.z % problem.leaves
    places = nest_clusters(rng, problem, first_path(rng, problem.components), labels)
    if _splits(problem, np.argsort(places)) == _splits(problem, np.arange(problem.leaves)):
        return winner.state
    nested = final(enter(winner.state, places[labels], winner.greedy))
    agreement = np.mean(nested.state.z == problem.marked(places[labels]))
    return nested.state if agreement > _TIE_AGREEMENT and nested.merit > winner.merit - _TIE_MERIT else winner.state


def _excerpts(problem: Problem) -> tuple[Ints, Ints]:
    """The steps of the excerpts, and their lengths."""
    trials = problem.trials
    pieces = [
        np.arange(at, min(at + _EXCERPT_STEPS, end))
        for begin, end in zip(trials.offsets[:-1], trials.offsets[1:], strict=True)
        for at in range(begin, end, _EXCERPT_STEPS)
    ]
    pieces = [piece for piece in pieces if len(piece) > 1]
    # Golden-ratio strides spread evenly, and never fall in step with conditions that take turns.
    chosen = np.flatnonzero(np.arange(len(pieces)) * 0.6180339887 % 1 < _MOST_STEPS / problem.steps)
    return np.concatenate([pieces[index] for index in chosen]), np.array([len(pieces[index]) for index in chosen])


def start(rng: np.random.Generator, problem: Problem, leaves: Ints | None = None) -> State:
    """A chain's first state: the race's winner, or one built on the given leaf of each step."""
    if leaves is not None or problem.leaves == 1:
        labels = np.zeros(problem.steps, np.int64) if leaves is None else leaves
        return with_leaves(rng, problem, unsplit_state(rng, problem, first_path(rng, problem.components)), labels)
    if problem.steps <= _MOST_STEPS:
        return _race(rng, problem)
    steps, lengths = _excerpts(problem)
    whole = problem.trials
    trials = replace(whole, values=whole.values[steps], lengths=lengths, input_values=whole.input_values[steps])
    excerpt = Problem(trials, problem.spec, problem.units, problem.threads)
    excerpt.components = np.ascontiguousarray(problem.components[:, steps])
    return find_path(rng, problem, _race(rng, excerpt))
