"""Pseudo-arclength continuation with adaptive steps, in one direction, for any curve.

The loop of ordinary steps is in `strides.py`. Here is what it stops for: events, reviews, corners and ends.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.arrays import Array
from continuation.compiled.jit import kernel
from continuation.follower.blocks import Block, Strider
from continuation.follower.compiled_corrector import POINT
from continuation.follower.corners import at_corner, meets_jump, round_corner
from continuation.follower.curve import PRECISE, Curve, Ending, Found, Halt, Obstacle, Sample
from continuation.follower.location import UnresolvedError
from continuation.follower.passage import at_wall, resolve
from continuation.follower.stalls import why_stalled
from continuation.follower.strides import (
    CROSSED,
    DECLINED,
    FAILED,
    LAST_REACH,
    LEVEL,
    LIMIT,
    MOST_TURN,
    REACH,
    RESIDUAL,
    REVIEW,
    ROUGH,
    STALLED,
    STEP,
    STRETCHES,
    Trial,
    assess,
    cut_unresolved,
    lengthen,
    new_pace,
    stride,
)

# A branch with more points than this, at the usual step, is winding without end.
MAX_SAMPLES = 20_000
# The first step, at most, and in resolutions: short, because nothing is yet known of how fast the tests move.
_FIRST_STEP, _FIRST_RESOLUTIONS = 1e-3, 100
# A compiled stride has at least the first number of steps, and at most the second share of those so far, so that a long
# branch needs few returns to Python and yet is never far from a look at the clock.
_LEAST_STRIDE, _STRIDE_SHARE = 48, 0.5
# A leap over a blurred branch point is tried while its distance is above this share of the blur, and a multiplier is
# this near to one. It goes so many times that distance and the blur, and may turn so much more than a step may.
_LEAP_FROM, _LEAP_MULTIPLIER, _LEAP_REACHES, _LEAP_BLURS, _LEAP_TURN = 0.003, 0.3, 6, 2, 1.5
# On the side branch of a pitchfork the test function falls as the square of the distance, so its reach is half of that.
_MIRROR = 4.3
# A stalled curve has met a wall that is this near, and nearer than it was so many samples ago.
_AT_WALL, _LOOK_BACK = 1e-6, 8
# The first step of a search for a point near by, in resolutions; no whole number, lest it land on that point.
_SEARCH_STEP = 7.3
# A test function has a sure sign at this many times its noise; a start without one moves on by so many resolutions.
_SIGNED, _STEP_OFF = 10, 5


@dataclass
class Track:
    """What the follower has found so far. `marks` holds the special points by their position in `samples`.

    Of a compiled stride only the last step becomes a sample. The others are in `blocks`, under that one's position.
    """

    samples: list[Sample]
    marks: dict[int, Found] = field(default_factory=dict)
    ending: Ending | None = None
    blocks: dict[int, Block] = field(default_factory=dict)
    _in_blocks: int = 0

    @property
    def steps(self) -> int:
        """The number of solutions so far."""
        return len(self.samples) + self._in_blocks

    def add_stride(self, block: Block, last: Sample) -> None:
        """Append the steps of a compiled stride."""
        if count := len(block.scalars):
            self.blocks[len(self.samples)], self._in_blocks = block, self._in_blocks + count
        self.samples.append(last)

    def add(self, sample: Sample, found: Found | None = None) -> None:
        """Append a sample, unless it is the last one again."""
        if sample is not self.samples[-1]:
            self.samples.append(sample)
        if found is not None:
            self.marks[len(self.samples) - 1] = found

    def cut(self, count: int) -> None:
        """Keep only the first `count` samples."""
        del self.samples[count:]
        self.marks = {i: found for i, found in self.marks.items() if i < count}

    def end(self, ending: Ending) -> None:
        """Close the track."""
        self.add(ending.sample or self.samples[-1], ending.found)
        self.ending = ending


class _SampleStepper:
    """The `Stepper` of any curve. It takes one step at a time, since each needs a review."""

    def __init__(self, curve: Curve, origin: Sample) -> None:
        self.curve, self.origin, self.new = curve, origin, origin

    def attempt(self, step: float) -> Trial:
        origin, new = self.origin, self.curve.advance(self.origin, step)
        if new is None or (step > self.curve.control.resolution and _hops(self.curve, np.array([origin.u, new.u]))):
            return FAILED
        self.new = new
        crossed, landed, reach = _assess(
            origin.tests, new.tests, origin.noise, new.noise, origin.walls, new.walls, self.curve.box.count
        )
        flipped = new.orientation != origin.orientation or new.parity != origin.parity
        return Trial(new.turn, reach, crossed, landed, flipped, not new.noise < math.inf, False)

    def accept(self) -> bool:
        return True


_assess = kernel(assess)


def _hops(curve: Curve, points: Array) -> list[int]:
    """Return the steps between rows of `points` that change sides."""
    sides = curve.sides(points)
    return list(np.flatnonzero((sides[:-1] * sides[1:] < 0).any(axis=1)).tolist()) if sides.size else []


class Follower:
    """Walks from `start` along its tangent. Iterating takes a stride at a time and yields the growing track.

    No stride passes the `level` of the unknown `lead`, unless it is a single step. Without a level, each is one.
    """

    def __init__(
        self, curve: Curve, start: Sample, step: float | None = None, max_step: float | None = None, *,
        lead: int = -1, level: float = math.nan,
    ) -> None:  # fmt: skip
        self.curve, self.control, self.origin = curve, curve.control, start
        max_step = max_step or self.control.max_step
        first = step or min(_FIRST_STEP, _FIRST_RESOLUTIONS * self.control.resolution)
        self.pace = new_pace(self.control, max_step, min(first, max_step, start.limit), lead, level)
        self.most_samples = int(MAX_SAMPLES * max(1.0, self.control.max_step / max_step))
        self.track = Track([start])

    def __iter__(self) -> Iterator[Track]:
        track, pace = self.track, self.pace
        while track.ending is None:
            self._take_stride()
            if track.ending is None:
                origin = self.curve.review(track.samples)
                if isinstance(origin, Ending):
                    track.end(origin)
                elif track.steps > self.most_samples:
                    self._give_up(f"stopped after {self.most_samples:,} steps", "narrow the range or the domain")
                else:
                    self.origin, pace[STEP] = origin, min(pace[STEP], origin.limit)
            yield track

    def _take_stride(self) -> None:
        curve, pace = self.curve, self.pace
        if pace[REACH] < self.control.blur and self._leap():
            return None
        pace[STRETCHES], strider = 0, None if math.isnan(pace[LEVEL]) else curve.strider(self.origin)
        while True:
            pace[LIMIT], pace[RESIDUAL] = self.origin.limit, self.origin.residual
            if strider is None:
                stepper = _SampleStepper(curve, self.origin)
                stop, new = stride(stepper, pace), stepper.new
                if stop == REVIEW:
                    self.track.samples.append(new)
            else:
                stop, new = self._compiled_stride(strider)
            if stop == REVIEW:
                return None
            if stop == STALLED:
                return self._stall()
            if stop == ROUGH:
                self.origin = curve.advance(self.origin, 0.0, PRECISE) or self.origin
            elif stop == CROSSED:
                try:
                    self._pass(new, pace[STEP])
                except UnresolvedError:
                    cut_unresolved(pace)
                else:
                    return self._accept(new, pace[LAST_REACH])
            strider = None

    def _compiled_stride(self, strider: Strider) -> tuple[int, Sample]:
        """Add the steps that compiled code takes. Return why it stopped, and the step that it last tried."""
        track = self.track
        most = max(_LEAST_STRIDE, int(_STRIDE_SHARE * track.steps))
        pace = np.array(self.pace)
        stop, count, block = strider.stride(self.origin, pace, most)
        if hops := _hops(self.curve, block.vectors[: count + 1 + (stop == CROSSED), POINT]):
            # The stride is taken again up to that step, which is left to Python.
            stop, count, pace = DECLINED, hops[0], np.array(self.pace)
            if count:
                strider.stride(self.origin, pace, count)
        self.pace[:] = pace.tolist()
        if count and strider.most_steps:
            track.samples += [strider.sample(block, row) for row in range(1, count + 1)]
        elif count:
            track.add_stride(block.rows(slice(1, count)), strider.sample(block, count))
        self.origin = track.samples[-1] if count else self.origin
        return stop, strider.sample(block, count + 1) if stop == CROSSED else self.origin

    def _leap(self) -> bool:
        """Look well past the test function that is about to vanish, and go there if a branch point lies between.

        Creeping up to it would lead into the gap that the discretisation opens there, and so onto the other branch.
        """
        control, origin, reach = self.control, self.origin, self.pace[REACH]
        if reach < _LEAP_FROM * control.blur or np.abs(origin.spectrum - control.neutral).min() > _LEAP_MULTIPLIER:
            return False
        # A narrow pitchfork turns too sharply for the long leap. The short one lands on the mirror image of the origin.
        return any(map(self._leap_by, (max(_LEAP_REACHES * reach, _LEAP_BLURS * control.blur), _MIRROR * reach)))

    def _leap_by(self, step: float) -> bool:
        control, origin = self.control, self.origin
        new = self.curve.advance(origin, step) if step < origin.limit else None
        most_turn = _LEAP_TURN * MOST_TURN * control.target_turn
        if new is None or new.turn > most_turn or new.orientation == origin.orientation:
            return False
        try:
            self._pass(new, step)
        except UnresolvedError:
            return False
        self.pace[STEP] = step
        self._accept(new, math.inf)
        return True

    def _pass(self, new: Sample, step: float) -> None:
        stops, ending = resolve(self.curve, self.origin, new, step)
        for sample, found in stops:
            self.track.add(sample, found)
        if ending is not None:
            if ending.sample is self.origin:
                ending = ending._replace(sample=None)
            self.track.end(ending)

    def _accept(self, new: Sample, reach: float) -> None:
        if self.track.ending is None:
            self.track.samples.append(new)
        lengthen(self.pace, new.turn, reach)

    def _stall(self) -> None:
        """No step succeeds: the curve meets a wall beyond which G is undefined, has a corner, or is lost."""
        curve, origin, samples = self.curve, self.origin, self.track.samples
        earlier = samples[max(0, len(samples) - _LOOK_BACK)]
        approached = np.flatnonzero((origin.walls < _AT_WALL) & (origin.walls < earlier.walls))
        if len(approached):
            wall = int(approached[np.argmin(origin.walls[approached])])
            self.track.end(at_wall(curve, samples[-1], wall, abs(origin.walls[wall]) / origin.weights[-1]))
        elif (ending := curve.explain(Halt(Obstacle.UNKNOWN, samples))) is not None:
            self.track.end(ending)
        elif self.control.has_corners and (beyond := round_corner(curve, origin)) is not None:
            turned = origin.tangent[-1] * beyond.tangent[-1] < 0
            if self.control.tests_are_stability and (turned or ((origin.tests > 0) != (beyond.tests > 0)).any()):
                self.track.add(samples[-1], at_corner(curve, origin).found)
            self.track.add(beyond)
            self.pace[STEP], self.pace[REACH] = self.control.resolution, math.inf
        elif self.control.has_corners and meets_jump(curve, origin):
            self.track.end(at_corner(curve, origin))
        else:
            self._give_up(*why_stalled(curve, origin))

    def _give_up(self, what: str, remedy: str) -> None:
        self.track.end(Ending(f"{what} at {self.curve.box.where(self.track.samples[-1].u)}; {remedy}", complete=False))


def nearest_point(curve: Curve, start: Sample | None, kinds: Collection[str], steps: int = 40) -> Found | None:
    """Walk both ways from `start`, by turns, and return the first special point of one of these `kinds`."""
    if start is None:
        return None
    control = curve.control
    if not (np.abs(start.tests) > _SIGNED * start.noise).all():
        start = curve.advance(start, _STEP_OFF * control.resolution) or start
    start = replace(start, limit=math.inf) if start.limit < control.first_step else start
    walks = [iter(Follower(curve, sample, _SEARCH_STEP * control.resolution)) for sample in (start, start.reversed())]
    for _ in range(steps):
        for walk in walks:
            track = next(walk, None)
            for found in track.marks.values() if track else ():
                if found.point.kind in kinds:
                    return found
    return None
