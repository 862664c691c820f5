"""Suite2p's folders and Fall.mat, and Inscopix's tables."""

import shutil

import numpy as np
import pytest
from scipy.io import savemat

from tests.readers.helpers import WALK, assert_holds, doubted, lines, read, refusal

F = np.random.default_rng(0).normal(200, 5, (50, 30)).astype("f4")
ARRAYS = {"F": F, "Fneu": F / 2, "spks": F / 4, "iscell": np.column_stack([np.arange(50) % 2, np.full(50, 0.5)])}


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
        assert_holds(trials := read(source), [F[1::2].T])
        assert (trials.channel_names[:2], trials.bin_width) == (("1", "3"), None)
    assert "give `sample_rate`" in str(trials)
    assert read(folder, sample_rate=7.5).bin_width == 1 / 7.5
    assert_holds(read(zipped, variable="spks", keep="all"), [F.T / 4])
    assert_holds(read(folder / "Fneu.npy"), [F[1::2].T / 2])


def test_fall_mat_gives_the_frame_rate(tmp_path):
    folder = plane(tmp_path / "plane0")
    savemat(folder / "Fall.mat", ARRAYS | {"ops": {"fs": 7.5, "meanImg": np.ones((9, 9))}})
    for source in (folder / "Fall.mat", folder, shutil.make_archive(tmp_path / "a", "zip", folder)):
        assert_holds(trials := read(source), [F[1::2].T])
        assert trials.bin_width == 1 / 7.5


def test_axes_take_the_array_as_it_is(tmp_path):
    savemat(tmp_path / "a.mat", ARRAYS)
    assert_holds(read(tmp_path / "a.mat", variable="F", axes="channel,time"), [F.T])
    savemat(tmp_path / "a.mat", {"F": F[:10].T, "iscell": np.ones(10)})
    assert_holds(read(tmp_path / "a.mat"), [F[:10].T])


def test_planes_are_joined_unless_suite2p_has(tmp_path):
    plane(tmp_path / "plane0")
    plane(tmp_path / "plane1", frames=29)
    assert_holds(trials := read(tmp_path), [np.tile(F[1::2, :29].T, 2)])
    assert trials.channel_names[24:26] == ("plane0.49", "plane1.1")
    assert read(tmp_path, variable="plane1").n_channels == 25
    plane(tmp_path / "combined")
    assert_holds(read(tmp_path), [F[1::2].T])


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
