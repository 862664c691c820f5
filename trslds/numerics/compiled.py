"""How kernels are compiled, and the few operations that Numba does not offer by itself.

Numba checks a cached kernel against its own file alone: after editing a helper, run `make clean`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# A tuple's length is part of its type. Passing a size as one makes it a constant, and LLVM unrolls the loops.
Size = tuple[int, ...]

# Steps that a kernel handles at once: long enough to fill vectors, short enough to stay in the first-level cache.
TILE = 512


def size_of(count: int) -> Size:
    return (0,) * count


def kernel(function: Function) -> Function:
    """Compile and cache. NaN and infinity keep their meaning, so that a failure shows."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any fixed order, which lets them be vectorised."""
    flags = {"contract", "reassoc", "nsz"}
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function))


def inlined(function: Function) -> Function:
    """A helper that melts into the kernel that calls it. It may not allocate, so it needs no reference counts."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    compiler = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, **options)
    return cast(Function, compiler(function))


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


def _on_stack(axes: int) -> Any:
    def typed(_context: Any, size: Any) -> Any:
        array_type = types.Array(types.float64, axes, "C")

        def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
            array = context.make_array(array_type)(context, builder)
            context.populate_array(
                array,
                data=cgutils.alloca_once(builder, context.get_value_type(types.float64), size=size.count**axes),
                shape=[context.get_constant(types.intp, size.count)] * axes,
                strides=[context.get_constant(types.intp, 8 * size.count**axis) for axis in reversed(range(axes))],
                itemsize=8,
                meminfo=None,
            )
            return array._getvalue()

        return array_type(size), generate

    return intrinsic(typed)


bits_of = _reinterpret(types.float64, types.int64)
float_of = _reinterpret(types.int64, types.float64)

# Unset arrays of a given Size on the caller's stack, which LLVM can keep in registers.
local_vector = _on_stack(1)
local_matrix = _on_stack(2)
