"""Surrogate data, and the comparison of two scores."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import skew

import trslds
from tests.posterior.made import World
from trslds import InputError, Trials, systems
from trslds.selection import surrogates

RNG = np.random.default_rng


def test_shuffling_moves_whole_trials_of_each_channel_within_their_condition():
    lengths, side = [9, 6] * 6, np.arange(12) // 6
    y = 100 * np.arange(12.0)[:, None, None] + np.arange(9)[:, None] + np.zeros(5)
    trials = Trials.of(y, lengths=lengths, annotations={"side": side})
    made = surrogates.made(trials, "shuffled", "side", RNG(0)).y
    giver = made[:, 0].astype(int) // 100
    assert (np.sort(giver, 0) == np.arange(12)[:, None]).all()
    assert (side[giver] == side[:, None]).all()
    assert np.ptp(giver, axis=1).all()
    np.testing.assert_array_equal(made[::2], np.take_along_axis(trials.y, giver[:, None], 0)[::2])
    assert surrogates.kinds_for(trials.select(range(3, 9)), "side") == ["linear"]


def test_a_linear_surrogate_is_gaussian_with_the_same_spectra_and_lags():
    bursts = lfilter([1], [1, -0.7], RNG(0).exponential(size=(30, 203)) ** 2)
    trials = Trials.of(np.stack([bursts[:, 3:], bursts[:, :-3]], 2))
    made = surrogates.made(trials, "linear", None, RNG(0))

    def lagged(y):
        return [np.cov(y[:, lag:, 1].ravel(), y[:, : 200 - lag, 0].ravel())[0, 1] / y.var() for lag in range(8)]

    np.testing.assert_allclose(lagged(made.y), lagged(trials.y), atol=0.07)
    np.testing.assert_allclose(made.values.std(0), trials.values.std(0))
    assert abs(skew(made.values)).max() < 0.2 < 2 < skew(trials.values).min()


def test_a_linear_surrogate_keeps_each_recordings_counts_and_gaps():
    y = RNG(0).poisson(2, (2, 3, 40, 4)).astype(float)
    y[0, 0, 5:9, 1] = np.nan
    trials = trslds.combine([*y], "separate")
    for ours, theirs in zip(trials.apart(), surrogates.made(trials, "linear", None, RNG(0)).apart(), strict=True):
        np.testing.assert_array_equal(np.sort(ours.values, 0), np.sort(theirs.values, 0))
        assert (np.isnan(ours.values) == np.isnan(theirs.values)).all()
        assert np.mean(ours.values == theirs.values) < 0.4


@pytest.mark.slow
def test_switching_dynamics_are_more_than_their_spectrum(tmp_path):
    y = systems.simulate("lorenz", trials=10, steps=200).y
    short = {"chains": 1, "warmup": 10, "draws": 10, "filters": 2, "horizon": 1, "threads": 1}
    found = trslds.against_surrogates(y, progress=False, store=tmp_path, **short)
    assert found["data"].values.tolist() == ["recorded", "shuffled", "linear"]
    assert (found.excess > 2 * found.excess_se)[1:].all()
    assert "is more than the spectrum" in found.summary.item()
    with pytest.raises(InputError, match="one model"):
        trslds.against_surrogates(y, leaves=[2, 4])
    with pytest.raises(InputError, match="same for the data and their surrogates"):
        trslds.against_surrogates(y, lam="auto")


def test_two_scores_are_compared_trial_by_trial():
    world = World(leaves=1, lengths=(30,) * 12)
    new, fits = (
        -world.trials.y[:, ::-1] + 2 * world.p.d,
        [world.fit([(world.p.replace(Q=scale * world.p.Q), world.z)]) for scale in (1, 3)],
    )
    right, wrong = (fit.score(new, filters=2, horizon=1) for fit in fits)
    found, each = trslds.difference(right, wrong), (right.log_likelihood - wrong.log_likelihood).values
    assert found.difference == pytest.approx(each.sum())
    assert 0.99 <= found.difference_se / (each.std(ddof=1) * 12**0.5) < 2
    assert "above the second's" in found.summary.item()
    assert ": a clear difference" in found.summary.item()
    few = fits[0].score(new[:2], filters=2, horizon=1)
    assert np.isnan(trslds.difference(few, few).difference_se)
    with pytest.raises(InputError, match="different data"):
        trslds.difference(right, fits[1].score(new[::-1], filters=2, horizon=1))
