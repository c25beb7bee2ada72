"""Going on from the branches of an earlier, unfinished run."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from continuation.compiled.system import System
from continuation.curves.births import Curves
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import BRANCHING, Kind
from continuation.diagram.solution import SpecialPoint
from continuation.explore.explorer import UNFINISHED, Explorer
from continuation.explore.problems import calibrated, problem_for
from continuation.explore.restart import revive
from continuation.follow.problem import Found

_FERTILE = (*BRANCHING, Kind.HOPF, Kind.PERIOD_DOUBLING)


def adopt(explorer: Explorer, diagrams: Sequence[Diagram]) -> None:
    """Give an explorer the finished branches of `diagrams`. It will recognise them, and follow only what is left."""
    shared: dict[tuple[str, bytes], SpecialPoint] = {}
    for diagram in diagrams:
        for stored in diagram.branches:
            if any(end.reason == UNFINISHED for end in stored.ends):
                continue
            points = {i: shared.setdefault(_identity(point), point) for i, point in stored.points.items()}
            explorer.branches.append(branch := dataclasses.replace(stored, points=points))
            for warning in diagram.warnings:
                if warning.startswith(f"{stored.label}: "):
                    explorer.warn(warning.removeprefix(f"{stored.label}: "), branch)
    systems: dict[tuple[str, ...], System] = {}
    for point in shared.values():
        family = point._family
        if family.free not in systems:
            system = System(explorer.model, {name: explorer.model.vary[name] for name in family.free}, family.shown)
            systems[family.free] = calibrated(system, [branch._columns for branch in explorer.branches])
        explorer.found.append(_live(explorer, systems[family.free], point))


def _identity(point: SpecialPoint) -> tuple[str, bytes]:
    return f"{point.kind} {point.order}", np.concatenate(
        [point._record["state"], point._record["parameters"]]
    ).tobytes()


def _live(explorer: Explorer, system: System, point: SpecialPoint) -> Found:
    condition = point._family.condition
    problem = Curves(system).problem(point, condition) if condition else problem_for(system, point)
    assert problem is not None
    rough = problem.unpack(point)
    if point.kind in _FERTILE:
        if (found := revive(problem, point)) is not None:
            return found._replace(point=point)
        explorer.warn("could not be found again on resuming, so branches that are born here may be missing", point)
    aimed = rough.aimed(1 / rough.weights)
    return Found(point, problem, problem.advance(aimed, 0.0, math.inf) or aimed)


def single(branch: Branch, explorer: Explorer) -> Diagram:
    """Return a diagram of one branch, with its warnings."""
    part = Explorer(explorer.model)
    part.branches = [branch]
    for what in explorer.warnings_about(branch):
        part.warn(what, branch)
    return part.diagram()
