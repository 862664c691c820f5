"""Telling a file's format by its content, and opening it."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path, PurePath
from typing import NamedTuple

from trslds.errors import InputError
from trslds.readers.faults import damage_reported, listing, pickle_refused, quoted
from trslds.readers.guards.archive import open_archive
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Source


class Format(NamedTuple):
    title: str
    module: str
    opener: str
    suffixes: tuple[str, ...]


NPY = Format("a NumPy .npy file", "npz", "open_npy", (".npy",))
NPZ = Format("a NumPy .npz file", "npz", "open_npz", (".npz", ".zip"))
MAT5 = Format("a MATLAB v5 file", "mat5", "open_mat5", (".mat",))
MAT73 = Format("a MATLAB v7.3 file", "mat73", "open_mat73", (".mat", ".h5", ".hdf5"))
HDF5 = Format("an HDF5 file", "hdf5", "open_hdf5", (".h5", ".hdf5", ".hdf", ".nc"))
NWB = Format("an NWB file", "hdf5", "open_nwb", (".nwb",))
ZARR = Format("a Zarr store", "zarr_store", "open_zarr", (".zarr", ".zip"))
EXCEL = Format("an Excel workbook", "excel", "open_excel", (".xlsx", ".xlsm"))
TEXT = Format("text", "delimited", "open_delimited", (".csv", ".tsv", ".tab", ".txt"))
SUFFIXES = tuple(dict.fromkeys(s for form in (NPY, NPZ, MAT5, HDF5, NWB, ZARR, EXCEL, TEXT) for s in form.suffixes))
ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup")

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as plain .xlsx or as CSV",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a compressed archive; unpack it first",
    rb"PAR1\x15": "a Parquet file; load it with pandas and pass the data frame, or save it as CSV",
    rb"CDF[\x01\x02\x05]": "a netCDF 3 file; load it with xarray and pass the array, or save it as netCDF 4",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "a picture or a PDF, not a recording",
    rb"version https://git-lfs|/annex/objects/": "a Git LFS or git-annex pointer; fetch the file that it stands for",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves; fetch the file again",
    rb"# Created by Octave": "in Octave's text format; save it with -v7",
}


@contextmanager
def open_source(path: Path, name: str, budget: Budget) -> Iterator[Source]:
    form = _format_of(path, PurePath(name).suffix.lower())
    opened: AbstractContextManager[Source] = getattr(import_module(f"{__package__}.{form.module}"), form.opener)(
        path, budget
    )
    # Text is parsed by this package alone, and its errors are worded where they arise.
    with nullcontext() if form is TEXT else damage_reported(form.title), opened as source:
        yield source


def _format_of(path: Path, suffix: str) -> Format:
    if path.is_dir():
        if not any((path / name).is_file() for name in ZARR_METADATA):
            raise InputError("is a folder, but not a Zarr store", "file")
        return ZARR
    with path.open("rb") as stream:
        head = stream.read(4096 + len(_HDF5_MARK))
    form = _by_content(path, head, suffix)
    if suffix in SUFFIXES and suffix not in form.suffixes:
        if form is TEXT and _is_binary(head):
            hint = " (for MATLAB's v4 format, save it with -v7)" if suffix == ".mat" else ""
            raise InputError(f"is named {suffix}, but does not start as such a file does: it is damaged{hint}", "file")
        raise InputError(f"is named {suffix}, but holds {form.title}; rename it to {form.suffixes[0]}", "file")
    if form is TEXT and suffix not in form.suffixes and _is_binary(head):
        raise InputError(f"is in no format that can be read; those are {', '.join(SUFFIXES)}", "file")
    return form


def _by_content(path: Path, head: bytes, suffix: str) -> Format:
    if not head:
        raise InputError("is empty", "file")
    if re.match(rb"\x80[\x02-\x05]|\(dp\d+\n|\(lp\d+\n|cnumpy[\w.]*\n", head) or suffix in (".pkl", ".pickle"):
        raise pickle_refused("this file")
    if head.startswith(b"\x93NUMPY"):
        return NPY
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _in_archive(path)
    if head.startswith(b"MATLAB 7."):
        return MAT73
    if head.startswith(b"MATLAB 5.0") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return MAT5
    if any(head.startswith(_HDF5_MARK, at) for at in (0, 512, 1024, 2048, 4096)):
        return NWB if suffix == ".nwb" else HDF5
    for mark, what in _FOREIGN.items():
        if re.match(mark, head):
            raise InputError(f"is {what}", "file")
    if len(head) < 8 and suffix in SUFFIXES and suffix not in TEXT.suffixes:
        raise InputError(f"is cut short: it has only {len(head)} bytes", "file")
    return TEXT


def _in_archive(path: Path) -> Format:
    with damage_reported("a zip archive"), open_archive(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return EXCEL
    if any(name.rpartition("/")[2] in ZARR_METADATA for name in names):
        return ZARR
    if any(name.endswith(".npy") for name in names):
        return NPZ
    if pickles := [name for name in names if name.endswith((".pkl", ".pickle"))]:
        raise pickle_refused(quoted(pickles[0]))
    raise InputError(
        f"is a zip archive with no NumPy arrays, Zarr store or .xlsx workbook; it holds {listing(map(quoted, names))}",
        "file",
    )


def _is_binary(head: bytes) -> bool:
    if head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return False
    # UTF-16 has zero bytes, but no two together, and no control codes.
    return re.search(rb"\0\0|[\x01-\x08\x0e-\x19]", head) is not None
