"""Vector functions with exact derivatives, compiled through SymEngine's LLVM back end."""

import ctypes
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import symengine as se

from continuation.arrays import Array
from continuation.compiled.blocks import Blocks
from continuation.compiled.routine import Routine, python_routine
from continuation.compiled.scaling import Scaling
from continuation.errors import InputError
from continuation.models.quotients import with_whole_quotients

Expr = Any
SparseLinear = Callable[[Array], tuple[Array, scipy.sparse.csc_array]]

# LLVM's optimiser stays off. With the fast-math flags that SymEngine sets, it regroups some sums wrongly (a test keeps
# an example), its time is quadratic in the size of a function, and it makes these functions less than a third faster.
_OPTIMISATION = 0
# A field with more inputs and outputs is compiled in blocks, joined in Python: each call costs more, but compiling
# takes only linear time.
_MOST_ROWS_WHOLE = 500
# The same limit for higher derivatives. It is lower: they are evaluated a few times only, so compiling is the cost.
_MOST_ROWS_DIRECTIONAL = 150


class Field(ABC):
    """A function f(z) from `width` inputs to `size` outputs. For a model, z is the states, time, then the parameters.

    `accuracy` is the relative error of its derivatives beyond rounding: zero when they are exact.
    """

    size: int
    width: int
    accuracy = 0.0

    @abstractmethod
    def linear(self, columns: tuple[int, ...] = ()) -> Routine:
        """z -> f, then the rows of df/dz[columns]."""

    @abstractmethod
    def directional(self, order: int) -> Routine:
        """(z, v) -> the derivatives of f(z + s v) at s = 0, of orders 1 to `order`."""

    @abstractmethod
    def series(self, order: int, *, flow: bool = False) -> Routine:
        """The Taylor coefficients (z0, ..., zk) of a path -> those of f along it.

        With `flow`, f is extended to a vector field on all of z: time has rate one and parameters have rate zero.
        """

    def jets(self, order: int, slot: int) -> Routine:
        """The variational equations of a flow to any order, as its states and the input in one `slot` move.

        (x0, ..., xk, the other inputs, the speed of that input) -> the Taylor coefficients of f along that path.
        """
        n, series = self.size, self.series(order)

        def evaluate(inputs: Array) -> Array:
            path = np.zeros((order + 1, self.width))
            path[:, :n], path[0, n:] = inputs[: n * (order + 1)].reshape(-1, n), inputs[n * (order + 1) : -1]
            path[1, slot] = inputs[-1]
            return series(path.ravel())

        assert series.keeper is not None
        width = self.width + n * order + 1
        return python_routine(evaluate, (width, width, n * (order + 1)), series.keeper)

    @abstractmethod
    def sparse(self, columns: tuple[int, ...]) -> SparseLinear:
        """z -> (f, df/dz[columns] as a sparse matrix), for one vector z. Keep the result: making it takes time."""


class SymbolicField(Field):
    """A field given by SymEngine expressions."""

    most_rows_whole = _MOST_ROWS_WHOLE

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr], own: int | None = None) -> None:
        # To fill a removable singularity only the first `own` inputs are moved, and not a mode that follows them.
        self._own = len(inputs) if own is None else own
        self.outputs, self.inputs = [se.sympify(output) for output in outputs], list(inputs)
        self.size, self.width = len(outputs), len(inputs)
        self._routines: dict[Hashable, Routine] = {}
        self._siblings: dict[tuple[Expr, ...], SymbolicField] = {}
        #: What is constant while derivatives are taken, by the symbols that stand for it until the code is generated.
        self._held: dict[Expr, Expr] = {}
        self._symbols: dict[Expr, Expr] = {}

    def _hold(self, value: Expr) -> Expr:
        if value not in self._symbols:
            self._symbols[value] = symbol = se.Symbol(f"held_{len(self._held)}")
            self._held[symbol] = value.xreplace({s: self._held[s] for s in value.free_symbols if s in self._held})
        return self._symbols[value]

    @cached_property
    def _stepless(self) -> list[Expr]:
        """The outputs with each floor held, since SymEngine cannot differentiate one."""
        outputs = [with_whole_quotients(output) for output in self.outputs]
        floors = {atom for output in outputs for atom in output.atoms(se.floor)}
        hidden = {atom: self._hold(atom) for atom in sorted(floors, key=str)}
        return [output.xreplace(hidden) for output in outputs] if hidden else outputs

    @cached_property
    def _smooth(self) -> list[Expr]:
        return list(map(Scaling(self._hold).rewritten, self._stepless))

    def linear(self, columns: tuple[int, ...] = ()) -> Routine:
        if min(self.size, self.width) > self.most_rows_whole and not columns:
            return self._joined("values", lambda block: block.linear(), 1, 1)
        return self._compiled(
            ("linear", columns),
            lambda: (self.inputs, self._smooth + [f.diff(self.inputs[j]) for f in self._smooth for j in columns]),
        )

    def directional(self, order: int) -> Routine:
        if self.size > _MOST_ROWS_DIRECTIONAL:
            return self._joined(("directional", order), lambda block: block.directional(order), 2, order)

        def build() -> tuple[list[Expr], list[Expr]]:
            direction = _symbols("direction", self.width)
            derivatives = self._along(self._smooth, [direction], order)
            return self.inputs + direction, [entry for row in derivatives[1:] for entry in row]

        return self._compiled(("directional", order), build)

    def series(self, order: int, *, flow: bool = False) -> Routine:
        def build() -> tuple[list[Expr], list[Expr]]:
            path = [_symbols(f"order{k}", self.width) for k in range(1, order + 1)]
            rest = [se.Integer(j == self.size) for j in range(self.size, self.width)] if flow else []
            derivatives = self._along(self._smooth + rest, path, order)
            outputs = [entry / math.factorial(k) for k, row in enumerate(derivatives) for entry in row]
            return self.inputs + [symbol for row in path for symbol in row], outputs

        return self._compiled(("series", order, flow), build)

    def jets(self, order: int, slot: int) -> Routine:
        def build() -> tuple[list[Expr], list[Expr]]:
            n, speed = self.size, se.Symbol("speed_of_input")
            path = [_symbols(f"order{k}", n) + [se.Integer(0)] * (self.width - n) for k in range(1, order + 1)]
            path[0][slot] = speed
            derivatives = self._along(self._smooth, path, order)
            outputs = [entry / math.factorial(k) for k, row in enumerate(derivatives) for entry in row]
            return [*self.inputs[:n], *(z for row in path for z in row[:n]), *self.inputs[n:], speed], outputs

        return self._compiled(("jets", order, slot), build)

    def sibling(self, outputs: Sequence[Expr]) -> "SymbolicField":
        """Return the field with other outputs in the same inputs, compiling it only once."""
        if (key := tuple(outputs)) not in self._siblings:
            self._siblings[key] = SymbolicField(key, self.inputs, self._own)
        return self._siblings[key]

    def derivatives(self, columns: Sequence[int]) -> list[list[Expr]]:
        """Return the rows of df/dz[columns] as expressions."""
        return [[f.diff(self.inputs[j]).xreplace(self._held) for j in columns] for f in self._stepless]

    def sparse(self, columns: tuple[int, ...]) -> SparseLinear:
        return self._blocks.sparse(columns)

    def nonzeros(self, columns: tuple[int, ...]) -> tuple[Routine, Array]:
        """Return z -> f, then the entries of df/dz[columns] that can be nonzero; and the (row, input) of each."""
        wanted = {self.inputs[j]: j for j in columns}
        pairs = sorted((i, wanted[z]) for i, f in enumerate(self._smooth) for z in f.free_symbols if z in wanted)
        routine = self._compiled(
            ("nonzeros", columns),
            lambda: (self.inputs, self._smooth + [self._smooth[i].diff(self.inputs[j]) for i, j in pairs]),
        )
        return routine, np.array(pairs, int).reshape(-1, 2)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.outputs, self.inputs, SymbolicField)

    def _joined(
        self, key: Hashable, routine: Callable[["SymbolicField"], Routine], vectors: int, layers: int
    ) -> Routine:
        if key not in self._routines:
            counts = (vectors * self.width, self.width, layers * self.size)
            self._routines[key] = python_routine(self._blocks.gather(routine, layers), counts, self._blocks)
        return self._routines[key]

    def _along(self, outputs: list[Expr], path: list[list[Expr]], order: int) -> list[list[Expr]]:
        """Differentiate `outputs` along z + s path[0] + s^2 path[1] + ... at s = 0, from order 0 to `order`."""
        s = se.Symbol("along")
        moved = {z: z + se.Add(*(s**k * row[j] for k, row in enumerate(path, 1))) for j, z in enumerate(self.inputs)}
        rows = [[f.xreplace({z: moved[z] for z in f.free_symbols if z in moved}) for f in outputs]]
        for _ in range(order):
            rows.append([f.diff(s) for f in rows[-1]])
        return [[f.xreplace({s: 0}) for f in row] for row in rows]

    def _compiled(self, key: Hashable, build: Callable[[], tuple[list[Expr], list[Expr]]]) -> Routine:
        if key not in self._routines:
            inputs, outputs = build()
            if self._held:
                outputs = [output.xreplace(self._held) for output in outputs]
            try:
                compiled = se.Lambdify(inputs, outputs, backend="llvm", cse=True, opt_level=_OPTIMISATION)
            except (RuntimeError, ValueError) as error:
                raise InputError(f"the equations or their derivatives are not real-valued functions: {error}") from None
            function, data = compiled.as_ctypes()
            handle = (ctypes.cast(function, ctypes.c_void_p).value or 0, data.value, self._own, len(outputs))
            self._routines[key] = Routine(handle, compiled, expressions=(inputs, outputs))
        return self._routines[key]


def _symbols(stem: str, count: int) -> list[Expr]:
    return [se.Symbol(f"{stem}_{j}") for j in range(count)]
