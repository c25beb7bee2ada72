"""Pseudo-arclength continuation with adaptive steps, in one direction, for any problem."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.arrays import Array
from continuation.compiled.jit import kernel
from continuation.diagram.kinds import Kind
from continuation.follow.location import UnresolvedError
from continuation.follow.passage import WALL_SLACK, resolve
from continuation.follow.problem import PRECISE, Ending, Found, Problem, Sample

MIN_STEP = 1e-11
MAX_SAMPLES = 20_000
# A step that turns this many times more than the target may have jumped to another branch.
_MOST_TURN = 3.0
# A step may go this far past the place where a margin is expected to vanish. Below two, it cannot pass a dip
# shaped like a parabola, in which two special points would cancel.
_OVERREACH = 1.5


@dataclass
class Track:
    """What the follower has found so far. `marks` holds the special points by their position in `samples`."""

    samples: list[Sample]
    marks: dict[int, Found] = field(default_factory=dict)
    ending: Ending | None = None

    def add(self, sample: Sample, found: Found | None = None) -> None:
        """Append a sample, unless it is the last one again."""
        if sample is not self.samples[-1]:
            self.samples.append(sample)
        if found is not None:
            self.marks[len(self.samples) - 1] = found

    def end(self, ending: Ending) -> None:
        """Close the track."""
        self.add(ending.sample or self.samples[-1], ending.found)
        self.ending = ending


@kernel
def _assess(
    old: Array, new: Array, old_noise: float, noise: float, old_walls: Array, walls: Array, box: int
) -> tuple[bool, bool, float]:
    """Compare the margins and walls at both ends of a step.

    Return whether anything was crossed; whether a margin has just lost its sign; and the distance, in steps, at which
    the first margin, or wall beyond the `box`, would vanish at its present rate.
    """
    crossed, landed, reach = False, False, math.inf
    for i in range(new.size):
        a, b = abs(old[i]), abs(new[i])
        if a > old_noise:
            if not b > noise:
                landed = True
            elif old[i] * new[i] < 0:
                crossed = True
            elif a - b > noise:
                reach = min(reach, b / (a - b))
    for i in range(walls.size):
        if walls[i] < -WALL_SLACK:
            crossed = True
        elif i >= box and old_walls[i] > walls[i] > 0:
            reach = min(reach, walls[i] / (old_walls[i] - walls[i]))
    return crossed, landed, reach


class Follower:
    """Walks from `start` along its tangent. Iterating takes one step at a time and yields the growing track."""

    def __init__(
        self, problem: Problem, start: Sample, step: float | None = None, max_step: float | None = None
    ) -> None:
        self.problem, self.origin = problem, start
        self.max_step = max_step or problem.max_step
        # The first step is short because nothing is yet known of how fast the margins move.
        self.step = min(step or min(1e-3, 100 * problem.resolution), self.max_step, start.limit)
        self.most_samples = int(MAX_SAMPLES * max(1.0, problem.max_step / self.max_step))
        self.reach = math.inf
        self.track = Track([start])

    def __iter__(self) -> Iterator[Track]:
        track, problem = self.track, self.problem
        while track.ending is None:
            self._take_step()
            if track.ending is None:
                origin = problem.review(track.samples)
                if isinstance(origin, Ending):
                    track.end(origin)
                elif len(track.samples) > self.most_samples:
                    self._give_up(f"stopped after {self.most_samples:,} steps", "narrow the range or the domain")
                else:
                    self.origin = origin
                    if origin.limit < self.step:
                        self.step = origin.limit
            yield track

    def _take_step(self) -> None:
        problem, origin, step = self.problem, self.origin, self.step
        if self.reach < problem.blur and self._leap():
            return None
        stretches = 0
        while step >= MIN_STEP:
            new = problem.advance(origin, step)
            if new is None or new.turn > _MOST_TURN * problem.target_turn:
                step *= 0.4
                if PRECISE < origin.residual > 1e-3 * step:
                    self.origin = origin = problem.advance(origin, 0.0, PRECISE) or origin
                continue
            crossed, landed, reach = _assess(
                origin.margins, new.margins, origin.noise, new.noise, origin.walls, new.walls, problem.box.count
            )
            if landed and not crossed and stretches < 3 and new.noise < math.inf:
                # A sample on the boundary has no side; step over it or, if that is too far, stop short.
                longer = step * (1.2 + stretches)
                stretches, step = (stretches + 1, longer) if longer < origin.limit else (3, 0.6 * step)
            elif crossed or new.orientation != origin.orientation or new.parity != origin.parity:
                try:
                    self._pass(new, step)
                except UnresolvedError:
                    stretches, step = 3, step * 0.45
                else:
                    return self._accept(new, step, reach)
            elif step > self.reach and step > problem.resolution and not landed:
                step *= 0.5  # A crossing was due and did not come: two may have cancelled.
            else:
                return self._accept(new, step, reach)
        return self._stall()

    def _leap(self) -> bool:
        """Look well past the margin that is about to vanish, and go there if a branch point lies between.

        Creeping up to it would lead into the gap that the discretisation opens there, and so onto the other branch.
        """
        problem, origin = self.problem, self.origin
        if self.reach < 0.03 * problem.blur or np.abs(origin.spectrum - 1).min() > 0.3:
            return False
        step = max(6 * self.reach, 2 * problem.blur)
        new = problem.advance(origin, step) if step < origin.limit else None
        if new is None or new.turn > 1.5 * _MOST_TURN * problem.target_turn or new.orientation == origin.orientation:
            return False
        try:
            self._pass(new, step)
        except UnresolvedError:
            return False
        self._accept(new, step, math.inf)
        return True

    def _pass(self, new: Sample, step: float) -> None:
        stops, ending = resolve(self.problem, self.origin, new, step)
        for between, found in stops:
            if between is not None:
                self.track.add(between)
            self.track.add(found.sample, found)
        if ending is not None:
            if ending.sample is self.origin:
                ending = ending._replace(sample=None)
            self.track.end(ending)

    def _accept(self, new: Sample, step: float, reach: float) -> None:
        if self.track.ending is None:
            self.track.samples.append(new)
        problem = self.problem
        self.reach = reach * step
        grown = step * 2.0 if 2.0 * new.turn < problem.target_turn else step * problem.target_turn / new.turn
        self.step = min(grown, self.max_step, max(_OVERREACH * self.reach, problem.resolution))

    def _stall(self) -> None:
        """No step succeeds: the curve meets a wall beyond which G is undefined, has a corner, or is lost."""
        problem, origin = self.problem, self.origin
        earlier = self.track.samples[max(0, len(self.track.samples) - 8)]
        approached = np.flatnonzero((origin.walls < 1e-6) & (origin.walls < earlier.walls))
        if len(approached):
            wall = int(approached[np.argmin(origin.walls[approached])])
            error = abs(origin.walls[wall]) / origin.weights[-1]
            self.track.end(problem.at_wall(self.track.samples[-1], wall, error))
        elif (ending := problem.stalled(self.track.samples)) is not None:
            self.track.end(ending)
        elif problem.has_corners and (beyond := _round_corner(problem, origin)) is not None:
            turned = origin.tangent[-1] * beyond.tangent[-1] < 0
            if problem.margins_are_stability and (turned or ((origin.margins > 0) != (beyond.margins > 0)).any()):
                self._border(origin)
            self.track.add(beyond)
            self.step, self.reach = problem.resolution, math.inf
        elif problem.has_corners and _meets_jump(problem, origin):
            self._border(origin)
            self.track.end(Ending("ends at a discontinuity of the equations"))
        else:
            self._give_up(
                "no step converges", "the equations may be singular or discontinuous there; bound the [domain]"
            )

    def _border(self, origin: Sample) -> None:
        note = "border collision: the solution meets a place where the equations are not smooth"
        point = self.problem.point(origin, Kind.GRAZING, 100 * MIN_STEP / origin.weights[-1], note=note)
        self.track.add(self.track.samples[-1], Found(point, self.problem, origin))

    def _give_up(self, what: str, remedy: str) -> None:
        self.track.end(Ending(f"{what} at {self.problem.where(self.track.samples[-1])}; {remedy}", complete=False))


def _meets_jump(problem: Problem, origin: Sample) -> bool:
    """Tell whether G is zero just behind the origin but far from it just ahead, however near."""
    behind, near, far = (problem.advance(origin, k * MIN_STEP, math.inf) for k in (-1e3, 1e2, 1e3))
    if behind is None or near is None or far is None:
        return False
    return behind.residual < 1e-9 and near.residual > 1e-5 and math.isclose(near.residual, far.residual, rel_tol=0.01)


def _round_corner(problem: Problem, origin: Sample) -> Sample | None:
    """Look just past a kink for the piece of the curve that leaves it."""
    past = problem.advance(origin, 1e3 * MIN_STEP, math.inf)
    if past is None:
        return None
    straight = origin.length(past.tangent - origin.tangent) < 1e-4
    if straight and origin.length(past.u - origin.u) and np.allclose(past.margins, origin.margins, rtol=1e-3, atol=0):
        return None
    for direction in (past.tangent, -past.tangent):
        beyond = problem.advance(origin.aimed(direction), 1e-6, PRECISE)
        if beyond is None or beyond.turn > 0.05 or beyond.walls.min() < -WALL_SLACK:
            continue
        if origin.length(beyond.tangent + origin.tangent) > 1e-3:
            return beyond
    return None


def nearest_point(problem: Problem, start: Sample | None, kinds: Collection[str], steps: int = 40) -> Found | None:
    """Walk both ways from `start`, by turns, and return the first special point of one of these `kinds`."""
    if start is None:
        return None
    if not (np.abs(start.margins) > 10 * start.noise).all():
        start = problem.advance(start, 5 * problem.resolution) or start
    start = replace(start, limit=math.inf) if start.limit < problem.first_step else start
    walks = [iter(Follower(problem, sample, 7.3 * problem.resolution)) for sample in (start, start.reversed())]
    for _ in range(steps):
        for walk in walks:
            track = next(walk, None)
            for found in track.marks.values() if track else ():
                if found.point.kind in kinds:
                    return found
    return None
