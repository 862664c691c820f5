"""An exact draw along x → x + G u, for inputs u that are constant within each trial.

The weights on those inputs can make up for it everywhere, so the data cannot tell, and only the priors hold G. They are
Gaussian in it, and a shift has no Jacobian.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.distributions import draw_gaussian


def shift_inputs(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    latent, prior, constant = problem.latent, problem.prior, problem.constant_inputs
    if not len(constant):
        return state, Info()
    columns, width = latent + constant, problem.regressors
    # Every row that reads x, in units of its prior on the inputs' weights.
    rows = np.concatenate(
        [
            state.loadings / np.sqrt(problem.emission.loading_variance(state)[latent]),
            state.gates[:, :width] / np.sqrt(prior.gate_variance(state.scales)[:, [latent]]),
            *problem.tree.departures(state.dynamics) / np.sqrt(prior.node_variance(state.scales))[:, None, None],
        ]
    )
    on_x, u = rows[:, :latent], problem.known[constant][:, problem.firsts] / problem.priors.initial_scale
    precision = np.kron(on_x.T @ on_x, np.eye(len(u))) + np.kron(np.eye(latent), u @ u.T)
    shift = on_x.T @ rows[:, columns] - state.x[:, problem.firsts] @ u.T / problem.priors.initial_scale
    G = draw_gaussian(rng, precision[None], shift.reshape(1, -1)).reshape(shift.shape)

    def made_up_for(weights: Floats) -> Floats:
        moved = weights.copy()
        moved[..., columns] -= weights[..., :latent] @ G
        return moved

    dynamics, gates, loadings = map(made_up_for, (state.dynamics, state.gates, state.loadings))
    x = state.x + G @ problem.known[constant]
    return state._replace(x=x, dynamics=dynamics, gates=gates, loadings=loadings), Info()
