"""Numba's compiler, and the few operations that it does not offer. Those on vectors are in `vectors.py`."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, compiler, registry, types
from numba.core.types.containers import StarArgTuple, UniTuple
from numba.extending import intrinsic

from trslds.numerics.cache import KernelCache


def cached(function: Callable[..., Any], liberties: set[str], counted: bool = True) -> Any:
    options = {"no_cfunc_wrapper": True, "_nrt": counted}
    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath=liberties, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


class _ForInlining(compiler.Compiler):  # type: ignore[misc]
    """Leaves all optimising to the caller. Alone, a helper would have its loops vectorised for lengths that turn out
    to be 2 or 3, which keeps a small state out of the registers; and it would be optimised again at every level."""

    def __init__(self, typing: Any, target: Any, _library: Any, *arguments: Any) -> None:
        library = target.codegen().create_library("inlined")
        library._optimize_final_module = lambda: None
        super().__init__(typing, target, library, *arguments)


class _Unrolling(_ForInlining):
    def __init__(self, typing: Any, target: Any, library: Any, kinds: Any, *arguments: Any) -> None:
        super().__init__(typing, target, library, kinds, *arguments)
        if isinstance(kinds[0], UniTuple):
            add = self.state.library.add_ir_module
            self.state.library.add_ir_module = lambda module: add(_with_loops_unrolled(module))


def _with_loops_unrolled(module: Any) -> Any:
    """Mark each jump back to a loop's head, as `#pragma unroll` would."""
    marks: dict[Any, Any] = {}
    seen = set()

    def visit(block: Any, way: tuple[Any, ...]) -> None:
        seen.add(block)
        for target in (each for each in block.terminator.operands if isinstance(each, ir.Block)):
            if target in way:
                if target not in marks:
                    mark = marks[target] = module.add_metadata([str(len(marks))])
                    mark.operands = mark, module.add_metadata(["llvm.loop.unroll.full"])
                block.terminator.set_metadata("llvm.loop", marks[target])
            elif target not in seen:
                visit(target, (*way, target))

    for function in module.functions:
        for entry in function.blocks[:1]:
            visit(entry, (entry,))
    return module


def inlined(function: Callable[..., Any], unrolling: bool = False) -> Any:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
    pipeline = _Unrolling if unrolling else _ForInlining
    return numba.njit(forceinline=True, fastmath={"contract", "nsz"}, pipeline_class=pipeline, **options)(function)


def dispatched(name: str) -> Any:
    def typed(context: Any, *kinds: Any) -> Any:
        function = type_of(getattr(import_module(kinds[0].instance_class.__module__), name).built())
        signature = context.resolve_function_type(function, kinds, {})

        def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return target.get_function(function, signature)(builder, cgutils.unpack_tuple(builder, arguments[0]))

        return signature.return_type(StarArgTuple(kinds)), generate

    return intrinsic(typed)


def type_of(built: Any) -> Any:
    context = registry.cpu_target.typing_context
    context.refresh()
    return context.resolve_value_type(built)


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


bits_of = _reinterpret(types.float64, types.int64)
float_of = _reinterpret(types.int64, types.float64)


def _unrolled(_context: Any, size: Any) -> Any:
    """Whether the size is known to the compiler."""
    known = isinstance(size, UniTuple)
    return types.boolean(size), lambda context, *_: context.get_constant(types.boolean, known)


def _local(_context: Any, size: Any, spare: Any) -> Any:
    """For a known size, an unset array on the caller's stack, which LLVM can keep in registers. Otherwise `spare`."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        if not isinstance(size, UniTuple):
            if context.enable_nrt:
                context.nrt.incref(builder, spare, arguments[1])
            return arguments[1]
        side, axes = 2 * size.count + 1, spare.ndim
        array = context.make_array(spare)(context, builder)
        context.populate_array(
            array,
            data=cgutils.alloca_once(builder, ir.DoubleType(), size=side**axes),
            shape=[context.get_constant(types.intp, side)] * axes,
            strides=[context.get_constant(types.intp, 8 * side**axis) for axis in reversed(range(axes))],
            itemsize=8,
            meminfo=None,
        )
        return array._getvalue()

    return spare(size, spare), generate


def _keep_rolled(_context: Any) -> Any:
    """No instruction, but LLVM leaves a loop that holds it as it is. Unrolling one of a few rounds only slows it."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True).attributes.add("nounwind")
        return context.get_dummy_value()

    return types.none(), generate


unrolled, local, keep_rolled = map(intrinsic, (_unrolled, _local, _keep_rolled))
