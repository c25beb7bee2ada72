"""The variational equations: a field together with its derivatives along some tangent vectors."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import symengine as se

from continuation.arrays import TINY, Array
from continuation.compiled.field import Field, SymbolicField
from continuation.compiled.numerical import NumericalField
from continuation.compiled.routine import Routine, python_routine

# The relative step of a central difference. Near eps^(1/3), it balances truncation against rounding.
_DIFFERENCE = 1e-5

# The key of `normalised` among the routines of a field, whose other keys count tangents.
_NORMALISED = -1

_known: WeakKeyDictionary[Field, dict[int, Routine]] = WeakKeyDictionary()


def variational(field: Field, count: int, delayed: Sequence[int] = (), n: int = 0) -> Routine:
    """Return (x, v_1, ..., v_count, the other inputs) -> (f, Df v_1, ..., Df v_count).

    A delay equation has further copies of the states among its inputs, which begin at the places `delayed`. Each of
    these is followed by its own tangents. There are as many states as outputs, unless `n` is given.
    """
    if not count:
        return field.linear()
    known = _known.setdefault(field, {})
    if count not in known:
        if isinstance(field, SymbolicField):
            known[count] = _differentiated(field, count, (0, *delayed), n or field.size)
        else:
            assert isinstance(field, NumericalField)
            known[count] = _differenced(field, count)
    return known[count]


def normalised(field: Field) -> Routine:
    """Return, for tiles, (x, v, the other inputs, weights) -> (f, w/|w|, log |w|), where w = Df v.

    The norm has those weights. It is `NO_HANDLE` if the field has no vector form.
    """
    known, routine = _known.setdefault(field, {}), variational(field, 1)
    if routine.expressions is None:
        return routine.abreast
    if _NORMALISED not in known:
        (inputs, outputs), n = routine.expressions, field.size
        weights = [se.Symbol(f"weight_{i}") for i in range(n)]
        square = se.Add(*((weight * entry) ** 2 for weight, entry in zip(weights, outputs[n:])))
        scaled = [*outputs[:n], *(entry / se.sqrt(square) for entry in outputs[n:]), se.log(square) / 2]
        handle = (0, 0, 0, len(scaled))
        known[_NORMALISED] = Routine(handle, None, expressions=([*inputs, *weights], scaled)).abreast
    return known[_NORMALISED]


def _differentiated(field: SymbolicField, count: int, starts: Sequence[int], n: int) -> Routine:
    inputs = list(field.inputs)
    columns = [start + j for start in starts for j in range(n)]
    tangents = [[se.Symbol(f"tangent{c}_{j}") for j in columns] for c in range(count)]
    for copy, start in reversed(list(enumerate(starts))):
        inputs[start + n : start + n] = [entry for each in tangents for entry in each[copy * n : (copy + 1) * n]]
    rows = [[(j, slope) for j, slope in enumerate(row) if slope != 0] for row in field.derivatives(columns)]
    products = [se.Add(*(slope * each[j] for j, slope in row)) for each in tangents for row in rows]
    extended = SymbolicField([*field.outputs, *products], inputs)
    extended.most_rows_whole = extended.size
    return extended.linear()


def _differenced(field: NumericalField, count: int) -> Routine:
    n, m = field.size, field.size * (1 + count)

    def evaluate(inputs: Array) -> Array:
        point, tangents = np.concatenate([inputs[:n], inputs[m:]]), inputs[n:m].reshape(count, n)
        sizes = np.hypot(point[:n], field.function.typical[:n])
        steps = _DIFFERENCE / (np.abs(tangents / sizes).max(axis=1, keepdims=True) + TINY)
        points = np.tile(point, (1 + 2 * count, 1))
        points[1:, :n] += np.vstack([steps * tangents, -steps * tangents])
        values = field.values(points)
        return np.append(values[0], (values[1 : 1 + count] - values[1 + count :]) / (2 * steps))

    width = field.width + m - n
    return python_routine(evaluate, (width, width, m), field.function)
