import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import special, stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from trslds.numerics import distributions
from trslds.numerics.autoregression import lower_orders
from trslds.numerics.elementary import exp, log, log_sigmoid, sigmoid, sin
from trslds.numerics.recycling import Recycler
from trslds.numerics.streams import fill_normal
from trslds.numerics.thin import add_mixtures, products
from trslds.numerics.threads import Threads

quick = settings(derandomize=True, deadline=None, max_examples=500)


@njit
def exponentials(value):
    return exp(value), sigmoid(value), log_sigmoid(value)


@njit
def log_and_sin(positive, angle):
    return log(positive), sin(angle)


@quick
@given(st.floats(-700, 700))
def test_exponentials_have_double_precision(value):
    ours = exponentials(value)
    np.testing.assert_allclose(ours[:2], [np.exp(value), special.expit(value)], rtol=1e-15)
    assert ours[2] == pytest.approx(special.log_expit(value), rel=1e-15, abs=3e-16)


@quick
@given(st.floats(1e-300, 1e300), st.floats(-np.pi / 2, np.pi / 2, allow_subnormal=False))
def test_log_and_sin_have_double_precision(positive, angle):
    np.testing.assert_allclose(log_and_sin(positive, angle), [np.log(positive), np.sin(angle)], rtol=1e-15)


def test_limits_and_nan_come_through():
    assert exponentials(-np.inf)[:2] == (0, 0)
    assert np.isnan(exponentials(np.nan)[:2]).all()


def test_normals_are_independent_and_do_not_depend_on_how_they_are_cut_up():
    whole, part = np.empty(500_000), np.empty(100)
    fill_normal(np.uint64(7), 0, whole)
    fill_normal(np.uint64(7), 1234, part)
    assert np.array_equal(part, whole[1234:1334])
    assert stats.kstest(whole, "norm").pvalue > 1e-3
    assert stats.kstest(whole[::2] ** 2 + whole[1::2] ** 2, "chi2", (2,)).pvalue > 1e-3


def test_inverse_wishart_agrees_with_scipy():
    rng, scatter = np.random.default_rng(0), np.array([[2.0, 0.6, 0], [0.6, 1, -0.2], [0, -0.2, 0.5]])
    ours = distributions.draw_inverse_wishart(rng, np.full(20_000, 4.5), np.tile(scatter, (20_000, 1, 1)))
    theirs = stats.invwishart(4.5, scatter).rvs(20_000, random_state=1)
    for row, column in zip(*np.tril_indices(3), strict=True):
        assert stats.ks_2samp(ours[:, row, column], theirs[:, row, column]).pvalue > 1e-3


def test_lower_orders_solve_the_yule_walker_equations():
    phi = np.array([[1.2, -0.5, 0.1]])
    response = lfilter([1], [1, *-phi[0]], np.eye(1, 400)[0])
    covariance = np.correlate(response, response, "full")[399:]
    for order, weights in enumerate(lower_orders(phi)[1:, 0], 1):
        np.testing.assert_allclose(toeplitz(covariance[:order]) @ weights[:order], covariance[1 : order + 1])


@quick
@given(st.integers(1, 7), st.integers(1, 14), st.integers(0, 70))
def test_thin_products_match_numpys(rows, few, steps):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(rows, steps)), rng.normal(size=(steps, few)).T
    np.testing.assert_allclose(products(left, right), left @ right.T, atol=1e-12)
    weights = rng.normal(size=(few, rows))
    add_mixtures(weights, left, out := np.ones((few, steps + 3)), 2)
    np.testing.assert_allclose(out - 1, np.pad(weights @ left, ((0, 0), (2, 1))), atol=1e-12)


@pytest.mark.parametrize("count", [1, 64, 65, 1000])
def test_a_total_does_not_depend_on_the_threads(count):
    terms = np.random.default_rng(count).lognormal(0, 5, (count, 3))
    pool = Threads(3)
    alone, shared = (threads.total(terms.__getitem__, range(count)) for threads in (Threads(1), pool))
    pool.close()
    assert np.array_equal(alone, shared)
    assert np.allclose(alone, terms.sum(0), rtol=1e-12, atol=0)


def test_a_total_keeps_few_of_its_terms_at_once():
    class Term:
        alive = most = 0

        def __init__(self, _piece=None):
            Term.alive += 1
            Term.most = max(Term.most, Term.alive)

        def __del__(self):
            Term.alive -= 1

        __add__ = __radd__ = lambda *_: Term()

    Threads(1).total(Term, range(2000))
    assert 1 < Term.most < 100


def test_memory_is_recycled_only_when_its_last_view_is_gone():
    recycler, shape = Recycler(), (2, 1 << 21)
    view = recycler.empty(*shape)[0, :5].reshape(5, 1).T
    view[:] = 7.0
    meanwhile = recycler.empty(*shape)
    assert not np.shares_memory(view, meanwhile)
    del view
    again = recycler.empty(*shape)
    assert again.shape == shape
    assert again[0, :5].tolist() == [7.0] * 5


def test_recycled_memory_serves_arrays_of_any_size():
    recycler = Recycler()
    for rows in (3, 2, 4, 0):
        assert recycler.empty(rows, 1 << 21).shape == (rows, 1 << 21)


def test_a_leap_keeps_a_law_that_reaches_beyond_its_range():
    rng = np.random.default_rng(0)
    before = rng.normal(1, 2, 20_000)
    after = np.array([distributions.jump_within(rng, lambda at: -((at - 1) ** 2) / 8, each, 3.0) for each in before])
    assert np.mean(after != before) > 0.5
    assert stats.kstest(after, stats.norm(1, 2).cdf).pvalue > 0.001
