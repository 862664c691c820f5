"""The scales of the priors on Q, the gates and the emissions, where they are learnt."""

import math

import numpy as np

from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model import hyperpriors
from trslds.model.state import Scales, State
from trslds.numerics.distributions import normal_log_density, slice_step


def _of_gates(rng: np.random.Generator, problem: Problem, state: State) -> Scales:
    prior, scales, width, turns = problem.prior, state.scales, problem.regressors, problem.tree.turns.T
    if prior.learns_hyperplanes:
        squares = np.sum(state.gates[:, :width] ** 2, 1)
        scales = scales._replace(hyperplane_variance=hyperpriors.HYPERPLANE.draw(rng, width, squares))
    if prior.learns_stickiness:
        precision = np.sum(turns**2) / problem.priors.transition_scale**2 + 1 / hyperpriors.STICKINESS_VARIANCE
        mean = np.sum(turns * state.gates[:, width:]) / problem.priors.transition_scale**2 / precision
        scales = scales._replace(stickiness=float(rng.normal(mean, precision**-0.5)))
    return scales


def draw_scales(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, jumps: bool = True
) -> tuple[State, Info]:
    scales = _of_gates(rng, problem, state)
    centre, weight = problem.prior.noise.draw(rng, state.Q, scales.noise_centre, scales.noise_weight, jumps)
    noise = {**state.noise, **problem.emission.draw_scales(rng, state, jumps)}
    return state._replace(scales=scales._replace(noise_centre=centre, noise_weight=weight), noise=noise), Info()


def draw_scales_locally(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """For pilot runs. Their leaves begin with alike noise, and a jump to the mode that pools it could keep them so."""
    return draw_scales(rng, problem, state, tuning, jumps=False)


def draw_lam(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """λ, under a uniform prior. Only the search runs this: the chains keep the λ that it settles on."""
    departures = problem.tree.departures(state.dynamics)

    def log_target(log_lam: float) -> float:
        variance = problem.prior.node_variance(state.scales._replace(lam=math.exp(log_lam)))
        return normal_log_density(departures, variance[:, None, None]) + log_lam if log_lam <= 0 else -math.inf

    lam = math.exp(slice_step(rng, log_target, math.log(state.scales.lam), 2.0))
    return state._replace(scales=state.scales._replace(lam=lam)), Info()
