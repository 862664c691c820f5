import datetime

import numpy as np
import pytest
from pynwb import NWBHDF5IO, NWBFile, TimeSeries

import trslds
from tests.readers.helpers import assert_holds, refusal

NAN = np.nan
TRACES = np.arange(80.0).reshape(40, 2)


def session():
    return NWBFile("test", "test", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))


def saved(nwb, path):
    with NWBHDF5IO(path, "w") as writer:
        writer.write(nwb)
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    nwb = session()
    nwb.add_unit(id=6, spike_times=[0.1, 1.0, 1.2, 2.6, 3.9])
    nwb.add_unit(id=191, spike_times=[1.7, 2.0])
    nwb.add_trial_column("contrast", "")
    nwb.add_trial(1.0, 2.0, contrast=0.25)
    nwb.add_trial(2.5, 3.7, contrast=1.0)
    nwb.add_epoch(0.0, 1.5)
    nwb.add_acquisition(TimeSeries(name="dff", data=TRACES, unit="1", rate=10.0, conversion=2.0, offset=1.0))
    kept = np.delete(np.arange(40), [10, 13])
    nwb.add_acquisition(TimeSeries(name="stamped", data=TRACES[kept], unit="1", timestamps=kept / 10))
    nwb.add_stimulus(TimeSeries(name="speed", data=np.arange(40.0), unit="1", rate=10.0))
    return saved(nwb, tmp_path_factory.mktemp("nwb") / "a.nwb")


def test_candidates_are_listed(path):
    refusal(path, "variable", "'units'", "'acquisition/dff'")
    refusal(path, "intervals", "'intervals/epochs'", variable="units", intervals="sleep")


def test_units_are_cut_by_the_trials_table_with_inputs(path):
    trials = trslds.read(path, variable="units", bin_width=0.5, inputs="speed,contrast")
    assert_holds(trials, [[[2, 0], [0, 1]], [[1, 0], [0, 0]]])
    assert (trials.channel_names, trials.input_names) == (("6", "191"), ("speed", "contrast"))
    assert trials.input_values.tolist() == [[12, 0.25], [17, 0.25], [27, 1], [32, 1]]


def test_units_by_another_table_or_whole(path):
    options = {"variable": "units", "bin_width": 1, "channels": [6]}
    assert_holds(trslds.read(path, intervals="epochs", **options), [[[1]]])
    assert_holds(trslds.read(path, intervals="none", **options), [[[1], [2], [1], [1]]])


def test_a_series_comes_in_its_own_units(path):
    trials = trslds.read(path, variable="dff")
    assert_holds(trials, [2 * TRACES[10:20] + 1, 2 * TRACES[25:37] + 1])
    assert trials.bin_width == 0.1


def test_dropped_frames_are_missing(path):
    first = TRACES[10:20].copy()
    first[[0, 3]] = NAN
    assert_holds(trslds.read(path, variable="stamped"), [first, TRACES[25:37]])


def test_unobserved_and_invalid_times_are_missing(tmp_path):
    nwb = session()
    nwb.add_unit(spike_times=[0.5, 3.5], obs_intervals=[[0.0, 1.5], [1.5, 4.0]])
    nwb.add_unit(spike_times=[0.5], obs_intervals=[[0.0, 1.5]])
    nwb.add_invalid_time_interval(2.0, 2.2)
    trials = trslds.read(saved(nwb, tmp_path / "a.nwb"), bin_width=1)
    assert_holds(trials, [[[1, 1], [0, NAN], [NAN, NAN], [1, NAN]]])
