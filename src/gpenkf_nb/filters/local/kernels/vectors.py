"""Dot products and scaled sums over float32 rows, written as vector instructions.

Left to itself the compiler is quick only if it knows a row's width, which would mean compiling
again for every model, and it orders a sum as it pleases. Here the order is fixed.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

FLOATS_PER_VECTOR = 8
FLOATS_PER_DOT = 32  # four running sums hide the latency of each
_VECTOR = ir.VectorType(ir.FloatType(), FLOATS_PER_VECTOR)
_LANES = ir.VectorType(ir.IntType(32), FLOATS_PER_VECTOR)
_FUSED = ("contract",)


def dot(a: np.ndarray, i: int, b: np.ndarray, j: int) -> np.float32:
    """a[i]·b[j], for contiguous tables whose width is a multiple of `FLOATS_PER_DOT`."""
    return np.float32(a[i] @ b[j])


def add_scaled(a: np.ndarray, i: int, b: np.ndarray, j: int, weight: Any) -> None:
    """a[i] += weight·b[j], for widths that are a multiple of `FLOATS_PER_VECTOR`."""
    a[i] += np.float32(weight) * b[j]


def _rows(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """Pointers to the vectors of a[i] and of b[j], and the width in floats."""
    pointers = []
    for at in (0, 2):
        table = context.make_array(signature.args[at])(context, builder, arguments[at])
        width = builder.extract_value(table.shape, 1)
        start = builder.gep(table.data, [builder.mul(arguments[at + 1], width)])
        pointers.append(builder.bitcast(start, _VECTOR.as_pointer()))
    return pointers[0], pointers[1], width


def _load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.gep(pointer, [index]), align=4)


@intrinsic
def _dot(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, width = _rows(context, builder, signature, arguments)
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(4)]
        with cgutils.for_range(builder, builder.udiv(width, width.type(FLOATS_PER_DOT))) as loop:
            for step, total in enumerate(sums):
                index = builder.add(builder.mul(loop.index, width.type(4)), width.type(step))
                factors = _load(builder, left, index), _load(builder, right, index)
                product = builder.fmul(*factors, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
        p, q, r, s = (builder.load(total) for total in sums)
        total = builder.fadd(builder.fadd(p, q), builder.fadd(r, s))
        for shift in (4, 2, 1):
            turned = _LANES([(lane + shift) % FLOATS_PER_VECTOR for lane in range(8)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, turned))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(a, types.intp, b, types.intp), generate


@intrinsic
def _add_scaled(_: Any, a: Any, i: Any, b: Any, j: Any, weight: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source, width = _rows(context, builder, signature, arguments)
        one = builder.insert_element(_VECTOR(None), arguments[4], ir.IntType(32)(0))
        factor = builder.shuffle_vector(one, one, _LANES(None))
        count = builder.udiv(width, width.type(FLOATS_PER_VECTOR))
        with cgutils.for_range(builder, count) as loop:
            product = builder.fmul(factor, _load(builder, source, loop.index), flags=_FUSED)
            total = builder.fadd(_load(builder, target, loop.index), product, flags=_FUSED)
            builder.store(total, builder.gep(target, [loop.index]), align=4)
        return context.get_dummy_value()

    return types.none(a, types.intp, b, types.intp, types.float32), generate


@overload(dot, inline="always", strict=False)
def _compiled_dot(a: Any, i: Any, b: Any, j: Any) -> Any:
    return lambda a, i, b, j: _dot(a, i, b, j)  # type: ignore[call-arg]


@overload(add_scaled, inline="always", strict=False)
def _compiled_add_scaled(a: Any, i: Any, b: Any, j: Any, weight: Any) -> Any:
    return lambda a, i, b, j, weight: _add_scaled(a, i, b, j, weight)  # type: ignore[call-arg]
