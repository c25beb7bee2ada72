"""What happened within one step: which margins and walls were crossed, where, and in what order."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuation.diagram.kinds import Kind
from continuation.follow.location import Arc, Root, UnresolvedError
from continuation.follow.problem import Ending, Event, Found, Problem, Sample

# A solution may lie this far outside a wall, so that a branch can run along one.
WALL_SLACK = 1e-10
# A special point this close to a wall that the branch crosses is on that wall.
_ON_WALL = 1e-7


class Passage(NamedTuple):
    """The special points met, in order, each after a regular sample or None; and the end, if the branch ends."""

    stops: list[tuple[Sample | None, Found]]
    ending: Ending | None


def resolve(problem: Problem, origin: Sample, new: Sample, step: float) -> Passage:
    """Locate and identify everything between two samples. Raise `UnresolvedError` unless it all adds up."""
    arc = Arc(problem, origin, {step: new})
    # Beyond the box the equations still hold, and a branch point on its edge is best seen from both sides.
    # Beyond any other wall, such as a grazing, the margins mean nothing.
    beyond = [wall for wall in _outside(new) if wall >= problem.box.count]
    last = _first_wall(arc, beyond, 0.0, step) if beyond else None
    reach = step if last is None else last[1].s * (1 - 1e-5)
    stops: list[tuple[Sample | None, Found]] = []
    done = 0.0
    for s, event in _events(arc, reach):
        touched = [wall for wall in _outside(arc(reach)) if abs(event.sample.walls[wall]) <= _ON_WALL]
        if any(wall not in touched for wall in _outside(event.sample)):
            arc.samples[reach := s] = event.sample
            break
        if event.branching and (ending := problem.ending_at(event.sample)) is not None:
            return Passage(stops, ending)
        ending = problem.at_wall(event.sample, touched[0], event.error) if touched else None
        point = problem.identify(event)
        # Where a rate constant's range ends at zero, whole sets of equilibria appear; that is no bifurcation.
        if point is not None and not (point.kind == Kind.BRANCH_POINT and any(map(problem.box.is_range, touched))):
            stops.append((arc((done + s) / 2) if stops else None, Found(point, problem, event.sample)))
            done = s
            if ending is not None:
                return Passage(stops, ending._replace(sample=None))
        elif ending is not None:
            return Passage(stops, ending)
    if walls := _outside(arc(reach)):
        last = _first_wall(arc, walls, done, reach)
    if last is None:
        return Passage(stops, None)
    wall, root = last
    return Passage(stops, problem.at_wall(root.sample, wall, root.error))


def relocate(problem: Problem, event: Event, origin: Sample) -> Event:
    """Locate an event again in a finer frame.

    `origin` is the event's sample there or, for a branch point, its origin.
    """
    arc = Arc(problem, origin)
    test = _entry("margins", event.indices[0]) if event.indices else _entry("tangent", -1)
    if event.branching:
        low, high = (
            (0.0, event.step) if test(origin) * test(arc(event.step)) < 0 else (-event.step / 2, 1.5 * event.step)
        )
        if test(arc(low)) * test(arc(high)) >= 0:
            raise UnresolvedError
        root = arc.singular_root(test, low, high)
    else:
        # The margin runs from the sign that it had at the step's origin to the other one.
        reach = math.copysign(1e-5 * event.step, test(origin) * test(event.origin))
        while test(origin) * test(arc(reach)) > 0:
            reach *= float(np.clip(2 * test(origin) / (test(origin) - test(arc(reach)) or 1e-300), 4, 1e3))
            if abs(reach) > 3 * event.step:
                raise UnresolvedError
        root = arc.root(test, min(0.0, reach), max(0.0, reach), min(origin.noise, 1e-8))
    return event._replace(
        sample=root.sample,
        uncertainty=root.uncertainty,
        error=root.error,
        origin=origin if event.branching else event.origin,
    )


def _outside(sample: Sample) -> list[int]:
    return list(np.flatnonzero(sample.walls < -WALL_SLACK).tolist())


def _first_wall(arc: Arc, walls: list[int], low: float, high: float) -> tuple[int, Root]:
    roots = [
        Root(0.0, arc.origin, 0.0, 0.0)
        if low == 0 and arc.origin.walls[wall] <= 0
        else arc.root(_entry("walls", wall), 0.0 if arc.origin.walls[wall] > 0 else low, high, 1e-13)
        for wall in walls
    ]
    # Where the range and the domain end together, the range is the plainer reason.
    return min(zip(walls, roots), key=lambda pair: pair[1].s - 1e-9 * arc.problem.box.is_range(pair[0]))


def _entry(name: str, index: int) -> Callable[[Sample], float]:
    return lambda sample: float(getattr(sample, name)[index])


def _events(arc: Arc, reach: float) -> list[tuple[float, Event]]:
    problem, origin, new = arc.problem, arc.origin, arc(reach)
    signed = (np.abs(origin.margins) > origin.noise) & (np.abs(new.margins) > new.noise)
    crossed = np.flatnonzero(signed & (origin.margins * new.margins < 0)).tolist()
    trusted = signed.all() and problem.margins_are_stability
    branching = bool(trusted and origin.orientation != new.orientation and problem.may_branch(origin, new))
    if not crossed:
        if trusted and origin.parity != new.parity:
            raise UnresolvedError
        return [_turning_branch_point(arc, reach)] if branching else []
    change = np.abs(new.margins - origin.margins)
    events = []
    while crossed:
        test = _entry("margins", crossed[0])
        singular = branching or problem.is_singular(new, tuple(crossed))
        root = arc.singular_root(test, 0.0, reach) if singular else arc.root(test, 0.0, reach, new.noise)
        margins = root.sample.margins
        regular = abs(test(root.sample)) <= 1e-3 * change[crossed[0]] + 10 * root.sample.noise
        group = tuple(i for i in crossed if margins[i] == margins[crossed[0]])
        if problem.margins_are_stability:
            small = abs(test(root.sample)) + 1e-7 * change + root.sample.noise
            group = tuple(i for i in crossed if abs(margins[i]) <= small[i])
            # Both of a complex pair must have crossed, or one of them came back within the step.
            if not regular or (margins[signed] == margins[crossed[0]]).sum() > len(group):
                raise UnresolvedError
        crossed = [i for i in crossed if i not in group]
        if not regular:
            continue  # A coefficient changes its sign at a pole, too.
        events.append((root.s, Event(root.sample, group, branching, root.uncertainty, root.error, origin, reach)))
    if branching and (len(events) > 1 or len(events[0][1].indices) % 2 == 0):
        raise UnresolvedError
    return sorted(events, key=lambda pair: pair[0])


def _turning_branch_point(arc: Arc, reach: float) -> tuple[float, Event]:
    """A pitchfork seen from its side branch: the parameter turns, and an eigenvalue touches zero without crossing."""
    origin, new = arc.origin, arc(reach)
    if origin.tangent[-1] * new.tangent[-1] >= 0:
        raise UnresolvedError
    root = arc.singular_root(_entry("tangent", -1), 0.0, reach)
    nearest = np.abs(root.sample.margins).min()
    if nearest > 1e-2 * max(np.abs(origin.margins).min(), np.abs(new.margins).min()) + 100 * root.sample.noise:
        raise UnresolvedError
    return root.s, Event(root.sample, (), True, root.uncertainty, root.error, origin, reach)
