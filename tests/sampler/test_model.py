"""The model as `trslds.model` writes it, against SciPy; and each compiled form of it, against that."""

import numpy as np
import pytest
from scipy import stats

from tests.sampler import densities as plain
from tests.sampler.generative import draw_prior, observe, small_problem
from tests.selection.models import bounded
from trslds.mcmc import log_prob
from trslds.mcmc.conversion import to_parameters
from trslds.model import transition
from trslds.model.emissions import FAMILIES
from trslds.model.emissions.family import signal_of
from trslds.model.rollout import Rollout


def setting(**options):
    rng, problem = np.random.default_rng(2), small_problem(**options)
    state = draw_prior(rng, problem)
    return rng, problem, state, observe(rng, problem, state), to_parameters(problem, state, problem.units)


def options_of(family):
    return {"emission": family, "channels": 3} | ({"binomial_n": 4} if family == "binomial" else {})


@pytest.mark.parametrize("family", FAMILIES)
def test_a_familys_density_is_scipys_and_its_kernels(family):
    _, problem, state, y, p = setting(**options_of(family))
    ours = problem.family.log_density(p, y, signal_of(p, state.x.T, problem.trials.input_values)).sum()
    assert ours == pytest.approx(plain.log_observations(problem, state, y))
    assert ours == pytest.approx(problem.emission.log_likelihood(state))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_samples_from_its_own_density(name):
    rng, problem, _, _, p = setting(**options_of(name))
    family, signal = problem.family, np.tile([0.3, -0.5, 0.1], (40_000, 1))
    y = family.sample(rng, p, family.mean(signal))
    assert (np.abs(y.mean(0) - family.mean(signal[0])) < 4.5 * y.std(0) / np.sqrt(len(y))).all()
    # The ratio of any other density to the true one has mean one.
    other = p.replace(**{key: 0.9 * getattr(p, key) for key in family.variables})
    ratio = np.exp(family.log_density(other, y, signal - 0.1) - family.log_density(p, y, signal))
    assert abs(ratio.mean() - 1) < 4.5 * ratio.std() / np.sqrt(len(y))


@pytest.mark.parametrize(
    "options", [{}, {"sticky": True}, {"model": "slds"}, {"tree": (-1, 0, 0, 0, 1, 1), "leaves": 4}]
)
def test_the_transitions_density_is_scipys_and_the_samplers(options):
    _, problem, state, _, p = setting(**options)
    now, x = np.array(plain.transitions(problem)), state.x.T
    given = x[now - 1], problem.trials.input_values[now], state.z[now - 1]
    ours = transition.log_density(problem.tree, p, *given, state.z[now], x[now]).sum()
    ours += log_prob.log_initial(problem, state.x[:, problem.firsts])
    assert ours == pytest.approx(plain.log_transitions(problem, state) + plain.log_choices(problem, state))
    assert ours == pytest.approx(log_prob.log_path(problem, state))


def test_the_compiled_rollout_and_the_coins_follow_the_transition():
    rng, problem, state, _, p = setting(tree=(-1, 0, 0, 0, 1, 1), leaves=4, sticky=True)
    count, tree = 40_000, problem.tree
    x, u, previous = np.tile(state.x[:, 1], (count, 1)), np.full((count, 1), 0.4), np.full(count, 2)
    rollout = Rollout.of([tree], p[None], bounded(1, 4))
    later, leaves, *_ = rollout.run(np.zeros(count, int), x, previous, u[:1, None], rng)
    expected = count * transition.leaf_probability(tree, p, x[:1], u[:1], previous[:1])[0]
    for drawn in (leaves[:, 0], transition.choose_leaves(rng, tree, transition.gate_logits(p, x, u, previous))):
        assert stats.chisquare(np.bincount(drawn, minlength=4), expected).pvalue > 1e-4
    noise = later[:, 0] - transition.expected_next(tree, p, leaves[:, 0], x, u)
    white = np.linalg.solve(np.linalg.cholesky(p.Q)[leaves[:, 0]], noise[..., None])
    plain.assert_gaussian(white, np.zeros(2), np.eye(2))
