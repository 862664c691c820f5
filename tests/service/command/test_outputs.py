"""No command replaces a recording or part of a store unless told to, and none leaves half a file."""

import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from tests.service.command.running import FLAGS, run
from tests.service.servers import recording
from tests.waiting import PATIENCE


@pytest.fixture
def source(stored_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return stored_fit.store.location


def table():
    return pd.DataFrame({"trial": 0, "time": range(3), "a": 1.5})


RECORDINGS = {
    "mouse.npz": lambda name: np.savez(name, y=recording()),
    "mouse.mat": lambda name: scipy.io.savemat(name, {"attrs": {"a": 1}, "dims": {"b": 2}, "y": recording()}),
    "mouse.csv": lambda name: table().to_csv(name, index=False),
    "QUOTED.CSV": lambda name: table().to_csv(name, index=False, encoding="utf-8-sig", quoting=1),
    "zarr.json": lambda name: Path(name).write_text(json.dumps({"zarr_format": 3})),
    "mouse.nwb": lambda name: Path(name).write_bytes(b"\x89HDF\r\n\x1a\n"),
    "damaged.npz": lambda name: Path(name).write_bytes(b"PK\x03\x04"),
    "damaged.mat": lambda name: Path(name).write_bytes(b"MATLAB 5.0"),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_is_replaced_only_with_force(source, name):
    RECORDINGS[name](name)
    before = Path(name).read_bytes()
    assert "--force" in run("export", "states", source, name, code=2).stderr
    assert Path(name).read_bytes() == before
    run("export", "states", source, name, "--trials", 0, "--force")
    assert Path(name).read_bytes() != before


@pytest.mark.parametrize("name", ["out.csv", "out.mat", "out.npz", "out.json"])
def test_an_empty_file_or_an_earlier_export_is_replaced_and_keeps_its_mode(source, name):
    Path(name).touch(0o600)
    seen = set()
    for arguments in (["states"], ["forecast", "--steps", 2], ["simulate", "--steps", 3], ["states", "--trials", 0]):
        run("export", *arguments, source, name)
        seen.add(Path(name).read_bytes())
    assert (len(seen), os.listdir(), Path(name).stat().st_mode & 0o777) == (4, [name], 0o600)  # noqa: PTH208


def test_a_figure_is_replaced_but_not_a_recording_behind_a_link(source):
    for dpi in (30, 40):
        run("plot", "segments", source, "figure.png", "--dpi", dpi)
    np.savez("mouse.npz", y=recording())
    for command, link in (
        (["plot", "segments"], "link.png"),
        (["report"], "link.html"),
        (["export", "tree"], "a.json"),
    ):
        Path(link).symlink_to("mouse.npz")
        assert "--force" in run(*command, source, link, code=2).stderr
    np.testing.assert_array_equal(np.load("mouse.npz")["y"], recording())


def test_an_export_that_serves_as_the_new_data_is_kept(source):
    run("export", "simulate", source, "made.npz", "--steps", 9)
    assert "reads" in run("export", "infer", source, "./made.npz", "--new", "made.npz", code=2).stderr


def test_a_fit_or_a_sweep_is_not_stored_over_a_recording_or_a_store(source):
    np.savez("mouse.npz", y=recording()[:5])
    shutil.copy(source, "run.zip")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for command, code in (("fit", 2), ("sweep", 1)):
        for place in ("mouse.npz", "run.zip"):
            assert place in run(command, "mouse.npz", *FLAGS, "--store", place, code=code).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_pipe_is_written_to_and_a_link_written_through(source):
    os.mkfifo("pipe.csv")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe.csv").read_bytes()), daemon=True)
    reader.start()
    Path("link.csv").symlink_to("real.csv")
    for name in ("pipe.csv", "link.csv"):
        run("export", "states", source, name)
    reader.join(PATIENCE)
    assert received == [Path("real.csv").read_bytes()]


def test_on_a_full_disk_the_old_file_stays_whole(source, disk):
    output = disk.path / "states.csv"
    run("export", "states", source, output, "--trials", 0)
    before = output.read_bytes()
    disk.fill()
    assert f"No space left on device: '{output}'" in run("export", "states", source, output, code=1).stderr
    disk.free()
    assert {path: path.read_bytes() for path in disk.path.iterdir()} == {output: before}
