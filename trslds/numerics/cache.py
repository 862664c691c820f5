"""Compiled kernels on disk.

Each file is named after all that went into it and appears by an atomic rename. So no index is shared, and any number
of processes, machines and versions can use one folder without a lock.
"""

import getpass
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize

from trslds.numerics.sources import compiling, fingerprint

_BESIDE_THE_SOURCE = Path(__file__).with_name("__pycache__") / "kernels"
_DIGEST_BYTES = 32


def _folders() -> Iterator[Path]:
    """In order of preference. An install and a home may both be read-only, as in a container."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "trslds"
    else:
        yield _BESIDE_THE_SOURCE
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "trslds"
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        shared = Path(tempfile.gettempdir()) / f"trslds-kernels-{user}"
        shared.mkdir(0o700, exist_ok=True)
        # These files are code, so a folder that anyone else could have filled is not used.
        if not hasattr(os, "getuid") or (shared.lstat().st_uid == user and not shared.lstat().st_mode & 0o077):
            yield shared


class KernelCache:
    """Takes the place of Numba's own, which looks at a kernel's file alone and shares an index between writers."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel = f"{function.__module__}.{function.__qualname__}"
        self._sources = fingerprint(function.__module__)[:16]

    def _name(self, signature: Any, codegen: Any) -> str:
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK
        built = hashlib.sha256(repr((str(signature), codegen.magic_tuple(), tools)).encode()).hexdigest()
        return f"{self._kernel}-{self._sources}-{built[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in _folders():
            with suppress(OSError):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                # A power cut can leave a file short, which is then compiled again.
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[_DIGEST_BYTES:]))
        compiling.add(self._kernel)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Where no folder takes it, the next process compiles it again."""
        compiling.discard(self._kernel)
        if result.library.has_dynamic_globals:
            return
        content, name = serialize.dumps(result._reduce()), self._name(signature, result.codegen)
        for folder in _folders():
            partial = folder / f"{secrets.token_hex(8)}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(folder / name)
            except OSError:
                with suppress(OSError):
                    partial.unlink()
            else:
                self._drop_outdated(folder)
                return

    def _drop_outdated(self, folder: Path) -> None:
        """Only beside the source. Elsewhere they may serve another install."""
        for path in folder.glob(f"{self._kernel}-*") if folder == _BESIDE_THE_SOURCE else ():
            if self._sources not in path.name:
                with suppress(OSError):
                    path.unlink()
