"""The choice between the explicit and the stiff method, made step by step.

Now and then one stiff step is tried, so much longer than the explicit ones that it would pay. If it meets the
tolerance, the stiff method goes on until its steps are so short that the explicit one would be stable with them.
"""

import math

from continuation.arrays import Array
from continuation.compiled.calls import ADDRESS, Handle
from continuation.compiled.jit import apart, inlined
from continuation.compiled.pacing import longest_step
from continuation.flows.abreast import ERROR, FACTOR, SIZE, Tile, offer, take_ends
from continuation.flows.stepper import DENSE, is_negligible, step, stiffness
from continuation.flows.stiff import Implicit, stiff_step

#: Entries of a run's `method`: the size of its next step, which is zero before the first; whether that step is stiff;
#: the explicit steps since the last trial of the stiff method; the number of trials that have failed in a row;
#: the excess of the recent steps that were limited by stability over the others; and the attempts in a tile that have
#: been rejected in a row.
STEP_SIZE, IS_STIFF, SINCE_TRIAL, FAILED_TRIALS, LIMITED_STEPS, REJECTIONS, METHOD_SIZE = range(7)
#: How a step was taken: by the explicit method; by the stiff one; in a tile, which holds its stages; or not yet.
EXPLICIT, STIFF, ABREAST, REJECTED = range(4)

# A trial costs about ten explicit steps, so waiting for this many bounds the waste at a fifth.
_FIRST_WAIT = 48
# The wait doubles with each failure, up to so many times. The waste is then below one per cent.
_MOST_DOUBLINGS = 5
# A stiff step of a small system costs about this many explicit ones.
_STIFF_COST = 8.0
# Its Jacobian and its factors add this much for each state; those of most large models stay sparse.
_COST_PER_STATE = 0.2
# A stiff step is tried this often, which shrinks it by some twenty decades.
_ATTEMPTS = 30
# After this many rejections in a tile, a run steps by itself, with the care that a breakdown needs.
_MOST_REJECTIONS = 3
# The explicit method is stable up to h |eigenvalue| = 6.4; steps beyond this are limited by stability, not accuracy.
_STABILITY_LIMITED = 4.0


@inlined
def _is_trial_due(method: Array, left: float) -> bool:
    wait = _FIRST_WAIT << int(min(method[FAILED_TRIALS], _MOST_DOUBLINGS))
    return bool(method[SINCE_TRIAL] >= wait and abs(left) > wait * method[STEP_SIZE])


@inlined
def _paced(pacer: Handle, inputs: Array, work: Array, t: float, left: float) -> float:
    return math.copysign(min(abs(left), longest_step(pacer, inputs[work.shape[1] :], t, work[DENSE])), left)


@inlined
def offer_step(
    tile: Tile, lane: int, pacer: Handle, inputs: Array, work: Array, t: float, left: float, floor: Array,
    has_stiff: bool, method: Array,
) -> None:  # fmt: skip
    """Offer the step that `take_step` will be asked for to a tile, unless it is one that a run must take by itself."""
    is_alone = method[IS_STIFF] or method[REJECTIONS] >= _MOST_REJECTIONS or (has_stiff and _is_trial_due(method, left))
    if tile.handle[ADDRESS] and not is_alone:
        h = math.copysign(min(method[STEP_SIZE], abs(_paced(pacer, inputs, work, t, left))), left)
        offer(tile, lane, inputs, work, floor, t, h)


@inlined
def take_step(
    handle: Handle, pacer: Handle, inputs: Array, work: Array, t: float, left: float, tolerance: float, floor: Array,
    implicit: Implicit, blocks: int, method: Array, tile: Tile, lane: int,
) -> tuple[float, int]:  # fmt: skip
    """Step from `work[NEW]` by at most the signed time `left`, as `stepper.step` and `stiff.stiff_step` describe.

    The `pacer` keeps the step from passing over a pulse. If the step was offered, it is taken from its lane.
    Return the size taken, which is zero if the solution has broken down, and how it was taken. A stiff step
    leaves its dense output in `work`. If the `implicit` arrays are empty, all steps are explicit, and IS_STIFF tells
    the caller when a stiff method of its own would pay.
    """
    h, taken, tile.steps[SIZE, lane] = method[STEP_SIZE], tile.steps[SIZE, lane], 0.0
    error = tile.steps[ERROR, lane] if taken != 0.0 else math.nan
    if math.isnan(error):
        return _step_alone(handle, pacer, inputs, work, t, left, tolerance, floor, implicit, blocks, method)
    size = abs(taken) * min(tile.steps[FACTOR, lane], 1.0 if method[REJECTIONS] else math.inf)
    if error > 1.0:
        method[STEP_SIZE], method[REJECTIONS] = size, method[REJECTIONS] + 1.0
        return math.nan, REJECTED
    take_ends(tile, lane, work)
    method[STEP_SIZE], method[REJECTIONS] = max(size, h) if abs(taken) < h else size, 0.0
    method[SINCE_TRIAL] += 1.0
    return (0.0 if abs(taken) == h and is_negligible(work, t, taken) else taken), ABREAST


@apart
def _step_alone(
    handle: Handle, pacer: Handle, inputs: Array, work: Array, t: float, left: float, tolerance: float, floor: Array,
    implicit: Implicit, blocks: int, method: Array,
) -> tuple[float, int]:  # fmt: skip
    h, n, method[REJECTIONS] = method[STEP_SIZE], implicit.jacobian.shape[0], 0.0
    cost, is_trial = _STIFF_COST + _COST_PER_STATE * n, _is_trial_due(method, left)
    left = _paced(pacer, inputs, work, t, left)
    if n and (is_trial or method[IS_STIFF]):
        size = math.copysign(min(h * cost if is_trial else h, abs(left)), left)
        attempts = 1 if is_trial else _ATTEMPTS
        taken, size, fastest = stiff_step(handle, inputs, work, t, size, tolerance, floor, implicit, blocks, attempts)
        method[SINCE_TRIAL], method[IS_STIFF] = 0.0, 0.0
        method[FAILED_TRIALS] += is_trial
        if taken != 0.0:
            method[STEP_SIZE] = max(abs(size), h) if taken == left else abs(size)
            if method[STEP_SIZE] * fastest > cost:
                method[IS_STIFF], method[FAILED_TRIALS] = 1.0, 0.0
            return (0.0 if taken != left and is_negligible(work, t, taken) else taken), STIFF
    taken, size = step(handle, inputs, work, t, math.copysign(min(h, abs(left)), left), tolerance, floor)
    method[STEP_SIZE] = max(abs(size), h) if taken == left else abs(size)
    method[SINCE_TRIAL] += 1.0
    if not n and is_trial:
        # Without a trial, the evidence is a majority of steps at the limit of stability.
        vote = 1.0 if stiffness(work, floor) > _STABILITY_LIMITED else -1.0
        method[LIMITED_STEPS] = max(0.0, method[LIMITED_STEPS] + vote)
        method[IS_STIFF] = method[LIMITED_STEPS] > _FIRST_WAIT
    return (0.0 if taken != left and is_negligible(work, t, taken) else taken), EXPLICIT
