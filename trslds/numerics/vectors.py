"""A number for Numba that fills a vector register, with the usual arithmetic; and the ways to load and store it.

LLVM's own vectoriser gives up on rows as short as a latent state. A vector holds either neighbours in one row, or the
same entry of several problems, one in each lane.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.core.types.misc import CPointer
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from trslds.numerics.compiled import LANES

_DOUBLES, _LANE = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Vector(types.Type):
    pass


class _Matrix(types.Type):
    """Of vectors."""


_VECTOR, _MATRIX = _Vector("vector"), _Matrix("matrix of vectors")
_PLACE = UniTuple(types.intp, 2)
_OPERANDS = [pair for pair in product((_VECTOR, types.float64), repeat=2) if _VECTOR in pair]
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Matrix)(
    lambda manager, kind: models.StructModel(manager, kind, [("data", CPointer(_VECTOR)), ("side", types.intp)])
)


def _repeated(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def _call(builder: Any, name: str, arguments: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [value.type for value in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        operands = (_repeated(builder, value) for value in arguments)
        return getattr(builder, instruction)(*operands, flags=("contract", "nsz"))

    type_callable(operation)(lambda _: lambda left, right: _VECTOR if (left, right) in _OPERANDS else None)
    for kinds in _OPERANDS:
        lower_builtin(operation, *kinds)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _zeros(_context: Any) -> Any:
    return _VECTOR(), lambda *_: _DOUBLES(None)


def _root(_context: Any, _vector: Any) -> Any:
    return _VECTOR(_VECTOR), lambda _, builder, __, arguments: _call(builder, f"llvm.sqrt.v{LANES}f64", arguments)


def _summed(_context: Any, _vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _LANE(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_VECTOR), generate


def _all_positive(_context: Any, _vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        signs = builder.bitcast(builder.fcmp_ordered(">", arguments[0], _DOUBLES(None)), ir.IntType(LANES))
        return builder.icmp_signed("==", signs, signs.type(-1))

    return types.boolean(_VECTOR), generate


def _transposed(_context: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def mixed(pairs: Any, *orders: list[int]) -> list[Any]:
            lanes = ir.VectorType(_LANE, LANES)
            return [builder.shuffle_vector(*pair, lanes(order)) for order in orders for pair in pairs]

        halves = mixed([arguments[:2], arguments[2:]], [0, 4, 2, 6], [1, 5, 3, 7])
        columns = mixed([halves[:2], halves[2:]], [0, 1, 4, 5], [2, 3, 6, 7])
        return context.make_tuple(builder, signature.return_type, columns)

    return UniTuple(_VECTOR, LANES)(*[_VECTOR] * LANES), generate


def _joined(_context: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = _DOUBLES(None)
        for lane, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, _LANE(lane))
        return vector

    return _VECTOR(*[types.float64] * LANES), generate


def _apart(_context: Any, _vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], _LANE(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, signature.return_type, values)

    return UniTuple(types.float64, LANES)(_VECTOR), generate


zeros, root, summed, all_positive, transposed = map(intrinsic, (_zeros, _root, _summed, _all_positive, _transposed))
joined, apart = map(intrinsic, (_joined, _apart))


def _in_row(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _DOUBLES.as_pointer())


def _load(_context: Any, row: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_in_row(context, builder, row, *arguments), align=8, typ=_DOUBLES)

    return _VECTOR(row, types.intp), generate


def _load_some(_context: Any, row: Any, _at: Any, _count: Any) -> Any:
    """As `load`, with zeros past the first `count`, which are not touched."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(64), LANES)([*range(LANES)])
        wanted = builder.icmp_signed("<", lanes, _repeated(builder, arguments[2]))
        given = [_in_row(context, builder, row, *arguments[:2]), _LANE(8), wanted, _DOUBLES(None)]
        return _call(builder, f"llvm.masked.load.v{LANES}f64.p0", given)

    return _VECTOR(row, types.intp, types.intp), generate


def _store(_context: Any, row: Any, _at: Any, _vector: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _in_row(context, builder, row, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(row, types.intp, _VECTOR), generate


def _in_lanes(_context: Any, values: Any) -> Any:
    """A contiguous (row, column, lane) array as a matrix. Its indices are not checked, and never wrap round."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[0])
        data = builder.bitcast(array.data, _DOUBLES.as_pointer())
        return cgutils.pack_struct(builder, [data, builder.extract_value(array.shape, 1)])

    return _MATRIX(values), generate


load, load_some, store, in_lanes = map(intrinsic, (_load, _load_some, _store, _in_lanes))


def _in_matrix(builder: Any, matrix: Any, place: Any) -> Any:
    (data, side), (row, column) = (cgutils.unpack_tuple(builder, pair, 2) for pair in (matrix, place))
    return builder.gep(data, [builder.add(builder.mul(row, side), column)])


def _get(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.load(_in_matrix(builder, *arguments), align=8)


def _set(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    builder.store(_repeated(builder, arguments[2]), _in_matrix(builder, *arguments[:2]), align=8)
    return context.get_dummy_value()


type_callable(operator.getitem)(lambda _: lambda matrix, place: _VECTOR(matrix, _PLACE) if matrix == _MATRIX else None)
type_callable(operator.setitem)(
    lambda _: lambda matrix, place, value: types.none(matrix, _PLACE, value) if matrix == _MATRIX else None
)
lower_builtin(operator.getitem, _MATRIX, _PLACE)(_get)
lower_builtin(operator.setitem, _MATRIX, _PLACE, types.Any)(_set)
