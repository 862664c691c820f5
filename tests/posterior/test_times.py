"""Answers, exports and figures are on the data's own clock."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import trslds
from tests.posterior.made import World, quadrants
from trslds.export import to_csv, to_mat
from trslds_service import wire

STARTS = [10, 20, 30]


def world_at(origins):
    return World(quadrants, (30, 30, 20), {"bin_width": 0.1, "origins": origins, "start_times": STARTS})


@pytest.fixture(scope="module")
def alike(tmp_path_factory):
    world_at(-0.5).fit(location=(place := tmp_path_factory.mktemp("times") / "fit"))
    return trslds.open(place)


@pytest.fixture(scope="module")
def staggered():
    return world_at([-0.5, -0.2, -0.5]).fit()


def test_states_keep_the_zero_and_the_place_in_the_session(alike):
    states = alike.states(trials=[2, 0], start=5)
    assert states.seconds.dims == ("time",)
    np.testing.assert_allclose(states.seconds, np.arange(25) / 10, atol=1e-12)
    assert states.start_time.values.tolist() == [30, 10]
    bouts = alike.bouts()
    np.testing.assert_allclose(bouts.start, bouts.start_step / 10 - 0.5)
    np.testing.assert_allclose(bouts.start_time, np.take(STARTS, bouts.trial) + bouts.start_step / 10)
    assert alike.occupancy().seconds[0] == -0.5
    np.testing.assert_allclose(alike.forecast(2).seconds, [0.1, 0.2])


def test_each_trial_has_its_own_seconds_in_every_form(staggered):
    states = staggered.states()
    assert states.seconds.values[:, 0].tolist() == [-0.5, -0.2, -0.5]
    table = pd.read_csv(io.BytesIO(to_csv(states))).groupby("trial")
    assert table.size().tolist() == [30, 30, 20]
    assert table.first()[["seconds", "start_time"]].values.tolist() == [[-0.5, 10], [-0.2, 20], [-0.5, 30]]
    np.testing.assert_array_equal(loadmat(io.BytesIO(to_mat(states)))["seconds"], states.seconds)
    assert wire.from_npz(wire.as_npz(states)).identical(states)


def test_new_data_bring_their_own_times(alike):
    new = trslds.Trials.of(alike.trials.y[0], bin_width=0.1, origins=2, start_times=50)
    for found in (
        alike.infer(new, draws=1, sweeps=2),
        alike.signal(new, draws=1, sweeps=2),
        alike.predict(new, filters=2),
    ):
        assert (found.seconds[0], found.start_time.item()) == (2, 50)


def test_occupancy_lines_trials_up_by_their_times(staggered):
    found, chances = staggered.occupancy(), staggered.states().leaf_probability.values
    assert found.n_trials.values[0].tolist() == [2] * 3 + [3] * 17 + [2] * 10 + [1] * 3
    assert found.seconds[5] == pytest.approx(0)
    np.testing.assert_allclose(found.occupancy[0, 5], chances[[0, 1, 2], [5, 2, 5]].mean(0))
    assert staggered.occupancy(stop=2).n_trials.values.tolist() == [[2, 2]]


def test_figures_are_on_the_same_clock(staggered):
    rows = staggered.plot.segments().axes[0]
    assert rows.get_xlim() == pytest.approx((-0.55, 2.75))
    blank = (rows.images[0].get_array() == 255).all(2)
    assert blank[:, :4].tolist() == [[False] * 4, [True, True, True, False], [False] * 4]
    assert staggered.plot.occupancy().axes[0].lines[0].get_xdata()[0] == -0.5
    assert staggered.plot.states(trials=[1]).axes[0].get_xlim() == pytest.approx((-0.25, 2.75))
    assert staggered.plot.forecast(trial=1).axes[0].lines[0].get_xdata()[0] == -0.2


@pytest.mark.parametrize("name", ["states", "signal"])
def test_a_zoom_on_several_trials_shows_their_times(alike, name):
    axes = getattr(alike.plot, name)(trials=[0, 1], start=10, stop=16).axes
    (bottom,) = [each for each in axes if each.get_xlabel().startswith("time")]
    times = np.array([float(label.get_text()) for label in bottom.get_xticklabels()])
    assert times.min() == 0.5
    assert times.max() <= 1
    np.testing.assert_allclose(np.where(bottom.get_xticks() < 1.05, 0, 0.6) + times, bottom.get_xticks())
