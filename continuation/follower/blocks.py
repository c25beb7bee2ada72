"""Samples as rows of arrays, so that compiled code can take many steps in one call."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.jit import allocating, method
from continuation.follower.compiled_corrector import (
    AFTER,
    BEND,
    CORRECTION,
    DECLINE,
    LOOK,
    NOISE,
    ORIENTATION,
    OWN,
    PARITY,
    POINT,
    TANGENT,
    TESTS,
    TURN,
    VECTORS,
    WEIGHTS,
    correct,
)
from continuation.follower.corrector import step_tolerance
from continuation.follower.curve import Sample
from continuation.follower.strides import LEAD, LEVEL, STEP, Trial, assess, stride


class Block(NamedTuple):
    """Consecutive samples in one `frame`, along the first axis of each array."""

    vectors: Array
    walls: Array
    spectra: Array
    scalars: Array
    frame: Any

    def rows(self, which: slice) -> "Block":
        """Return some of the samples."""
        return Block(self.vectors[which], self.walls[which], self.spectra[which], self.scalars[which], self.frame)


def columns(samples: Sequence[Sample | Block]) -> tuple[Array, Array, Array]:
    """Return the unknowns, the spectrum and the noise of every solution, as rows."""
    parts = [
        (each.vectors[:, POINT], each.spectra, each.scalars[:, NOISE])
        if isinstance(each, Block)
        else (each.u[None], each.spectrum[None], [each.noise])
        for each in samples
    ]
    u, spectra, noise = map(np.concatenate, zip(*parts))
    return u, spectra, noise


class _Rows(NamedTuple):
    """The compiled `Stepper`. `cursor` holds the row of its origin; there are so many `tests`, and walls of the
    `box`. The tolerance of a step that `is_ordinary` depends on its length.
    """

    problem: Any
    vectors: Array
    walls: Array
    spectra: Array
    scalars: Array
    cursor: Array
    tests: int
    box: int
    lead: int
    level: float
    tolerance: float
    is_ordinary: bool


@method(_Rows, "attempt")
def _attempt(rows: _Rows, step: float) -> Trial:
    k = rows.cursor[0]
    old, new, before, after = rows.vectors[k], rows.vectors[k + 1], rows.scalars[k], rows.scalars[k + 1]
    tolerance = step_tolerance(rows.tolerance, step) if rows.is_ordinary else rows.tolerance
    if not correct(rows.problem, old, step, tolerance, new, rows.walls[k + 1], rows.spectra[k + 1], after):
        after[CORRECTION] = math.inf
        return Trial(math.inf, math.inf, False, False, False, False, False)
    crossed, landed, reach = assess(
        old[TESTS], new[TESTS][: rows.tests], before[NOISE], after[NOISE], rows.walls[k], rows.walls[k + 1], rows.box
    )
    passes = (old[POINT, rows.lead] - rows.level) * (new[POINT, rows.lead] - rows.level) <= 0
    flipped = after[ORIENTATION] != before[ORIENTATION] or after[PARITY] != before[PARITY]
    declined = after[LOOK] == DECLINE or passes
    return Trial(after[TURN], reach, crossed, landed, flipped, not after[NOISE] < math.inf, declined)


@method(_Rows, "accept")
def _accept(rows: _Rows) -> bool:
    rows.cursor[0] += 1
    return bool(rows.scalars[rows.cursor[0], LOOK] != 0.0 or rows.cursor[0] + 1 == rows.scalars.shape[0])


@allocating
def fill(problem: Any, arrays: Any, tests: int, box: int, pace: Array, tolerance: float) -> tuple[int, int]:
    """Take a stride from the first row of a block's `arrays`; or, if the `pace` is only a step, that step.

    Return the stop and the count.
    """
    (vectors, walls, spectra, scalars), is_stride = arrays, pace.size > 1
    lead, level, cursor = int(pace[LEAD]) if is_stride else 0, pace[LEVEL] if is_stride else 0.0, np.zeros(1, np.int64)
    rows = _Rows(problem, vectors, walls, spectra, scalars, cursor, tests, box, lead, level, tolerance, is_stride)
    if not is_stride:
        rows.attempt(pace[STEP])  # type: ignore[attr-defined]
        return 0, 0
    return stride(rows, pace), rows.cursor[0]  # type: ignore[arg-type]


class Strider(ABC):
    """Calls a problem's kernel round `fill`. The counts are those of one sample."""

    #: If a stride has at most so many steps, each becomes a sample. Otherwise they stay in their block.
    most_steps: int | None = None

    def __init__(self, walls: int, spectrum: int, tests: int, tolerance: float) -> None:
        self.walls, self.spectrum, self.tests, self.tolerance = walls, spectrum, tests, tolerance

    @abstractmethod
    def run(self, block: Block, pace: Array, tolerance: float) -> tuple[int, int]:
        """Do `fill`."""

    def own_scalars(self, frame: Any) -> int:
        """Return the number of a sample's own scalars."""
        return 0

    def data(self, block: Block, row: int) -> Any:
        """Return the `data` of a sample. By default it tells whether the frame needs a review."""
        return (block.scalars[row, LOOK] == AFTER and block.frame is not None) or None

    def _block(self, origin: Sample, rows: int) -> Block:
        vectors = np.empty((rows, VECTORS, len(origin.u)))
        first, scalars = vectors[0], np.empty((rows, OWN + self.own_scalars(origin.frame)))
        first[POINT], first[TANGENT], first[WEIGHTS] = origin.u, origin.tangent, origin.weights
        first[BEND], first[TESTS], scalars[0] = 0.0 if origin.bend is None else origin.bend, 0.0, 0.0
        walls, spectra = np.zeros((rows, self.walls)), np.empty((rows, self.spectrum), complex)
        return Block(vectors, walls, spectra, scalars, origin.frame)

    def advance(self, origin: Sample, step: float, tolerance: float | None) -> Sample | None:
        """Do `Curve.advance`. The noise of a sample that the kernel has declined to judge may be NaN."""
        block = self._block(origin, 2)
        self.run(
            block, np.array([float(step)]), step_tolerance(self.tolerance, step) if tolerance is None else tolerance
        )
        return self.sample(block, 1) if block.scalars[1, CORRECTION] < math.inf else None

    def stride(self, origin: Sample, pace: Array, most: int) -> tuple[int, int, Block]:
        """Take at most `most` steps. Return why they end, their number, and the block, which begins with the origin."""
        block = self._block(origin, min(most, self.most_steps or most) + 1)
        block.vectors[0, TESTS, : self.tests], block.walls[0] = origin.tests, origin.walls
        block.scalars[0, :TURN] = origin.noise, origin.orientation, origin.parity
        return *self.run(block, pace, self.tolerance), block

    def sample(self, block: Block, row: int) -> Sample:
        """Return one row as a sample, which does not keep the block alive."""
        u, tangent, weights, tests, bend = block.vectors[row].copy()
        noise, orientation, parity, turn, correction = block.scalars[row, :LOOK].tolist()
        return Sample(
            u, weights, tests[: self.tests], block.walls[row], noise, block.spectra[row], block.frame,
            self.data(block, row), parity, math.inf, tangent, orientation, turn, correction, bend,
        )  # fmt: skip


class KernelStrider(Strider):
    """The strider of a problem that needs only its `kernel`, which takes a frame before the arguments of `run`."""

    def __init__(
        self, kernel: Callable[..., tuple[int, int]], walls: int, spectrum: int, tests: int, tolerance: float
    ) -> None:
        super().__init__(walls, spectrum, tests, tolerance)
        self._kernel = kernel

    def run(self, block: Block, pace: Array, tolerance: float) -> tuple[int, int]:
        return self._kernel(block.frame, block[:4], pace, tolerance)
