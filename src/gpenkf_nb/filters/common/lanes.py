"""Eight float64 numbers that compiled code treats as one, for solving eight problems at once.

A kernel is written as for one problem, such as a member's, and each of its operations becomes one
vector instruction. An array of lanes is a C-ordered (rows, LANES) array, read and written with
`get` and `put`. With the JIT off, lanes are NumPy rows.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel

LANES = 8
Lanes = Any  # to a type checker, lanes allow any arithmetic

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_LOG_2 = math.log(2.0)
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))


def get(array: np.ndarray, row: int) -> Lanes:
    return array[row].copy()


def put(array: np.ndarray, row: int, value: Lanes) -> None:
    array[row] = value


def splat(value: float) -> Lanes:
    return np.full(LANES, value)


def largest(value: Lanes) -> float:
    return float(value.max())


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _call(builder: Any, name: str, *operands: Any, returns: Any = _VECTOR) -> Any:
    kind = ir.FunctionType(returns, [_VECTOR] * len(operands))
    name = f"llvm.{name}.v{LANES}f64"
    declared = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(declared, operands)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Copy a scalar into every lane; leave lanes as they are."""
    if kind == _lanes:
        return value
    vector, scalar = _VECTOR(None), context.cast(builder, value, kind, types.float64)
    for lane in range(LANES):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _power_of_two(builder: Any, whole: Any) -> Any:
    # The sum's last bits are the biased exponent. Few processors convert whole vectors to integers.
    biased = builder.bitcast(builder.fadd(whole, _VECTOR([2.0**52 + 1023] * LANES)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS([52] * LANES)), _VECTOR)


def _unary(
    function: Any, emit: Callable[..., Any], takes: Any = _lanes, gives: Any = _lanes
) -> None:
    """Compile `function` of lanes as the instructions that `emit(builder, a)` writes."""
    type_callable(function)(lambda _: lambda a: gives if a == takes else None)
    lower_builtin(function, takes)(
        lambda context, builder, _, values: emit(
            builder, _widen(context, builder, values[0], takes)
        )
    )


def _binary(function: Any, emit: Callable[..., Any]) -> None:
    """The same for two operands, of which one may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    for kinds in [(_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)]:
        lower_builtin(function, *kinds)(generate)


def _is_lanes_array(kind: Any) -> bool:
    return bool(kind == types.float64[:, ::1])


type_callable(get)(lambda _: lambda array, row: _lanes if _is_lanes_array(array) else None)
type_callable(put)(lambda _: lambda array, row, a: types.none if _is_lanes_array(array) else None)


@lower_builtin(get, types.Array, types.Integer)
def _lower_get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)


@lower_builtin(put, types.Array, types.Integer, _lanes)
def _lower_put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


# Numba types NumPy's own functions by rules that know nothing of lanes, hence these names.
def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


def copysign(a: Lanes, b: Lanes) -> Lanes:
    return np.copysign(a, b)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


def _rint(a: Lanes) -> Lanes:
    return np.rint(a)


def _exp2(whole: Lanes) -> Lanes:
    return np.exp2(whole)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary(getattr(operator, _name), getattr(ir.IRBuilder, _emit))
    _binary(getattr(operator, f"i{_name}"), getattr(ir.IRBuilder, _emit))
_binary(copysign, lambda builder, a, b: _call(builder, "copysign", a, b))
_binary(maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_unary(operator.neg, ir.IRBuilder.fneg)
_unary(sqrt, lambda builder, a: _call(builder, "sqrt", a))
_unary(_rint, lambda builder, a: _call(builder, "rint", a))
_unary(_exp2, _power_of_two)
_unary(splat, lambda builder, a: a, takes=types.float64)
_unary(
    largest,
    lambda builder, a: _call(builder, "vector.reduce.fmax", a, returns=ir.DoubleType()),
    gives=types.float64,
)


@inline_kernel
def decay(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0. It stops at exp(−80), so that products never become subnormal and slow."""
    x = maximum(-x, -80.0)
    whole = _rint(x * (1.0 / _LOG_2))
    rest = x - whole * _LOG_2
    square, even, odd = rest * rest, splat(_TAYLOR[0]), splat(0.0)
    for k in range(1, len(_TAYLOR), 2):  # two sums, which do not wait for each other
        odd, even = odd * square + _TAYLOR[k], even * square + _TAYLOR[k + 1]
    return (even + odd * rest) * _exp2(whole)


@inner_kernel
def empty_lanes(rows: int) -> np.ndarray:
    """An array of lanes whose rows each fill one cache line."""
    memory = np.empty((rows + 1) * LANES)
    skip = -(np.int64(memory.ctypes.data) // 8) % LANES
    return memory[skip : skip + rows * LANES].reshape((rows, LANES))


@inline_kernel
def dot(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, n: int) -> Lanes:
    """Σ a[a_start + k]·b[b_start + k] over k < n, in four sums that do not wait for each other."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for four in range(n // 4):
        i, j = a_start + 4 * four, b_start + 4 * four
        s0 = s0 + get(a, i) * get(b, j)
        s1 = s1 + get(a, i + 1) * get(b, j + 1)
        s2 = s2 + get(a, i + 2) * get(b, j + 2)
        s3 = s3 + get(a, i + 3) * get(b, j + 3)
    for k in range(n - n % 4, n):
        s0 = s0 + get(a, a_start + k) * get(b, b_start + k)
    return (s0 + s1) + (s2 + s3)


@inner_kernel
def gather(ensemble: np.ndarray, block: int) -> np.ndarray:
    """One block of the columns of `ensemble` (rows, N) as lanes. The last member pads the end."""
    lanes = empty_lanes(len(ensemble))
    for row in range(len(ensemble)):
        for lane in range(LANES):
            lanes[row, lane] = ensemble[row, min(block * LANES + lane, ensemble.shape[1] - 1)]
    return lanes


@inner_kernel
def scatter(lanes: np.ndarray, block: int, ensemble: np.ndarray) -> None:
    """The reverse of `gather`."""
    for row in range(len(ensemble)):
        for lane in range(min(LANES, ensemble.shape[1] - block * LANES)):
            ensemble[row, block * LANES + lane] = lanes[row, lane]
