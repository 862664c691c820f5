"""Each move alone, on a problem built so that it matters.

A move that starts from an exact draw of the joint must end in one, so no statistic may change on average. Unlike a
chain's, these repeats are independent, and a wrong move has nowhere to run away to.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from tests.sampler.generative import LEARNT, draw_prior, observe, small_problem
from tests.sampler.geweke import statistics as joint_statistics
from tests.sampler.planting import planted
from trslds.mcmc import log_prob
from trslds.mcmc.gibbs import dynamics, leaves, scales, tails
from trslds.mcmc.gibbs.emissions import draw_emissions
from trslds.mcmc.gibbs.hyperplanes import augment_gates
from trslds.mcmc.move import GateWalk, Metric, Tuning
from trslds.mcmc.moves import (
    gate_walk,
    hamiltonian,
    input_shift,
    newton,
    reframe,
    switches,
)
from trslds.mcmc.moves.coordinates import Coordinates, block_sizes
from trslds.model.emissions import coloured_channels

LIMIT = 4.3


def worst_shift(changes):
    """The largest mean of (repeat, statistic) changes, in standard errors."""
    changes = np.asarray(changes, float)
    moved = changes[:, changes.any(0)]
    assert np.isfinite(moved).all()
    assert moved.any(1).mean() > 0.05, "the move hardly moves, so this shows nothing"
    return np.max(np.abs(moved.mean(0)) / moved.std(0) * np.sqrt(len(moved)))


def toll_paid(problem, z):
    """The weight that turns a draw without `switch_cost` into one with it. The last axis of z is time."""
    switches = (np.diff(z) != 0) & (z[..., 1:] < problem.leaves) & (z[..., :-1] < problem.leaves)
    return np.exp(-problem.priors.switch_cost * switches.sum(-1, keepdims=True))


def shift_over_repeats(problem, repeats, times, move, statistics):
    rng, changes = np.random.default_rng(0), []
    for _ in range(repeats):
        state = draw_prior(rng, problem)
        observe(rng, problem, state)
        state = state._replace(
            omega=augment_gates(rng, problem, state)[0], auxiliary=problem.emission.augment(rng, state)
        )
        moved = state
        for _ in range(times):
            moved = move(rng, moved)
        changes.append(np.subtract(statistics(moved), statistics(state)) * toll_paid(problem, state.z))
    return worst_shift(changes)


def frame_shift(module, **options):
    problem = small_problem(
        **{"lengths": (3,), "missing": False, "leaves": 2, "priors": {"state_noise_weight": 1}} | options
    )

    def statistics(state):
        sizes = [np.sum(part**2) for part in (state.x[:, problem.firsts], state.loadings, state.gates, state.dynamics)]
        # A shift of the origin moves the offsets along the weights.
        along = np.log(np.sum((state.loadings[:, -1] @ state.loadings[:, : problem.latent]) ** 2))
        return [*np.log(sizes), along, np.linalg.slogdet(state.Q)[1].sum(), log_prob.log_prior(problem, state)]

    return shift_over_repeats(
        problem, 1500, 3, lambda rng, state: module.reframe(rng, problem, state, None)[0], statistics
    )


def walk_shift(module, cost=0, reach=3, **options):
    """Few steps and sharp gates, so that a stretch goes far."""
    priors = {"switch_cost": cost} if cost else {"hyperplane_scale": 6}
    problem = small_problem(lengths=(5,), missing=False, inputs=0, priors=priors, **options)
    walk, move = Tuning.untuned(problem).walk, module.walk_gates
    tuning = Tuning.untuned(problem)._replace(
        walk=GateWalk(walk.shapes * reach, np.tile([0.5, 1.0], (len(walk.shapes), 1)))
    )

    def statistics(state):
        return [*np.log(np.sum(state.gates**2, 1)), log_prob.log_path(problem, state), np.sum(np.diff(state.z) != 0)]

    return shift_over_repeats(problem, 800, 4, lambda rng, state: move(rng, problem, state, tuning)[0], statistics)


def hamiltonian_shift(module, repeats=1200, **options):
    """Steps so long that many are rejected."""
    problem = small_problem(**{"leaves": 2, "priors": {"dynamics_scale": 0.2}} | options)
    axes, size = np.tile(np.eye(2), (problem.leaves, 1, 1)), sum(block_sizes(problem))
    turned = np.linalg.qr(np.random.default_rng(0).normal(size=(problem.leaves, *[problem.regressors] * 2)))[0]

    def move(rng, state):
        metric = Metric(state.loadings, axes, turned, np.linspace(0.12, 0.24, size))
        tuning = Tuning.untuned(problem)._replace(metric=metric, step_size=0.8)
        return module.hamiltonian_move(rng, problem, state, tuning)[0]

    def statistics(state):
        space = Coordinates(problem, state, axes, np.eye(problem.regressors))
        sizes = np.linalg.slogdet(state.Q)[1].sum(), np.log(state.noise["S"]).sum(), np.sum(state.dynamics**2)
        ties = (
            np.sum(np.linalg.inv(state.Q) * state.scales.noise_centre) * state.scales.noise_weight,
            np.sum(state.noise["centre"] / state.noise["S"]) * state.noise["weight"],
        )
        return [space.log_target(space.origin)[0], *sizes, *np.abs(np.log(ties) - 2)]

    return shift_over_repeats(problem, repeats, 1, move, statistics)


def block_shift(module, move, repeats=700, times=2, **options):
    """For a move that needs no tuning, by all the statistics of the joint-distribution test."""
    problem = small_problem(**options)

    def moved(rng, state):
        if move == "draw_by_parts":
            moments = module.leaf_moments(problem, state.x, state.z)
            return state._replace(dynamics=module.draw_by_parts(rng, problem, state, moments))
        if move == "ColouredChannels":
            problem.emission = module.ColouredChannels(problem.emission.design, problem.spec.lags, problem.spec.student)
            return draw_emissions(rng, problem, state, None)[0]
        return getattr(module, move)(rng, problem, state, None)[0]

    def statistics(state):
        values = list(joint_statistics(problem, state, problem.emission.design.values).values())
        weights = [] if state.tau is None else [np.log(state.tau[state.z < problem.leaves]).sum()]
        return np.arcsinh([*values, *weights, log_prob.log_joint(problem, state), problem.emission.signal(state).sum()])

    return shift_over_repeats(problem, repeats, times, moved, statistics)


def many_short_trials(rng, problem, length):
    """One draw of the parameters, with sharp gates that switch often, and exact draws of every trial under it."""
    trials, latent, tree = problem.trials.n_trials, problem.latent, problem.tree
    state = draw_prior(rng, small_problem(**problem.spec.model_dump() | {"inputs": 0}))
    state.dynamics[...] = rng.normal(0, 0.25, state.dynamics.shape) - 0.8 * np.eye(latent, latent + 1)
    state.gates[:, : latent + 1] = rng.normal(0, 25 / np.sqrt(latent), (tree.n_gates, latent + 1)) * (
        np.arange(latent + 1) < latent
    )
    state.gates[:, :latent] *= problem.spec.recurrent
    x, z = (
        rng.normal(0, problem.priors.initial_scale, (length, trials, latent)),
        np.full((length, trials), problem.leaves),
    )
    for t in range(1, length):
        regressors = np.column_stack([x[t - 1], np.ones(trials)])
        previous = z[t - 1, :, None] == np.arange(state.gates.shape[1] - latent - 1)
        takes = rng.random((trials, tree.n_gates)) < expit(np.hstack([regressors, previous]) @ state.gates.T)
        z[t] = (np.where(takes, 1, -1) @ tree.turns.T == np.abs(tree.turns).sum(1)).argmax(1)
        noise = np.linalg.cholesky(state.Q)[z[t]] @ rng.normal(size=(trials, latent, 1))
        x[t] = x[t - 1] + (state.dynamics[tree.leaf_nodes[z[t]]] @ regressors[..., None] + noise)[..., 0]
    return state._replace(x=np.ascontiguousarray(x.T.reshape(latent, -1)), z=z.T.ravel())


def switch_shift(module, trials=30_000, length=5, **options):
    problem, rng = small_problem((length,) * trials, inputs=0, missing=False, **options), np.random.default_rng(3)
    state = many_short_trials(rng, problem, length)
    y = observe(rng, problem, state)
    state = state._replace(omega=augment_gates(rng, problem, state)[0], auxiliary=problem.emission.augment(rng, state))
    seen = np.column_stack([y, np.ones(len(y))])
    R = state.gates[:, : problem.latent]
    guessed = (seen @ np.linalg.lstsq(seen, state.x.T)[0]).reshape(trials, length, -1)

    def statistics(state):
        z, x = state.z.reshape(trials, length)[:, 1:], state.x.T.reshape(trials, length, -1)
        # How often the leaf goes against the gates: at the state itself, and at what the data suggest of it.
        against = [np.sum(problem.tree.turns[z] * (at[:, :-1] @ R.T) < -1, 2) for at in (x, guessed)]
        omega = state.omega.sum(0).reshape(trials, length)[:, 1:]
        return np.hstack(
            [*(z == leaf for leaf in range(problem.leaves)), np.diff(z) != 0, *against, omega, x[..., 0] ** 2]
        )

    moved = module.move_switches(rng, problem, state, Tuning.untuned(problem))[0]
    return worst_shift((statistics(moved) - statistics(state)) * toll_paid(problem, state.z.reshape(trials, -1)))


FIRM = {"channels": 30, "priors": {"state_noise_weight": 30}}
TOLLED = {"sticky": True, "priors": {"switch_cost": 1}}
TOLLED_WALK = {"sticky": True, "cost": 1}
STEADY = {"dynamics_scale": 0.15}
POISSON = {
    "emission": "poisson",
    "sticky": True,
    "priors": {"dynamics_scale": 0.03, "emission_scale": 0.4, "state_noise": 0.2},
}
CENTRES = {
    "leaves": 1,
    "channel_lags": 1,
    "missing": False,
    "repeats": 500,
    "priors": {"state_noise": None, "observation_noise": None, "dynamics_scale": 0.2},
}
SCALES = {"move": "draw_scales", "sticky": True, "priors": LEARNT | STEADY, "times": 1}
TAILS = {"move": "draw_tails", "tails": "student", "priors": STEADY}
INPUTS = {
    "channels": 12,
    "move": "shift_inputs",
    "inputs": 2,
    "steady_input": True,
    "priors": STEADY,
    "times": 1,
    "repeats": 400,
}
BY_PARTS = {"move": "draw_by_parts", "leaves": 4, "priors": STEADY}
COLOURED = {"move": "ColouredChannels", "channel_lags": 2, "tails": "student", "lengths": (9, 1, 5), "priors": STEADY}
# Few counts and wide priors, under which the likelihood is far from its expansion.
WIDE = {"dynamics_scale": 0.03, "emission_scale": 1.0, "state_noise": 0.2}
LOADINGS = POISSON | {"move": "newton_loadings", "lengths": (4,), "channels": 30, "priors": WIDE, "repeats": 300}
PATH = POISSON | {"move": "newton_path", "lengths": (5, 2) * 6, "priors": WIDE, "repeats": 500, "times": 3}


@pytest.mark.parametrize(
    ("shift", "module", "options"),
    [
        (frame_shift, reframe, {}),
        (frame_shift, reframe, {"model": "slds"}),
        (walk_shift, gate_walk, {}),
        (walk_shift, gate_walk, {"reach": 10}),
        (walk_shift, gate_walk, {"sticky": True}),
        (walk_shift, gate_walk, TOLLED_WALK),
        (walk_shift, gate_walk, {"model": "slds", "leaves": 4}),
        (hamiltonian_shift, hamiltonian, {}),
        (hamiltonian_shift, hamiltonian, CENTRES),
        (switch_shift, switches, {}),
        (switch_shift, switches, {"leaves": 2}),
        (switch_shift, switches, {"latent_dim": 8, "emission": "bernoulli"}),
        (switch_shift, switches, {"sticky": True}),
        (switch_shift, switches, TOLLED),
        (frame_shift, reframe, {"priors": LEARNT}),
        (frame_shift, reframe, FIRM),
        (hamiltonian_shift, hamiltonian, {"tails": "student"}),
        (block_shift, input_shift, INPUTS),
        (block_shift, scales, SCALES),
        (block_shift, scales, SCALES | {"emission": "gaussian_full", "model": "slds"}),
        (block_shift, tails, TAILS),
        (block_shift, dynamics, BY_PARTS),
        (block_shift, coloured_channels, COLOURED),
        (block_shift, newton, LOADINGS),
        (block_shift, newton, PATH),
        (block_shift, newton, PATH | {"emission": "negative_binomial", "tails": "student"}),
    ],
    ids=lambda value: getattr(value, "__name__", ".").rpartition(".")[2] or " ".join(value),
)
def test_a_move_keeps_the_joint(shift, module, options):
    assert shift(module, **options) < LIMIT


# The test, the module, the right code and the wrong, and the problem's options.
FAULTS = {
    "frame move has a wrong Jacobian": (frame_shift, reframe, "offsets - readers", "offsets + 1 - readers", {}),
    "stretch has a Jacobian one power short": (walk_shift, gate_walk, "free * stretch", "(free - 1) * stretch", {}),
    "trajectory forgets its momentum": (walk_shift, gate_walk, "return lost", "return 0 * lost", {"reach": 10}),
    "Hamiltonian accepts above -3": (hamiltonian_shift, hamiltonian, "rng.random() < chance", "log_ratio > -3", {}),
    "centres stay behind": (hamiltonian_shift, hamiltonian, "landed(rng, position)", "state_at(position)[0]", CENTRES),
    "switch accepts every proposal": (switch_shift, switches, "uniform(own, 1) * standing < rival", "True", {}),
    "switch is proposed by the leaf that it may change": (
        switch_shift, switches, "z[step - 1] != z[step + 1] and", "z[step - 1] != z[step] and", {"leaves": 2},
    ),
    "switch is free": (
        switch_shift, switches, "Proposals.of(problem,", "Proposals.of(problem.but(priors={}),", TOLLED,
    ),
    "shift is charged for Q": (frame_shift, reframe, "np.arange(width) < latent", "np.ones(width)", FIRM),
    "hyperplane scale counts a weight too few": (block_shift, scales, "rng, width,", "rng, width - 1,", SCALES),
    "tau counts a dimension too few": (block_shift, tails, "rng, squares, problem.latent", "rng, squares, 1", TAILS),
    "subtree shifts without its tie": (block_shift, dynamics, "shifts -= ties[node]", "shifts -= 0", BY_PARTS),
    "the shift forgets the loadings": (block_shift, input_shift, "state.loadings /", "0 * state.loadings /", INPUTS),
    "S counts the opening": (block_shift, coloured_channels, "+ squares /", "+ (squares + opening) /", COLOURED),
    "loadings lack their determinant": (block_shift, newton, "np.sum(volumes + ", "np.sum(", LOADINGS),
    "path lacks its determinant": (block_shift, newton, " + there.log_volume - here.log_volume", "", PATH),
}  # fmt: skip


@pytest.mark.parametrize(("shift", "module", "right", "wrong", "options"), FAULTS.values(), ids=FAULTS)
def test_a_subtle_fault_is_caught(tmp_path, shift, module, right, wrong, options):
    assert shift(planted(module, right, wrong, tmp_path), **options) > LIMIT


def test_a_very_sure_gate_outweighs_a_far_better_fit():
    problem, rng = small_problem(lengths=(60,), leaves=2, inputs=0, sticky=True), np.random.default_rng(0)
    state = draw_prior(rng, problem)
    gates = np.zeros_like(state.gates)
    gates[0, problem.regressors - 1] = 600
    # Every step fits the second leaf better by 450 nats, but the gate sends it to the first.
    own = np.zeros_like(state.dynamics)
    own[problem.tree.leaf_nodes[0], 0, -1] = 30
    state = state._replace(x=0 * state.x, dynamics=own, Q=np.tile(np.eye(2), (2, 1, 1)), gates=gates)
    assert not leaves.draw_leaves(rng, problem, state, None)[0].z[1:].any()


def shift_changes_the_likelihood(module):
    problem, rng = small_problem(inputs=2, steady_input=True), np.random.default_rng(0)
    observe(rng, problem, state := draw_prior(rng, problem))
    both = state, module.shift_inputs(rng, problem, state, None)[0]
    assert not np.allclose(*(each.x for each in both))
    of_firsts = (log_prob.log_initial(problem, each.x[:, problem.firsts]) for each in both)
    whole = (log_prob.log_path(problem, each) + problem.emission.log_likelihood(each) for each in both)
    return np.ptp(np.subtract([*whole], [*of_firsts])) > 1e-8


def weights_are_not_gamma(module):
    problem, rng = small_problem((20_000,), tails="student", priors={"dynamics_scale": 1e-4}), np.random.default_rng(0)
    state = draw_prior(rng, problem)
    state = state._replace(x=rng.normal(size=state.x.shape), scales=state.scales._replace(state_freedom=4.0))
    squares = module.noise_squares(problem, module.choices_of(problem, state))
    standard = module.with_weights(rng, problem, state).tau[1:] * (4 + squares) / 2
    return stats.kstest(standard, "gamma", ((4 + problem.latent) / 2,)).pvalue < 1e-3


@pytest.mark.parametrize(
    ("fails", "module", "right", "wrong"),
    [
        (shift_changes_the_likelihood, input_shift, "gates=gates, ", ""),
        (weights_are_not_gamma, tails, "rng, squares, problem.latent", "rng, squares, problem.latent + 0.3"),
    ],
    ids=["the shift leaves the gates", "weights have 0.3 dimensions too many"],
)
def test_a_faint_fault_is_caught_by_an_exact_check(tmp_path, fails, module, right, wrong):
    assert not fails(module)
    assert fails(planted(module, right, wrong, tmp_path))
