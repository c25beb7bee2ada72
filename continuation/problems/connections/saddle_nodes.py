"""Curves of saddle-nodes on cycles: the part of a fold curve on which the centre manifold comes back to the fold.

On the centre manifold c' = a c^2, with c = <p, x - fold>. The orbit that leaves on the side where a c > 0 is followed
by simulation. It closes a cycle if it comes back with a c < 0; where it comes back with c = 0, along the strong stable
manifold, the curve ends in a saddle-node loop. If all other directions repel, the same is done backwards in time.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.compiled.system import System
from continuation.diagram.kinds import Kind, On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.flows.smooth import flow_path
from continuation.flows.trajectory import Path
from continuation.follower.curve import Ending, Event, Found, Sample
from continuation.follower.location import Arc, UnresolvedError
from continuation.problems.connections.layout import connection_record, meshed
from continuation.problems.equilibria.curves.problem import CriticalEquilibria
from continuation.problems.equilibria.curves.test_functions import SLICE
from normal_forms import real

# The orbit begins this many units from the fold, has left it at the second distance, and is back within the third.
_START, _LEFT, _BACK = 2e-3, 2e-2, 1e-2
# It is followed for this many times the time that it takes to leave, to this error, in at most so many steps.
_DURATION, _TOLERANCE, _MOST_STEPS = 6.0, 1e-11, 20_000
# The search for a saddle-node loop looks these arclengths to either side.
_LOOKS = (1e-3, 4e-3, 1.6e-2, 6e-2)
# The edge is a saddle-node loop if the orbit comes back this near there. Otherwise it has been caught by something
# else.
_CLOSED = 1e-6
# The error of that point, in the units of the parameters, which the orbit's error leaves.
_EDGE_ERROR = 1e-8


class Return(NamedTuple):
    """The orbit up to its closest return; and -c there, signed by a, which is positive if it closes a cycle."""

    path: Path | None
    margin: float


class SaddleNodeLoops(CriticalEquilibria):
    """Folds, with one more wall, and with the loop as their record. The `data` of a sample stay those of a fold."""

    def __init__(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> None:
        super().__init__(system, Kind.FOLD, anchors)
        self.family = dataclasses.replace(self.family, on=On.CYCLE, order=1, condition=Kind.SNIC)
        self.control = self.control._replace(max_step=0.05)
        self._returns: dict[bytes, Return] = {}

    def _return(self, sample: Sample) -> Return:
        if (key := sample.u.tobytes()) not in self._returns:
            try:
                self._returns[key] = self._run(sample)
            except np.linalg.LinAlgError:
                self._returns[key] = Return(None, -1.0)
        return self._returns[key]

    def _run(self, sample: Sample) -> Return:
        system, state, f = self.system, sample.u[: self.n], self.expansion(sample)
        mode = f.mode(0j)
        way = -1.0 if (sample.spectrum[:-1].real > 0).all() else 1.0
        length, a = np.abs(mode.q / system.scale).max(), way * real.quadratic(f, mode)
        inputs = system.place(state + np.sign(a) * _START * mode.q / length, sample.u[-2:])
        duration = way * _DURATION * length / (abs(a) * _START)
        path = flow_path(system, inputs, duration, _TOLERANCE, _MOST_STEPS)
        offsets = system.angles.shortest(path.states - state)
        distances = np.abs(offsets / system.scale).max(axis=1)
        away = np.maximum.accumulate(distances) > _LEFT
        back = np.flatnonzero(away & (distances < _BACK))
        if not len(back):
            return Return(None, -1.0)
        # Only the first return counts.
        visit = back[: 1 + np.argmax(np.append(np.diff(back) > 1, True))]
        end = int(visit[np.argmin(distances[visit])])
        loop = path.until(end)
        return Return(loop, float(-np.sign(a) * length * (mode.p @ offsets[end])))

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if (sample := super().advance(origin, step, tolerance)) is not None:
            sample.walls = np.append(sample.walls, self._return(sample).margin)
        return sample

    def unpack(self, solution: Solution) -> Sample:
        assert solution.record.saddles is not None
        return self.guess(solution.record.saddles[0], self.free_values(solution))

    def record(self, sample: Sample) -> Any:
        state, path = sample.u[: self.n], self._return(sample).path
        path = path or Path.of_iterates(np.tile(state, (3, 1)))
        (mesh, profile), ends = meshed(self.system, path.at, np.sort(path.times)), np.array([state, state])
        # The cycle that is born is as stable as the other eigenvalues make the saddle-node.
        record = connection_record(
            self.system, mesh, float(np.ptp(path.times)), profile, ends, sample.u[-2:], accuracy=sample.noise
        )
        return dataclasses.replace(record, unstable=int((sample.spectrum[:-1].real > 0).any()))

    def tabulate(self, samples: Sequence[Any]) -> Any:
        records = [self.record(sample) for sample in samples]
        return records[0].stacked(records)

    def classify(self, event: Event) -> SpecialPoint | None:
        near = self.control.resolution / event.sample.weights[-2]
        same = (
            p for p in self.anchors if p.kind == Kind.SNIC and abs(p.record.parameters[0] - event.sample.u[-2]) < near
        )
        return next(same, None) if event.indices[0] == SLICE else None

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        if wall <= self.box.count:
            return super().at_wall(sample, wall, error)
        if abs(sample.walls[wall]) > _CLOSED:
            return Ending(f"the orbit from the saddle-node does not come back beyond {self.where(sample)}", sample)
        note = "the orbit comes back along the strong stable manifold; beyond, the loop is that of a saddle"
        point = self.point(sample, Kind.SADDLE_NODE_LOOP, _EDGE_ERROR / sample.weights[-2:].min(), note=note)
        return Ending("ends at a saddle-node loop", sample, Found(point, self, sample))

    def edge_near(self, start: Sample) -> Found | None:
        """Locate a saddle-node loop near a sample, on either side."""
        arc = Arc(self, start)
        try:
            for s in (sign * look for look in _LOOKS for sign in (1, -1)):
                if arc(s).walls[-1] * start.walls[-1] < 0:
                    root = arc.root(lambda sample: float(sample.walls[-1]), min(0.0, s), max(0.0, s), _EDGE_ERROR)
                    return self.at_wall(root.sample, len(start.walls) - 1, root.error).found
        except UnresolvedError:
            pass
        return None
