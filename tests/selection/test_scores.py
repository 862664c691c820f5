"""Scores of known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.selection import models
from trslds.errors import InputError, NumericalError
from trslds.inference import horizons
from trslds.inference.horizons import Origins, Predictor
from trslds.inference.particles.filters import particle_count, run_filter
from trslds.posterior.scoring.evidence import average, constant_rate
from trslds.posterior.scoring.options import ScoreOptions
from trslds.posterior.scoring.scorer import tally_draws
from trslds.posterior.scoring.tally import Tally
from trslds.spec import Spec
from trslds.trials import Trials


def repeated(p, count):
    return p.map(lambda values: np.repeat(values[None], count, 0))


def tally(spec, p, trials, blocks=None, horizon=3):
    blocks = np.column_stack([trials.offsets[:-1], trials.offsets[1:]]) if blocks is None else np.array(blocks)
    draws = p if p.d.ndim == 2 else repeated(p, 16)
    return tally_draws(
        [spec] * len(draws.d),
        draws,
        models.bounded(len(draws.d), spec.leaves, 8),
        trials,
        blocks,
        ScoreOptions(horizon=horizon, particles=64),
        0,
    )


def predictions(spec, p, trials, origins):
    out = run_filter(spec, p, trials, origins, 32, np.random.default_rng(0))
    leaves = np.where(out.leaves == spec.leaves, -1, out.leaves)
    known = Origins(origins, out.states.swapaxes(0, 1)[None], leaves.T[None], out.noise[None], origins + 1)
    predictor = Predictor(
        [spec],
        repeated(p, 1),
        models.bounded(1, spec.leaves),
        trials.input_values,
        np.inf,
        np.zeros(trials.values.shape),
    )
    return out.log_density, predictor.predict(known, 5, np.random.default_rng(1))[0]


@pytest.mark.parametrize("emission", ["gaussian", "gaussian_full", "bernoulli", "negative_binomial"])
def test_a_prediction_never_sees_the_steps_that_it_predicts(emission):
    spec, p = models.random_model(0, inputs=1, leaves=3, sticky=True, emission=emission)
    trials, origins = models.sample(spec, p, [20]), np.arange(15)
    altered = trials.values.copy()
    altered[10:] = altered[10:] == 0
    density, predicted = predictions(spec, p, trials, origins)
    other_density, other = predictions(spec, p, replace(trials, values=altered), origins)
    np.testing.assert_array_equal(density[:10], other_density[:10])
    np.testing.assert_array_equal(predicted[:10], other[:10])
    assert (predicted[10] != other[10]).all()


def test_white_noise_cannot_be_predicted_although_it_can_be_tracked():
    spec, p = models.random_model(1, leaves=1)
    p = p.replace(A=-np.eye(2)[None], S=np.full(3, 1e-6))
    scored = tally(spec, p, models.sample(spec, p, [500]))
    assert (np.abs(scored.r2) < 0.05).all()
    assert abs(scored.variance_explained) < 0.05


def test_r2_is_that_of_the_exact_predictions():
    spec, p = models.random_model(2, inputs=2, noise=1e-3, leaves=1)
    trials, tree = models.sample(spec, p, [30, 12, 2]), spec.build_tree()
    p = p.replace(S=p.S * 1e-9)  # the state at an origin is then the least-squares fit to its y
    miss, spread = np.zeros(3), np.zeros(3)
    for y, u in models.each_trial(trials):
        x = np.linalg.lstsq(p.C / np.sqrt(p.S)[:, None], ((y - p.d - u @ p.F.T) / np.sqrt(p.S)).T)[0].T
        for origin, state in enumerate(x):
            for ahead, target in enumerate(range(origin + 1, min(origin + 4, len(y)))):
                state = models.step_mean(tree, p, 0, state, u[target])
                miss[ahead] += ((y[target] - p.C @ state - p.d - p.F @ u[target]) ** 2).sum()
                spread[ahead] += ((y[target] - y.mean(0)) ** 2).sum()
    np.testing.assert_allclose(tally(spec, p, trials).r2, 1 - miss / spread, atol=0.003)


def test_predictions_do_not_depend_on_how_many_are_made_at_once(monkeypatch):
    spec, p = models.random_model(3, inputs=2, leaves=2, emission="bernoulli")
    trials = models.sample(spec, p, [12, 7])
    whole = tally(spec, p, trials)
    monkeypatch.setattr(horizons, "_VALUES_AT_ONCE", 1)
    _, predicted = predictions(spec, p, trials, np.arange(5))
    assert tally(spec, p, trials).horizon_spread == pytest.approx(whole.horizon_spread)
    monkeypatch.undo()
    np.testing.assert_allclose(predicted, predictions(spec, p, trials, np.arange(5))[1])


def test_warming_steps_are_conditioned_on_but_not_scored():
    spec, p = models.random_model(4, leaves=1)
    trials = models.sample(spec, p, [20], missing=0.2)
    y, u = trials.values, trials.input_values
    totals = [models.dense_log_likelihood(spec, p, y[:stop], u[:stop], [0] * (stop - 1)) for stop in (8, 15, 20)]
    scored = tally(spec, p, trials, [[8, 15], [15, 20]])
    np.testing.assert_allclose(scored.log_likelihood, np.diff(totals))
    assert scored.total_error < 1e-9


def test_one_unstable_draw_does_not_wreck_r2():
    spec, p = models.random_model(5, noise=0.01, leaves=1)
    p = p.replace(A=np.array([[[-0.03, 0.2], [-0.2, -0.03]]]), b=0 * p.b, S=p.S / 100)
    trials, draws = models.sample(spec, p, [200]), repeated(p, 16)
    sound = tally(spec, draws, trials, horizon=30).r2[-1]
    draws.A[0] += 2 * np.eye(2)
    spoilt = tally(spec, draws, trials, horizon=30)
    assert spoilt.r2[-1] > sound - 0.03
    assert spoilt.escaped[-1] == pytest.approx(1 / 16)


def test_what_cannot_be_scored_is_nan_and_passes_as_json():
    spec, p = models.random_model(6, leaves=2)
    y = models.sample(spec, p, [4]).values.copy()
    y[:, 0], y[:, 1] = 0.1, np.nan
    scored = tally(spec, p, Trials.of([y, y[:1], np.nan * y], lengths=[4, 1, 4]), horizon=5)
    assert Tally.model_validate_json(scored.model_dump_json()) == scored
    assert (scored.log_likelihood[2], scored.steps) == (0, [4, 1, 0])
    assert np.isnan(scored.r2).tolist() == [False, False, False, True, True]
    assert np.isnan(scored.channel_variance_explained).tolist() == [True, True, False]
    assert np.isnan(scored.bits_per_spike)
    assert np.isnan(tally(spec, p, Trials.of(y[:1])).r2).all()


def test_a_wild_value_gives_a_low_score_until_it_overflows():
    spec, p = models.random_model(7, leaves=3)
    y = models.sample(spec, p, [10]).values.copy()
    y[5, 0] = 1e9
    assert -1e20 < tally(spec, p, Trials.of(y)).log_likelihood[0] < -1e16
    y[5, 0] = 1e149
    with pytest.raises(NumericalError, match="far beyond"):
        tally(spec, p, Trials.of(y))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ({"emission": "bernoulli"}, lambda mean: stats.bernoulli(mean)),
        ({"emission": "binomial", "binomial_n": 5}, lambda mean: stats.binom(5, mean / 5)),
        ({"emission": "negative_binomial"}, lambda mean: stats.poisson(mean)),
    ],
)
def test_bits_per_spike_are_counted_from_a_constant_rate(family, law):
    spec, p = models.random_model(8, channels=10, leaves=1, **family)
    y = models.sample(spec, p, [150], missing=0.1).values.copy()
    y[:, 0] = 0
    baseline = np.nansum(law(np.nanmean(y, 0)).logpmf(y))
    assert constant_rate(spec, y) == pytest.approx((np.nansum(y), baseline))
    p.d[0] = -30
    scored = tally(spec, p, Trials.of(y))
    assert scored.bits_per_spike == pytest.approx((scored.log_likelihood[0] - baseline) / np.nansum(y) / np.log(2))
    assert scored.bits_per_spike > 0


def test_the_error_covers_the_bias_of_noisy_filters():
    # Each likelihood has mean one, so the true total is zero.
    evidence = average(np.random.default_rng(0).normal(-2, 2, (16, 500)))
    assert evidence.log_likelihood.sum() < -100
    assert 0.5 < -evidence.log_likelihood.sum() / evidence.total_error < 2


def test_more_particles_than_fit_in_memory_are_refused():
    with pytest.raises(InputError, match="the most is 512") as caught:
        particle_count(Spec(latent_dim=32, leaves=64, emission="gaussian"), 1024)
    assert caught.value.field == "particles"
