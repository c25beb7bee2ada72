"""Calling a model's compiled functions from kernels.

A function reaches a kernel as a `Handle` of four integers: the address of
`void f(double *out, const double *inputs, void *data)`, that `data`, how many leading inputs are the model's own
(states, time, parameters), and the number of outputs. So kernels are compiled once for all models.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from continuation.arrays import Array
from continuation.compiled.jit import allocating, helper, kernel

Handle = tuple[int, int, int, int]
#: Places in a `Handle`.
ADDRESS, DATA, OWN_INPUTS, OUTPUTS = range(4)
#: Stands for a function that is not there.
NO_HANDLE: Handle = (0, 0, 0, 0)

# The slopes of the lines along which a limit is taken are multiples of this irrational-looking number, modulo one, so
# that a line is unlikely to stay within the set where the function is 0/0.
_SLOPE_STRIDE = 0.618034
# The relative step to each side of a 0/0. Near eps^(1/3), it balances cancellation against the error of the mean.
_TWO_SIDED_STEP = 1e-5
# The two steps from an input that is zero: so small that x^n log x is negligible, yet low powers do not underflow.
_ONE_SIDED_STEP, _SHORTER_ONE_SIDED_STEP = 1e-30, 1e-40
# Two estimates of a limit agree within this share of it, plus this share of the largest finite output, which allows
# for cancellation where the limit is zero.
_AGREE_RELATIVE, _AGREE_OF_LARGEST = 1e-4, 1e-9
# A limit below this is what the step has left of an exact zero.
_ZERO_LIMIT = 1e-14
# Values on the two sides that differ by more than this share belong to a pole or a jump, whose mean is no limit.
_MOST_JUMP = 1e-2


def _define_call(typing_context: Any, handle: Any, out: Any, inputs: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles, opaque = ir.DoubleType().as_pointer(), ir.IntType(8).as_pointer()
        prototype = ir.FunctionType(ir.VoidType(), [doubles, doubles, opaque])
        function = builder.inttoptr(builder.extract_value(arguments[0], ADDRESS), prototype.as_pointer())
        data = builder.inttoptr(builder.extract_value(arguments[0], DATA), opaque)
        buffers = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)]
        builder.call(function, [*buffers, data])
        return context.get_dummy_value()

    return types.void(handle, out, inputs), generate


call: Any = intrinsic(_define_call)


@helper
def all_finite(values: Array) -> bool:
    """Tell whether a vector holds neither inf nor NaN."""
    total = 0.0
    for i in range(values.size):
        total += values[i] * 0.0
    return total == 0.0


@allocating
def _fill_limits(handle: Handle, out: Array, inputs: Array) -> None:
    """Replace each output that is 0/0 by its limit, if the limits along two different lines agree.

    Attempts 0 and 1 average over both sides of the point. Attempts 2 and 3 come from the positive side of the inputs
    that are zero, for terms such as x^n log x.
    """
    moved, ahead, behind = np.empty(inputs.size), np.empty(out.size), np.empty(out.size)
    first = np.empty(out.size)
    size = 0.0
    for i in range(out.size):
        if math.isfinite(out[i]):
            size = max(size, abs(out[i]))
    for attempt in range(4):
        for side in (1.0, -1.0):
            for j in range(inputs.size):
                slope = 1.0 + (_SLOPE_STRIDE * (j + 1) * (j + 2 + attempt)) % 1.0
                moved[j] = inputs[j]
                if j < handle[OWN_INPUTS] and attempt < 2:
                    moved[j] += side * _TWO_SIDED_STEP * slope * (abs(inputs[j]) if inputs[j] != 0.0 else 1.0)
                elif j < handle[OWN_INPUTS] and inputs[j] == 0.0:
                    moved[j] = slope * (_ONE_SIDED_STEP if attempt == 2 else _SHORTER_ONE_SIDED_STEP)
            call(handle, ahead if side > 0 else behind, moved)
        for i in range(out.size):
            mean = 0.5 * (ahead[i] + behind[i])
            if attempt % 2 == 0:
                first[i] = mean
            elif not math.isfinite(out[i]) and math.isfinite(mean):
                tolerance = _AGREE_RELATIVE * abs(mean) + _AGREE_OF_LARGEST * size + _ZERO_LIMIT
                if abs(mean - first[i]) <= tolerance and abs(ahead[i] - behind[i]) <= _MOST_JUMP * (
                    abs(mean) + size + 1.0
                ):
                    out[i] = mean if abs(mean) > _ZERO_LIMIT else 0.0


@helper
def evaluate(handle: Handle, out: Array, inputs: Array) -> bool:
    """Call a compiled function, filling removable singularities. Return whether every output is finite."""
    call(handle, out, inputs)
    if all_finite(out):
        return True
    if all_finite(inputs):
        _fill_limits(handle, out, inputs)
    return all_finite(out)


@kernel
def evaluate_rows(handle: Handle, out: Array, inputs: Array) -> None:
    """Evaluate at each row of `inputs`, into the rows of `out`."""
    for row in range(inputs.shape[0]):
        evaluate(handle, out[row], inputs[row])
