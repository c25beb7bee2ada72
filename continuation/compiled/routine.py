"""Functions that both Python and kernels can call: compiled ones, and Python ones behind a C callback."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import NO_HANDLE, OUTPUTS, OWN_INPUTS, Handle, evaluate_rows
from continuation.compiled.vectorised import vectorised
from continuation.models.functions import Expr

# The least work of a call into Python. Counting it also lets a limit stop a kernel that makes many.
_CALLBACK_WORK = 10
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


class Keeper(Protocol):
    """Holds an exception that was raised under a kernel, until Python can raise it."""

    failure: BaseException | None

    def raise_failure(self) -> None:
        """Raise the exception, if there is one."""


@dataclass(frozen=True)
class Routine:
    """A compiled function. Its `handle` is valid while the routine, and so `owner`, lives.

    `expressions` are its inputs and its outputs, if it was compiled from such.
    """

    handle: Handle
    owner: object
    keeper: Keeper | None = None
    expressions: tuple[Sequence[Expr], Sequence[Expr]] | None = None

    @cached_property
    def abreast(self) -> "Routine":
        """The same function for several points at once, as `vectorised.py` makes it; `NO_HANDLE` if it cannot."""
        if self.expressions is None or (made := vectorised(*self.expressions)) is None:
            return Routine(NO_HANDLE, None)
        return Routine((made[0], 0, self.handle[OWN_INPUTS], self.handle[OUTPUTS]), made[1])

    def __call__(self, inputs: Array) -> Array:
        """Evaluate at `inputs`, of shape (..., width)."""
        rows = np.array(inputs, dtype=float, order="C").reshape(-1, inputs.shape[-1])
        out = np.empty((len(rows), self.handle[OUTPUTS]))
        evaluate_rows(self.handle, out, rows)
        if self.keeper is not None:
            self.keeper.raise_failure()
        return out.reshape(*inputs.shape[:-1], self.handle[OUTPUTS])


def python_routine(evaluate: Callable[[Array], Array], counts: tuple[int, int, int], keeper: Keeper) -> Routine:
    """Wrap a function of one vector. `counts` are those of its inputs, the model's own inputs, and its outputs."""
    read: Any = ctypes.c_double * counts[0]
    written: Any = ctypes.c_double * counts[2]
    quiet = np.errstate(all="ignore")(evaluate)

    def callback(out: int, inputs: int, _: int) -> None:
        result = np.frombuffer(written.from_address(out))
        try:
            spend(_CALLBACK_WORK)
            result[:] = quiet(np.frombuffer(read.from_address(inputs))) if keeper.failure is None else np.nan
        except BaseException as error:
            keeper.failure, result[:] = error, np.nan

    pointer = _CALLBACK(callback)
    return Routine((ctypes.cast(pointer, ctypes.c_void_p).value or 0, 0, *counts[1:]), pointer, keeper)
