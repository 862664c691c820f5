"""All that touches Numba itself: its compiler, and the few operations that it does not offer."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, compiler, registry, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic, models, register_model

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


unrolled, local = intrinsic(_unrolled), intrinsic(_local)

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FUSING = ("contract", "nsz")


class _Quad(types.Type):
    """Four doubles in one register. LLVM's own vectoriser gives up on rows as short as a latent state."""


_QUAD = _Quad("quad")
register_model(_Quad)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, array).data, [at]), _VECTOR.as_pointer()
    )


def _load(_context: Any, row: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, row, *arguments), align=8, typ=_VECTOR)

    return _QUAD(row, types.intp), generate


def _store(_context: Any, row: Any, _at: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, row, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(row, types.intp, _QUAD), generate


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, 4)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)(None))


def _zeros(_context: Any) -> Any:
    return _QUAD(), lambda *_: _VECTOR([0.0] * 4)


def _scaled(_context: Any, _factor: Any, _quad: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fmul(_repeated(builder, arguments[0]), arguments[1], flags=_FUSING)

    return _QUAD(types.float64, _QUAD), generate


def _fused(_context: Any, _total: Any, factor: Any, _quad: Any) -> Any:
    """total + factor × quad, where the factor is one number or four."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        factors = arguments[1] if factor == _QUAD else _repeated(builder, arguments[1])
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=_FUSING), flags=_FUSING)

    return _QUAD(_QUAD, _QUAD if factor == _QUAD else types.float64, _QUAD), generate


def _summed(_context: Any, _quad: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_QUAD), generate


def _load_some(_context: Any, row: Any, _at: Any, _count: Any) -> Any:
    """As `load`, with zeros past the first `count`, which are not touched."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(64), 4)
        wanted = builder.icmp_signed("<", lanes([0, 1, 2, 3]), _repeated(builder, arguments[2]))
        given = [_address(context, builder, row, *arguments[:2]), ir.IntType(32)(8), wanted, _VECTOR(None)]
        kind = ir.FunctionType(_VECTOR, [value.type for value in given])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load.v4f64.p0"), given)

    return _QUAD(row, types.intp, types.intp), generate


def _keep_rolled(_context: Any) -> Any:
    """No instruction, but LLVM leaves a loop that holds it as it is. Unrolling one of a few rounds only slows it."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True).attributes.add("nounwind")
        return context.get_dummy_value()

    return types.none(), generate


load, load_some, store, keep_rolled = map(intrinsic, (_load, _load_some, _store, _keep_rolled))
zeros, scaled, fused, summed = map(intrinsic, (_zeros, _scaled, _fused, _summed))
