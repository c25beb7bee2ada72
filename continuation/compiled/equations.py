"""The machine code of a model's expressions, made once for all its copies that differ only in numbers."""

import weakref
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

from continuation.compiled.field import Field, SymbolicField
from continuation.compiled.numerical import NumericalField
from continuation.errors import InputError
from continuation.models.equations import Equations
from continuation.models.functions import Expr


class CompiledEquations:
    """`field` is the right-hand side, whether expressions or a Python function compute it."""

    def __init__(self, equations: Equations) -> None:
        self._inputs, external = equations.inputs, equations.external
        self._fields: dict[tuple[tuple[Expr, ...], ...], SymbolicField] = {}
        self._equations = weakref.proxy(equations)
        self.field: Field
        if external is None:
            self.field = self.of(equations.rates)
        elif external.function is None:
            self.field = _Absent(external.name, len(equations.states), len(equations.inputs))
        else:
            self.field = NumericalField(external.function)

    @cached_property
    def frozen(self) -> SymbolicField:
        """The rates as a function of the inputs and then the modes of the switches."""
        frozen = self._equations.frozen
        return SymbolicField(
            frozen.rates, [*self._inputs, *(switch.mode for switch in frozen.switches)], len(self._inputs)
        )

    def delayed(self, outputs: Iterable[Expr]) -> SymbolicField:
        """Like `of`, for outputs in the inputs and then the delayed states."""
        return self.of(outputs, [*self._inputs, *self._equations.delays.inputs])

    def of(self, outputs: Iterable[Expr], inputs: Sequence[Expr] = ()) -> SymbolicField:
        """Return the field with these outputs, compiling it only once. By default its `inputs` are the model's."""
        key = tuple(outputs), tuple(inputs)
        if key not in self._fields:
            self._fields[key] = SymbolicField(key[0], inputs or self._inputs)
        return self._fields[key]


_known: WeakKeyDictionary[Equations, CompiledEquations] = WeakKeyDictionary()


def compiled_equations(equations: Equations) -> CompiledEquations:
    """Return the machine code of `equations`, which is kept for as long as they live."""
    if equations not in _known:
        _known[equations] = CompiledEquations(equations)
    return _known[equations]


class _Absent(Field):
    """The field of a model that was saved without its function."""

    def __init__(self, name: str, size: int, width: int) -> None:
        self.name, self.size, self.width = name, size, width

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"this model's equations are the Python function '{self.name}', which a file cannot hold. Its saved "
            "results can be read and plotted; to compute more, make the model again with Model.from_function"
        )

    linear = directional = series = sparse = _refuse
