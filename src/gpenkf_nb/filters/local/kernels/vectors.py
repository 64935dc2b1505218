"""Runs of float32 numbers that compiled code keeps in its vector registers.

Left to itself the compiler is quick only if it knows a row's width, which would mean compiling
again for every model, and it orders a sum as it pleases. Here the order is fixed. Tables are
C-ordered. With the JIT off, a run is a NumPy array.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

NARROW = 8
WIDE = 32  # four registers' sums hide the latency of each
Run = Any  # to a type checker, runs allow any arithmetic


def narrow(table: np.ndarray, row: int, start: int) -> Run:
    return table[row, start : start + NARROW].copy()


def wide(table: np.ndarray, row: int, start: int) -> Run:
    return table[row, start : start + WIDE].copy()


def put(table: np.ndarray, row: int, start: int, run: Run) -> None:
    table[row, start : start + len(run)] = run


def steps() -> Run:
    return np.arange(NARROW, dtype=np.float32)


def at_most(limit: float, run: Run) -> Run:
    return np.minimum(limit, run)


def total(run: Run) -> float:
    return float(run.sum())


class _RunType(types.Type):
    def __init__(self, size: int) -> None:
        super().__init__(name=f"Run{size}")
        self.vector = ir.VectorType(ir.FloatType(), size)


register_model(_RunType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _is_table(kind: Any) -> bool:
    return bool((kind.dtype, kind.ndim, kind.layout) == (types.float32, 2, "C"))


def _address(context: Any, builder: Any, signature: Any, values: Any, run: _RunType) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row, start = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    offset = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), start)
    return builder.bitcast(builder.gep(table.data, [offset]), run.vector.as_pointer())


def _lanes(indices: Any) -> Any:
    return ir.VectorType(ir.IntType(32), len(indices))(list(indices))


def _reader(function: Any, run: _RunType) -> None:
    type_callable(function)(lambda _: lambda table, row, start: run if _is_table(table) else None)

    @lower_builtin(function, types.Array, types.Integer, types.Integer)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, run)
        return builder.load(address, align=4, typ=run.vector)


def _arithmetic(function: Any, emit: Any) -> None:
    """Of two runs, or of a number and then a run."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (left, right), (kind, run) = values, signature.args
        if kind != run:
            number = context.cast(builder, left, kind, types.float32)
            one = builder.insert_element(run.vector(None), number, ir.IntType(32)(0))
            left = builder.shuffle_vector(one, one, _lanes([0] * run.vector.count))
        return emit(builder, left, right, flags=("contract",))

    type_callable(function)(lambda _: lambda a, b: b if isinstance(b, _RunType) else None)
    for left in (_RunType, types.Number):
        lower_builtin(function, left, _RunType)(generate)


_reader(narrow, _RunType(NARROW))
_reader(wide, _RunType(WIDE))
_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(
    at_most, lambda builder, a, b, flags: builder.select(builder.fcmp_ordered("<", a, b), a, b)
)
type_callable(steps)(lambda _: lambda: _RunType(NARROW))
lower_builtin(steps)(lambda *_: _RunType(NARROW).vector(steps().tolist()))
type_callable(put)(
    lambda _: lambda table, row, start, run: types.none if _is_table(table) else None
)
type_callable(total)(lambda _: lambda run: types.float32)


@lower_builtin(put, types.Array, types.Integer, types.Integer, _RunType)
def _lower_put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.args[3])
    builder.store(values[3], address, align=4)
    return context.get_dummy_value()


@lower_builtin(total, _RunType)
def _lower_total(_: Any, builder: Any, __: Any, values: Any) -> Any:
    run = values[0]
    while half := run.type.count // 2:
        low, high = (
            builder.shuffle_vector(run, run, _lanes(range(first, first + half)))
            for first in (0, half)
        )
        # Without a flag of its own, Numba would let the compiler reorder this sum.
        run = builder.fadd(low, high, flags=("contract",))
    return builder.extract_element(run, ir.IntType(32)(0))
