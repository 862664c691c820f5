"""`infer`, `signal` and `predict` on real fits of data whose truth is known."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import poisson

import trslds
from trslds.mcmc import paths
from trslds.posterior import inference

PHI, INNOVATION = 0.85, 0.15


def two_rotations(rng, trials=8, steps=120, channels=16):
    """(trial, time, channel) signals of a point that turns fast on one side of a line and slowly on the other."""
    angle = [rng.uniform(0, 6, trials)]
    for _ in range(steps - 1):
        angle.append(angle[-1] + np.where(np.sin(angle[-1]) > 0, 0.45, 0.12))
    x = np.stack([np.cos(angle), np.sin(angle)], -1).swapaxes(0, 1)
    return x @ rng.normal(0, 1, (2, channels))


@cache
def fitted(kind):
    """The fit, its data and their expected values given x."""
    rng = np.random.default_rng(0)
    signal, options = two_rotations(rng), {"emission": kind}
    if kind == "coloured":
        mean, options = signal, {}
        y = signal + lfilter([1], [1, -PHI], INNOVATION * rng.standard_t(4, signal.shape), axis=1)
    elif kind.startswith("gaussian"):
        mean, y = signal, rng.normal(signal, 0.3)
    elif kind == "bernoulli":
        y = rng.binomial(1, mean := expit(2 * signal - 1))
    else:
        y = rng.poisson(mean := np.exp(signal - 1))
    y = y.astype(float)
    y[0, 40:44], y[1, 10:30, 2] = np.nan, np.nan
    return trslds.fit(y, latent_dim=2, leaves=2, chains=1, warmup=120, draws=60, progress=False, **options), y, mean


KINDS = ["gaussian", "gaussian_full", "coloured", "bernoulli", "negative_binomial", "poisson"]


def r2(guess, truth):
    return 1 - np.nanmean((guess - truth) ** 2) / np.nanvar(truth)


@pytest.mark.parametrize("kind", KINDS)
def test_infer_gives_back_the_labels_that_the_fit_is_sure_of(kind):
    fit, y, _ = fitted(kind)
    stored, found = fit.states(), fit.infer(y, draws=4)
    sure = stored.leaf_probability.max("leaf").values > 0.9
    assert sure.mean() > 0.5
    assert (found.z.values == stored.z.values)[sure].mean() > 0.95
    assert found.settled


def test_draws_that_are_still_arriving_say_so(monkeypatch):
    fit, y, _ = fitted("gaussian")
    climb = iter(range(0, 10**6, 100))
    monkeypatch.setattr(inference, "log_path", lambda *_: next(climb))
    found = fit.infer(y[:1], draws=2)
    assert not found.settled
    assert "sweeps" in found.warning.item()


@pytest.mark.parametrize("kind", KINDS)
def test_signal_fills_in_a_wholly_missing_channel(kind):
    fit, y, mean = fitted(kind)
    hidden = np.where(np.arange(16) % 4 == 3, np.nan, y)
    found = fit.signal([hidden[0], hidden[1, :70]], draws=8, sweeps=8)
    assert np.isnan(found.y[1, 70:]).all()
    assert r2(found.y.values[0, :, 3::4], mean[0, :, 3::4]) > 0.8
    assert ((found.y_lower < found.y_upper) | np.isnan(found.y)).all()


@pytest.mark.parametrize("kind", ["gaussian", "coloured", "poisson"])
def test_the_fitted_signal_goes_on_from_the_stored_paths_and_agrees_with_a_fresh_start(kind, monkeypatch):
    (fit, y, mean), begun, find_path = fitted(kind), [], paths.find_path
    # A run on counts hardly moves within a gap, so more of them are needed to pin its interval down.
    draws = 24 if fit.spec.build_family().counts else 8
    fresh = fit.signal(y, draws=draws, sweeps=10)
    monkeypatch.setattr(paths, "find_path", lambda *given: begun.append(1) or find_path(*given))
    found = fit.signal(draws=draws, sweeps=10)
    assert len(begun) == (draws - 1 if fit.spec.build_family().counts else 0)
    assert found.settled
    for steps in (np.isnan(y), ~np.isnan(y)):
        errors = [np.std((each.y.values - mean)[steps]) for each in (found, fresh)]
        widths = [np.mean((each.y_upper - each.y_lower).values[steps]) for each in (found, fresh)]
        np.testing.assert_allclose([errors[0], widths[0]], [errors[1], widths[1]], rtol=0.15)
    begun.clear()
    fit.signal(draws=10, sweeps=1)
    assert len(begun) == (9 if fit.spec.build_family().counts else 2)


@pytest.mark.parametrize("kind", ["gaussian", "coloured"])
def test_intervals_cover_values_that_were_hidden(kind):
    fit, y, _ = fitted(kind)
    hide = (np.random.default_rng(1).random(y.shape) < 0.1) & ~np.isnan(y)
    found = fit.signal(np.where(hide, np.nan, y), draws=4, sweeps=10)
    assert 0.85 < ((found.value_lower.values < y) & (y < found.value_upper.values))[hide].mean() < 0.95


def test_the_defaults_find_the_channels_memory_and_tails():
    fit, plain = fitted("coloured")[0], fitted("gaussian")[0]
    assert (fit.spec.channel_lags, fit.spec.tails, plain.spec.channel_lags, plain.spec.tails) == (
        1,
        "student",
        0,
        "gaussian",
    )
    assert abs(fit.draws("phi").phi.mean() - PHI) < 0.03
    assert 3 < fit.draws("channel_freedom").channel_freedom.mean() < 5.5
    with pytest.raises(trslds.InputError, match="no variable 'phi'"):
        plain.draws("phi")


def test_every_prediction_carries_the_channels_own_noise_on():
    fit, y, mean = fitted("coloured")
    own = (y - mean)[2:]
    best = mean[2:, 1:] + PHI * own[:, :-1]
    assert np.std(fit.predict(y[2:], filters=4).y.values[:, 20:] - best[:, 19:]) < 0.4 * own.std()
    assert fit.score(y[2:4], filters=2, horizon=1).r2.item() > r2(mean[2:4], y[2:4]) + 0.05
    following = fit.predict(np.concatenate([y[2:], y[2:, :1]], 1), filters=4).y.values[:, -1]
    assert np.std(fit.forecast(1, paths=100).y.values[2:, 0] - following) < 0.2 * own.std()
    simulated = fit.simulate(2000)
    p = {name: fit.draws(name)[name].mean(("chain", "draw")).values for name in ("C", "d")}
    noise = simulated.y.values[0] - simulated.x.values[0] @ p["C"].T - p["d"]
    assert abs(np.sum(noise[1:] * noise[:-1]) / np.sum(noise**2) - PHI) < 0.04


@pytest.mark.parametrize("kind", ["gaussian", "coloured", "poisson"])
def test_no_later_value_changes_a_prediction(kind):
    fit, y, mean = fitted(kind)
    changed = y[:2].copy()
    changed[:, 50:] = np.where(np.arange(16) % 2, np.nan, 7)
    whole, other, cut = (fit.predict(new, 3, filters=2, particles=16).y.values for new in (y[:2], changed, y[:2, :53]))
    assert np.isnan(whole[:, :3]).all()
    assert r2(whole[:, 3:], mean[:2, 3:]) > 0.5
    np.testing.assert_allclose(other[:, :53], whole[:, :53], rtol=1e-12)
    np.testing.assert_allclose(cut, whole[:, :53], rtol=1e-12)
    assert not np.allclose(other[:, 53], whole[:, 53])


def test_co_smoothing_comes_close_to_what_the_true_rates_give():
    fit, y, mean = fitted("poisson")
    counts, rates = y[2:, :, 3::4], mean[2:, :, 3::4]
    gain = poisson.logpmf(counts, rates).sum() - poisson.logpmf(counts, counts.mean((0, 1))).sum()
    score = fit.score(y[2:], filters=4, particles=32, horizon=1)
    assert score.co_smoothing == pytest.approx(gain / counts.sum() / np.log(2), rel=0.1)
    with pytest.raises(trslds.InputError, match="no channel 16"):
        fit.score(y[2:], held_out=[3, 16])
