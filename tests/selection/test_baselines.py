"""The baselines beside a score, and the words that compare them with the model."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.posterior.made import World, generate, quadrants
from tests.selection.test_plan import SPECS, record
from trslds.posterior.scoring import baselines
from trslds.posterior.scoring.baselines import baseline_errors
from trslds.posterior.scoring.comparison import compare
from trslds.posterior.scoring.overlap import was_fitted
from trslds.posterior.scoring.past import Past
from trslds.posterior.scoring.ridge import Ridge
from trslds.selection.ranking import rank
from trslds.selection.table import as_table
from trslds.trials import Trials

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def ringing(seed, *shape):
    """Autoregressive of order 2, with innovations of variance 1."""
    return 5 + lfilter([1], [1, -1.6, 0.9], np.random.default_rng(seed).normal(size=shape), axis=1)


def errors(fitted, new, counts=False, horizon=2):
    fitted, new = (Trials.of(y, lengths=[len(trial) for trial in y]) for y in (fitted, new))
    return baseline_errors(fitted, counts, new, np.setdiff1d(np.arange(new.n_steps), new.offsets - 1), horizon)


@pytest.mark.parametrize("channels", [1, 140])
def test_the_ridge_comes_near_the_best_possible_error(channels, monkeypatch):
    monkeypatch.setattr(baselines, "_MOST_STEPS", 800)
    ridge = errors(ringing(0, 3, 300, channels), ringing(1, 2, 600, channels))["ridge"]
    assert ridge / (1200 * channels) == pytest.approx([1, 1 + 1.6**2], rel=0.15)


def test_the_ridge_reads_one_channel_from_another_despite_gaps():
    lead = np.random.default_rng(0).normal(size=(2, 1001))
    y = np.stack([lead[:, 1:], 10 * lead[:, :-1]], -1)
    y[0, ::20] = np.nan
    assert errors(y[:1], y[1:])["ridge"][0] < 0.03 * (y[1] ** 2).sum()


def test_smoothing_finds_a_slow_rate():
    rate = 2 + 1.5 * np.sin(np.arange(3000) / 60)[:, None]
    y = np.random.default_rng(0).poisson(rate, (2, 3000, 8))
    assert errors(y[:1], y[1:], counts=True)["smoothed_spikes"][0] < 1.05 * ((y[1] - rate) ** 2).sum()


def test_the_last_value_is_carried_over_gaps_but_not_over_trials():
    new = [np.array([[1.0], [np.nan], [4]]), np.array([[np.nan], [7.0]])]
    assert errors([np.full((5, 1), 2.0)], new, horizon=3)["last_value"].tolist() == [3**2 + 5**2, 3**2, 0]


@pytest.mark.parametrize("smooth", [False, True])
def test_a_prediction_rests_on_its_own_trials_past_alone(smooth):
    ridge, values = Ridge(Past(ringing(0, 1, 400, 3)[0] - 5, np.array([400])), smooth), ringing(1, 1, 60, 3)[0]
    values[28:31, 0] = np.nan
    altered = values + 9 * ((np.arange(60) < 20) | (np.arange(60) > 30))[:, None]
    one, other = ([*ridge.predictions(Past(y, np.array([20, 40])), np.arange(20, 32), 3)] for y in (values, altered))
    np.testing.assert_allclose(np.array(one)[:, :-1], np.array(other)[:, :-1], atol=1e-9)
    assert not np.allclose(one[0][-1], other[0][-1])


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("lengths", [(2,), (1, 1, 1), (1, 3, 2, 40), (2,) * 50])
def test_short_trials_and_dead_channels_give_finite_errors(lengths, counts):
    rng = np.random.default_rng(0)
    y = [rng.poisson(3, (length, 4)) * [1, 1, 0, np.nan] for length in lengths]
    for new in (y, [rng.poisson(3, (9, 4)).astype(float)]):
        assert np.isfinite(list(errors(y, new, counts, 12).values())).all()


def test_a_score_holds_the_baselines_on_the_models_own_values():
    world = World(quadrants)
    new = generate(world.spec, world.p, np.random.default_rng(1), (50, 30))[0]
    score = world.fit().score(new, horizon=4, filters=2)
    trials = np.split(new.values, [50])
    miss = sum(((y[4:] - y[:-4]) ** 2).sum() for y in trials)
    spread = sum(((y[4:] - y.mean(0)) ** 2).sum() for y in trials)
    assert score.r2_last_value[3] == pytest.approx(1 - miss / spread)
    assert score.r2_last_value[3] < score.r2_ridge[3] < score.r2[3]
    assert not score.was_fitted.any()

    wrong = world.fit([(world.p.replace(A=-world.p.A), world.z)]).score(new, horizon=4, filters=2)
    assert wrong.warning.item().startswith("The model forecasts no better than a simple baseline at 1–4 steps ahead.")
    seen = world.fit().score(world.trials.select([1], [40]), horizon=1, filters=2)
    assert seen.warning.item().startswith("This score is not held out: the fit has seen trial 0")


def test_fitted_trials_are_recognised_and_silent_ones_are_not_mistaken_for_them():
    y = np.random.default_rng(0).poisson(2, (4, 60, 3)).astype(float)
    y[0, :10], y[1, 30] = 0, np.nan
    new = [y[3], y[1, 20:50], np.vstack([y[3], y[2]]), y[0, :10]]
    assert was_fitted(Trials.of(y[:3]), Trials.of(new)).tolist() == [False, True, True, False]


def test_the_words_say_where_the_model_loses():
    simple = {"r2_last_value": np.array([0.5, 0.1, 0, np.nan]), "r2_ridge": np.array([0.8, 0.6, 0.2, np.nan])}
    assert compare(np.array([0.7, 0.6, 0.3, np.nan]), simple) == (
        "The model forecasts no better than a simple baseline at 1–2 steps ahead. "
        "At 1 step its R² is 0.70, against 0.80 for a ridge on past steps. It is better at 3 steps ahead."
    )
    assert "better than the simple baselines at 1–3 steps" in compare(np.array([0.9, 0.7, 0.3, np.nan]), simple)
    assert "At 3 steps its R² is lost to overflow" in compare(np.array([0.9, 0.7, np.nan, np.nan]), simple)
    assert compare(np.ones(4), {}) == ""


def test_a_ranking_takes_its_baselines_from_the_records_that_have_them():
    early, late = record([0.0, 1.0]), record([5.0, 6.0])
    del early["tally"]["baseline_miss"]
    late["tally"]["baseline_miss"] = {"last_value": [2.0], "ridge": [0.5]}
    ranking, _ = rank(SPECS[:2], [[early, late], [late, late]])
    assert (ranking.r2_last_value.item(), ranking.r2_ridge.item()) == (0.5, 0.875)
    table = as_table(ranking)
    assert "The recommended model forecasts no better" in table
    assert table.splitlines()[4].split() == ["baseline:", "a", "ridge", "on", "past", "steps", "0.875", "0.875"]
    assert "baseline" not in as_table(rank(SPECS[:1], [[early]])[0])
