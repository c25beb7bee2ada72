"""SciPy's backward differentiation formulas, as the stiff method for simulating a large system or a Python function.

They need one factorisation where Radau's method needs four, and far fewer calls of the function. LSODA has the faster
loop, but only dense or banded matrices, so a large system gets the class BDF, with a sparse Jacobian.
"""

import warnings
from functools import partial

import numpy as np
import scipy.sparse

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.calls import OUTPUTS, evaluate_rows
from continuation.compiled.field import Field
from continuation.compiled.routine import Routine
from continuation.compiled.system import LARGEST_RUN
from continuation.flows.runner import HUGE, Flight
from continuation.flows.stepper import DENSE_TERMS
from continuation.flows.trajectory import Outcome, Path

# Each step passes through Python, so there is a limit of its own on their number.
_MOST_STEPS = 200_000
# The work of that pass.
_STEP_WORK = 100
# They cannot meet a relative tolerance near the rounding error.
_LEAST_RTOL = 1e-13
# Newton's method has converged at this share of the tolerance. BDF would ask for less than the rounding of a fine grid.
_CONVERGED = 0.03
# Their floor is at least this share of the largest state, or the weight for the error of a zero state could overflow.
_LEAST_FLOOR = 1e-30
# Their dense output is refitted as a polynomial like the explicit method's, at Chebyshev points of the step.
_SAMPLED = (1 - np.cos(np.linspace(0, np.pi, DENSE_TERMS))) / 2
_FIT = np.linalg.inv(np.vander(_SAMPLED, increasing=True))


def by_multistep(field: Field, inputs: Array, end: float, tolerance: float, floor: Array, most: int) -> Flight:
    """Move `inputs` to the time `end`, in at most `most` steps."""
    from scipy.integrate import BDF, LSODA

    n = field.size
    rates, columns = field.linear(), tuple(range(n))

    def at(routine: Routine, t: float, y: Array) -> Array:
        out = np.empty((1, routine.handle[OUTPUTS]))
        inputs[:n], inputs[n] = y, t
        evaluate_rows(routine.handle, out, inputs[None])
        return out[0]

    def jacobian(t: float, y: Array) -> Array | scipy.sparse.csc_array:
        if sparse is None:
            return at(field.linear(columns), t, y)[n:].reshape(n, n)
        inputs[:n], inputs[n] = y, t
        return sparse(inputs)[1]

    sparse = field.sparse(columns) if n > LARGEST_RUN else None
    solver = (LSODA if sparse is None else BDF)(
        partial(at, rates), inputs[n], inputs[:n].copy(), end, jac=jacobian, rtol=max(tolerance, _LEAST_RTOL),
        atol=tolerance * np.maximum(floor, _LEAST_FLOOR * (np.abs(inputs[:n]).max() or 1.0)),
    )  # fmt: skip
    if sparse is not None:
        solver.newton_tol = _CONVERGED
    # Only the part that is written to takes up memory.
    pieces, times, outcome = np.empty((min(most, _MOST_STEPS), DENSE_TERMS, n)), [solver.t], Outcome.STEP_LIMIT
    state = solver.y.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(times) <= len(pieces) and outcome is Outcome.STEP_LIMIT:
            if solver.step() is not None or not np.abs(solver.y).max() < HUGE or solver.t == times[-1]:
                outcome = Outcome.BLOW_UP
                break
            piece = _FIT @ (solver.dense_output()(times[-1] + _SAMPLED * (solver.t - times[-1])).T - state)
            piece[0] += state
            spend(_STEP_WORK + n)
            pieces[len(times) - 1], state = piece, solver.y.copy()
            times.append(solver.t)
            outcome = Outcome.COMPLETED if solver.status == "finished" else outcome
    inputs[:n], inputs[n] = state, times[-1]
    pieces = pieces[: len(times) - 1]
    return Flight(Path(np.array(times), pieces, np.vstack([pieces[:, 0], state])), outcome, True)
