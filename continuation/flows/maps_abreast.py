"""Iterating a map for several runs at once, one in each lane of a vector register.

Arrays here have a last axis of `LANES`. A run leaves its lane at the first iterate that is not plainly finite, and
`maps.py` takes it on from there.
"""

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import OUTPUTS, Handle, call
from continuation.compiled.jit import allocating
from continuation.compiled.lanes import LANES
from continuation.flows.runner import HUGE
from continuation.flows.sections import HIGH, INTEGRAL, LOW, RANGE_ROWS


@allocating
def iterate_abreast(
    handle: Handle, weights: Array, turns: Array, starts: Array, count: int, points: Array, growth: Array,
    ranges: Array, made: Array,
) -> None:  # fmt: skip
    """Iterate up to `LANES` rows of `starts` at most `count` times, and write how often into `made`.

    Each row holds the m quantities, the time and the parameters. If `growth` has a column, the function is that of
    `variational.normalised`. The other arrays are those of `Returns`, for these runs.
    """
    n, used, width, has_growth = weights.size, starts.shape[0], starts.shape[1], growth.shape[2]
    m = handle[OUTPUTS] - has_growth
    now, image = np.empty((width + n, LANES)), np.empty((m + 1, LANES))
    own, sizes = np.empty((RANGE_ROWS, n, LANES)), np.empty(LANES)
    for lane in range(LANES):
        row, made[lane] = min(lane, used - 1), count if lane < used else -1
        for j in range(width + n):
            now[j, lane] = starts[row, j] if j < width else weights[j - width]
        for k in range(RANGE_ROWS * n):
            own[k // n, k % n, lane] = ranges[row, k // n, k % n]
    for r in range(count + 1):
        call(handle, image, now)
        for lane in range(LANES):
            sizes[lane] = 0.0
        for i in range(m + has_growth):
            for lane in range(LANES):
                sizes[lane] += abs(image[i, lane])
        for lane in range(used):
            if made[lane] == count and (r == count or not sizes[lane] < HUGE):
                made[lane] = r
                for j in range(m + 1):
                    starts[lane, j] = now[j, lane]
                for k in range(RANGE_ROWS * n):
                    ranges[lane, k // n, k % n] = own[k // n, k % n, lane]
        if r == count:
            return
        for i in range(n):
            turn = turns[i]
            for lane in range(LANES if turn else 0):
                image[i, lane] -= turn * np.rint(image[i, lane] / turn)
            for lane in range(LANES):
                x, low, high = image[i, lane], own[LOW, i, lane], own[HIGH, i, lane]
                own[LOW, i, lane], own[HIGH, i, lane] = x if x < low else low, x if x > high else high
                own[INTEGRAL, i, lane] += x
            for lane in range(used):
                points[lane, r, i] = image[i, lane]
        for lane in range(used * has_growth):
            growth[lane, r, 0] = image[m, lane]
        for i in range(m):
            for lane in range(LANES):
                now[i, lane] = image[i, lane]
        for lane in range(LANES):
            now[m, lane] += 1.0
