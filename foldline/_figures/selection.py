"""The part of a diagram that a figure is to show."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind, On
from continuation.errors import InputError, suggestion
from foldline._formats.quantities import listed, observe_as


def selected(diagram: object, branches: str | Sequence[str] | None, points: str | Sequence[str] | None) -> Diagram:
    """Keep the branches and the points that are named, by label, sort or kind. None keeps all."""
    if not isinstance(diagram, Diagram):
        raise InputError("branches, points: these choose among the parts of a diagram")
    names = {branch: {branch.label, branch.on, branch.kind, branch.condition} for branch in diagram.branches}
    kept = _chosen(names, branches, "branches", [*On, "attractors"])
    marked = set(_chosen({point: {point.label, point.kind} for point in diagram.points()}, points, "points", [*Kind]))
    views = tuple(_with_points(branch, marked) for branch in kept)
    if points is not None:
        # A point that was asked for is drawn even if its branch is not.
        left = marked - {point for view in views for point in view.points.values()}
        views += tuple(_with_points(b, left, has_line=False) for b in diagram.branches if left & set(b.points.values()))
    has_runs = branches is None or "attractors" in listed(branches)
    return replace(diagram, branches=views, orbit_diagram=diagram.orbit_diagram if has_runs else None)


def _chosen(names: dict[Any, set[Any]], wanted: str | Sequence[str] | None, place: str, usual: list[Any]) -> list[Any]:
    if wanted is None:
        return list(names)
    known = [*map(str, usual), *sorted(str(name) for each in names.values() for name in each if name)]
    for name in (name for name in listed(wanted) if name not in (*known, "none")):
        raise InputError(f"{place}: the diagram has no '{name}'{suggestion(str(name), known)}")
    return [item for item, own in names.items() if own & set(listed(wanted))]


def _with_points(branch: Branch, marked: set[Any], *, has_line: bool = True) -> Branch:
    view = replace(branch, points={i: point for i, point in branch.points.items() if point in marked})
    # A point that is not marked still parts the stable from the unstable.
    vars(view)["segments"] = branch.segments if has_line else []
    observe_as(view, branch)
    return view
