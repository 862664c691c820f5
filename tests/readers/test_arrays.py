import inspect
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import trslds
from tests.readers.helpers import RAGGED, WALK, assert_holds, doubted, read, refusal
from trslds.readers import ReadOptions, as_trials, describe

Y = np.random.default_rng(0).normal(size=(2, 20, 3))


def test_read_takes_every_option_with_its_default():
    parameters = inspect.signature(trslds.read).parameters
    assert set(parameters) - set(ReadOptions.model_fields) == {"source", "inputs_file", "max_bytes"}
    assert all(parameters[name].default == field.default for name, field in ReadOptions.model_fields.items())


def test_importing_loads_no_format_library():
    heavy = {"pandas", "xarray", "scipy", "h5py", "zarr", "pynwb", "openpyxl", "numba"}
    code = f"import sys, trslds.readers, trslds.export; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_npz_carries_lengths_inputs_names_and_width(npz):
    path = npz(y=Y, x=Y, lengths=[20, 11], inputs=Y[..., :2], channel_names=list("abc"), bin_s=0.02, bins=50)
    trials = trslds.read(path)
    assert_holds(trials, [Y[0], Y[1, :11]])
    np.testing.assert_array_equal(trials.input_values, trials.values[:, :2])
    assert (trials.channel_names, trials.bin_width) == (("a", "b", "c"), 0.02)


def test_summary_counts_missing_values_but_not_padding():
    summary = describe(as_trials([np.array([[1, np.nan], [3, 0]]), np.ones((3, 2))]))
    assert (summary.lengths, summary.missing, summary.emission) == ([2, 3], 0.1, "negative_binomial")
    assert "2 to 3 steps" in str(summary)


def test_several_candidates_are_listed(npz):
    path = npz(rates=Y, latents=Y[..., :2], labels=np.arange(2))
    refusal(path, "variable", "'rates' (2 × 20 × 3)", "'latents'")
    refusal(path, "variable", "nothing called 'rate'", "'rates'", variable="rate")
    assert_holds(trslds.read(path, variable="rates"), Y)
    assert trslds.read(path, inputs="latents").input_names == ("latents[0]", "latents[1]")


def test_one_array_a_trial_comes_in_numeric_order(npz):
    path = npz(trial_10=RAGGED[2], trial_2=RAGGED[1], trial_1=RAGGED[0])
    refusal(path, "variable", "'trial_*'")
    assert_holds(trslds.read(path, variable="trial_*"), RAGGED)


def test_doubtful_axes_are_asked_for_or_settled_by_names(npz, tmp_path):
    np.save(tmp_path / "a.npy", Y[0].T)
    refusal(tmp_path / "a.npy", "axes", "'channel,time' (20 steps, 3 channels)")
    refusal(tmp_path / "a.npy", "axes", "must name time", axes="trial,time,channel")
    assert_holds(trslds.read(tmp_path / "a.npy", axes="channel,time"), Y[:1])
    assert_holds(trslds.read(npz(dff=Y[0].T, channel_names=list("abc"))), Y[:1])
    assert_holds(trslds.read(npz(y=Y.transpose(2, 1, 0)), axes=("channel", "time", "trial")), Y)
    assert trslds.read(npz(y=Y.transpose(0, 2, 1))).n_channels == 20


@pytest.mark.parametrize(
    ("options", "kept"),
    [({"channels": "c,a"}, [2, 0]), ({"channels": [1]}, [1]), ({"channels": "1:"}, [1, 2]), ({"exclude": "B"}, [0, 2])],
)
def test_choice_of_channels(options, kept):
    trials = trslds.read(Y, channel_names="a,b,c", **options)
    assert_holds(trials, Y[..., kept])
    assert trials.channel_names == tuple("abc"[index] for index in kept)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"channels": "d"}, "channels"),
        ({"channels": "0,0"}, "channels"),
        ({"channels": "0:9"}, "channels"),
        ({"channel_names": "6,1,9", "channels": "0"}, "channels"),
        ({"exclude": ":"}, "exclude"),
        ({"channel_names": "a,b"}, "channel_names"),
        ({"axes": "time,time"}, "axes"),
        ({"rebin": 21}, "rebin"),
        ({"rebin": True}, "rebin"),
        ({"bin_width": -1}, "bin_width"),
        ({"bin_width": 0.025, "sample_rate": 100}, "bin_width"),
        ({"intervals": "trials"}, "intervals"),
    ],
)
def test_bad_options_name_themselves(options, field):
    refusal(Y, field, field, **options)


def test_rebinning_sums_counts_and_averages_the_rest():
    counts = np.array([200, 100, 1, 2, 9], np.uint8)[:, None]
    assert_holds(trslds.read(counts, rebin=2), [[[300], [3]]])
    assert_holds(trslds.read(counts, rebin=2, rebin_by="mean"), [[[150], [1.5]]])
    assert_holds(trslds.read([[1], [np.nan], [1], [2]], rebin=2), [[[np.nan], [3]]])
    assert_holds(trslds.read([[0.5], [np.nan], [1], [2]], rebin=2), [[[0.5], [1.5]]])
    refusal([[np.inf], [-np.inf]], "y", "finite", rebin=2)


def test_bin_width_is_that_of_the_result(npz):
    path = npz(y=Y, inputs=Y[..., :1], fs=100)
    for options in ({"bin_width": 0.05}, {"rebin": 5}):
        trials = trslds.read(path, **options)
        assert trials.bin_width == pytest.approx(0.05)
        assert_holds(trials, Y.reshape(2, 4, 5, 3).mean(2))
        np.testing.assert_allclose(trials.input_values, trials.values[:, :1])
    assert trslds.read(path, sample_rate=10).bin_width == 0.1
    assert trslds.read(Y, rebin=5, bin_width=0.3).bin_width == 0.3
    refusal(npz(y=Y, bin_width=0.1, dt=0.2), "sample_rate", "'dt' is 0.2")


def test_a_gap_in_stored_times_is_missing_data(npz):
    path = npz(dff=Y[0, :4], time=[0, 0.5, 1, 2])
    assert_holds(trslds.read(path), [np.insert(Y[0, :4], 3, np.nan, 0)])
    assert_holds(trslds.read(path, time="none"), [Y[0, :4]])


def test_inputs_from_a_second_file(npz, tmp_path):
    y = npz(y=Y)
    trials = trslds.read(y, inputs_file=npz("u", speed=Y[..., 0], tone=Y.transpose(2, 1, 0)), inputs="speed,tone")
    np.testing.assert_array_equal(trials.inputs, Y[..., [0, 0, 1, 2]])
    np.testing.assert_array_equal(trslds.read(y, rebin=5, inputs_file=npz("u", u=Y[:, :4])).inputs, Y[:, :4])
    refusal(y, "inputs", "19 steps of inputs for 20", inputs_file=npz("u", u=Y[:, 1:]))
    refusal(y, "inputs", "u.npz", "'a'", inputs_file=npz("u", a=Y, b=Y))
    refusal(y, "inputs_file", "cannot be opened", inputs_file=tmp_path / "absent.npy")


def test_hdf5_groups_attributes_and_dimension_labels(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["session/dff"] = Y.transpose(2, 0, 1)
        for dim, label in zip(file["session/dff"].dims, ("neuron", "trial", "time"), strict=True):
            dim.label = label
        file["session/channel_names"] = ["é", "b", "c"]
        file.attrs["sampling_rate"] = 4
        file["alias"] = h5py.SoftLink("/session")
        file.update({f"trials/{index}": trial for index, trial in enumerate(RAGGED)})
    trials = trslds.read(tmp_path / "a.h5", variable="/session/dff")
    assert_holds(trials, Y)
    assert (trials.channel_names, trials.bin_width) == (("é", "b", "c"), 0.25)
    assert_holds(trslds.read(tmp_path / "a.h5", variable="trials"), RAGGED)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["memory", "netcdf", "zarr2", "zarr3", "zip"])
def test_xarray_and_the_files_that_it_writes(form, tmp_path):
    y = Y.copy()
    y[0, 3, 1] = np.nan
    coords = {"time": ("time", np.arange(20) * 5, {"units": "ms"}), "neuron": np.array(["a", "b", "c"], object)}
    source = xr.Dataset({"dff": (("neuron", "trial", "time"), y.transpose(2, 0, 1))}, coords)
    encoding = {"dff": {"_FillValue": -999.0}}
    if form == "netcdf":
        source.to_netcdf(source := tmp_path / "a.nc", engine="h5netcdf", encoding=encoding)
    elif form != "memory":
        source.to_zarr(source := tmp_path / "a.zarr", zarr_format=2 if form == "zarr2" else 3, encoding=encoding)
    if form == "zip":
        source = shutil.make_archive(source, "zip", tmp_path, "a.zarr")
    trials = trslds.read(source)
    assert_holds(trials, y)
    assert (trials.channel_names, trials.bin_width) == (("a", "b", "c"), 0.005)


@pytest.mark.parametrize(
    "layout",
    [
        {"shards": (2, 10, 3)},
        {"compressors": zarr.codecs.GzipCodec()},
        {"compressors": [zarr.codecs.BloscCodec(), zarr.codecs.Crc32cCodec()]},
        {"zarr_format": 2, "compressors": {"id": "lz4"}},
    ],
)
def test_a_bare_zarr_array(layout, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=Y, chunks=(1, 5, 3), **layout)
    assert_holds(trslds.read(tmp_path / "a.zarr"), Y)


def test_as_trials_takes_pandas():
    index = pd.MultiIndex.from_product([[7, 3], pd.to_timedelta(np.arange(20) * 50, "ms")], names=["trial", "time"])
    frame = pd.DataFrame(Y.reshape(-1, 3), index, list("abc"))
    trials = as_trials(frame, inputs=frame["b"].iloc[::-1])
    assert_holds(trials, Y)
    np.testing.assert_array_equal(trials.inputs, Y[..., 1:2])
    assert (trials.channel_names, trials.input_names, trials.bin_width) == (("a", "b", "c"), ("b",), 0.05)
    assert_holds(as_trials([pd.DataFrame(trial) for trial in RAGGED]), RAGGED)
    assert_holds(as_trials(pd.DataFrame(Y[0].T)), [Y[0].T])


def test_rows_dropped_from_a_frame_are_not_closed_up():
    y = Y[0].copy()
    y[[4, 5]] = np.nan
    assert_holds(as_trials(pd.DataFrame(y).dropna()), [y])
    assert_holds(as_trials(pd.DataFrame(y).iloc[[0, 1, 2, 3, 6]]), [y[:7]])


def test_as_trials_keeps_what_trials_know():
    trials = trslds.read(RAGGED, channel_names="a,b,c", sample_rate=10)
    assert as_trials(trials) is trials
    changed = as_trials(trials, inputs=RAGGED, lengths=[5, 7, 2])
    assert_holds(changed, [RAGGED[0][:5], RAGGED[1], RAGGED[2][:2]])
    assert (changed.channel_names, changed.bin_width, changed.n_inputs) == (("a", "b", "c"), 0.1, 3)


def test_as_trials_takes_xarray_by_its_dimension_names():
    assert_holds(as_trials(xr.DataArray(Y.T, dims=("channel", "time", "trial"))), Y)
    assert_holds(as_trials(xr.DataArray(Y.transpose(0, 2, 1))), Y.transpose(0, 2, 1))
    assert_holds(as_trials(xr.DataArray(Y), inputs=Y, lengths=[20, 4]), [Y[0], Y[1, :4]])
    refusal(xr.DataArray(Y, dims=("p", "q", "time")), "axes", "'p', 'q', 'time'")


def test_steps_of_unknown_width_need_their_rate(npz):
    path = npz(y=np.ones((60, 2)))
    refusal(path, "sample_rate", "no known width", "1000", "50 if", bin_width=0.02)
    assert_holds(read(path, bin_width=0.02, sample_rate=1000), [np.full((3, 2), 20)])
    assert (read(path, bin_width=0.02, sample_rate=50).n_steps, read(path, bin_width=0.02, rebin=20).n_steps) == (60, 3)


def test_trials_that_lie_end_to_end(npz):
    parts, restarting = np.split(WALK[:, :3], [25]), np.r_[0:25, 0:15] / 10
    assert_holds(read(npz(y=WALK[:, :3], lengths=[25, 15])), parts)
    trials = read(npz(y=WALK[:, :3], lengths=[25, 15], inputs=WALK[:, 3:5], time=restarting))
    assert_holds(trials, parts)
    assert trials.bin_width == 0.1
    np.testing.assert_array_equal(trials.input_values, WALK[:, 3:5])
    trials = read(npz(y=WALK[:, :3], lengths=[25, 15]), inputs_file=npz("u", u=WALK[:, 3]))
    np.testing.assert_array_equal(trials.input_values, WALK[:, 3:4])
    refusal(npz(y=WALK[:, :3], lengths=[25, 14]), "lengths", "2 entries")


def test_an_object_array_is_left_unread(npz):
    held = np.array({"a": 1})
    trials = read(npz(t=np.arange(40) / 20, d=WALK[:, :3], _metadata=held))
    assert_holds(trials, [WALK[:, :3]])
    assert trials.bin_width == 0.05
    assert "'_metadata': in a form that is never read" in str(trials)
    doubted(npz(d=WALK, trials=held), "variable", "'trials'")
    refusal(npz(labels=WALK[:, 0], trials=held), "variable", "'trials'", "pickle")
    refusal(npz(d=WALK, trials=held), "file", "pickle", variable="trials")


def test_further_axes_are_joined_as_the_message_says(npz):
    rates = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 20))
    refusal(path := npz(rates=rates), "axes", "5 axes", "'trial,channel,channel,channel,time'")
    assert_holds(read(path, axes="trial,channel,channel,channel,time"), rates.reshape(2, 60, 20).swapaxes(1, 2))
    assert_holds(read(rates, axes="trial,trial,channel,trial,time"), rates.transpose(0, 1, 3, 4, 2).reshape(30, 20, 4))


def test_a_single_input_needs_no_axis_of_its_own():
    np.testing.assert_array_equal(as_trials(Y[0], inputs=Y[1, :, 0]).input_values, Y[1, :, :1])
    np.testing.assert_array_equal(as_trials(Y, inputs=Y[..., 0]).inputs, Y[..., :1])
    for y in (RAGGED, [pd.DataFrame(trial) for trial in RAGGED]):
        trials = as_trials(y, inputs=[trial[:, 0] for trial in RAGGED])
        np.testing.assert_array_equal(trials.input_values, trials.values[:, :1])


def test_a_dictionary_is_read_like_a_file_of_arrays():
    trials = read({"dff": Y, "fs": 4, "channel_names": list("abc")})
    assert_holds(trials, Y)
    assert (trials.channel_names, trials.bin_width) == (("a", "b", "c"), 0.25)


def test_printing_says_what_was_used_and_left_out(npz):
    trials = read(npz(y=Y, fs=10, latents=Y), rebin=2)
    for text in (str(trials), str(describe(trials))):
        assert "bin width  0.2 s" in text
        assert "used       'y' (2 × 20 × 3) as the data, by trial, time, channel" in text
        assert "used       'fs' as the steps a second" in text
        assert "used       the mean of each 2 steps as a bin" in text
        assert "left out   'latents'" in text
    assert trials.digest() == trslds.Trials.of(trials.y).digest()


def test_a_folder_says_which_of_its_files_were_read(csv, tmp_path):
    csv("a\n1.5\n0.5\n")
    assert "the file 'a.csv' as the recording" in str(read(tmp_path))
    np.save(tmp_path / "mask.npy", Y[0])
    doubted(tmp_path, None, "'a.csv'")
