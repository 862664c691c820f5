import h5py
import numpy as np
import pytest
from pynwb import NWBHDF5IO, TimeSeries
from pynwb.ophys import RoiResponseSeries
from pynwb.testing.mock.ophys import mock_PlaneSegmentation

import trslds
from tests.readers.helpers import COUNTS, TRAINS, WALK, assert_holds, read, refusal, saved, session

NAN = np.nan
TRACES = np.arange(80.0).reshape(40, 2)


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


def test_a_file_that_is_open_elsewhere_in_the_process(path):
    for opened in (lambda: NWBHDF5IO(path, "r"), lambda: h5py.File(path, "r"), lambda: h5py.File(path, "r+")):
        with opened() as other:
            assert read(path, variable="units", bin_width=0.5).n_trials == 2
            assert (
                "acquisition" in other if isinstance(other, h5py.File) else other.read().acquisition["dff"].data[0, 1]
            )


def units(trains, **columns):
    nwb = session()
    for name in set(columns) - {"obs_intervals"}:
        nwb.add_unit_column(name, "")
    for at, train in enumerate(trains):
        nwb.add_unit(spike_times=train, **{name: values[at] for name, values in columns.items()})
    return nwb


def test_a_late_first_spike_starts_the_recording(tmp_path):
    path = saved(units([train + 900 for train in TRAINS]), tmp_path / "a.nwb")
    assert_holds(trials := read(path, bin_width=0.02), [COUNTS[(first := COUNTS.any(1).argmax()) :]])
    assert trials.origins == pytest.approx([900 + 0.02 * first])
    assert read(path, bin_width=0.02, start=0).n_steps == 45_100


def test_units_are_chosen_by_quality(tmp_path):
    path = saved(units(TRAINS, quality=["good", "noise", "mua"]), tmp_path / "a.nwb")
    assert_holds(read(path, bin_width=0.02), [COUNTS[:, [0, 2]]])
    assert_holds(read(path, bin_width=0.02, keep="all"), [COUNTS])
    assert_holds(read(path, bin_width=0.02, keep="good,mua"), [COUNTS[:, [0, 2]]])


@pytest.mark.parametrize("kind", [np.float32, lambda time: float(np.float32(time))])
def test_trial_bounds_in_single_precision(tmp_path, kind):
    starts = 3000.1234 + 2.3137 * np.arange(8)
    nwb = units(
        [np.repeat(starts, 2) + np.tile([0.01, 0.99], 8)], obs_intervals=[np.column_stack([starts, starts + 1])]
    )
    nwb.add_acquisition(TimeSeries(name="dff", data=np.ones((9000, 2)), unit="1", rate=100.0, starting_time=3000.1234))
    for start in starts:
        nwb.add_trial(float(kind(start)), float(kind(start + 1)))
    path = saved(nwb, tmp_path / "a.nwb")
    if kind is np.float32:
        with h5py.File(path, "a") as file:
            for name in ("intervals/trials/start_time", "intervals/trials/stop_time"):
                attributes, values = dict(file[name].attrs), file.pop(name)[:]
                file.create_dataset(name, data=values, dtype="f4").attrs.update(attributes)
    assert_holds(read(path, variable="units", bin_width=0.02), [np.eye(50)[:, [0, 49]].sum(1, keepdims=True)] * 8)
    assert read(path, variable="dff").lengths.tolist() == [100] * 8


@pytest.mark.parametrize(("rate", "pause"), [(30, 1.013), (30, 0.21), (200, 0.5021)])
def test_inputs_are_binned_by_their_own_timestamps(tmp_path, rate, pause):
    starts = np.arange(200) * (1 + pause)
    stamps = (starts[:, None] + np.arange(rate) / rate).ravel()
    nwb = units([starts + 0.5])
    nwb.add_acquisition(TimeSeries(name="clock", data=stamps, unit="s", timestamps=stamps))
    for start in starts:
        nwb.add_trial(start, start + 1)
    trials = read(saved(nwb, tmp_path / "a.nwb"), variable="units", bin_width=0.02, inputs="clock")
    middles = starts[:, None] + (np.arange(50) + 0.5) * 0.02
    assert np.abs(trials.inputs[..., 0] - middles).max() <= 1 / rate
    np.testing.assert_allclose(trials.inputs[-1] - starts[-1], trials.inputs[0], atol=1e-9)


def test_a_session_that_is_asked_for_whole_stays_whole(tmp_path):
    nwb = session()
    nwb.add_acquisition(TimeSeries(name="dff", data=np.ones(8), unit="1", timestamps=np.r_[0:4, 900:904] / 10))
    assert read(path := saved(nwb, tmp_path / "a.nwb")).lengths.tolist() == [4, 4]
    assert read(path, intervals="none").lengths.tolist() == [904]


def test_a_series_with_pauses_keeps_to_the_clock_of_its_inputs(tmp_path):
    stamps = (np.arange(100)[:, None] * 2.013 + np.arange(30) / 30).ravel()
    nwb = session()
    nwb.add_acquisition(TimeSeries(name="dff", data=np.sin(stamps), unit="1", timestamps=stamps))
    nwb.add_acquisition(TimeSeries(name="wave", data=np.sin(np.arange(210_000) / 1000), unit="1", rate=1000.0))
    path = saved(nwb, tmp_path / "a.nwb")
    for options, count in (({}, 1), ({"max_gap": 0.5}, 100)):
        trials = read(path, variable="dff", inputs="wave", **options)
        assert trials.n_trials == count
        assert np.nanmax(np.abs(trials.values - trials.input_values)) < 0.02


@pytest.mark.filterwarnings("ignore:.*transposed", "ignore:.*does not match")
@pytest.mark.parametrize("turned", [False, True])
def test_regions_are_curated_whichever_way_they_are_stored(tmp_path, turned):
    nwb, traces = session(), WALK[:, :5]
    module, regions = nwb.create_processing_module("ophys", ""), mock_PlaneSegmentation(n_rois=5, nwbfile=nwb)
    regions.add_column("iscell", "", np.column_stack([[1, 0, 1, 0, 0], np.full(5, 0.5)]))
    rois = regions.create_roi_table_region("", list(range(5)))
    module.add(RoiResponseSeries(name="F", data=traces.T if turned else traces, rois=rois, unit="a.u.", rate=10.0))
    path = saved(nwb, tmp_path / "a.nwb")
    assert_holds(read(path), [traces[:, [0, 2]]])
    assert_holds(read(path, keep="good", axes="channel,time" if turned else "time,channel"), [traces[:, [0, 2]]])
    assert_holds(read(path, keep="all"), [traces])
