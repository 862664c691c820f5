"""Between a chain's state and the draws that users see."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.draw import Draw
from trslds.model.parameters import Parameters
from trslds.sampler.frame import Frame
from trslds.sampler.log_prob import log_joint
from trslds.sampler.problem import Problem
from trslds.sampler.state import State


def shown_leaves(problem: Problem, z: Ints) -> Ints:
    """A trial's first step repeats its second. A trial of one step has no leaf, and shows the commonest."""
    shown, longer = z.copy(), problem.trials.lengths > 1
    shown[problem.firsts[longer]] = z[problem.firsts[longer] + 1]
    if not longer.all():
        shown[problem.firsts[~longer]] = np.bincount(z, minlength=problem.leaves)[: problem.leaves].argmax()
    return shown


def _parameters(problem: Problem, state: State, frame: Frame) -> Parameters:
    """`state` lies in the shared frame, which `frame` took it to."""
    latent, known, (channels, inputs) = problem.latent, problem.regressors, problem.units

    def split(weights: Floats) -> tuple[Floats, Floats, Floats]:
        on_inputs = weights[..., latent : known - 1] / inputs.scale
        return weights[..., :latent], weights[..., known - 1] - on_inputs @ inputs.centre, on_inputs

    weights, offsets, on_inputs = split(state.loadings * channels.scale[:, None])
    family, nothing = problem.spec.family, np.empty(0)
    variances = channels.scale**2 if family == "gaussian" else None
    if family == "gaussian_full":
        variances = np.outer(channels.scale, channels.scale)
    return Parameters(
        *split(state.dynamics),
        state.noise,
        *split(state.gates),
        state.gates[:, known:] if problem.spec.markov else np.zeros((problem.tree.n_gates, problem.leaves)),
        weights,
        offsets + channels.centre,
        on_inputs,
        nothing if variances is None else state.spread * variances,
        state.spread if family == "negative_binomial" else nothing,
        frame.matrix @ problem.initial_mean + frame.offset,
        frame.matrix @ np.linalg.solve(problem.initial_precision, frame.matrix.T),
    )


def to_draw(problem: Problem, state: State, frame: Frame) -> Draw:
    moved, places = frame.move(state), problem.leaves + 1
    pairs = np.bincount(state.z[:-1] * places + state.z[1:], minlength=places**2).reshape(places, places)
    visits = pairs.sum(0)[:-1]
    # x's density is measured in the shared frame. In the chain's own it would swing with that frame's scale.
    density = log_joint(problem, state) - problem.steps * np.linalg.slogdet(frame.matrix)[1]
    return Draw(
        _parameters(problem, moved, frame),
        moved.x.T,
        shown_leaves(problem, state.z),
        float(density),
        visits / visits.sum(),
        pairs[:-1, :-1].astype(np.float64),
    )


def to_state(problem: Problem, parameters: Parameters) -> State:
    """A state with these parameters and no path yet, for a problem that is not standardised."""
    p = Parameters(*(np.ascontiguousarray(value, np.float64) for value in parameters))
    return State(
        x=np.empty(0),
        z=np.empty(0, np.int64),
        dynamics=np.concatenate([p.A, p.B, p.b[..., None]], -1),
        dynamics_variance=1.0,
        noise=p.Q,
        gates=np.concatenate([p.R, p.W, p.r[:, None]] + [p.V] * problem.spec.markov, -1),
        loadings=np.concatenate([p.C, p.F, p.d[:, None]], -1),
        spread=p.dispersion if problem.spec.family == "negative_binomial" else p.S,
    )
