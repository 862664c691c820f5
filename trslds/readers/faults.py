"""The wording that all readers' errors and notes share."""

import errno
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from trslds.errors import InputError
from trslds.notes import Note

_DAMAGE = (EOFError, OSError, struct.error, zipfile.BadZipFile, zlib.error)


def quoted(text: object) -> str:
    """A user's text, short and with control characters escaped."""
    plain = str(text)
    return repr(plain if len(plain) <= 80 else plain[:77] + "...")


def listing(items: Iterable[str], most: int = 20) -> str:
    listed = list(items)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more if listed else "none"


def used(what: str, role: str, option: str | None = None) -> Note:
    return Note("used", f"{what} as {role}", option)


def left_out(names: Iterable[str], why: str, option: str | None = None) -> list[Note]:
    """A note if there are any `names`."""
    listed = [quoted(name) for name in names]
    return [Note("left_out", f"{listing(listed, 8)}: {why}", option)] if listed else []


def doubt(text: str, option: str | None = None) -> Note:
    return Note("warning", text, option)


def pickle_refused(what: str) -> InputError:
    return InputError(
        f"{what} is a pickle, which can run code when it is loaded and so is never read; save plain numeric arrays "
        "(for ragged trials, an .npz with `y` padded with NaN, or with one array a trial)",
        "file",
    )


def require(module: str, extra: str, form: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"reading {form} needs {module}: pip install 'trslds[{extra}]'", "file") from error


@contextmanager
def damage_reported(form: str) -> Iterator[None]:
    """Format libraries raise nearly every kind of exception on a broken file, but not all are the file's fault."""
    try:
        yield
    except (InputError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        # A damaged index leads to a seek before the file's start. Any other number is the system's own trouble.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise InputError(f"cannot be read as {form}: {_cause(error)}", "file") from error


def _cause(error: Exception) -> str:
    said = " ".join(str(error.args[-1] if error.args else "").split())[:200] or type(error).__name__
    if re.search("already open|lock", said.replace("block", "")):
        return f"a program has it open for writing; close it there ({said})"
    if re.search("plugin|filter.* not registered", said):
        return "it is compressed by a filter that h5py lacks; import hdf5plugin first, or save it with gzip"
    if isinstance(error, _DAMAGE) or "EOF" in said:
        return f"it is damaged or cut short ({said})"
    return f"its layout is not one that can be read ({said})"
