"""The runner of maps, x -> f(x, t). Each iteration is a return, and takes one unit of time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arrays import EPS, Array
from continuation.compiled.calls import ADDRESS, NO_HANDLE, OUTPUTS, Handle, all_finite, call, evaluate
from continuation.compiled.jit import helper, kernel
from continuation.compiled.lanes import LANES
from continuation.compiled.system import System
from continuation.compiled.variational import normalised, variational
from continuation.flows.maps_abreast import iterate_abreast
from continuation.flows.runner import (
    BLOW_UP,
    COMPLETED,
    ELAPSED,
    HUGE,
    MADE,
    OUTCOME,
    STEP_LIMIT,
    STEPS,
    TOLERANCE,
    Flight,
    Limits,
    Returns,
    Runner,
    Runs,
)
from continuation.flows.sections import widen
from continuation.flows.tangents import orthonormalise
from continuation.flows.trajectory import Outcome, Path

# The work of one iteration, for each quantity.
_ITERATION_WORK = 0.01


@helper
def _iterate(
    handle: Handle, weights: Array, turns: Array, point: Array, image: Array, points: Array, growth: Array,
    ranges: Array,
) -> int:  # fmt: skip
    """Iterate `point`, which holds states, tangents, time and parameters, until `points` is full. Return how often."""
    n, m, no_velocity = weights.size, image.size, image[:0]
    for r in range(points.shape[0]):
        call(handle, image, point)
        if not all_finite(image):
            evaluate(handle, image, point)
        size = 0.0
        for i in range(n):
            size += abs(image[i])
        if not size < HUGE:
            return r
        for c in range(growth.shape[1]):
            growth[r, c] = 0.0
        orthonormalise(image, n, weights, no_velocity, growth[r])
        for i in range(n):
            point[i] = points[r, i] = image[i] - (turns[i] * np.rint(image[i] / turns[i]) if turns[i] else 0.0)
            widen(ranges, i, point[i], 1.0)
        for i in range(n, m):
            point[i] = image[i]
        point[m] += 1.0
    return int(points.shape[0])


@kernel
def advance_maps(
    handle: Handle, abreast: Handle, weights: Array, turns: Array, inputs: Array, most: Array, tangents: Array,
    returns: Any,
) -> None:  # fmt: skip
    """Do `Runner.advance`. `returns` holds the fields of `Returns`, and angles with `turns` are kept near zero."""
    points, times, growth, ranges, tallies = returns
    n, m = weights.size, handle[OUTPUTS]
    tile, image, begun = np.empty((LANES, m + inputs.shape[1] - n)), np.empty(m), np.zeros(LANES, np.int64)
    for first in range(0, inputs.shape[0], LANES):
        last, shortest = min(first + LANES, inputs.shape[0]), points.shape[1]
        for run in range(first, last):
            shortest = int(min(shortest, most[run]))
            for j in range(tile.shape[1]):
                entry = (
                    inputs[run, j] if j < n else tangents[run, j // n - 1, j % n] if j < m else inputs[run, j - m + n]
                )
                tile[run - first, j] = entry
        if abreast[ADDRESS]:
            iterate_abreast(
                abreast, weights, turns, tile[: last - first], shortest, points[first:last], growth[first:last],
                ranges[first:last], begun,
            )  # fmt: skip
        for run in range(first, last):
            # The rows of `ranges` share cache lines with those of other threads, so each step writes to a copy.
            point, made, own_range = tile[run - first], begun[run - first], ranges[run].copy()
            count = int(min(most[run], points.shape[1]))
            made += _iterate(
                handle, weights, turns, point, image, points[run, made:count], growth[run, made:], own_range
            )
            outcome = BLOW_UP if made < count else STEP_LIMIT if count < points.shape[1] else COMPLETED
            for r in range(made):
                times[run, r] = r + 1.0
            for k in range(made * growth.shape[2], shortest * growth.shape[2]):
                growth[run, k // growth.shape[2], k % growth.shape[2]] = 0.0
            for i in range(own_range.size):
                ranges[run, i // n, i % n] = own_range[i // n, i % n]
            for i in range(n):
                inputs[run, i] = point[i]
            for i in range(n, m):
                tangents[run, i // n - 1, i % n] = point[i]
            inputs[run, n], tally = point[m], tallies[run]
            tally[MADE], tally[STEPS], tally[ELAPSED], tally[OUTCOME] = made, made, made, outcome


class MapRunner(Runner):
    """Iterates a map. The tolerance is only the distance at which points count as equal."""

    is_discrete = True
    lost_digits = EPS

    def __init__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> None:
        super().__init__(system, tolerance=tolerance, hold=hold, way=way)
        self.is_autonomous = False

    def step_work(self, k: int, steps: float = 1.0, stiff: float = 0.0) -> float:
        return steps * _ITERATION_WORK * (self.n * (1 + k) + 2)

    def _job(self, runs: Runs, k: int, abreast: bool) -> Callable[[Runs, Limits, Array, Returns], None]:
        routine, weights, turns = variational(self.field, k), 1 / self.system.scale, self.system.angles.turns
        # Only a single tangent is kept at unit length within a tile. With none to keep, any number can be carried.
        tiles = {0: routine.abreast.handle} if abreast else {}
        tiles |= {1: normalised(self.field).handle} if abreast and k == 1 else {}
        return lambda part, limits, tangents, returns: advance_maps(
            routine.handle, tiles.get(returns.growth.shape[2], NO_HANDLE), weights, turns, part.inputs, limits.steps,
            tangents, returns.arrays(),
        )  # fmt: skip

    def path(self, run: Runs, end: float, most: int) -> Flight:
        """Angles are not wrapped, so that the iterates are those of the map as it is written."""
        n, first = self.n, run.inputs[0].copy()
        count = math.ceil(min(end - first[n], most))
        returns, no_turns = Returns.blank(run.inputs[:, :n], count, n, 0), np.zeros(n)
        advance_maps(
            self.field.linear().handle, NO_HANDLE, 1 / self.system.scale, no_turns, run.inputs,
            np.array([float(count)]), np.empty((1, 0, n)), returns.arrays(),
        )  # fmt: skip
        made = int(returns.tallies[0, MADE])
        outcome = (
            Outcome.BLOW_UP if made < count else Outcome.STEP_LIMIT if count < end - first[n] else Outcome.COMPLETED
        )
        return Flight(Path.of_iterates(np.vstack([first[:n], returns.points[0, :made]]), first[n]), outcome, False)
