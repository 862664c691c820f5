"""Joins between recordings, and time that was not recorded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from tests.readers.helpers import COUNTS, SECONDS, TRAINS, UNITS, WALK, assert_holds, cell, lines, read, struct_array

Y = WALK[:, :3]


@pytest.mark.parametrize("mark", ["boundary", -99])
def test_eeglab_boundaries(tmp_path, mark):
    eeg = {
        "data": Y.T,
        "nbchan": 3,
        "pnts": 40,
        "srate": 100,
        "chanlocs": struct_array(labels=["Fz", "Cz", "V"], type=["EEG", [], "EOG"]),
    }
    savemat(
        path := tmp_path / "a.set", {"EEG": eeg | {"event": struct_array(type=[mark, 3, mark], latency=[0.5, 9, 25.5])}}
    )
    for options in ({}, {"axes": "channel,time"}):
        assert_holds(trials := read(path, **options), [Y[:25, :2], Y[25:, :2]])
        assert trials.start_times.tolist() == [0, 0.25]


@pytest.mark.parametrize(
    "arrays",
    [
        {"X": Y, "T": [[15], [5], [20]]},
        {"X": Y, "trial_lengths": [15, 5, 20]},
        {"X": cell([Y[:20], Y[20:]]), "T": cell([[15, 5], [20]])},
    ],
)
def test_lengths_that_add_up_cut_the_data(tmp_path, arrays):
    savemat(tmp_path / "a.mat", arrays)
    assert_holds(read(tmp_path / "a.mat"), np.split(Y, [15, 20]))


@pytest.mark.parametrize("times", [None, np.arange(40) / 10, np.arange(40) % 25 / 10])
@pytest.mark.parametrize("labels", [(1, 2), ("mon", "tue")])
def test_each_session_in_a_table_is_a_trial(times, labels):
    frame = pd.DataFrame(Y, columns=list("abc")).assign(session=np.repeat(labels, [25, 15]))
    assert_holds(read(frame if times is None else frame.assign(time=times)), np.split(Y, [25]))
    assert_holds(read(frame, trial="none"), [Y])
    assert_holds(read(frame.assign(trial=np.repeat([1, 2, 1, 2], [10, 15, 10, 5]))), np.split(Y, [10, 25, 35]))


def test_other_numbers_called_t_cut_nothing(npz):
    assert_holds(read(npz(X=Y, T=[20, 25])), [Y])


def test_the_hour_between_two_sessions_is_no_data(csv):
    rows = [(time + start, f" C{unit}", 1.5) for start in (0, 3600) for unit, time in zip(UNITS, SECONDS, strict=True)]
    path, first = csv(lines("Time (s), Cell Name, Value", *rows)), COUNTS.any(1).argmax()
    assert_holds(trials := read(path, bin_width=0.02), [COUNTS, COUNTS[first:]])
    assert trials.start_times == pytest.approx([0, 3600 + 0.02 * first])
    assert read(path, bin_width=1, max_gap=4000).lengths.tolist() == [3602]
    assert np.isnan(read(path, bin_width=1, start=0).values[:, 0]).sum() == 3598


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.floats(0.05, 20), st.integers(1, 6), st.sampled_from([0.01, 0.1, 1]))
def test_steady_firing_is_one_trial_from_zero_with_every_spike(seed, rate, units, width):
    rng = np.random.default_rng(seed)
    trains = [np.sort(rng.uniform(0, 200, rng.poisson(200 * rate) + 1)) for _ in range(units)]
    trials = read(dict(enumerate(trains)), bin_width=width)
    assert (trials.origins.tolist(), trials.values.sum()) == ([0], sum(map(len, trains)))


def test_a_sorters_start(npz):
    rng = np.random.default_rng(0)
    samples, units = np.sort(rng.integers(240_000, 600_000, 3000)), rng.integers(0, 5, 3000)
    trials = read(npz(spike_times=samples, spike_clusters=units, fs=1000), bin_width=1)
    assert (trials.origins.tolist(), trials.n_steps) == ([240], 360)
    early = read([np.r_[-3e-4, TRAINS[0]], *TRAINS[1:]], bin_width=0.02)
    assert_holds(early, [COUNTS])
    assert "before 0 s" in str(early)
