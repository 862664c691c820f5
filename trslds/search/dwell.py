"""The priors that give a dwell time.

Stickiness alone cannot, since the gates undo it by growing sharper. So it only makes that time the prior's, and a cost
on each switch, which no gate can offset, does the rest.
"""

import math

import numpy as np

from trslds.inference.problem import Problem
from trslds.model.priors import MOST_SWITCH_COST, Priors
from trslds.search.pilot import Pilot, Run

# The previous leaf's logits stay this close to the stickiness.
_TIGHT = 0.1
_ROUNDS, _SWEEPS_A_ROUND = 40, 5
# A bout that is lost seldom comes back, so the cost rises slowly.
_GAIN = 0.2


def first_guess(problem: Problem) -> Priors:
    """What the user has set is kept."""
    if problem.priors.stickiness is not None:
        return problem.priors
    tight = {"transition_scale": _TIGHT} if problem.priors.transition_scale == Priors().transition_scale else {}
    return problem.priors.model_copy(update={"stickiness": math.log(_dwell_steps(problem))} | tight)


def _dwell_of(run: Run) -> float:
    z, inside = run.state.z, run.state.z < run.problem.leaves
    return float(inside.sum() / (1 + np.sum((z[1:] != z[:-1]) & inside[1:] & inside[:-1])))


def _dwell_steps(problem: Problem) -> float:
    assert problem.spec.dwell is not None
    return problem.spec.dwell / (problem.trials.bin_width or 1)


def _at_cost(run: Run, cost: float) -> Run:
    return run._replace(problem=run.problem.but(priors=run.problem.priors.model_dump() | {"switch_cost": cost}))


def with_dwell(pilot: Pilot, run: Run) -> Run:
    """Find the cost under which the mean time in a leaf is `dwell`, by stochastic approximation."""
    costs = [0.0]
    for _ in range(_ROUNDS):
        *_, run = pilot.sweeps(_at_cost(run, costs[-1]), _SWEEPS_A_ROUND)
        shortfall = np.clip(math.log(_dwell_steps(run.problem) / _dwell_of(run)), -1, 1)
        costs.append(float(np.clip(costs[-1] + _GAIN * (1 + costs[-1]) * shortfall, 0, MOST_SWITCH_COST)))
    return _at_cost(run, round(float(np.mean(costs[-_ROUNDS // 4 :])), 2))
