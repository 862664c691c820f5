"""Paths for fixed parameters: a first one, and draws of the states of new data."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.inference.kalman.marginal import sample_path
from trslds.inference.particles.filters import run_filter
from trslds.inference.parts import draws_on_channels, parts
from trslds.inference.problem import Problem
from trslds.mcmc.conversion import to_parameters
from trslds.mcmc.failures import reported
from trslds.mcmc.gibbs.hyperplanes import augment_gates
from trslds.mcmc.gibbs.leaves import draw_leaves
from trslds.mcmc.gibbs.states import draw_states, path_shocks
from trslds.mcmc.gibbs.tails import with_weights
from trslds.mcmc.move import Tuning
from trslds.mcmc.moves.newton import newton_path
from trslds.mcmc.moves.switches import move_switches
from trslds.model.emissions.counts import CountConditionals
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.numerics.threads import spans
from trslds.spec import Spec
from trslds.trials import Trials

# Variances added to every Q while a first path is found. A path drawn under the wrong leaves would keep them.
_SLACK = np.geomspace(0.3, 1e-4, 12)
_WALK_ROUNDS = 3
# The most by which a Newton step changes a signal. Further out, the expansion of a rate cannot be trusted.
_TRUSTED = 2.0
# Newton's move costs several of a conjugate family's own sweeps.
_NEWTON_EVERY = 4
WARMUP = 30
# A stored path is a posterior draw already, but the noise at missing values and Student's weights start afresh.
STORED_WARMUP = 4
# A few particles find the leaves as well as many. They filter a piece at a time, which bounds their memory.
FIRST_PARTICLES, _PIECE_STEPS = 8, 4096
# About what a first path and the warm-up take, in sweeps, beside that filter.
FIRST_SWEEPS = 2 * len(_SLACK) + WARMUP


def _filtered_leaves(rng: np.random.Generator, problem: Problem, state: State) -> Ints:
    """The likeliest leaf of each step given the data so far, with x integrated out."""
    parameters = to_parameters(problem, state, problem.units).replace(
        initial_mean=problem.initial_mean, initial_cov=np.asarray(np.linalg.inv(problem.initial_precision), np.float64)
    )
    z = np.empty(problem.steps, np.int64)
    for steps, channels, trials in parts(problem.trials):
        own = draws_on_channels(problem.spec, parameters, channels)
        for first, stop in spans(0, len(steps), _PIECE_STEPS):
            # No leaf leads to the step at which a filter begins.
            piece = trials.at_steps(np.arange(max(first - 1, 0), stop))
            origins = np.arange(first > 0, piece.n_steps)
            leaves = run_filter(problem.spec, own, piece, origins, FIRST_PARTICLES, rng).leaves
            z[steps[first:stop]] = (leaves[..., None] == np.arange(problem.leaves)).sum(1).argmax(1)
    return z


def _newton_step(problem: Problem, state: State, shocks: Floats) -> State:
    """For counts: towards the mode of x, or with standard normal `shocks` towards a draw about it."""
    evidence = problem.emission.evidence_by(CountConditionals.expanded_evidence, state)
    change, C = sample_path(problem, state, evidence, shocks) - state.x, state.loadings[:, : problem.latent]
    largest = np.concatenate([np.abs(C @ change[:, span]).max(0) for span in problem.emission.spans])
    return state._replace(x=state.x + change / np.maximum(largest / _TRUSTED, 1))


def find_path(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """An x and z for the state's parameters: follow the data as a random walk, then tighten towards the dynamics.

    Where channels pin x, a rough path would pick the noisiest leaves and then hold on to them. So a filter picks them.
    """
    filtered = problem.leaves > 1 and not problem.family.counts
    z = _filtered_leaves(rng, problem, state) if filtered else np.zeros(problem.steps, np.int64)
    path = state._replace(x=np.zeros((problem.latent, problem.steps)), z=problem.marked(z))
    tuning, no_choices = Tuning.untuned(problem), np.zeros((problem.tree.n_gates, problem.steps))
    # Any slack that is left would lose the calm leaves again.
    for level, slack in enumerate([*_SLACK[:-1], 0.0] if filtered else _SLACK):
        interruption.check()
        path = path._replace(
            Q=state.Q + slack * np.eye(problem.latent), dynamics=state.dynamics * (level >= _WALK_ROUNDS)
        )
        if level >= _WALK_ROUNDS and not filtered:
            path = draw_leaves(rng, problem, path, tuning)[0]
        path = path._replace(gates=np.zeros_like(state.gates), omega=no_choices)
        if problem.family.counts:
            # Pólya-gamma steps would take hundreds of sweeps to arrive, so the path is drawn about its mode.
            path = _newton_step(problem, _newton_step(problem, path, np.zeros_like(path.x)), path_shocks(rng, problem))
        else:
            # At x = 0 every value would look like an outlier.
            if level or not problem.spec.student or not problem.family.takes_lags:
                path = problem.emission.refresh(rng, path)
            path = draw_states(rng, problem, path, tuning)[0]
        path = path._replace(gates=state.gates)
    return state._replace(x=path.x, z=path.z, noise=path.noise)


def problem_for(trials: Trials, spec: Spec, parameters: Parameters) -> Problem:
    """In the user's units and the parameters' own frame."""
    problem = Problem(trials, spec, Units.none(trials))
    problem.initial_mean = np.array(parameters.initial_mean)
    problem.initial_precision = np.asarray(np.linalg.inv(parameters.initial_cov), np.float64)
    return problem


def draw_paths(problem: Problem, state: State, rng: np.random.Generator, warmup: int = WARMUP) -> Iterator[State]:
    """Endless draws of x and z under the state's parameters, with their auxiliary variables."""
    with reported("finding the first path"):
        state = find_path(rng, problem, state)
    yield from continue_path(problem, state, rng, warmup)


def continue_path(problem: Problem, state: State, rng: np.random.Generator, warmup: int) -> Iterator[State]:
    """As `draw_paths`, from the state's own x and z."""
    tuning = Tuning.untuned(problem)
    for iteration in count():
        interruption.check()
        with reported(f"inferring states, iteration {iteration}"):
            state = with_weights(rng, problem, draw_leaves(rng, problem, state, tuning)[0])
            state = state._replace(omega=augment_gates(rng, problem, state)[0])
            if problem.family.conjugate:
                state = move_switches(rng, problem, problem.emission.refresh(rng, state), tuning)[0]
            if not problem.family.conjugate or (problem.family.counts and iteration % _NEWTON_EVERY == 0):
                state = newton_path(rng, problem, state, tuning)[0]
        if iteration >= warmup:
            yield state
