"""How kernels are declared. Numba is loaded when the first of them is called, so any module may hold some."""

import threading
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

from trslds.numerics.sources import note_source

Function = TypeVar("Function", bound=Callable[..., Any])

# Steps that a kernel handles at once: long enough to fill vectors, short enough to stay in the first-level cache.
TILE = 512
# The numbers in a vector.
LANES = 4

_building = threading.RLock()


class Deferred:
    """Stands for a compiled function, in Python and in other kernels, and builds it on first use."""

    def __init__(self, build: Callable[[Any], Any]) -> None:
        self._build, self._built = build, None

    def built(self) -> Any:
        with _building:
            if self._built is None:
                self._built = self._build(import_module("trslds.numerics.jit"))
        return self._built

    def __call__(self, *arguments: Any) -> Any:
        return (self._built or self.built())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return import_module("trslds.numerics.jit").type_of(self.built())


def _declare(function: Function, build: Callable[[Any], Any]) -> Function:
    note_source(function.__module__)
    return cast(Function, update_wrapper(Deferred(build), function))


def kernel(function: Function) -> Function:
    """Compile and cache. NaN and infinity keep their meaning, so that a failure shows."""
    return _declare(function, lambda jit: jit.cached(function, {"contract", "nsz"}))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any fixed order, which lets them be vectorised."""
    return _declare(function, lambda jit: jit.cached(function, {"contract", "nsz", "reassoc"}))


def inlined(function: Function) -> Function:
    """A helper that melts into the kernel that calls it. It may not allocate, so it needs no reference counts."""
    return _declare(function, lambda jit: jit.inlined(function))


def unrolling(function: Function) -> Function:
    """As `inlined`, for a helper whose first argument is a `Size` that bounds all its loops. They are unrolled whole
    where the size is a constant, since any loop that is left keeps a local matrix out of the registers."""
    return _declare(function, lambda jit: jit.inlined(function, unrolling=True))


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared the reference counts that views of arrays would cost."""
    return _declare(function, lambda jit: jit.cached(function, {"contract", "nsz"}, counted=False))


def dispatched(name: str) -> Any:
    """In a kernel: the function of this name in the module of its first argument's class, a NamedTuple."""
    return Deferred(lambda jit: jit.dispatched(name))


def primitive(name: str, module: str = "jit") -> Any:
    """An operation that Numba does not offer by itself."""
    return Deferred(lambda _: getattr(import_module(f"trslds.numerics.{module}"), name))


bits_of = primitive("bits_of")
float_of = primitive("float_of")
