"""Annotations read from the latent state."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.posterior.made import World
from trslds.annotations.matching import matched
from trslds.posterior.relating.comparison import compare
from trslds.posterior.relating.decoding import FOLDS, LinearDecoder


def test_the_score_is_that_of_least_squares_on_the_other_folds():
    rng = np.random.default_rng(0)
    x, folds = rng.normal(size=(200, 3)), np.arange(200) % FOLDS
    y, design, misses = x[:, 0] + rng.normal(size=200), np.column_stack([x, np.ones(200)]), np.zeros(2)
    for own in folds == np.arange(FOLDS)[:, None]:
        guesses = design[own] @ np.linalg.lstsq(design[~own], y[~own])[0], y[~own].mean()
        misses += [np.sum((y[own] - guess) ** 2) for guess in guesses]
    assert LinearDecoder(y, False, folds).score(x) == pytest.approx(1 - misses[0] / misses[1])


def test_a_rare_label_between_two_others_is_read():
    labels = np.tile([0] * 10 + [1] + [2] * 10, 20)
    x = labels[:, None] + np.random.default_rng(0).normal(0, 0.1, (420, 1))
    assert LinearDecoder(labels * 1.0, True, np.arange(420) // 42).score(x - x.mean()) == 1


def test_slow_things_that_are_unrelated_are_seldom_called_related():
    rng, lengths = np.random.default_rng(0), np.array([400])
    series = lfilter([0.1], [1, -0.995], rng.normal(size=(60, 400, 3)), axis=1)
    p = [compare(matched("speed", each[:, 0], lengths)[1], each[:, 1:], 2, lengths, 19, 0).p for each in series]
    assert np.mean(np.array(p) <= 0.05) <= 0.1


def test_a_value_that_follows_the_state_has_its_lag():
    world = World(leaves=2, lengths=(300, 300), labels={"bin_width": 0.5})
    found = world.fit().annotate({"speed": np.roll(world.x[:, 0], 2)}).decode("speed", shuffles=39)
    assert (found.p, found.best_lag) == (0.025, 1)
    assert found.timed_score.sel(lag=2) == pytest.approx(1, abs=0.01)
    assert "1 s before the annotation" in found.summary.item()


def test_only_filtered_states_give_a_causal_latency():
    world, side = World(leaves=1, lengths=(30,) * 24), np.arange(24) % 2
    time, sign = np.tile(np.arange(30), 24), (2 * side - 1).repeat(30)
    # The stored states foresee at step 10 what the data show at step 15, as smoothed ones may.
    world.x[:, 0] += 4 * sign * (time >= 10)
    world.trials.values[:] += 4 * (sign * (time >= 15))[:, None] * world.p.C[:, 0]
    fit = world.fit().annotate({"side": side, "same": ["a"] * 24})
    smoothed, filtered = (fit.decode("side", filtered=each, shuffles=39) for each in (False, True))
    assert (smoothed.latency, filtered.latency, filtered.score) == (10, 15, 1)
    assert ["causal" in each.summary.item() for each in (smoothed, filtered)] == [True, False]
    assert np.isnan(fit.decode("same")[["score", "p", "latency"]].to_array()).all()
