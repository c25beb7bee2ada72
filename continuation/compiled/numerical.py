"""A field that is a Python function, with derivatives by finite differences."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.sparse

from continuation.arrays import Array
from continuation.compiled.field import Field, SparseLinear
from continuation.compiled.routine import Routine, python_routine
from continuation.models.external.differences import slopes, taylor
from continuation.models.external.wrapper import PythonFunction

# A dense block of this many columns is differenced at a time, which bounds the memory.
_COLUMNS_AT_ONCE = 64
# A Taylor series is differenced without a search for the best step, on a length of at least this share of an input's
# typical size. A larger share adds truncation error; a smaller one adds rounding error where the input is near zero.
_LEAST_SERIES_SIZE = 0.3


class NumericalField(Field):
    """The user's `function`, plus the affine term `shift` = (matrix, offset) if there is one."""

    def __init__(self, function: PythonFunction, shift: tuple[Array, Array] | None = None) -> None:
        self.function, self._shift = function, shift
        self.size, self.width, self.accuracy = function.size, len(function.typical), function.accuracy
        self._routines: dict[Hashable, Routine] = {}

    def linear(self, columns: tuple[int, ...] = ()) -> Routine:
        def evaluate(point: Array) -> Array:
            values = self.function.at(point).copy() if self._shift is None else self.values(point[None])[0]
            if not columns:
                return values
            if not np.isfinite(values).any():
                return np.full(self.size * (1 + len(columns)), np.nan)
            return np.concatenate([values, self._dense(point, columns).ravel()])

        return self._routine(("linear", columns), evaluate, self.width, self.size * (1 + len(columns)))

    def directional(self, order: int) -> Routine:
        factorials = np.array([[math.factorial(k)] for k in range(1, order + 1)])

        def evaluate(inputs: Array) -> Array:
            path = np.zeros((order + 1, self.width))
            path[:2] = inputs.reshape(2, -1)
            sizes = np.hypot(path[0], self.function.typical)
            return (factorials * taylor(self.values, path, sizes, search=True)[1:]).ravel()

        return self._routine(("directional", order), evaluate, 2 * self.width, order * self.size)

    def series(self, order: int, *, flow: bool = False) -> Routine:
        outputs = self.width if flow else self.size

        def evaluate(inputs: Array) -> Array:
            path, result = inputs.reshape(order + 1, -1), np.zeros((order + 1, outputs))
            sizes = np.hypot(path[0], _LEAST_SERIES_SIZE * self.function.typical)
            result[:, : self.size] = taylor(self.values, path, sizes, search=False)
            if flow:
                result[0, self.size] = 1.0
            return result.ravel()

        return self._routine(("series", order, flow), evaluate, (order + 1) * self.width, (order + 1) * outputs)

    def sparse(self, columns: tuple[int, ...]) -> SparseLinear:
        known = self.size if self.function.jacobian is not None or self.function.pattern is not None else 0
        rest = [j for j in columns if j >= known]
        places = {j: known + k for k, j in enumerate(rest)}
        order = np.array([places.get(j, j) for j in columns], int)

        def evaluate(point: Array) -> tuple[Array, scipy.sparse.csc_array]:
            blocks = [scipy.sparse.csc_array((self.size, 0))]
            with np.errstate(all="ignore"):
                blocks += [scipy.sparse.csc_array(self._in_states(point), dtype=float)] if known else []
                for k in range(0, len(rest), _COLUMNS_AT_ONCE):
                    blocks.append(scipy.sparse.csc_array(self._differenced(point, rest[k : k + _COLUMNS_AT_ONCE])))
                return self.values(point[None])[0], scipy.sparse.hstack(blocks, format="csc")[:, order]

        return evaluate

    def shifted(self, matrix: Array, offset: Array) -> "NumericalField":
        earlier = self._shift or (0.0, 0.0)
        return NumericalField(self.function, (matrix + earlier[0], offset + earlier[1]))

    def values(self, points: Array) -> Array:
        """Return the field at each row of `points`."""
        values = self.function(points)
        return values if self._shift is None else values + points[:, : self.size] @ self._shift[0].T + self._shift[1]

    def _differenced(self, point: Array, columns: list[int]) -> Array:
        lengths, steps = self.function.steps(point)[columns], np.zeros((len(columns), self.width))
        steps[np.arange(len(columns)), columns] = lengths
        return slopes(self.values, point, steps).T / lengths

    def _dense(self, point: Array, columns: tuple[int, ...]) -> Array:
        if self.function.jacobian is None and self.function.pattern is None:
            return self._differenced(point, list(columns))
        whole, given = np.empty((self.size, self.width)), self._in_states(point)
        whole[:, : self.size] = given.toarray() if scipy.sparse.issparse(given) else given
        if rest := [j for j in columns if j >= self.size]:
            whole[:, rest] = self._differenced(point, rest)
        return whole[:, list(columns)]

    def _in_states(self, point: Array) -> Any:
        """Return df/dx, from the user's Jacobian or pattern."""
        matrix = self.function.known_jacobian(point)
        return matrix if self._shift is None else matrix + self._shift[0]

    def _routine(self, key: Hashable, evaluate: Callable[[Array], Array], inputs: int, outputs: int) -> Routine:
        if key not in self._routines:
            self._routines[key] = python_routine(evaluate, (inputs, self.width, outputs), self.function)
        return self._routines[key]
