"""Suite2p's folders and Fall.mat, and Inscopix's tables."""

import shutil

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.readers.helpers import WALK, assert_holds, doubted, lines, read, refusal

F = np.random.default_rng(0).normal(200, 5, (50, 30)).astype("f4")
ARRAYS = {"F": F, "Fneu": F / 2, "spks": F / 4, "iscell": np.column_stack([np.arange(50) % 2, np.full(50, 0.5)])}
CELLS = (F - 0.7 * (F / 2).astype(float))[1::2]


def plane(folder, frames=30):
    folder.mkdir(parents=True)
    for name, array in ARRAYS.items():
        np.save(folder / f"{name}.npy", array[:, :frames])
    for name in ("ops", "stat"):
        np.save(folder / f"{name}.npy", np.array({"fs": 7.5}))
    return folder


def test_a_plane_from_any_level_or_a_zip(tmp_path):
    folder = plane(tmp_path / "day/suite2p/plane0")
    zipped = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "day")
    for source in (folder / "F.npy", folder, folder.parent, tmp_path / "day", zipped):
        assert_holds(trials := read(source), [CELLS.T])
        assert (trials.channel_names[:2], trials.bin_width) == (("1", "3"), None)
    assert "give `sample_rate`" in str(trials)
    assert read(folder, sample_rate=7.5).bin_width == 1 / 7.5
    assert_holds(read(zipped, variable="spks", keep="all"), [F.T / 4])
    assert_holds(read(folder / "Fneu.npy"), [F[1::2].T / 2])


def test_fall_mat_gives_the_frame_rate(tmp_path):
    folder = plane(tmp_path / "plane0")
    savemat(folder / "Fall.mat", ARRAYS | {"ops": {"fs": 7.5, "meanImg": np.ones((9, 9))}})
    for source in (folder / "Fall.mat", folder, shutil.make_archive(tmp_path / "a", "zip", folder)):
        assert_holds(trials := read(source), [CELLS.T])
        assert trials.bin_width == 1 / 7.5


def test_the_neuropil_is_subtracted_as_in_suite2p(tmp_path):
    savemat(path := tmp_path / "a.mat", ARRAYS | {"ops": {"neucoeff": 0.5}})
    assert_holds(trials := read(path), [0.75 * F[1::2].T.astype(float)])
    assert "F - 0.5 Fneu" in str(trials)
    assert_holds(read(path, neuropil=0), [F[1::2].T])
    refusal(path, "neuropil", variable="spks", neuropil=0.7)


def test_axes_leave_the_curation_in_force(tmp_path):
    savemat(tmp_path / "a.mat", ARRAYS)
    assert_holds(read(tmp_path / "a.mat", variable="F", axes="channel,time"), [CELLS.T])
    savemat(tmp_path / "a.mat", {"F": F[:10].T, "iscell": np.ones(10)})
    assert_holds(read(tmp_path / "a.mat"), [F[:10].T])


def test_planes_are_joined(tmp_path):
    plane(tmp_path / "plane0")
    plane(tmp_path / "plane1", frames=29)
    assert_holds(trials := read(tmp_path), [np.tile(CELLS[:, :29].T, 2)])
    assert trials.channel_names[24:26] == ("plane0.49", "plane1.1")
    assert read(tmp_path, variable="plane1").n_channels == 25


def combine_planes(folder):
    """As Suite2p does, with zeros after the shorter plane."""
    planes = [plane(folder / "plane0"), plane(folder / "plane1", frames=29)]
    (folder / "combined").mkdir()
    for name in ARRAYS:
        first, second = (np.load(each / f"{name}.npy") for each in planes)
        padded = np.pad(second, ((0, 0), (0, first.shape[1] - second.shape[1])))
        np.save(folder / f"combined/{name}.npy", np.vstack([first, padded]))


def test_the_padding_of_combined_planes_is_no_data(tmp_path):
    combine_planes(tmp_path)
    for source in (tmp_path, tmp_path / "combined", tmp_path / "combined/F.npy"):
        assert_holds(trials := read(source), [np.tile(CELLS[:, :29].T, 2)])
        assert trials.channel_names[24:26] == ("49", "51")
    assert read(tmp_path / "combined", variable="spks").n_steps == 29


@pytest.mark.parametrize("curated", ["plane0", "combined"])
def test_curation_counts_wherever_it_was_done(tmp_path, curated):
    combine_planes(tmp_path)
    for path in tmp_path.glob("*/iscell.npy"):
        marks = np.load(path)[:, [0, 0]] * [1, 0.9]
        marks[1, 0] = path.parent.name != curated
        np.save(path, marks)
    assert read(tmp_path).channel_names[:2] == ("3", "5")


def test_each_of_suite2ps_folders_is_a_trial(tmp_path):
    savemat(plane(tmp_path / "plane0") / "Fall.mat", ARRAYS | {"ops": {"fs": 10, "frames_per_folder": [18, 12]}})
    for source in (tmp_path / "plane0/Fall.mat", tmp_path):
        assert_holds(trials := read(source), np.split(CELLS.T, [18]))
        assert trials.start_times.tolist() == [0, 1.8]


def test_caiman(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file.update({"estimates/C": F, "estimates/S": F / 4, "estimates/F_dff": "NoneType", "params/data/fr": 15.0})
        file["estimates/idx_components"] = np.arange(1, 50, 2)
    for options in ({}, {"variable": "estimates/C"}, {"variable": "estimates/C", "axes": "channel,time"}):
        assert_holds(trials := read(path, **options), [F[1::2].T])
        assert trials.bin_width == 1 / 15
    assert_holds(read(path, variable="S", keep="all"), [F.T / 4])


def test_two_sessions_need_a_choice(tmp_path):
    plane(tmp_path / "a/plane0")
    plane(tmp_path / "b/plane0", frames=20)
    refusal(tmp_path, "variable", "'b/plane0/F'")
    assert read(tmp_path, variable="b/plane0/F").n_steps == 20


def test_traces_alone_are_in_doubt(tmp_path):
    np.save(tmp_path / "F.npy", F)
    doubted(tmp_path / "F.npy", "axes", "'channel,time'")
    assert_holds(read(tmp_path / "F.npy", axes="channel,time"), [F.T])


@pytest.mark.parametrize("delimiter", [", ", ";", "\t"])
@pytest.mark.parametrize(
    ("status", "kept"),
    [
        ("accepted rejected accepted", [0, 2]),
        ("undecided Rejected undecided", [0, 2]),
        ("undecided accepted rejected", [1]),
    ],
)
def test_inscopix_traces(csv, delimiter, status, kept):
    rows = np.column_stack([np.arange(40) / 10, WALK[:, :3]])
    path = csv(lines([" ", "C0", "C1", "C2"], ["Time(s)/Cell Status", *status.split()], *rows, delimiter=delimiter))
    assert_holds(trials := read(path), [WALK[:, kept]])
    assert (trials.channel_names, trials.bin_width) == (tuple(f"C{cell}" for cell in kept), 0.1)
    assert_holds(read(path, keep="all"), [WALK[:, :3]])
