"""The search's criterion and its parts, against sums and integrals that are done in full."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from tests.sampler.generative import draw_prior, observe, small_problem
from trslds.inference.hmm import Hmm, fold_gates, hmm_filter, hmm_smoother
from trslds.inference.particles.filters import run_filter
from trslds.mcmc.conversion import to_parameters
from trslds.model.agreement import agreement
from trslds.model.tree import Tree
from trslds.search.criterion import log_likelihood
from trslds.search.em.nesting import nest
from trslds.search.em.transitions import Systems, Transitions


@pytest.mark.parametrize("options", [{}, {"channel_lags": 1, "missing": False, "channels": 7}])
def test_with_one_leaf_the_criterion_is_the_kalman_filters(options):
    problem, rng = small_problem(leaves=1, **options), np.random.default_rng(0)
    y = observe(rng, problem, state := draw_prior(rng, problem))
    p = to_parameters(problem, state, problem.units).replace(initial_mean=np.zeros(2), initial_cov=0.64 * np.eye(2))
    trials = type(problem.trials).of(
        np.split(y, [6, 7]), lengths=(6, 1, 4), inputs=np.split(problem.known[:1].T, [6, 7])
    )
    exact = run_filter(problem.spec, p, trials, np.empty(0, np.int64), 1, rng).log_density.sum()
    assert log_likelihood(rng, problem, state) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("sticky", [False, True])
def test_summing_the_leaves_out_matches_enumeration(sticky):
    rng, tree, opens = np.random.default_rng(1), Tree((-1, 0, 0, 2, 2)), np.array([1, 0, 0, 1, 0]) > 0
    fits, rows, weights = rng.normal(size=(5, 3)), rng.normal(size=(5, 2)), rng.normal(size=(2, 2 + 3 * sticky))
    paths = np.array(list(product(range(3), repeat=5)))

    def by_path(weights):
        follows = ~opens & sticky
        previous = (np.roll(paths, 1, 1)[..., None] == np.arange(3 * sticky)) * follows[:, None]
        chances = tree.leaf_log_probability(rows @ weights[:, :2].T + previous @ weights[:, 2:].T) + fits
        switches = np.sum((paths != np.roll(paths, 1, 1)) & follows, 1)
        return np.take_along_axis(chances, paths[..., None], 2).sum((1, 2)) - switches * np.log(5) / 2

    hmm = Hmm.blank(tree, weights[:, 2:], np.log(5) / 2, opens)
    fold_gates(fits.T.copy(), weights[:, :2] @ rows.T, 0, 5, hmm)
    filtered, total = hmm_filter(hmm, 0.0), logsumexp(by_path(weights))
    assert np.sum(hmm.log_scales + np.log(filtered.normalisers)) == pytest.approx(total)
    probability, slopes, _, slopes_after, _ = hmm_smoother(hmm, filtered, rows)
    np.testing.assert_allclose(probability, np.tensordot(np.exp(by_path(weights) - total), np.eye(3)[paths], 1))
    nudges = 1e-6 * np.eye(weights.size).reshape(-1, *weights.shape)
    differences = [(logsumexp(by_path(weights + nudge)) - total) / 1e-6 for nudge in nudges]
    np.testing.assert_allclose(np.hstack([slopes.T @ rows, slopes_after]).ravel(), differences, atol=1e-4)


def path_of(rows, latent):
    steps, side = rows.shape
    return Transitions(
        rows, np.zeros((side, side)), np.arange(steps), np.zeros(steps, bool), latent, side - latent, False, np.inf
    )


def test_a_leafs_evidence_is_a_matrix_students_density():
    rows = np.column_stack([np.ones(6), np.random.default_rng(2).normal(size=(6, 2))])
    systems, spread = Systems(path_of(rows, 1), (rows.T @ rows)[None]), np.eye(6) + rows[:, :2] @ rows[:, :2].T
    exact = stats.multivariate_t(np.zeros(6), spread / 3, df=3).logpdf(rows[:, 2])
    fits, _, distance = systems.fits()
    assert systems.evidence[0] == pytest.approx(exact)
    assert fits.sum() - distance == pytest.approx(exact)


@pytest.mark.parametrize("shape", [None, Tree((-1, 0, 0, 1, 1))])
def test_groups_are_nested_so_that_hyperplanes_part_them(shape):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(900, 2))
    groups = np.where(x[:, 0] < 0, 0, 1 + (x[:, 1] < 0))
    tree, leaves = nest(rng, path_of(np.column_stack([np.ones(900), x, x]), 2), groups, 3, shape)
    assert tree.parents == (-1, 0, 0, 1, 1)
    assert ((leaves == 2) == (groups == 0)).all()


def test_agreement_ignores_names_and_gives_nothing_for_chance():
    labels = np.random.default_rng(4).integers(3, size=3000)
    assert agreement(labels, (labels + 1) % 3)[0] == pytest.approx(1)
    rare, other = (np.arange(3000) % 50 == offset for offset in (0, 1))
    kappa, alike = agreement(rare * 1, other * 1)
    assert kappa < 0 < 0.95 < alike.mean()
