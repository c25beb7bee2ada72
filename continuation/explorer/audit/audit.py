"""The audit of a diagram by simulation, for every sort of model.

Runs begin at the model's start, at scattered states, beside unstable equilibria, and just beyond the ends of stable
stretches. `sweeps.py` adds more. Each attractor is on a known branch, becomes a start, goes into the orbit diagram, or
leaves a doubt.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from continuation.attractors.ends import ATTRACTS, IRREGULAR, LOST, NEUTRAL, REPELS, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.sampling import bursts, order_of
from continuation.attractors.starts import beside, calibrate, scattered
from continuation.budget import current, unlimited
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.explorer.audit import known
from continuation.explorer.audit.scan import RUN_WORK, Scan
from continuation.explorer.audit.sweeps import Sweeps
from continuation.flows.runner import Runner
from continuation.problems.base.plugin import Plugin, Search, start_from
from continuation.problems.base.slices import OFFSET, slices
from continuation.problems.base.start import Doubt, Start

Starts = Iterator[Start | Doubt]
# Parameter values for the first runs of a flow.
_SLICES = 5
# A forced flow gets more, since its subharmonics lie on isolas beside a stable cycle.
_FORCED_SLICES = 24
# Scattered starts at each of those values.
_SCATTERED = 3
# Iterations and impulses are cheap, so there is a run for each pixel of a figure; or fewer, in a slice of a plane.
_DISCRETE_RUNS = 800
_DISCRETE_RUNS_IN_A_PLANE = 96
# The first runs may take this much work, a second or two.
_FIRST_WORK = 3e6
# A plane has many slices, and a chart of its own.
_FIRST_WORK_IN_A_PLANE = 4e5
# The run from the model's start must be accounted for, so it gets this many times the usual work.
_OWN_EFFORT = 3
# With up to this many states, no run costs much more than it is meant to.
_FEW_STATES = 6
# Runs begin this share of the range beyond the end of a stable stretch,
_BEYOND = 0.004
# and, where another attractor would keep the sweeps away, at these shares too, which reach past a cascade,
_FURTHER = (0.016, 0.048)
# for at most so many ends.
_MOST_ENDS = 16
# Along stable cycles the range gets this many runs, to show their maxima; more, if they double or end in chaos.
_ALONG_CYCLES = 24
_ALONG_CASCADES = 400
# Those runs may take this much work.
_ALONG_WORK = 6e5
# Newton's method is tried on this many runs that fail, for each order, before such runs are left alone.
_MOST_FAILURES = 6
# A periodic window is narrow below this share of the range.
_NARROW_WINDOW = 0.01
# Narrow windows are followed only until they have taken this much work.
_WINDOW_WORK = 6e6
# Less is left for those that only the finest sampling meets, or that are long, since a figure hardly shows them.
_LESSER_WINDOW_WORK = 2e6
# An orbit is long beyond this order.
_NARROW_ORDER = 8
_UNFOLLOWED = "some narrow periodic stretches have no branch; the orbit diagram shows them, and at() converges them"


class Audit:
    """One audit, of the slice of a `search`."""

    def __init__(self, search: Search) -> None:
        self.search, self.system, self.branches = search, search.system, search.branches
        self.runner, self.name = search.runner(search.system), next(iter(search.system.vary))
        self.random, self.scan = np.random.default_rng(3), Scan(self.runner)
        self._sweeps = Sweeps(self.scan, self.branches)
        self._is_whole = len(self.system.shown) == 1 and not self.system.absent.any()
        self._failures: Counter[int] = Counter()
        self._window_work = 0.0
        self._lost: list[int] = []
        self._said: set[str] = set()
        self._is_simulated = any(plugin.is_simulated for plugin in search.sought)
        has_clock = not (self.system.is_autonomous and (self.runner.is_autonomous or self.runner.is_discrete))
        count = _FORCED_SLICES if has_clock and len(self.system.shown) == 1 else _SLICES
        self._values = slices(self.system, count)[: 1 + self.system.effort(4 * count)]

    def begin(self) -> None:
        """Make the first runs, once. They need no branch, so even an exploration that is cut off has them."""
        scan, system = self.scan, self.system
        if len(scan.ends):
            return
        if self.runner.is_discrete:
            calibrate(self.runner)
            count = system.effort(_DISCRETE_RUNS if len(system.shown) == 1 else _DISCRETE_RUNS_IN_A_PLANE)
            values = scan.low + (scan.high - scan.low) * (np.arange(count) + OFFSET) / count
            for own in scan.passes(values, _FIRST_WORK_IN_A_PLANE if len(system.shown) > 1 else _FIRST_WORK):
                scan.from_start(values[own], others=scattered(self.runner, self.random, values[own][1::2, None]))
        # Two runs come first, to show what a run costs.
        for own in (self._values[:2], self._values[2:]) if self.runner.n > _FEW_STATES else (self._values,):
            scan.from_start(own, None if system.is_sketch else Effort.costing(self.runner, _OWN_EFFORT * RUN_WORK))

    def starts(self, plugins: Sequence[Plugin]) -> Starts:
        """Yield what the runs have found, of the sorts of `plugins`. When all have had their turn, make more runs."""
        yield from self._judge(plugins)
        if not self._are_all(plugins):
            return
        first = len(self.scan.ends)
        for _ in self._waves():
            self.search.tick()
            yield from self._judge(plugins)
            if first and not (self.runner.is_discrete or self._is_simulated):
                yield from self._unstable(plugins)
                first = 0
            if "continuum" in self._said:
                break
        if self.scan.is_thinned:
            self.search.note("runs of this model are slow, so the audit made fewer than usual")
        yield from self._doubts()

    def review(self) -> bool:
        """Confirm the chaos beside stable branches that came after the audit. Return whether any was a transient."""
        count = self.scan.are_irregular.sum()
        for _ in self._sweeps.confirm() if self._is_whole else ():
            self.search.tick()
        return bool(self.scan.are_irregular.sum() < count)

    def orbit_diagram(self) -> OrbitDiagram | None:
        """Return the runs so far."""
        with unlimited():
            covered = known.covered(self.system, self.branches, self.scan.values)
            return self.scan.orbit_diagram(covered, has_rest=self._is_simulated, has_points=not self.system.is_sketch)

    def _are_all(self, plugins: Sequence[Plugin]) -> bool:
        return len(plugins) >= sum(plugin.is_sought(self.system) for plugin in self.search.sought)

    def _waves(self) -> Iterator[None]:
        system, scan, sweeps = self.system, self.scan, self._sweeps
        values = np.repeat(self._values, system.effort(_SCATTERED) * (not system.is_large))
        places, states, is_unstable = known.equilibria_at(system, self.branches, self._values)
        near = is_unstable & ~system.is_foreign(states)
        starts = [scattered(self.runner, self.random, values[:, None]), beside(system, states[near], self.random)]
        scan.from_states(np.append(values, places[near]), np.vstack(starts))
        yield
        if system.absent.any():
            return
        yield from self._beyond_stable_ends()
        yield from sweeps.coarse()
        if self._is_whole:
            yield from sweeps.fine()
            self._along_branches()
            yield from sweeps.confirm()
            yield from sweeps.bracket()

    def _beyond_stable_ends(self) -> Iterator[None]:
        system, branches = self.system, self.branches
        ends = list(known.beyond_stable_ends(system, branches, _BEYOND))[:_MOST_ENDS]
        for share in _FURTHER if self._is_whole else ():
            further = list(known.beyond_stable_ends(system, branches, share))[:_MOST_ENDS]
            ends += compress(further, known.covered(system, branches, np.array([value for value, _ in further])))
        if ends:
            values, states = map(np.array, zip(*ends))
            self.scan.from_states(values, beside(self.system, states, self.random))
            yield

    def _along_branches(self) -> None:
        """Run along the stable cycles and orbits, coarsely first, so that the orbit diagram has them too.

        A map or an impulsive model has runs everywhere already, and needs more only where those reached nothing.
        """
        scan = self.scan
        spans = [span for span in known.spans_of(self.system, self.branches) if not span.branch.records.stationary]
        is_rich = scan.are_irregular.any() or any((span.branch.order or 1) > 1 for span in spans)
        count = self.system.effort(self.system.effort(_ALONG_CASCADES if is_rich else _ALONG_CYCLES))
        cells = scan.low + (scan.high - scan.low) * (np.arange(count) + OFFSET) / count
        if self.runner.is_discrete:
            cells = np.setdiff1d(scan.values[scan.ends.have(*LOST)], scan.values[scan.ends.are_attracted])
        values, states = [cells[:0]], [np.zeros((0, self.system.n))]
        for span in spans:
            rows = np.arange(min(span.lowest, span.highest), max(span.lowest, span.highest) + 1)
            values.append(own := cells[(cells > span.low) & (cells < span.high)])
            nearest = np.abs(own[:, None] - span.branch.records.parameters[rows, 0]).argmin(axis=1)
            states.append(span.branch.records.state[rows[nearest]])
        places, starts = np.concatenate(values), np.vstack(states)
        effort = scan.effort._replace(steps=scan.effort.steps / 8)
        for own in scan.passes(places, _ALONG_WORK):
            rows = scan.from_states(places[own], starts[own], effort)
            scan.notes.is_judged[rows], scan.notes.is_kept[rows] = True, scan.ends.have(Fate.PERIODIC)[rows]

    def _judge(self, plugins: Sequence[Plugin]) -> Starts:
        """Deal with each new run that has come to rest or repeats, the shortest first."""
        scan, system, ends = self.scan, self.system, self.scan.ends
        is_new = ~scan.notes.is_judged
        if not self._are_all(plugins):
            # Long orbits wait, so that each sort has its plainest attractors first.
            is_new &= ~ends.runs.are_free & (ends.orders <= 2 * self.runner.shortest)
        scan.notes.is_judged |= is_new
        if (is_new & scan.notes.is_own & ends.have(Fate.LEAVES)).any():
            self.search.note("for some values, the run from the start leaves the domain, where nothing is followed")
        nearly_repeats = ends.have(Fate.UNSETTLED) & (ends.orders > 0)
        nearly_repeats[nearly_repeats] = ~known.covered(system, self.branches, scan.values[nearly_repeats])
        rows = np.flatnonzero(is_new & (ends.have(Fate.RESTS, Fate.PERIODIC) | nearly_repeats))
        rows = rows[np.lexsort((-ends.absent[rows].sum(axis=1), ends.orders[rows]))]
        checked: Sequence[object] = ()
        while len(rows):
            if new := [branch for branch in self.branches if branch not in checked]:
                rows, checked = rows[~known.are_on(system, new, ends[rows])], list(self.branches)
            for row in rows[:1].tolist():
                self.search.tick()
                yield from self._rest(plugins, row) if ends.fates[row] == Fate.RESTS else self._repeats(plugins, row)
            rows = rows[1:]

    def _once(self, key: str, what: str) -> Starts:
        if key not in self._said:
            self._said.add(key)
            yield Doubt(what)

    def _rest(self, plugins: Sequence[Plugin], row: int) -> Starts:
        system, scan = self.system, self.scan
        end, value, is_own = scan.ends[[row]], scan.values[row], scan.notes.is_own[row]
        state = np.where(np.abs(end.states[0]) < known.ZERO * system.scale, 0.0, end.states[0])
        if system.holding(state, state) is not system:
            return  # The spent system has had its own audit.
        if self._failures[0] >= _MOST_FAILURES * (1 + 4 * is_own):
            return
        start, count = start_from(plugins, self.runner, end), len(self.branches)
        record = start and start.problem.record(start.centre)
        if start is not None and not (is_own and record and record.critical):
            yield start
        self._failures[0] += len(self.branches) == count and not (record and record.critical and is_own)
        if not is_own or system.model.impulses or (record and not record.critical):
            if is_own and record and record.unstable:
                self.search.note(
                    "for some values the start comes to rest at an unstable equilibrium, as on an invariant set"
                )
            return
        if record and known.is_special(system, self.branches, value):
            return
        if start := next(filter(None, (plugin.reached(system, value) for plugin in plugins)), None):
            self.search.note(
                "the start comes to rest where equilibria are not isolated; that state is followed by simulation, its "
                "stability is that across the neutral directions, and no special point is sought on it"
            )
            yield start
        elif not self._is_simulated:
            what = f"the start comes to rest at {self.name} = {value:.6g}, but no equilibrium converged there"
            yield from self._once("rests", what)

    def _repeats(self, plugins: Sequence[Plugin], row: int) -> Starts:
        scan, end = self.scan, self.scan.ends[[row]]
        is_sure, order = end.fates[0] == Fate.PERIODIC, order_of(self.runner, end)
        if is_sure and end.stabilities[0] == NEUTRAL and scan.notes.is_detail[row]:
            # At the birth of a torus, or the edge of a resonance, a run drifts too slowly to tell.
            scan.ends.fates[row] = Fate.UNSETTLED
            return
        if is_sure and end.stabilities[0] == NEUTRAL and end.runs.are_free[0]:
            if not known.is_special(self.system, self.branches, scan.values[row]):
                what = "the cycles are not isolated, as in a conservative system, so they were not followed"
                yield from self._once("continuum", what)
            return
        if order > max(self.search.max_order, self.runner.shortest):
            scan.notes.is_long[row] = is_sure and end.stabilities[0] == ATTRACTS
            return
        is_detail = bool(scan.notes.is_detail[row])
        is_narrow = (order > 2 or is_detail) and scan.window_width(row) < _NARROW_WINDOW
        is_narrow = is_narrow or (is_sure and bursts(self.runner, end))
        is_lesser = is_detail or order > _NARROW_ORDER
        if is_narrow and self._window_work > (_LESSER_WINDOW_WORK if is_lesser else _WINDOW_WORK):
            self.search.note(_UNFOLLOWED)
            return
        if self._is_simulated:
            return
        start, count, began = None, len(self.branches), current().done
        if self._failures[order] < _MOST_FAILURES and (start := start_from(plugins, self.runner, end)) is not None:
            yield start._replace(is_detail=is_narrow)
        self._window_work += (current().done - began) * is_narrow
        if start is None and is_sure and end.stabilities[0] != REPELS and not is_narrow:
            self._lost.append(row)
        self._failures[order] += start is None or (len(self.branches) == count and not is_sure)

    def _unstable(self, plugins: Sequence[Plugin]) -> Starts:
        """Yield unstable cycles: those that the first runs pass, and planar ones that attract in reversed time."""
        system, scan = self.system, self.scan
        for row in np.flatnonzero(~scan.ends.have(Fate.RESTS)).tolist():
            end, value = scan.ends[[row]], scan.values[row]
            if end.have(*LOST)[0] and not self.runner.is_autonomous:
                end.runs[:] = self.runner.start(system.place(system.start_at(value[None]), value[None]))
            elif not end.have(Fate.PERIODIC, Fate.UNSETTLED, *IRREGULAR)[0]:
                continue
            # A doubled cycle has an unstable one beside it, even if the doubling lies outside the range.
            least = known.least_order(system, self.branches, value)
            is_lacking = least is None or (least % 2 == 0 and end.fates[0] == Fate.PERIODIC)
            if is_lacking and self._failures[-1] < _MOST_FAILURES:
                count = len(self.branches)
                for plugin in plugins:
                    yield from plugin.passed(self.runner, end)
                self._failures[-1] += len(self.branches) == count
        if system.is_planar:
            yield from self._reversed(plugins, self.search.runner(system, way=-1))

    def _reversed(self, plugins: Sequence[Plugin], runner: Runner) -> Starts:
        system = self.system
        values, states, is_unstable = known.equilibria_at(system, self.branches, self._values)
        near = ~is_unstable & ~system.is_foreign(states)
        free = values[near, None]
        starts = system.place(system.levelled(beside(system, states[near], self.random), free), free)
        ends: Ends = ends_of(runner, runner.start(starts), self.scan.effort._replace(is_confined=True))
        for row in np.flatnonzero(ends.have(Fate.PERIODIC) & (ends.stabilities == ATTRACTS)).tolist():
            is_known = known.are_on(system, self.branches, ends[[row]], stable=False)[0]
            if not is_known and (start := start_from(plugins, runner, ends[[row]])) is not None:
                yield start

    def _doubts(self) -> Starts:
        scan, lost = self.scan, np.array(self._lost, int)
        lost = lost[self.runner.admits(scan.ends.runs.inputs[lost])]
        for row in lost[~known.are_on(self.system, self.branches, scan.ends[lost], stable=False)].tolist():
            place, end = f"{self.name} = {scan.values[row]:.8g}", scan.ends[[row]]
            if known.is_special(self.system, self.branches, scan.values[row]) and end.stabilities[0] == NEUTRAL:
                continue
            what = f"a trajectory at {place} seems to settle on a cycle, but none converged there"
            if end.runs.are_discrete[0]:
                what = f"iterates repeat with order {end.orders[0]} at {place}"
                what += ", but no isolated orbit could be converged there"
            yield from self._once("lost", what)
