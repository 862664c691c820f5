"""Noise that channels share, and slow drift, leave the dynamics as they are. The truth is 2 Hz and 0.5 s."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import trslds
from trslds import InputError, Trials
from trslds.model.drift import local_lines, session_steps
from trslds.plots.channels import fitted_signal
from trslds.running import store_for
from trslds.search.rules import resolved
from trslds.spec import Request, Spec

TIME = np.linspace(0, 1, 3000).reshape(10, 300, 1)
QUICK = {"latent_dim": 2, "leaves": 1, "chains": 6, "progress": False, "threads": 1}


def rotation(hertz=2, noise=0.5):
    rng = np.random.default_rng(1)
    x = lfilter([1], [1, -np.exp(0.02 * (2j * np.pi * hertz - 2))], rng.normal(size=(10, 400, 2)) @ [1, 1j])[:, 100:]
    return rng.normal(np.stack([x.real, x.imag], -1) / x.real.std() @ rng.normal(size=(2, 6)), noise)


def noise(*shape):
    return np.random.default_rng(2).normal(size=shape)


def plus(y, change):
    """With a change of one standard deviation in every channel."""
    return y + (change - change.mean((0, 1))) / change.std((0, 1)) * y.std((0, 1))


def holes(y):
    return np.where(noise(*y.shape) > 1.3, np.nan, y)


SHARED = {
    "copy": lambda y: np.concatenate([y, y[..., :1]], -1),
    "bridge": lambda y: np.concatenate([y[..., :1] + 0.05 * noise(10, 300, 1), y[..., :5]], -1),
    "average reference": lambda y: y - y.mean(-1, keepdims=True),
    "noisy reference": lambda y: y + 0.7 * noise(10, 300, 1),
    "sum with holes": lambda y: holes(np.concatenate([y, y[..., :1] - 3 * y[..., 1:2]], -1)),
}
DRIFTING = {
    "trend": lambda y: plus(y, TIME),
    "bleaching": lambda y: plus(y, np.exp(-4 * TIME)),
    "random walks": lambda y: plus(y, noise(3000, 6).cumsum(0).reshape(y.shape)),
    "trend with holes": lambda y: holes(plus(y, TIME * noise(6))),
}
FLAWS = SHARED | DRIFTING | {"none": lambda y: y, "both": lambda y: SHARED["copy"](plus(y, TIME))}


def flawed(name):
    return Trials.of(FLAWS[name](rotation()), bin_width=0.02)


@cache
def fitted(name):
    return trslds.fit(flawed(name), **QUICK)


def chosen(y, **options):
    spec = resolved(Spec(**options), y if isinstance(y, Trials) else Trials.of(y))
    return spec.emission, spec.drift


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_intervals_hold_the_truth(flaw):
    fit = fitted(flaw)
    assert (fit.spec.emission == "gaussian_full") == (flaw in (*SHARED, "both"))
    assert fit.spec.drifts == (flaw in (*DRIFTING, "both"))
    mode = fit.dynamics().isel(node=0, eigenvalue=0)
    assert 1.85 < mode.frequency_lower < 2 < mode.frequency_upper < 2.15
    assert 0.35 < mode.time_constant_lower < 0.5 < mode.time_constant_upper < 0.75


@pytest.mark.slow
def test_a_spare_dimension_finds_nothing_left_of_the_drift():
    slowest = trslds.fit(flawed("bleaching"), **QUICK | {"latent_dim": 3}).dynamics().isel(node=0, eigenvalue=0)
    assert slowest.frequency_lower < 2 < slowest.frequency_upper


@pytest.mark.parametrize(
    "y",
    [
        pytest.param(rotation(noise=0), id="no noise"),
        pytest.param(rotation() * [1, 1, 1, 1, 1, 0], id="a dead channel"),
        pytest.param(rotation() + 15 * (noise(10, 300, 1) > 2.3), id="glitches in all channels"),
        pytest.param(plus(rotation(), TIME > 0.4), id="a jump"),
        pytest.param(plus(rotation(), lfilter([1], [1, -0.99], noise(3000)).reshape(TIME.shape)), id="a slow state"),
        pytest.param(plus(noise(10, 300, 6), TIME), id="a rise and nothing else"),
        pytest.param(Trials.of(plus(rotation(), TIME), inputs=TIME**2), id="a rising input"),
    ],
)
def test_what_is_no_flaw_is_left_to_the_state(y):
    assert chosen(y) == ("gaussian", 0)


def test_fast_dynamics_hide_no_flaw():
    assert chosen(FLAWS["both"](rotation(15, 0.3))) == ("gaussian_full", 3000)


def test_options_that_are_given_hold():
    y = FLAWS["both"](rotation())
    assert chosen(y, moves="paper") == chosen(y, emission="gaussian", drift=0) == ("gaussian", 0)
    assert chosen(y, channel_lags=1, drift=500) == chosen(y, tails="student", drift=500) == ("gaussian", 500)
    with pytest.raises(InputError, match="drift applies to Gaussian"):
        chosen(noise(50, 3) > 0, drift=10)
    with pytest.raises(InputError, match="longer than one step"):
        chosen(y, drift=0.5)


@pytest.mark.parametrize("causal", [False, True])
def test_the_lines_are_weighted_ridge_regressions(causal):
    time, y = np.random.default_rng(0).permutation(np.r_[:25, 40:55, 9000:9005]) / 8, holes(noise(45, 2) + 0.5)
    expected = np.empty_like(y)
    for step, channel in np.ndindex(y.shape):
        since = time[step] - time
        weights = np.exp(-np.abs(since)) * ~np.isnan(y[:, channel]) * ((since > 0) | (not causal))
        design = np.stack([np.ones(45), since])
        gram, cross = design * weights @ design.T + np.eye(2), design * weights @ np.nan_to_num(y[:, channel])
        expected[step, channel] = np.linalg.solve(gram, cross)[0]
    np.testing.assert_allclose(local_lines(time, y, causal), expected, atol=1e-8)


def test_time_is_the_sessions_or_else_the_order_of_the_trials():
    y = noise(2, 2, 1)
    assert session_steps(Trials.of(y, bin_width=0.5, start_times=[13, 10])).tolist() == [6, 7, 0, 1]
    assert session_steps(Trials.of(y, origins=[0.4, 0])).tolist() == [0, 1, 2, 3]
    assert session_steps(Trials.of(y), span=20).tolist() == [0, 1, 10, 11]


@pytest.mark.slow
def test_answers_about_the_fitted_data_hold_their_drift():
    fit, plain, trend = fitted("trend"), fitted("none"), flawed("trend").y - rotation()
    signal, usual = (each.signal(draws=2) for each in (fit, plain))
    np.testing.assert_allclose(signal.y_drift + signal.y_shared, signal.y, atol=1e-9)
    assert np.std(signal.y_drift - trend) < 0.05
    assert np.std(signal.value_upper - usual.value_upper - trend) < 0.15
    np.testing.assert_allclose(fitted_signal(fit, fit.states()), signal.y.values.reshape(-1, 6), atol=0.5)
    ahead, usual = (each.forecast(5).y_median.values for each in (fit, plain))
    assert np.std(ahead - usual - trend[:, -1:]) < 0.1
    assert abs(fit.loadings().variance_explained - plain.loadings().variance_explained) < 0.01


@pytest.mark.slow
def test_new_data_have_a_drift_of_their_own():
    fit, plain, clean = fitted("trend"), fitted("none"), rotation()[:4]
    new = plus(rotation(), -TIME)[:4] + 2
    for query in ("infer", "transfer"):
        x, usual = (
            getattr(each, query)(y, draws=1).x.values.reshape(-1, 2) for each, y in ((fit, new), (plain, clean))
        )
        assert np.std(x @ np.linalg.lstsq(x, usual)[0] - usual) < 0.2
    predicted, usual = fit.predict(new, 3, filters=2).y.values, plain.predict(clean, 3, filters=2).y.values
    assert np.nanmean((predicted - new) ** 2) < 1.2 * np.nanmean((usual - clean) ** 2)
    score, usual = (each.score(y, horizon=3, filters=2) for each, y in ((fit, new), (plain, clean)))
    assert abs(score.total_log_likelihood / usual.total_log_likelihood - 1) < 0.1
    np.testing.assert_allclose(score.r2, usual.r2, atol=0.08)

    new[2, 100:], new[3] = 50, 50
    again = fit.predict(new, 3, filters=2).y.values
    np.testing.assert_array_equal(again.reshape(-1, 6)[:703], predicted.reshape(-1, 6)[:703])


@pytest.mark.slow
def test_each_recording_has_its_own_drift():
    names = [*"abcdef"]
    first, second = plus(rotation(), TIME)[:3], plus(rotation(), -TIME)[3:6, :, :5]
    both = {"one": Trials.of(first, channel_names=names), "two": Trials.of(second, channel_names=names[:5])}
    fit = trslds.fit(trials := trslds.combine(both), **QUICK | {"chains": 1, "warmup": 20, "draws": 5})
    whole, own = (each.signal(draws=1, sweeps=2).y_drift.values for each in (fit, fit.recording("two")))
    np.testing.assert_allclose(whole[3:, :, :5], own)
    assert (np.diff(own.mean((1, 2))) < 0).all()
    assert (np.diff(whole[:3].mean((1, 2))) > 0).all()
    assert fit.score(trials, horizon=1, filters=2).r2 > 0.7
    assert np.isfinite(fit.forecast(2).y).all()
    assert fit.loadings().variance_explained > 0.7


@pytest.mark.slow
def test_the_same_call_goes_on_under_the_same_model(tmp_path):
    short = QUICK | {"chains": 1, "warmup": 10}
    trslds.fit(flawed("both"), store=tmp_path / "run", draws=2, **short)
    trslds.fit(flawed("both"), store=tmp_path / "run", draws=4, **short)
    resumed, whole = (
        trslds.open(tmp_path / "run").extend(6, progress=False),
        trslds.fit(flawed("both"), draws=6, **short),
    )
    assert (resumed.spec.emission, resumed.spec.drift) == ("gaussian_full", 60)
    np.testing.assert_array_equal(resumed.draws("A").A, whole.draws("A").A)


def test_a_store_of_an_earlier_format_keeps_the_noise_that_auto_gave_it(tmp_path):
    old = store_for(tmp_path, flawed("none"), Request(leaves=1, channel_lags=1, tails="student"))
    old._rewrite(old.attributes | {"format_version": 3})
    assert store_for(tmp_path, flawed("none"), Request(leaves=1)).spec == old.spec


def test_a_store_of_an_earlier_format_keeps_its_model(tmp_path):
    plain = {"leaves": 1, "channel_lags": 0}
    old = store_for(tmp_path, flawed("both"), Request(emission="gaussian", drift=0, **plain))
    options = {name: value for name, value in old.attributes["options"].items() if name != "drift"}
    old._rewrite(old.attributes | {"format_version": 3, "options": options})
    assert store_for(tmp_path, flawed("both"), Request(**plain)).spec == old.spec
    with pytest.raises(InputError, match="drift=0"):
        store_for(tmp_path, flawed("both"), Request(drift=60, **plain))
