"""Writing a file that may replace another."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from tenacity import Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

Value = TypeVar("Value")

_SHARING_FAILS = sys.platform == "win32"
_RETRYING = Retrying(
    retry=retry_if_exception_type(PermissionError), wait=wait_fixed(0.005), stop=stop_after_delay(10), reraise=True
)


def patiently(action: Callable[..., Value], *arguments: object) -> Value:
    """Windows refuses to replace or remove a file that is open, and to open one that is being replaced. That passes."""
    return _RETRYING(action, *arguments) if _SHARING_FAILS else action(*arguments)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write all of `content`, or raise OSError and leave what was there. A link is written through."""
    target = Path(path).resolve()
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(content)  # a pipe or a device cannot be replaced
        return
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        patiently(partial.replace, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)
