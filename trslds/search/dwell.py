"""The stickiness that gives a dwell time."""

import math

import numpy as np

from trslds.model.priors import Priors
from trslds.model.state import State
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem
from trslds.search.pilot import Pilot, Run
from trslds.spec import Spec

# The previous leaf's logits stay this close to the stickiness, or the data would undo it.
_TIGHT = 0.1


def first_guess(problem: Problem) -> Priors:
    return _for_dwell(problem, math.log(_dwell_steps(problem))).priors


def _dwell_of(problem: Problem, state: State) -> float:
    z, inside = state.z, state.z < problem.leaves
    return float(inside.sum() / (1 + np.sum((z[1:] != z[:-1]) & inside[1:] & inside[:-1])))


def _for_dwell(problem: Problem, stickiness: float) -> Spec:
    priors = problem.priors.model_dump() | {"stickiness": stickiness}
    if problem.priors.transition_scale == Priors().transition_scale:
        priors["transition_scale"] = _TIGHT
    return problem.spec.but(priors=priors)


def _dwell_steps(problem: Problem) -> float:
    assert problem.spec.dwell is not None
    return problem.spec.dwell / (problem.trials.bin_width or 1)


def with_dwell(pilot: Pilot, run: Run) -> tuple[Spec, Run]:
    """Find the stickiness under which the mean time in a leaf is `dwell`, by stochastic approximation."""

    def steer(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
        present, shortfall = state.scales.stickiness, math.log(_dwell_steps(problem) / _dwell_of(problem, state))
        stickiness = float(np.clip(present + 0.1 * (2 + present) * np.clip(shortfall, -1, 1), 0, 100))
        return state._replace(scales=state.scales._replace(stickiness=stickiness)), Info()

    runs = list(pilot.sweeps(run, 10 * pilot.heat, (steer,)))
    return _for_dwell(run.problem, round(float(np.mean([run.state.scales.stickiness for run in runs])), 2)), runs[-1]
