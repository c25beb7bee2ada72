"""Further runs for an enlarged view of an orbit diagram."""

from dataclasses import replace

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, Fate
from continuation.budget import Budget
from continuation.compiled.system import System
from continuation.diagram.diagram import Diagram
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.explorer.audit import known
from continuation.explorer.audit.scan import Scan
from continuation.flows.runners import RunnerOf
from continuation.models.entries import Interval
from continuation.models.model import guarded
from continuation.problems.base.restart import calibrated
from continuation.problems.base.slices import OFFSET

# A view as wide as a figure is cut into this many cells, of two pixels each. Each that has no run gets one.
_RUNS = 500
# They may take this much work, a second or two.
_WORK = 4e6


def enlarged(runner_of: RunnerOf, diagram: Diagram, view: Interval, width: float = 1.0) -> Diagram:
    """Return the diagram with an orbit diagram that is dense in `view`, if anything there is on no branch.

    The view takes this share of the `width` of a figure.
    """
    old, (name, (low, high)) = diagram.orbit_diagram, next(iter(diagram.vary.items()))
    low, high = max(low, view[0]), min(high, view[1])
    if old is None or old.final is None or not low < high:
        return diagram
    sources = np.flatnonzero(np.isfinite(old.final).all(axis=1))
    first, last = np.searchsorted(old.values[sources], [low, high])
    sources = sources[max(0, first - 1) : last + 1]
    count = round(_RUNS * width)
    cells = np.flatnonzero(np.histogram(old.values, count, (low, high))[0] == 0)
    if not len(cells) or not np.isin(np.array(old.fates)[sources], (*IRREGULAR, Fate.LONG)).any():
        return diagram
    values = low + (high - low) * (cells + OFFSET) / count
    # Where attractors coexist, the runs go on from each in turn.
    turn = cells % 4 - 2
    sources = sources[np.clip(np.searchsorted(old.values[sources], values) + turn, 0, len(sources) - 1)]
    with guarded(diagram.model), Budget().in_force():
        system = System(diagram.model, {name: diagram.vary[name]}, diagram.vary)
        runner = runner_of(calibrated(system, [branch.records for branch in diagram.branches]))
        final, scan = old.final[sources], Scan(runner)
        runs = runner.resumed(system.place(final[:, :-1], old.values[sources, None], final[:, -1]))
        for own in scan.passes(values, _WORK * width):
            scan.from_runs(runner.moved(runs[own], values[own, None]))
        new = scan.orbit_diagram(known.covered(system, diagram.branches, scan.values))
    return diagram if new is None else replace(diagram, orbit_diagram=_merged(old, new))


def _merged(old: OrbitDiagram, new: OrbitDiagram) -> OrbitDiagram:
    order = np.argsort(np.append(old.values, new.values), kind="stable")

    def joined(a: Array, b: Array) -> Array:
        return np.concatenate([a, b])[order]

    marks = None if old.on_section is None or new.on_section is None else joined(old.on_section, new.on_section)
    return OrbitDiagram(
        joined(old.values, new.values),
        {name: joined(old.state[name], new.state[name]) for name in old.state},
        joined(old.lyapunov, new.lyapunov),
        marks,
        tuple(joined(np.array(old.fates), np.array(new.fates)).tolist()),
    )
