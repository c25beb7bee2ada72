"""The longest step that cannot pass over a smooth pulse, as a compiled function of the time and the parameters.

For each argument h(t) that `structure/pulses.py` finds, with s^2 = 1 + h^2, the rate |h'|/s + sqrt(|h''|/s) is the
inverse of the time in which h could change by its own size. Steps of that length close in on a pulse geometrically.
"""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import symengine as se

from continuation.arrays import TINY, Array
from continuation.compiled.calls import ADDRESS, NO_HANDLE, Handle, call
from continuation.compiled.field import SymbolicField
from continuation.compiled.jit import helper
from continuation.compiled.routine import Routine
from continuation.models.equations import Equations
from continuation.models.functions import ZERO, Expr, choose
from continuation.models.structure.pulses import steep_arguments

# No step is held below this share of the time, or the steps towards a pole of h would never reach it.
_SHORTEST = 1e-10
_known: WeakKeyDictionary[Equations, dict[int, Routine | None]] = WeakKeyDictionary()


def pacer_of(equations: Equations, way: int = 1) -> Routine | None:
    """Return (t, parameters) -> the inverse of the longest step; None without pulses. With `way` = -1, t is minus the
    time.
    """
    known, time = _known.setdefault(equations, {}), equations.time
    if way not in known:
        arguments = steep_arguments(equations.written_rates, time, equations.moving) if equations.uses_time else []
        known[way] = pacer(equations, [h.xreplace({time: way * time}) for h in arguments])
    return known[way]


def pacer_handle(equations: Equations, way: int = 1) -> Handle:
    """Do `pacer_of`, for a kernel."""
    return routine.handle if (routine := pacer_of(equations, way)) else NO_HANDLE


def pacer(equations: Equations, arguments: Sequence[Expr]) -> Routine | None:
    """Do `pacer_of` for some arguments."""
    if not arguments:
        return None
    inputs, rates = equations.inputs[len(equations.states) :], []
    slopes = [row[0] for row in SymbolicField(arguments, inputs).derivatives([0])]
    bends = [row[0] for row in SymbolicField(slopes, inputs).derivatives([0])]
    for h, slope, bend in zip(arguments, slopes, bends):
        size = se.sqrt(1 + h**2)
        rate = se.Abs(slope) / size + se.sqrt(se.Abs(bend) / size)
        rates.append(choose(se.Lt(rate, se.RealDouble(1 / TINY)), rate, ZERO))
    return SymbolicField([se.Add(*rates)], inputs).linear()


@helper
def longest_step(handle: Handle, inputs: Array, t: float, scratch: Array) -> float:
    """Return the longest step from the time t. `inputs` begin with the place of the time, before the parameters."""
    if not handle[ADDRESS]:
        return math.inf
    inputs[0] = t
    call(handle, scratch, inputs)
    return max(1 / scratch[0], _SHORTEST * abs(t)) if scratch[0] > 0.0 else math.inf


def longest_steps(routine: Routine, inputs: Array) -> Array:
    """Do `longest_step` for rows of the time and the parameters."""
    return np.asarray(np.fmax(1 / np.fmax(routine(inputs)[..., 0], TINY), _SHORTEST * np.abs(inputs[..., 0])))
