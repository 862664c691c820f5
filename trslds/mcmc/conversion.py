"""Between a chain's state and the draws that users see."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.mcmc.frame import Frame, shared_frame
from trslds.mcmc.log_prob import log_joint
from trslds.mcmc.move import Info
from trslds.model.draw import Draw
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.numerics.compiled import kernel
from trslds.numerics.factors import factored, identity


def shown_leaves(problem: Problem, z: Ints) -> Ints:
    """A trial's first step repeats its second. A trial of one step has no leaf, and shows the commonest."""
    shown, longer = z.copy(), problem.trials.lengths > 1
    shown[problem.firsts[longer]] = z[problem.firsts[longer] + 1]
    if not longer.all():
        shown[problem.firsts[~longer]] = np.bincount(z, minlength=problem.leaves)[: problem.leaves].argmax()
    return shown


def to_parameters(problem: Problem, state: State, units: Units) -> Parameters:
    """In the state's own frame, for data that `units` standardised. The first state's law is left out."""
    latent, width, (channels, inputs) = problem.latent, problem.regressors, units

    def split(weights: Floats) -> tuple[Floats, Floats, Floats]:
        on_inputs = weights[..., latent : width - 1] / inputs.scale
        return weights[..., :latent], weights[..., width - 1] - on_inputs @ inputs.centre, on_inputs

    (A, b, B), (R, r, W) = split(state.dynamics), split(state.gates)
    C, d, F = split(state.loadings * channels.scale[:, None])
    V = state.gates[:, width:] if problem.spec.markov else np.zeros((problem.tree.n_gates, problem.leaves))
    own = problem.family.in_units(state.noise, channels.scale)
    own |= {name: np.array(getattr(state.scales, name)) for name in problem.optional_variables}
    return Parameters(A=A, b=b, B=B, Q=state.Q, R=R, r=r, W=W, V=V, C=C, d=d + channels.centre, F=F, **own)


def _first_state_law(problem: Problem, frame: Frame, x: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance with which a new trial starts. `x` is in the shared frame, where it is white.

    The prior is round in the chain's own frame. Few trials hardly tie that down, so it can be a thousand times wider
    than the path along some axis. Unless it is to be kept, the first states are pooled with the whole path's spread.
    """
    if not problem.prior.learns_first_state:
        covariance = frame.matrix @ factored(problem.initial_precision).inverse @ frame.matrix.T
        return frame.matrix @ problem.initial_mean + frame.offset, covariance
    # The fewest states that could give a covariance of full rank.
    firsts, worth = x[:, problem.firsts], problem.latent + 1
    count = worth + len(problem.firsts)
    mean = firsts.sum(1) / count
    return mean, (worth * identity(problem.latent) + firsts @ firsts.T) / count - mean[:, None] * mean


@kernel
def _count_pairs(z: Ints, leaves: int) -> Floats:
    """(leaf + 1, leaf + 1): how often the row's is followed by the column's."""
    pairs = np.zeros((leaves + 1, leaves + 1), np.int64)
    for step in range(len(z) - 1):
        pairs[np.uint64(z[step]), np.uint64(z[step + 1])] += 1
    return pairs.astype(np.float64)


def to_draw(problem: Problem, state: State, infos: Sequence[Info]) -> Draw:
    moved = (frame := shared_frame(state.x, problem.components)).move(state)
    mean, covariance = _first_state_law(problem, frame, moved.x)
    parameters = to_parameters(problem, moved, problem.units).replace(initial_mean=mean, initial_cov=covariance)
    pairs = _count_pairs(state.z, problem.leaves)
    visits = pairs.sum(0)[:-1]
    # x's density is measured in the shared frame. In the chain's own it would swing with that frame's scale.
    density = log_joint(problem, state) - problem.steps * np.linalg.slogdet(frame.matrix)[1]
    return Draw(
        parameters,
        moved.x.T,
        shown_leaves(problem, state.z),
        float(density),
        visits / visits.sum(),
        pairs[:-1, :-1],
        {name: share for info in infos for name, share in info.acceptance.items()},
        any(info.divergent for info in infos),
        problem.emission.ends(state),
    )


def to_state(problem: Problem, parameters: Parameters) -> State:
    """A state with these parameters and no path yet, for a problem that is not standardised."""
    p = parameters.map(lambda value: np.array(value, np.float64, order="C"))
    own: dict[str, Any] = {name: getattr(p, name).item() for name in problem.optional_variables}
    return State(
        x=np.empty(0),
        z=np.empty(0, np.int64),
        dynamics=np.concatenate([p.A, p.B, p.b[..., None]], -1),
        Q=p.Q,
        gates=np.concatenate([p.R, p.W, p.r[:, None]] + [p.V] * problem.spec.markov, -1),
        loadings=np.concatenate([p.C, p.F, p.d[:, None]], -1),
        noise={name: getattr(p, name) for name in problem.family.variables},
        scales=problem.prior.first_scales()._replace(**own),
    )
