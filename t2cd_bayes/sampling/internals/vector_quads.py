"""The type `kernels.quads.Quad` as one vector register, taught to numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _QuadType(types.Type):
    pass


_QUAD, _NUMBER = _QuadType("Quad"), types.float64
register_model(_QuadType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instructions(function: Callable, result: Any, *arguments: Any) -> Callable:
    """Say how numba compiles ``function``, for arguments of these types or classes of types."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            fits = len(given) == len(arguments) and all(
                isinstance(x, argument) if isinstance(argument, type) else x == argument
                for x, argument in zip(given, arguments, strict=True)
            )
            return result(*given) if fits else None

    return lower_builtin(function, *arguments)


def _packed(builder: Any, entries: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, entry in enumerate(entries):
        vector = builder.insert_element(vector, entry, cgutils.int32_t(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, at = signature.args[0], cgutils.unpack_tuple(builder, values[1])
    array = context.make_array(kind)(context, builder, values[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, at), _VECTOR.as_pointer()
    )


def _quad(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _packed(builder, values)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


def _dot(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    product = builder.fmul(*values)
    order = ir.Constant(ir.VectorType(cgutils.int32_t, 4), [2, 3, 0, 1])
    halves = builder.fadd(product, builder.shuffle_vector(product, product, order))
    return builder.fadd(*(builder.extract_element(halves, cgutils.int32_t(i)) for i in (0, 1)))


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


def _arithmetic(function: Callable, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (x if x.type == _VECTOR else _packed(builder, [x] * 4) for x in values)
        return getattr(builder, instruction)(*vectors)

    for pair in ((_QUAD, _QUAD), (_QUAD, _NUMBER), (_NUMBER, _QUAD)):
        _instructions(function, _QUAD, *pair)(lower)


def register(quad: Callable, load: Callable, store: Callable, dot: Callable) -> None:
    _instructions(quad, _QUAD, *[_NUMBER] * 4)(_quad)
    _instructions(load, _QUAD, types.Array, types.BaseTuple)(_load)
    _instructions(store, types.none, types.Array, types.BaseTuple, _QUAD)(_store)
    _instructions(dot, _NUMBER, _QUAD, _QUAD)(_dot)
    _instructions(operator.getitem, _NUMBER, _QUAD, types.Integer)(_entry)
    _arithmetic(operator.add, "fadd")
    _arithmetic(operator.sub, "fsub")
    _arithmetic(operator.mul, "fmul")
