"""The runs across the range of a parameter, from which the orbit diagram is made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import ATTRACTS, IRREGULAR, LOST, REPELS, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.sampling import orbit_points
from continuation.attractors.starts import own_starts
from continuation.budget import current
from continuation.diagram.attraction import gaps_around
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.flows.runner import Batch, Runner, Runs

#: The work after which an ordinary run is left unsettled.
RUN_WORK = 3e4
# A slice of a plane looks only for solutions to follow, and the plane's own chart for the rest. So its runs are short.
_SKETCH_STEPS = 3000.0
# Runs that take this many times as much, as those of a large stiff system do, are dear.
_DEAR = 4
# A wave of those gets this much work, a few seconds.
_WAVE_WORK = 2e6
# The points of a run that are kept: enough to fill a chaotic band.
_KEPT = 96
# One in this many of a row of runs is made first, to see what they cost.
_TRIAL_STRIDE = 8
# An unsettled run is not drawn if it is this many times larger than all solutions, since it may be escaping.
_FAR = 3.0


@dataclass
class Notes(Batch):
    """What the audit knows of each run, beside its end.

    Attributes:
        is_own: whether it began at the model's start.
        is_judged: whether the audit has dealt with it.
        is_long: whether it repeats with an order beyond `max_order`.
        is_detail: whether it only adds detail to a stretch that is known.
        is_kept: whether it goes into the orbit diagram.
    """

    is_own: Array
    is_judged: Array
    is_long: Array
    is_detail: Array
    is_kept: Array


class Scan:
    """A growing table of runs of one system, with one free parameter."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.system, self.effort = runner, runner.system, Effort.costing(runner, RUN_WORK)
        if self.system.is_sketch:
            self.effort = Effort(min(self.effort.steps, _SKETCH_STEPS), 0.0)
        self.low, self.high = self.system.ranges[0].tolist()
        self.ends = Ends.open(runner.start(self.system.inputs)[:0], runner.n)
        self.notes = Notes(*np.zeros((5, 0), bool))
        #: Whether new runs only add detail.
        self.adds_detail = False
        #: The work of all runs so far.
        self.work = 0.0
        #: Whether runs were left out for their cost.
        self.is_thinned = False

    @property
    def values(self) -> Array:
        """The parameter of each run."""
        return self.ends.runs.inputs[:, self.system.slots[0]]

    @property
    def are_irregular(self) -> Array:
        """Which runs are kept, and never repeat."""
        return np.asarray(self.ends.have(*IRREGULAR) & self.notes.is_kept)

    def window_width(self, row: int) -> float:
        """Return the share of the range between the nearest values on both sides of a run that lack its order."""
        is_alike = self.ends.have(Fate.PERIODIC) & (self.ends.orders == self.ends.orders[row])
        others = np.setdiff1d(self.values[self.ends.are_attracted], self.values[is_alike])
        return float(gaps_around(self.values[[row]], others)[0] / (self.high - self.low))

    def passes(self, values: Array, work: float) -> Iterator[Array]:
        """Yield places among `values` to run at: a few that show the cost, then as many as the `work` allows."""
        places, began = np.arange(len(values)), self.work
        if len(places) < _TRIAL_STRIDE**2:
            yield from [places][: len(places)]
            return
        yield places[::_TRIAL_STRIDE]
        stride = 2 ** math.ceil(math.log2(max(1.0, _TRIAL_STRIDE * (self.work - began) / work)))
        if stride < _TRIAL_STRIDE:
            yield places[(places % stride == 0) & (places % _TRIAL_STRIDE > 0)]

    def from_start(self, values: Array, effort: Effort | None = None, others: Array | None = None) -> Array:
        """Run from the model's start at these values; at every second, from `others` if those are given.

        Return the rows of the runs.
        """
        system, is_own = self.system, np.ones(len(values), bool)
        states = own_starts(system, values[:, None])
        if others is not None:
            states[1::2], is_own[1::2] = others, False
        rows = self.from_states(values, states, effort)
        self.notes.is_own[rows] = np.isin(self.values[rows], values[is_own]) & bool(system.model.start)
        return rows

    def from_states(self, values: Array, states: Array, effort: Effort | None = None) -> Array:
        """Run from those of `states` that lie in the domain, once they are on the level of the conserved totals."""
        system, free = self.system, values[:, None]
        states = system.levelled(states, free)
        inside = self._affordable(np.flatnonzero(system.contains(states, free=free)))
        return self.from_runs(self.runner.start(system.place(states[inside], free[inside])), effort)

    def _affordable(self, rows: Array) -> Array:
        """Thin out a wave of runs evenly, if those so far were far dearer than runs are meant to be."""
        cost = self.work / max(1, len(self.ends))
        if cost < _DEAR * RUN_WORK or len(rows) <= (count := max(2, int(_WAVE_WORK / cost))):
            return rows
        self.is_thinned = True
        return rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]

    def from_rows(self, values: Array, sources: Array, effort: Effort | None = None) -> Array:
        """Run on from the ends of earlier runs, at other values."""
        return self.from_runs(self.runner.moved(self.ends.runs[sources], values[:, None]), effort)

    def from_runs(self, runs: Runs, effort: Effort | None = None) -> Array:
        """Follow `runs` to their ends. Return their rows."""
        budget, first = current(), len(self.ends)
        before = budget.done
        ends = ends_of(self.runner, runs, effort or self.effort)
        self.work += budget.done - before
        no, yes = np.zeros(len(ends), bool), np.ones(len(ends), bool)
        self.ends, self.notes = self.ends.joined(ends), self.notes.joined(Notes(no, no, no, no | self.adds_detail, yes))
        return np.arange(first, len(self.ends))

    def orbit_diagram(self, covered: Array, *, has_rest: bool = False, has_points: bool = True) -> OrbitDiagram | None:
        """Return the runs that are worth keeping, given at which of them something stable is `covered` by a branch.

        Those of a map or of impulses all are. Of a flow, rest is no news, nor is a doubtful run beside a stable one.
        With `has_rest`, rest that no branch covers is kept.
        """
        runner, ends, n = self.runner, self.ends, self.runner.n
        is_moving = ends.have(Fate.PERIODIC, *IRREGULAR) & (ends.stabilities == ATTRACTS)
        is_unexplained = ends.have(Fate.UNSETTLED, *LOST, *[Fate.RESTS] * has_rest) & ~covered
        rows = np.flatnonzero(self.notes.is_kept & (runner.is_discrete | is_moving | is_unexplained))
        if not len(rows := rows[np.argsort(self.values[rows], kind="stable")]):
            return None
        sizes = ends.magnitudes.max(axis=1)
        is_near = sizes <= _FAR * max(*self.system.largest, *self.system.scale, *sizes[is_moving])
        is_shown = is_unexplained & ends.have(Fate.UNSETTLED) & (ends.intervals > 0) & ends.are_sound & is_near
        is_shown |= is_moving
        # What a flow does clear of its guards has no impulses to show, unless it is on no branch.
        is_shown &= ends.runs.are_discrete | (not runner.is_discrete) | ends.have(*IRREGULAR)
        ends, is_shown = ends[rows], is_shown[rows]
        points = np.full((len(rows), _KEPT * has_points, runner.d), np.nan)
        if has_points:
            points[is_shown] = orbit_points(runner, ends[is_shown], _KEPT)
        fates = np.where(self.notes.is_long[rows], Fate.LONG, ends.fates)
        fates[ends.have(Fate.RESTS, Fate.PERIODIC) & (ends.stabilities == REPELS)] = Fate.UNSETTLED
        return OrbitDiagram(
            self.values[rows],
            dict(zip(self.system.model.states, np.moveaxis(points[..., :n], -1, 0))),
            np.where(is_shown, ends.exponents * ends.paces, np.nan),
            runner.on_section(ends.runs, points),
            tuple(fates.tolist()),
            np.where(is_moving[rows, None], ends.runs.inputs[:, : n + 1], np.nan),
        )
