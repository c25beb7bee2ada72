"""Where runs disagree with a face, following the solution that they reach to the curve that is missing."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from continuation.attractors.ends import Ends
from continuation.budget import OutOfTimeError, current
from continuation.compiled.system import System
from continuation.diagram.attraction import stable_spans
from continuation.diagram.solution import SpecialPoint
from continuation.explorer.explorer import Explorer
from continuation.explorer.plane.cuts import Face
from continuation.explorer.plane.lattice import Lattice
from continuation.problems.base.plugin import Plugin, start_from
from continuation.problems.base.plugins import Plugins

# One probe has at most this share of the budget.
_SHARE = 0.015
# News that fewer runs than this have is a narrow window or tongue, whose curves may be left unfinished.
_FEW_RUNS = 4


class Probe(NamedTuple):
    """The solution of the run in a `row` of the lattice is to be followed along one `axis`."""

    row: int
    axis: int
    is_detail: bool


def probes(lattice: Lattice, faces: Sequence[Face]) -> list[Probe]:
    """Return probes for each sort of news in each face, the most common first.

    News with a branch is followed itself. For any other, the stable solution is, from the nearest run that reached it:
    it may end between the two.
    """
    samples, groups, found = lattice.samples(faces), dict[object, list[int]](), []
    for row, news in enumerate(samples.news):
        if news is not None and not news.is_lost:
            groups.setdefault((samples.faces[row], news), []).append(row)
    is_plain = samples.known & lattice.ends.are_attracted & np.array([news is None for news in samples.news], bool)
    for rows in sorted(groups.values(), key=len, reverse=True):
        places, news = samples.places[rows], samples.news[rows[0]]
        if news and news.has_branch:
            central = rows[int(np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin())]
            found += [Probe(central, axis, len(rows) < _FEW_RUNS) for axis in (0, 1)]
        elif len(others := np.flatnonzero(is_plain & (samples.faces == samples.faces[rows[0]]))):
            gaps = np.abs(samples.places[others, None] - places)
            nearest = np.unravel_index(gaps.sum(axis=2).argmin(), gaps.shape[:2])
            found.append(Probe(int(others[nearest[0]]), int(gaps[nearest].argmax()), len(rows) < _FEW_RUNS))
    return found


def ends_of_stability(
    plugins: Plugins, sought: Sequence[Plugin], plane: System, end: Ends, axis: int
) -> tuple[list[SpecialPoint], float]:
    """Follow the solution of one run along an axis. Return the points at which it stops attracting, and the work."""
    name, other = list(plane.vary)[:: 1 - 2 * axis]
    model = plane.model.replace(parameters={other: float(end.runs.inputs[0, plane.slots[1 - axis]])})
    system, budget = System(model, {name: model.vary[name]}, model.vary), current().part(_SHARE)
    system.scale[:], system.largest[:], system.is_sketch = plane.scale, plane.largest, True
    scratch = Explorer(plugins, model, is_sketch=True)
    with budget.in_force(), contextlib.suppress(OutOfTimeError):
        if start := start_from([each for each in sought if each.is_sought(system)], plugins.runner(system), end):
            scratch.follow(start, share=0.45)
    points = (point for span in stable_spans(scratch.branches, model, name) for point in span.ends() if point)
    return list(dict.fromkeys(points)), budget.done
