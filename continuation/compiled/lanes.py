"""Gaussian elimination on several small matrices at once, one in each lane of a vector register.

A single small matrix has rows too short for vector instructions. An array (rows, columns, `LANES`) has none of that
trouble: each of its entries is one vector. Offsets here count such entries.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from continuation.arrays import Array
from continuation.compiled.jit import helper

#: Two registers of AVX2, whose operations overlap.
LANES = 8
# Rows are exchanged only for a pivot this many times larger. An exchange is made lane by lane, and so is slow.
_WORTH_EXCHANGING = 5.0
# Stands in for a pivot that is exactly zero, as in `dense.py`.
_TINY_PIVOT = 1e-30
_VECTOR, _FUSED = ir.VectorType(ir.DoubleType(), LANES), ("contract",)


class Entries:
    """Emits the loads and stores of one array."""

    def __init__(self, builder: Any, data: Any) -> None:
        self.builder, self.data = builder, builder.bitcast(data, _VECTOR.as_pointer())

    def scalar(self, offset: Any) -> Any:
        """Load one number, at an offset that counts numbers."""
        return self.builder.load(
            self.builder.gep(self.builder.bitcast(self.data, ir.DoubleType().as_pointer()), [offset])
        )

    def __getitem__(self, offset: Any) -> Any:
        return self.builder.load(self.builder.gep(self.data, [offset]), align=8)

    def __setitem__(self, offset: Any, value: Any) -> None:
        self.builder.store(value, self.builder.gep(self.data, [offset]), align=8)


def vector_of(number: float) -> Any:
    """Return a constant with this number in each lane."""
    return ir.Constant(_VECTOR, [float(number)] * LANES)


def emitting(emit: Callable[..., Any], *given: Any, result: Any = types.void) -> Any:
    """Return the signature and the generator of an intrinsic. `emit` gets arrays as `Entries`, floats as vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def converted(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return Entries(builder, context.make_array(kind)(context, builder, value).data)
            if isinstance(kind, types.Float):
                one = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
                return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES))
            return value

        return emit(builder, *map(converted, signature.args, arguments)) or context.get_dummy_value()

    return result(*map(types.unliteral, given)), generate


def _define_add(typing_context: Any, target: Any, i: Any, source: Any, j: Any, factor: Any, constant: Any) -> Any:
    """target[i] += factor source[j] + constant"""

    def emit(b: Any, target: Entries, i: Any, source: Entries, j: Any, factor: Any, constant: Any) -> None:
        target[i] = b.fadd(b.fmul(factor, source[j], flags=_FUSED), b.fadd(target[i], constant), flags=_FUSED)

    return emitting(emit, target, i, source, j, factor, constant)


def _define_product(
    typing_context: Any, target: Any, i: Any, kept: Any, left: Any, j: Any, right: Any, k: Any, factor: Any
) -> Any:
    """target[i] = kept target[i] + factor left[j] right[k]"""

    def emit(
        b: Any, target: Entries, i: Any, kept: Any, left: Entries, j: Any, right: Entries, k: Any, factor: Any
    ) -> None:
        target[i] = b.fadd(b.fmul(kept, target[i]), b.fmul(b.fmul(factor, left[j]), right[k]))

    return emitting(emit, target, i, kept, left, j, right, k, factor)


def _define_transform(typing_context: Any, target: Any, columns: Any, source: Any, i: Any) -> Any:
    """target[i] = the sum over the lanes j of columns[j] source[i, j]"""

    def emit(b: Any, target: Entries, columns: Entries, source: Entries, i: Any) -> None:
        vector, index = source[i], ir.VectorType(ir.IntType(32), LANES)
        terms = [b.shuffle_vector(vector, vector, ir.Constant(index, [j] * LANES)) for j in range(LANES)]
        terms = [b.fmul(columns[i.type(j)], term, flags=_FUSED) for j, term in enumerate(terms)]
        target[i] = functools.reduce(lambda total, term: b.fadd(total, term, flags=_FUSED), terms)

    return emitting(emit, target, columns, source, i)


def _define_gather(typing_context: Any, target: Any, i: Any, numbers: Any, first: Any, stride: Any) -> Any:
    """target[i] = numbers.flat[first :: stride]"""

    def emit(b: Any, target: Entries, i: Any, numbers: Entries, first: Any, stride: Any) -> None:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            number = numbers.scalar(b.add(first, b.mul(stride, stride.type(lane))))
            vector = b.insert_element(vector, number, ir.IntType(32)(lane))
        target[i] = vector

    return emitting(emit, target, i, numbers, first, stride)


def _define_exceeds(typing_context: Any, matrix: Any, i: Any, j: Any, factor: Any) -> Any:
    """Whether |matrix[i]| > factor |matrix[j]| in any lane."""

    def emit(b: Any, matrix: Entries, i: Any, j: Any, factor: Any) -> Any:
        entry, bound = matrix[i], b.fmul(factor, matrix[j])
        return _any(b, b.fcmp_ordered(">", b.fmul(entry, entry), b.fmul(bound, bound)))

    return emitting(emit, matrix, i, j, factor, result=types.boolean)


def _any(builder: Any, flags: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(LANES)(0))


def _define_reduce(typing_context: Any, matrix: Any, target: Any, pivot: Any, count: Any, inverse: Any) -> Any:
    """matrix[target + c] -= matrix[target] inverse[0] matrix[pivot + c], for 0 < c < count"""

    def emit(b: Any, matrix: Entries, target: Any, pivot: Any, count: Any, inverse: Entries) -> None:
        factor = b.fmul(matrix[target], inverse[count.type(0)])
        is_needed = _any(b, b.fcmp_unordered("!=", factor, vector_of(0.0)))
        with b.if_then(is_needed), cgutils.for_range(b, count, count.type(1)) as c:
            place, product = b.add(target, c.index), b.fmul(factor, matrix[b.add(pivot, c.index)], flags=_FUSED)
            matrix[place] = b.fsub(matrix[place], product, flags=_FUSED)

    return emitting(emit, matrix, target, pivot, count, inverse)


def _define_solve(typing_context: Any, matrix: Any, row: Any, side: Any, known: Any, r: Any, size: Any) -> Any:
    """known[r] = (matrix[row + side] - the sum of matrix[row + c] known[c] for r < c < size)/matrix[row + r]"""

    def emit(b: Any, matrix: Entries, row: Any, side: Any, known: Entries, r: Any, size: Any) -> None:
        total = cgutils.alloca_once_value(b, matrix[b.add(row, side)])
        # From the right, so that the unknown that was found last is needed last.
        with cgutils.for_range(b, b.sub(size, r), size.type(1)) as back:
            c = b.sub(size, back.index)
            b.store(b.fsub(b.load(total), b.fmul(matrix[b.add(row, c)], known[c], flags=_FUSED), flags=_FUSED), total)
        known[r] = b.fdiv(b.load(total), matrix[b.add(row, r)])

    return emitting(emit, matrix, row, side, known, r, size)


add_scaled: Any = intrinsic(_define_add)
add_product: Any = intrinsic(_define_product)
transform: Any = intrinsic(_define_transform)
gather: Any = intrinsic(_define_gather)
_exceeds: Any = intrinsic(_define_exceeds)
_reduce_row: Any = intrinsic(_define_reduce)
_solve_row: Any = intrinsic(_define_solve)


@helper
def eliminate_lanes(matrix: Array, pivots: int, candidates: int, used: int, scratch: Array) -> float:
    """Do `dense.eliminate` in each lane. Return the product of the signs of the first `used` lanes."""
    rows, columns, _ = matrix.shape
    sign = 1.0
    for k in range(pivots):
        is_small = False
        for i in range(k + 1, candidates):
            is_small |= _exceeds(matrix, i * columns + k, k * columns + k, _WORTH_EXCHANGING)
        for lane in range(used if is_small else 0):
            best, largest = k, _WORTH_EXCHANGING * abs(matrix[k, k, lane])
            for i in range(k + 1, candidates):
                if abs(matrix[i, k, lane]) > largest:
                    best, largest = i, abs(matrix[i, k, lane])
            for j in range(k, columns if best != k else 0):
                matrix[k, j, lane], matrix[best, j, lane] = matrix[best, j, lane], matrix[k, j, lane]
            sign = -sign if best != k else sign
        for lane in range(LANES):
            pivot = matrix[k, k, lane] if matrix[k, k, lane] != 0.0 else _TINY_PIVOT
            matrix[k, k, lane], scratch[0, 0, lane] = pivot, 1.0 / pivot
            sign = -sign if pivot < 0.0 and lane < used else sign
        for i in range(k + 1, rows):
            _reduce_row(matrix, i * columns + k, k * columns + k, columns - k, scratch)
    return sign


@helper
def substitute_lanes(matrix: Array, known: Array, count: int, side: int) -> None:
    """Fill the first `count` entries of `known` from the rest, with the right side in the column `side`."""
    for r in range(count - 1, -1, -1):
        _solve_row(matrix, r * matrix.shape[1], side, known, r, known.shape[0])
