"""Cycles for the compiled corrector, which takes several steps on one mesh and one workspace.

A stride returns to Python when the mesh should change, when the family may be nearing an end, or when its multipliers
are doubtful.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.jit import helper, kernel, method, portable
from continuation.follower.blocks import Block, Strider, fill
from continuation.follower.box import CAP
from continuation.follower.compiled_corrector import (
    AFTER,
    BEND,
    DECLINE,
    LOOK,
    NOISE,
    OWN,
    PARITY,
    POINT,
    TANGENT,
    TESTS,
    TURN,
    WEIGHTS,
    normalise,
)
from continuation.follower.curve import StepControl
from continuation.problems.collocation.adaptation import extra_turn, is_logarithm, is_suited
from continuation.problems.collocation.linearisation import (
    RESIDUAL,
    Collocation,
    Condensed,
    Equations,
    newton_step,
    workspace,
)
from continuation.problems.collocation.mesh import GAUSS, GREATEST, LEAST, SUMMARY_ROWS, Mesh, Shape, survey
from continuation.problems.cycles.floquet import plain_multipliers
from continuation.problems.periodic.problem import APPROACHING, MOVING, signals

# A sample's own scalars. Its summary, its density and its stiffness follow them.
_ROUGHNESS, _TOTAL, _AMPLITUDE, _ACCURACY, _SUMMARY = range(OWN, OWN + 5)
# A mesh seldom serves for more steps than this.
_MOST_STEPS = 12
# A shrinking cycle is reviewed once its amplitude is below this many steps, before a step could pass the Hopf point.
_STEPS_TO_REST = 4.0
#: A family is given up when a population falls below this, shortly before it would underflow.
SMALLEST_STATE = 1e-250
# A branch is vertical if the parameter moves by less than this, which is rounding,
_VERTICAL = 1e-13
# in a step longer than this. A shorter step could move as little at an ordinary fold.
_TELLING_STEP = 1e-4
# The least noise of the test functions there, so that a multiplier near one has no side.
_VERTICAL_NOISE = 1e-3


@portable
def least_noise(moved: float, step: float) -> float:
    """Where the parameter stands still, its rounding decides a multiplier near one; a turn there is no fold."""
    return _VERTICAL_NOISE if abs(step) > _TELLING_STEP and abs(moved) < _VERTICAL else 0.0


class _Cycles(NamedTuple):
    """What a compiled step needs. `solves` counts the Newton steps, and `CycleStrider` describes the rest."""

    equations: Equations
    work: Condensed
    solution: Array
    gaps: Array
    box: Array
    rare: Array
    intervals: int
    roughness: float
    target_turn: float
    solves: Array


@method(_Cycles, "solve")
def _solve(f: Any, origin: Array, new: Array, gap: float) -> tuple[float, float]:
    for j in range(new.shape[1]):
        f.work.rows[1, j] = origin[TANGENT, j] * origin[WEIGHTS, j] * origin[WEIGHTS, j]
    f.gaps[0], f.solves[0] = gap, f.solves[0] + 1
    sign = newton_step(f.equations, f.work, new[POINT], f.gaps, f.solution[:0], f.solution[:0], f.solution)
    for j in range(new.shape[1]):
        new[BEND, j], new[TANGENT, j] = f.solution[0, j], f.solution[1, j]
    return sign, f.work.sums[RESIDUAL]


@helper
def _needs_review(f: Any, origin: Array, step: float, new: Array, spectrum: Array, own: Array, summary: Array) -> bool:
    """Tell whether `Cycles.review` could do anything at this cycle."""
    count, is_due = f.work.stiffness.size, False
    for j in range(f.rare.size):
        least, greatest, is_held = summary[LEAST, j], summary[GREATEST, j], f.equations.logarithmic[j]
        is_due |= is_held != is_logarithm(f.rare[j], is_held, least, greatest, f.equations.units[j])
        is_due |= is_held and least < SMALLEST_STATE
    for i in range(spectrum.size):
        is_due |= abs(spectrum[i] - 1) <= APPROACHING
    is_due |= abs(new[POINT, -1] - origin[POINT, -1]) <= MOVING * f.box[CAP, -1]
    is_due |= own[_AMPLITUDE] < _STEPS_TO_REST * abs(step)
    return is_due or not is_suited(count, f.intervals, own[_ROUGHNESS], own[_TOTAL])


@method(_Cycles, "observe")
def _observe(f: Any, origin: Array, step: float, new: Array, walls: Array, spectrum: Array, scalars: Array) -> float:
    n, count, edges = f.rare.size, f.work.stiffness.size, f.equations.edges
    widths, summary, first = np.empty(count), np.empty((SUMMARY_ROWS, n)), _SUMMARY + SUMMARY_ROWS * n
    for i in range(count):
        widths[i], scalars[first + count + i] = edges[i + 1] - edges[i], f.work.stiffness[i]
    scalars[_ROUGHNESS], scalars[_TOTAL], scalars[_AMPLITUDE] = survey(
        new[POINT], widths, f.equations.logarithmic, f.box, summary, scalars[first:], new[WEIGHTS], walls
    )
    for k in range(summary.size):
        scalars[_SUMMARY + k] = summary[k // n, k % n]
    normalise(new)
    scalars[TURN] = max(scalars[TURN], extra_turn(scalars[_ROUGHNESS], f.roughness, f.target_turn))
    logs = new[TESTS, : spectrum.size]
    scalars[NOISE], scalars[_ACCURACY] = plain_multipliers(f.equations, f.work, new[POINT], logs, spectrum)
    if math.isnan(scalars[NOISE]):
        scalars[LOOK] = DECLINE
        return math.inf
    scalars[PARITY], least = signals(logs, spectrum)
    scalars[NOISE] = max(scalars[NOISE], least_noise((new[POINT, -1] - origin[POINT, -1]) * new[WEIGHTS, -1], step))
    scalars[LOOK] = AFTER if _needs_review(f, origin, step, new, spectrum, scalars, summary) else 0.0
    return least


@kernel
def _steps(
    fields: Any, inputs: Array, box: Array, rare: Array, intervals: int, roughness: float, target_turn: float,
    solves: Array, arrays: Any, pace: Array, tolerance: float,
) -> tuple[int, int]:  # fmt: skip
    equations, (vectors, walls, spectra, _) = Equations(*fields), arrays
    work = workspace(inputs, rare.size, 2, equations.edges.size - 1, vectors.shape[2])
    solution, gaps = np.empty((2, vectors.shape[2])), np.empty(1)
    problem = _Cycles(equations, work, solution, gaps, box, rare, intervals, roughness, target_turn, solves)
    return fill(problem, arrays, spectra.shape[1], walls.shape[1], pace, tolerance)


class CycleStrider(Strider):
    """Takes the steps of cycles with so many multipliers. A mesh may have to have a fixed number of `intervals`."""

    most_steps = _MOST_STEPS

    def __init__(self, collocation: Collocation, box: Array, count: int, intervals: int, control: StepControl) -> None:
        super().__init__(2 * box.shape[1], count, count, control.tolerance)
        self._collocation, self._box, self._intervals, self._turn = collocation, box, intervals, control.target_turn

    def own_scalars(self, frame: Mesh) -> int:
        return _SUMMARY - OWN + SUMMARY_ROWS * self._collocation.n + 2 * len(frame.widths)

    def run(self, block: Block, pace: Array, tolerance: float) -> tuple[int, int]:
        equations, mesh, solves = self._collocation, block.frame, np.zeros(1)
        fields, system = (
            equations.fields(mesh, GAUSS if equations.scheme is None else equations.scheme),
            equations.system,
        )
        result = _steps(
            fields, system.inputs, self._box, system.rare, self._intervals, mesh.roughness, self._turn, solves,
            block[:4], pace, tolerance,
        )  # fmt: skip
        spend(solves[0] * equations.work_of(mesh))
        return result

    def data(self, block: Block, row: int) -> Shape:
        own, n, count = block.scalars[row].copy(), self._collocation.n, len(block.frame.widths)
        roughness, total, amplitude, accuracy = own[_ROUGHNESS:_SUMMARY].tolist()
        summary, density = own[_SUMMARY : -2 * count].reshape(-1, n), own[-2 * count : -count]
        # However even a rotation is, it is far from any equilibrium.
        return Shape(
            summary, density, roughness, total, amplitude + (block.frame.winding is not None), accuracy, own[-count:]
        )
