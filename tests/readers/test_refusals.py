import errno
import json
import pickle
import shutil
import sys
import tracemalloc
import zipfile

import h5py
import numcodecs
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from scipy.io import savemat

import trslds
from tests.readers.helpers import cell, refusal, save_mat73
from trslds.readers import TooLargeError, read_file

Y = np.random.default_rng(0).normal(size=(200, 3))
LIMIT = 1 << 20


def write_hdf5(path, y):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", data=y, compression="gzip")


def write_zarr(path, y):
    zarr.create_array(path.with_suffix(".zarr"), data=y)
    shutil.make_archive(path.with_suffix(""), "zip", path.with_suffix(".zarr"))


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, y: np.savez_compressed(path, y=y),
    "v5.mat": lambda path, y: savemat(path, {"y": y}, do_compression=True),
    "v73.mat": lambda path, y: save_mat73(path, {"y": y}),
    "a.h5": write_hdf5,
    "a.zip": write_zarr,
    "a.xlsx": lambda path, y: pd.DataFrame(y, columns=list("abc")).to_excel(path, index=False),
}


class Trap:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def refused_cheaply(path, field, **options):
    tracemalloc.start()
    try:
        error = refusal(path, field, "past the limit of 1 MiB", max_bytes=LIMIT, **options)
        assert tracemalloc.get_traced_memory()[1] < 8 * LIMIT
    finally:
        tracemalloc.stop()
    assert isinstance(error, TooLargeError)


def test_pickles_are_never_loaded(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap]))
    np.savez(tmp_path / "a.npz", y=np.array([trap]))
    (tmp_path / "a.csv").write_bytes(pickle.dumps(trap))
    zarr.create_array(tmp_path / "a.zarr", data=Y, zarr_format=2, compressors=None)
    metadata = tmp_path / "a.zarr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    (tmp_path / "a.zarr/0.0").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "a.npz", "a.csv", "a.zarr"):
        refusal(tmp_path / name, "file", "pickle")
    assert not trap.path.exists()


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.nwb"])
@pytest.mark.parametrize("way", ["external link", "external storage", "virtual data set"])
def test_hdf5_may_not_read_other_files(tmp_path, way, name):
    write_hdf5(other := tmp_path / "other.h5", Y)
    save_mat73(tmp_path / name, {}) if name == "a.mat" else None
    with h5py.File(tmp_path / name, "a") as file:
        if way == "external link":
            file["deep/link"] = h5py.ExternalLink(str(other), "/")
            file["alias"] = h5py.SoftLink("/deep/link/y")
        elif way == "external storage":
            file.create_dataset("y", (20, 3), "u1", external=[(str(other), 0, 60)])
        else:
            layout = h5py.VirtualLayout(Y.shape, "f8")
            layout[:] = h5py.VirtualSource(str(other), "y", Y.shape)
            file.create_virtual_dataset("y", layout)
    refusal(tmp_path / name, "file", way)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.xlsx"])
def test_what_unpacks_past_the_limit_is_refused_first(tmp_path, name):
    WRITERS[name](tmp_path / name, Y)
    assert trslds.read(tmp_path / name, max_bytes=LIMIT).n_steps == len(Y)
    shutil.rmtree(tmp_path / "a.zarr", ignore_errors=True)
    WRITERS[name](tmp_path / name, np.zeros((200_000, 10)))
    refused_cheaply(tmp_path / name, "file")


def test_a_workbook_that_unpacks_past_the_limit(tmp_path):
    WRITERS["a.xlsx"](path := tmp_path / "a.xlsx", Y)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/big", bytes(16 * LIMIT))
    refused_cheaply(path, "file")


def test_what_grows_past_the_limit_is_refused_first(tmp_path):
    (table := tmp_path / "a.csv").write_text("time,a\n0,1\n0.1,2\n0.2,3\n1e6,4\n")
    refused_cheaply(table, "time")
    table.write_text("unit,time\n1,0.5\n1,1e6\n")
    refused_cheaply(table, "bin_width", bin_width=0.1)
    savemat(tmp_path / "a.mat", {"y": sparse.csc_matrix(([1.0], ([0], [0])), (10**8, 3))})
    refused_cheaply(tmp_path / "a.mat", "file")
    np.save(tmp_path / "a.npy", np.zeros((100_000, 5), np.uint8))
    refused_cheaply(tmp_path / "a.npy", "file")
    assert trslds.read(tmp_path / "a.npy", rebin=10, max_bytes=LIMIT).n_steps == 10_000


@pytest.mark.parametrize("codec", ["zstd", "blosc", "gzip", "zlib", "lz4"])
def test_a_zarr_chunk_may_not_outgrow_its_size(tmp_path, codec):
    zarr.create_array(tmp_path / "a.zarr", data=Y, zarr_format=2, compressors={"id": codec})
    (tmp_path / "a.zarr/0.0").write_bytes(numcodecs.get_codec({"id": codec}).encode(bytes(4 * LIMIT)))
    refusal(tmp_path / "a.zarr", "file", "declared size")


def test_cells_that_hold_themselves(tmp_path):
    save_mat73(tmp_path / "a.mat", {"c": cell([Y])})
    with h5py.File(tmp_path / "a.mat", "a") as file:
        file["c"][0, 0] = file["c"].ref
    refusal(tmp_path / "a.mat", "file", "circle")


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_gets_its_cause_and_no_path(tmp_path, name):
    WRITERS[name](tmp_path / name, Y)
    whole = (tmp_path / name).read_bytes()
    for size in (3, 100, len(whole) // 2, len(whole) - 9):
        (tmp_path / "upload").write_bytes(whole[:size])
        with pytest.raises(trslds.InputError, match=f"^{name}: .*cut short") as caught:
            read_file(tmp_path / "upload", name=name)
        assert str(tmp_path) not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "phrase"),
    [
        ("a.mat", b"a,b\n1,2\n3,4\n", "named .mat, but holds text"),
        ("a.csv", b"\x93NUMPY\x01\x00", "rename it to .npy"),
        ("a.nwb", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.npz", b"<!DOCTYPE html><p>Not found", "web page"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + bytes(20), "save it as"),
        ("a.bin", bytes(range(200)), ".npz"),
        ("a.csv", b"", "empty"),
    ],
)
def test_a_mislabelled_file_gets_its_cause(tmp_path, name, content, phrase):
    (tmp_path / name).write_bytes(content)
    refusal(tmp_path / name, "file", phrase)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.h5", "h5py", "hdf5"), ("v73.mat", "h5py", "hdf5"), ("a.xlsx", "openpyxl", "excel")],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name, Y)
    monkeypatch.setitem(sys.modules, module, None)
    refusal(tmp_path / name, "file", f"pip install 'trslds[{extra}]'")


def test_missing_pynwb_names_its_extra(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.4.0"
    monkeypatch.setitem(sys.modules, "pynwb", None)
    refusal(tmp_path / "a.nwb", "file", "pip install 'trslds[nwb]'")


def test_what_is_not_the_files_fault_is_not_called_damage(tmp_path, monkeypatch):
    write_hdf5(path := tmp_path / "a.h5", Y)
    with h5py.File(path, "a") as file:
        packed = file.create_dataset(
            "packed", (9, 2), "f8", chunks=(9, 2), compression=32001, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), bytes(20))
    assert "damaged" not in str(refusal(path, "file", "hdf5plugin", variable="packed"))

    def failing(error):
        def opened(*_, **__):
            raise error

        monkeypatch.setattr(h5py, "File", opened)

    failing(OSError(errno.EMFILE, "Too many open files"))
    assert "damaged" not in str(refusal(path, "file", "Too many open files"))
    failing(MemoryError())
    with pytest.raises(MemoryError):
        trslds.read(path)


def test_a_zip_of_a_folder_is_held_to_every_limit(tmp_path):
    def zipped(**members):
        with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return tmp_path / "a.zip"

    np.save(tmp_path / "times.npy", np.arange(9))
    times = {"spike_times.npy": (tmp_path / "times.npy").read_bytes()}
    refused_cheaply(zipped(**{"a.csv": bytes(16 * LIMIT)}), "file")
    refused_cheaply(zipped(**times, **{"params.py": bytes(16 * LIMIT)}), "file")
    refused_cheaply(zipped(**times, **{"cluster_group.tsv": b"\n" * (LIMIT // 2)}), "file")
    refusal(zipped(**{"inner.zip": zipped(**{"a.csv": "1\n2\n"}).read_bytes()}), "file", "unpack it first")
    refusal(zipped(**{"a.csv": "1\n2\n", "b.csv": "1\n2\n"}), "file", "several files", "'b.csv'")
    refusal(zipped(**{"a.pkl": pickle.dumps(1)}), "file", "pickle")


def test_a_zip_leads_nowhere_else(tmp_path, monkeypatch):
    (scratch := tmp_path / "deep").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    np.save(tmp_path / "secret.npy", Y)
    link = zipfile.ZipInfo("y.npy")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(link, str(tmp_path / "secret.npy"))
    refusal(tmp_path / "a.zip", "file", "is a link")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../out.csv", "a\n1.5\n0.5\n")
    assert trslds.read(tmp_path / "a.zip").n_steps == 2
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["a.zip", "deep", "secret.npy"]
