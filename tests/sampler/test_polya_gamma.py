import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polyagamma import polyagamma_cdf, random_polyagamma
from scipy import stats

from trslds.numerics.polya_gamma import draw_one, draw_polya_gamma

TILTS = [0, 1e-9, 0.3, 1.5, -2, 5, 30, -180, 300, 2e3, 1e4]


def draws(shape, tilt, size, key=1):
    out = np.empty(size)
    draw_polya_gamma(np.uint64(key), np.full(size, shape, float), np.full(size, tilt, float), out)
    return out


def cumulants(shape, tilt):
    """The first four, from PG's definition as a weighted sum of gammas."""
    terms = np.arange(0.5, 200_000)
    weights = 1 / (2 * np.pi**2 * terms**2 + tilt**2 / 2)
    mean = shape / 4 if abs(tilt) < 1e-6 else shape * np.tanh(tilt / 2) / (2 * tilt)
    return mean, *(shape * factor * np.sum(weights**power) for power, factor in ((2, 1), (3, 2), (4, 6)))


def assert_moments(sample, shape, tilt):
    mean, variance, _, fourth = cumulants(shape, tilt)
    assert abs(sample.mean() - mean) < 4.5 * np.sqrt(variance / len(sample))
    assert abs(sample.var() - variance) < 4.5 * np.sqrt((fourth + 2 * variance**2) / len(sample))


@pytest.mark.parametrize("tilt", TILTS)
@pytest.mark.parametrize("shape", [0.05, 0.6, 1, 2, 2.7, 12, 150])
def test_moments_are_exact(shape, tilt):
    assert_moments(draws(shape, tilt, 400_000 if shape < 10 else 20_000), shape, tilt)


@pytest.mark.parametrize("tilt", TILTS)
def test_draws_agree_with_polyagamma_where_that_is_right(tilt):
    theirs = random_polyagamma(1, tilt, size=30_000, method="alternate", random_state=0)
    assert stats.ks_2samp(draws(1, tilt, 30_000), theirs).pvalue > 1e-3


@pytest.mark.parametrize(("shape", "tilt"), [(0.4, 0.0), (1, 0.0), (1, 3.0), (3.5, 1.0), (20, 4.0)])
def test_the_whole_distribution_is_right(shape, tilt):
    assert stats.kstest(draws(shape, tilt, 20_000), lambda x: polyagamma_cdf(x, shape, tilt)).pvalue > 1e-3


@pytest.mark.parametrize("tilt", [0.0, 2.0, -400.0])
def test_single_draws_have_exact_moments(tilt):
    keys = np.random.default_rng(0).integers(2**63, size=50_000, dtype=np.uint64)
    assert_moments(np.array([draw_one(key, tilt) for key in keys]), 1, tilt)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0, 1e-3, 0.5, 1, 7.3, 900]), st.floats(-1e9, 1e9)), max_size=1500))
def test_each_entry_gets_its_own_draw(pairs):
    shape, tilt = np.array(pairs, float).reshape(-1, 2).T.copy()
    out = np.full(len(shape), np.nan)
    draw_polya_gamma(np.uint64(3), shape, tilt, out)
    assert np.array_equal(out > 0, shape > 0)
    sharp = shape * np.abs(tilt) > 1e6
    np.testing.assert_allclose(out[sharp], shape[sharp] / (2 * np.abs(tilt[sharp])), rtol=0.02)


@pytest.mark.parametrize("tilt", [np.nan, np.inf])
def test_a_broken_tilt_shows(tilt):
    assert np.isnan(draws(1, tilt, 3)).all()
    assert np.isnan(draw_one(np.uint64(1), tilt))
