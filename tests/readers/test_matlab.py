import struct

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import trslds
from tests.readers.helpers import (
    COUNTS,
    RAGGED,
    SAMPLES,
    TRAINS,
    UNITS,
    WALK,
    assert_holds,
    cell,
    doubted,
    read,
    refusal,
    save_mat73,
    struct_array,
)


@pytest.fixture(params=["v6", "v7", "v7.3"])
def mat(request, tmp_path):
    def save(**variables):
        if request.param == "v7.3":
            save_mat73(tmp_path / "a.mat", variables)
        else:
            savemat(tmp_path / "a.mat", variables, do_compression=request.param == "v7")
        return tmp_path / "a.mat"

    return save


def test_a_plain_array_with_names_and_rate(mat):
    trials = trslds.read(mat(rec={"dff": RAGGED[0].T, "fs": 20.0}, ChannelNames=cell(["é", "bb", "c"])))
    assert_holds(trials, RAGGED[:1])
    assert (trials.channel_names, trials.bin_width) == (("é", "bb", "c"), 0.05)


def test_names_from_a_variable(mat):
    path = mat(dff=RAGGED[0], labels=cell(["p", "q", "r"]))
    assert trslds.read(path, channel_names="labels", channels="q").channel_names == ("q",)


def test_three_axes_are_in_doubt(mat):
    y = np.random.default_rng(0).normal(size=(4, 20, 3))
    refusal(mat(rates=y), "axes", "'channel,time,trial' (3 trials, 20 steps, 4 channels)")
    assert_holds(trslds.read(mat(rates=y), axes="channel,time,trial"), y.T)
    assert_holds(trslds.read(mat(y=y)), y)


@pytest.mark.parametrize("turned", [False, True])
def test_the_ragged_axis_is_time(mat, turned):
    assert_holds(trslds.read(mat(c=cell([trial.T if turned else trial for trial in RAGGED]))), RAGGED)


def test_a_struct_array_with_inputs(mat):
    fields = {"data": [y.T for y in RAGGED], "speed": [y[None, :, 0] for y in RAGGED], "condition": list("abc")}
    path = mat(D=struct_array(**fields))
    refusal(path, "variable", "'D.data' (3 cells", "'D.speed'")
    refusal(path, "variable", "no numbers called", variable="D.condition")
    trials = trslds.read(path, variable="D.data", inputs="D.speed")
    assert_holds(trials, RAGGED)
    np.testing.assert_array_equal(trials.input_values, trials.values[:, :1])


def test_sparse_counts(mat):
    counts = np.random.default_rng(0).poisson(0.3, (30, 3)).astype(float)
    assert_holds(trslds.read(mat(s=sparse.csc_matrix(counts)), rebin=10), [counts.reshape(3, 10, 3).sum(1)])


def test_a_logical_sparse_matrix_as_matlab_tags_it(tmp_path):
    savemat(path := tmp_path / "a.mat", {"s": sparse.csc_matrix(np.eye(5, dtype=bool))})
    data = bytearray(path.read_bytes())
    data[-16] = 9  # MATLAB calls the one-byte values doubles.
    path.write_bytes(data)
    assert_holds(trslds.read(path), [np.eye(5)])


def test_unlike_trials_are_named(mat):
    refusal(mat(c=cell([RAGGED[0], np.empty((0, 0))])), "variable", "trial 1", "empty")
    refusal(mat(c=cell([RAGGED[0], RAGGED[1][:, :2]])), "variable", "both axes")


def test_equal_vectors_may_be_trials_or_channels(mat):
    refusal(path := mat(c=cell(list(RAGGED[0].T))), "axes", "trials or channels")
    assert_holds(trslds.read(path, axes="time"), RAGGED[0].T[..., None])


def test_cells_of_spike_times(mat):
    path = mat(spikes={"times": cell([np.array([0.01, 0.06, 0.07]), np.empty((0, 0)), np.array([0.02])])})
    refusal(path, "bin_width", "spike times", variable="spikes/times")
    assert_holds(trslds.read(path, bin_width=0.02), [[[1, 0, 0], [0, 0, 1], [0, 0, 0], [2, 0, 0]]])
    assert_holds(trslds.read(path, bin_width=0.02, start=0.02, stop=0.065, channels=[2]), [[[1], [0]]])


def test_spike_times_by_trial_and_unit(mat):
    path = mat(c=cell([np.array(t) for t in ([1.0, 12], [15.0], [2.0], [3.0, 4])], (2, 2)))
    refusal(path, "axes", "'trial,channel'", bin_width=0.01)
    refusal(path, "time_unit", "whole numbers", bin_width=0.01, axes="trial,channel")
    trials = trslds.read(path, bin_width=0.01, axes="channel,trial", time_unit="ms")
    assert_holds(trials, [[[1, 1], [1, 0]], [[0, 2], [1, 0]]])


def test_pairs_of_unit_and_time(mat):
    trials = trslds.read(mat(p=np.array([[9, 0.5], [4, 1.5], [9, 0.1]])), kind="spike_times", bin_width=1)
    assert_holds(trials, [[[0, 2], [1, 0]]])
    assert trials.channel_names == ("4", "9")


def test_a_sorters_vectors_in_a_struct(mat):
    path = mat(sp={"st": SAMPLES, "clu": UNITS, "sample_rate": 30_000, "temps": np.ones((3, 5, 4))})
    assert_holds(read(path, bin_width=0.02), [COUNTS])


def test_units_nested_by_tetrode(mat):
    units = [{"time": train, "timerange": np.array([0.0, 2.0]), "meanrate": 20.0} for train in TRAINS]
    empty = np.empty((0, 0))
    path = mat(spikes=cell([cell([units[0], empty, units[1]]), empty, cell([empty, units[2]])]))
    assert_holds(read(path, bin_width=0.02), [COUNTS])
    assert_holds(read(path, bin_width=0.02, variable="spikes{*}{*}.time"), [COUNTS])


@pytest.mark.parametrize("nested", [True, False])
def test_eeglab_with_its_samples_inside_or_beside(mat, tmp_path, nested):
    def save(data):
        fields = {"data": data, "srate": 128, "nbchan": 3, "pnts": 20, "times": np.arange(20) / 0.128}
        fields["chanlocs"] = struct_array(labels=["Cz", "Fz", "Pz"])
        return mat(**({"EEG": fields} if nested else fields)).replace(tmp_path / "a.set")

    epochs = WALK[:, :3].astype("<f4").reshape(2, 20, 3)
    trials = read(save(epochs.T))
    assert_holds(trials, epochs)
    assert (trials.channel_names, trials.bin_width) == (("Cz", "Fz", "Pz"), 1 / 128)
    refusal(path := save("C:\\eeg\\old.fdt"), "file", "samples are in 'old.fdt'")
    epochs.tofile(tmp_path / "old.fdt")
    assert_holds(read(path), epochs)
    with pytest.raises(trslds.InputError, match="not beside it"):
        trslds.readers.read_file(path, name="upload.set")


def with_table(path):
    """Add an object as MATLAB saves one."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "a") as file:
            file.create_dataset("recording", data=np.ones((1, 6), "u4")).attrs["MATLAB_class"] = np.bytes_("table")
        return path

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(form):
        return element(6, struct.pack("<II", form, 0))

    ids = element(14, flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + element(6, bytes(24)))
    with path.open("ab") as file:
        file.write(element(14, flags(17) + b"".join(element(1, x) for x in (b"recording", b"MCOS", b"table")) + ids))
    return path


def test_a_table_is_named_and_never_passed_over(mat):
    refusal(with_table(mat()), "file", "'recording' is a MATLAB table", "writetable")
    refusal(path := with_table(mat(cues=WALK[:, 0])), "variable", "'recording' is a MATLAB table", "'cues'")
    assert_holds(read(path, variable="cues"), [WALK[:, :1]])
    assert_holds(doubted(with_table(mat(dff=WALK)), "variable", "'recording'"), [WALK])
