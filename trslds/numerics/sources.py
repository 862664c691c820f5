"""A fingerprint of all the source that goes into a kernel, so that no cached one outlives a change to any of it."""

import hashlib
import sys
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

_digests: dict[str, str] = {}
# The kernels that were not in the cache under their fingerprint, and are being compiled now.
compiling: set[str] = set()
# What decides how every kernel is compiled.
_COMPILER = [Path(__file__).with_name(name).read_bytes() for name in ("compiled.py", "jit.py", "vectors.py")]


def note_source(module: str) -> None:
    """Called as the module is imported. Read any later, the file might be a newer one than the code that runs."""
    if module not in _digests:
        _digests[module] = hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()


def fingerprint(module: str) -> str:
    """Covers the module, every module whose compiled functions it can reach, and the constants and records in them."""
    facts, pending = {}, [module]
    while pending:
        if (name := pending.pop()) in facts:
            continue
        facts[name] = [_digests[name]]
        for key, value in vars(sys.modules[name]).items():
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if isinstance(value, type):
                facts[name] += [repr((home, key, value._fields))] if hasattr(value, "_fields") else []
            elif _is_constant(value):
                facts[name].append(repr((key, value)))
            elif home in _digests and (isinstance(value, ModuleType) or hasattr(value, "built")):
                pending.append(home)
    return hashlib.sha256(repr((_COMPILER, sorted(facts.items()))).encode()).hexdigest()


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, Number)
