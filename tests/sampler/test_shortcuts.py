"""The kernels that take a quicker way than the obvious one must arrive at the same place, at the extremes too."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.sampler.generative import draw_prior, load, observe, signal_of, small_problem
from trslds.mcmc.gibbs.hyperplanes import augment_gates
from trslds.mcmc.gibbs.states import draw_states
from trslds.mcmc.move import Tuning
from trslds.mcmc.moves.coordinates import Coordinates
from trslds.mcmc.moves.gate_target import arrivals_at, log_target
from trslds.model.emissions import coloured_channels
from trslds.numerics import autoregression as ar
from trslds.numerics import lapack
from trslds.numerics.compiled import TILE
from trslds.numerics.distributions import draw_gammas, draw_gaussian
from trslds.numerics.factors import factored
from trslds.numerics.streams import fill_gamma
from trslds.numerics.tiles import total_log1p

quick = settings(derandomize=True, deadline=None, max_examples=60)
# On both sides of a tile's end.
lengths = st.sampled_from([1, 2, 5, TILE - 1, TILE, TILE + 1, TILE + 4, 2 * TILE + 3])


def covariances(count, size):
    vectors = np.random.default_rng(size).normal(size=(count, size, size + 2))
    return vectors @ vectors.mT


@quick
@given(st.integers(0, 3), st.integers(1, 20))
def test_small_factors_match_numpys(count, size):
    ours = factored(matrices := covariances(count, size))
    np.testing.assert_allclose(ours.root, np.linalg.cholesky(matrices), atol=1e-11)
    np.testing.assert_allclose(ours.inverse, np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(ours.log_determinant, np.linalg.slogdet(matrices)[1], atol=1e-10)
    np.testing.assert_allclose(
        lapack.inverse(square := covariances(1, size)[0, ::-1]) @ square, np.eye(size), atol=1e-9
    )


@pytest.mark.parametrize("entry", [-1.0, 0.25, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(entry):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        factored(np.array([[1, 0.5], [0.5, entry]]))


@quick
@given(st.integers(0, 3), st.integers(1, 20))
def test_a_gaussian_draw_solves_its_equations(count, size):
    precision, shift = covariances(count, size), np.random.default_rng(0).normal(size=(count, size))
    noise = np.linalg.cholesky(precision) @ np.random.default_rng(1).standard_normal((count, size, 1))
    draw = draw_gaussian(np.random.default_rng(1), precision, shift)
    np.testing.assert_allclose(precision @ draw[..., None], shift[..., None] + noise, atol=1e-9)


@pytest.mark.parametrize("shapes", [[], [3.0] * 5, [0.5, 7.0], np.arange(1.0, 81).reshape(2, 40)])
def test_gammas_are_numpys_however_they_are_asked_for(shapes):
    ours = draw_gammas(np.random.default_rng(0), np.array(shapes))
    np.testing.assert_array_equal(ours, np.random.default_rng(0).standard_gamma(shapes))


@pytest.mark.parametrize("shape", [1.0, 1.5, 6.0, 400.0])
def test_compiled_gammas_have_the_right_law_and_are_independent(shape):
    fill_gamma(np.uint64(2), shape, draws := np.empty(400_000))
    assert stats.kstest(draws, "gamma", (shape,)).pvalue > 1e-3
    assert abs(np.log(draws).mean() - special.digamma(shape)) < 4 * np.sqrt(special.polygamma(1, shape) / len(draws))
    assert stats.kstest(draws[:-TILE:2] + draws[TILE + 1 :: 2], "gamma", (2 * shape,)).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.9, np.inf, np.nan])
def test_a_gamma_out_of_range_is_refused(shape):
    with pytest.raises(FloatingPointError, match="out of range"):
        fill_gamma(np.uint64(2), shape, np.empty(3))


@quick
@given(lengths, st.sampled_from([1e-6, 1.0, 1e4, 1e250]))
def test_a_total_of_logarithms_survives_overflow(count, size):
    values = size * np.random.default_rng(0).exponential(size=count)
    assert total_log1p(values, 0.3) == pytest.approx(np.log1p(0.3 * values).sum(), rel=1e-12, abs=1e-13)
    assert np.isnan(total_log1p(np.append(values, np.nan), 0.3))


@quick
@given(lengths, st.sampled_from([0.1, 3.0, 2000.0]), st.sampled_from([0.0, 2.0, 2000.0, np.inf]))
def test_a_gates_target_survives_underflow(count, sharpness, sureness):
    rng, steps = np.random.default_rng(0), 1 + np.arange(count)
    x, known, odds = rng.normal(size=(2, count + 1)), np.ones((1, count + 1)), sureness * rng.normal(size=count)
    weights = sharpness * rng.normal(size=3)
    logits = weights @ np.vstack([x, known])[:, :-1]
    sides = special.log_expit(logits) + np.minimum(odds, 0), special.log_expit(-logits) + np.minimum(-odds, 0)
    arrivals = arrivals_at(x, known, np.zeros(count + 1, np.int64), steps, 3, odds)
    expected = np.logaddexp(*sides).sum() - weights @ weights / 8
    assert log_target(weights, arrivals, np.repeat([[0.0], [4.0]], 3, 1)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("family", ["negative_binomial", "binomial", "poisson"])
@pytest.mark.parametrize("largest", [0, 3, 1_000_000])
def test_the_likelihood_of_long_runs_of_counts_matches_scipys(family, largest):
    tries = {"binomial_n": 1_000_000} if family == "binomial" else {}
    problem = small_problem((3 * TILE,), emission=family, priors={"dynamics_scale": 1e-4}, **tries)
    state = draw_prior(rng := np.random.default_rng(0), problem)
    state = state._replace(x=3 * rng.normal(size=state.x.shape))
    signal = signal_of(problem, state)
    y = np.where(rng.random(signal.shape) < 0.1, np.nan, rng.integers(largest + 1, size=signal.shape))
    load(problem, y)
    if family == "negative_binomial":
        terms = stats.nbinom.logpmf(y, dispersion := state.noise["dispersion"], 1 / (1 + np.exp(signal) / dispersion))
    else:
        terms = (
            stats.binom.logpmf(y, 10**6, special.expit(signal)) if tries else stats.poisson.logpmf(y, np.exp(signal))
        )
    assert problem.emission.log_likelihood(state) == pytest.approx(np.nansum(terms), rel=1e-9)


@quick
@given(lengths, st.integers(0, 5))
def test_autoregressions_match_a_dense_matrix(steps, lags):
    rng = np.random.default_rng(0)
    values, precision, phi = rng.normal(size=(2, steps)), rng.random((2, steps)), rng.normal(size=(2, lags))
    inner = 1.0 * (np.arange(steps) % (TILE - 2) >= lags)
    for channel, own in enumerate(values):
        shifts = [np.eye(steps, k=-lag) for lag in range(lags + 1)]
        matrix = shifts[0] - inner[:, None] * sum(
            weight * shift for weight, shift in zip(phi[channel], shifts[1:], strict=True)
        )
        np.testing.assert_allclose(ar.innovations(values, phi, inner)[channel], matrix @ own, atol=1e-12)
        np.testing.assert_allclose(ar.spread_back(values, phi, inner)[channel], own @ matrix, atol=1e-12)
        dense, lagged = matrix.T * precision[channel] @ matrix, np.array([shift @ own for shift in shifts])
        for lag, band in enumerate(ar.precision_bands(precision, phi, inner)[channel]):
            np.testing.assert_allclose(band[lag:], dense.diagonal(-lag), atol=1e-12)
        moments = ar.lagged_moments(values, inner[None], lags)[channel]
        np.testing.assert_allclose(moments, lagged * inner @ lagged.T, atol=1e-10)


COLOURED = [{"channel_lags": 2, "missing": False}, {"channel_lags": 2, "tails": "student"}, {"tails": "student"}]


@pytest.mark.parametrize("options", COLOURED, ids=str)
def test_channels_in_parts_give_what_they_give_at_once(monkeypatch, options):
    rng, problem = np.random.default_rng(0), small_problem((9, 1, 5), channels=20, **options)
    y = observe(rng, problem, state := draw_prior(rng, problem))
    state, results = state._replace(omega=augment_gates(rng, problem, state)[0]), []
    for values_at_once, parts in ((1 << 18, 1), (1, 3)):
        monkeypatch.setattr(coloured_channels, "_VALUES_AT_ONCE", values_at_once)
        load(problem, y)
        assert len(problem.emission.parts) == parts
        problem.emission.collapsed = "S" * (not problem.spec.lags)
        drawn = problem.emission.draw(np.random.default_rng(1), state)[0]
        space = Coordinates(problem, drawn, np.tile(np.eye(2), (3, 1, 1)), np.eye(problem.regressors))
        path = draw_states(np.random.default_rng(2), problem, drawn, Tuning.untuned(problem))[0].x
        results.append(
            [*drawn.noise.values(), path, problem.emission.log_likelihood(drawn), *space.log_target(space.origin)]
        )
    for whole, in_parts in zip(*results, strict=True):
        np.testing.assert_allclose(in_parts, whole, rtol=1e-9, atol=1e-9)


def test_a_trials_last_noise_takes_its_gaps_from_the_state():
    rng, problem = np.random.default_rng(0), small_problem((6, 1, 4), channels=3, channel_lags=2, missing=False)
    y = observe(rng, problem, state := draw_prior(rng, problem))
    y[[1, 5, 4, 6, 10], [0, 0, 1, 2, 2]] = np.nan
    load(problem, y)
    noise = y - signal_of(problem, state)
    noise.T[np.isnan(y.T)] = gaps = rng.normal(size=5)
    last = problem.emission.ends(state._replace(noise={**state.noise, "gaps": gaps}))["noise_last"]
    np.testing.assert_allclose(last, [noise[[5, 4]], [noise[6], np.zeros(3)], noise[[10, 9]]])
