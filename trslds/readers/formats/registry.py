"""Telling a file's format by its content, and opening it."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path, PurePath
from typing import NamedTuple

from trslds.errors import InputError
from trslds.readers.faults import damage_reported, pickle_refused
from trslds.readers.formats.file import File
from trslds.readers.formats.folder import FromFolder, only_file
from trslds.readers.formats.foreign import refuse_foreign
from trslds.readers.guards.folders import FOLDER_DEPTH, members_of
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Source


class Format(NamedTuple):
    title: str
    opener: str  # the module and its context manager, which takes a `File` and a `Budget` and gives a `Source`
    suffixes: tuple[str, ...]
    mark: bytes | None = None  # a pattern for the file's first bytes
    member: str | None = None  # or one for the name of a file in the zip or the folder


_HDF5 = rb"(?:.{512}|.{1024}|.{2048}|.{4096})?\x89HDF\r\n\x1a\n"
TEXT = Format("text", "delimited.open_delimited", (".csv", ".tsv", ".tab", ".txt", ".trc"))
FORMATS = (
    Format("a NumPy .npy file", "npz.open_npy", (".npy",), rb"\x93NUMPY"),
    Format("a MATLAB v7.3 file", "mat73.open_mat73", (".mat", ".set", ".h5", ".hdf5"), rb"MATLAB 7\."),
    Format("a MATLAB v5 file", "mat5.open_mat5", (".mat", ".set"), rb"MATLAB 5\.0|.{124}(\0\x01IM|\x01\0MI)"),
    Format("an HDF5 file", "hdf5.open_hdf5", (".h5", ".hdf5", ".hdf", ".nc"), _HDF5),
    Format("an NWB file", "hdf5.open_nwb", (".nwb",), _HDF5),
    Format("an Excel workbook", "excel.open_excel", (".xlsx", ".xlsm"), member=r"xl/workbook\.xml"),
    Format("a Zarr store", "zarr_store.open_zarr", (".zarr", ".zip"), member=r"(.*/)?(zarr\.json|\.zarray|\.zgroup)"),
    Format("a NumPy .npz file", "npz.open_npz", (".npz", ".zip"), member=r".*\.npy"),
    TEXT,
)
SUFFIXES = tuple(dict.fromkeys(suffix for form in FORMATS for suffix in form.suffixes))
_HEAD_BYTES = 4104


@contextmanager
def open_source(file: File, budget: Budget, packed: bool = False) -> Iterator[Source]:
    """`packed` says that the file came out of a folder or a zip."""
    if (form := _format_of(file)) is None:
        if packed:
            raise InputError("holds a zip archive within a folder or a zip; unpack it first", "file")
        with only_file(file, SUFFIXES, budget) as (name, inner), open_source(inner, budget, True) as source:
            yield FromFolder(name, source)
        return
    module, _, function = form.opener.partition(".")
    opened: AbstractContextManager[Source] = getattr(import_module(f"{__package__}.{module}"), function)(file, budget)
    # Text is parsed by this package alone, and its errors are worded where they arise.
    with nullcontext() if form is TEXT else damage_reported(form.title), opened as source:
        yield source


def _format_of(file: File) -> Format | None:
    """None for a folder or a zip that is no format in itself."""
    path, suffix = file.path, PurePath(file.name).suffix.lower()
    if path.is_dir():
        # A store deeper down is not what was asked for.
        return _by_members(path, 1) or _by_members(path, FOLDER_DEPTH, ".npz")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    form = _by_members(path, None) if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) else _by_head(head, suffix)
    if form is not None and suffix in SUFFIXES and suffix not in form.suffixes:
        if form is TEXT and _is_binary(head):
            hint = " (for MATLAB's v4 format, save it with -v7)" if suffix == ".mat" else ""
            raise InputError(f"is named {suffix}, but does not start as such a file does: it is damaged{hint}", "file")
        raise InputError(f"is named {suffix}, but holds {form.title}; rename it to {form.suffixes[0]}", "file")
    if form is TEXT and suffix not in form.suffixes and _is_binary(head):
        raise InputError(f"is in no format that can be read; those are {', '.join(SUFFIXES)}", "file")
    return form


def _by_head(head: bytes, suffix: str) -> Format:
    if not head:
        raise InputError("is empty", "file")
    if re.match(rb"\x80[\x02-\x05]|\(dp\d+\n|\(lp\d+\n|cnumpy[\w.]*\n", head) or suffix in (".pkl", ".pickle"):
        raise pickle_refused("this file")
    if marked := [form for form in FORMATS if form.mark and re.match(form.mark, head, re.DOTALL)]:
        return next((form for form in marked if suffix in form.suffixes), marked[0])
    refuse_foreign(head, suffix)
    if len(head) < 8 and suffix in SUFFIXES and suffix not in TEXT.suffixes:
        raise InputError(f"is cut short: it has only {len(head)} bytes", "file")
    return TEXT


def _by_members(path: Path, depth: int | None, suffix: str | None = None) -> Format | None:
    with damage_reported("a zip archive"), members_of(path, depth) as members:
        forms = (form for form in FORMATS if suffix in (None, *form.suffixes))
        return next((f for f in forms if f.member and any(re.fullmatch(f.member, name) for name in members)), None)


def _is_binary(head: bytes) -> bool:
    if head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")):
        return False
    # UTF-16 has zero bytes, but no two together, and no control codes.
    return re.search(rb"\0\0|[\x01-\x08\x0e-\x19]", head) is not None
