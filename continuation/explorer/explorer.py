"""The explorer: follows starts, keeps each branch and point once, and lets special points give birth to new starts."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from continuation.arrays import Array
from continuation.budget import current, spend
from continuation.diagram.branch import Branch, End
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind, Stability
from continuation.diagram.labels import labelled
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.regions import Region, can_change_attractors
from continuation.diagram.solution import SpecialPoint, format_values
from continuation.diagram.survey import Survey
from continuation.explorer.agenda import ALL, USEFUL, Agenda, Rank, is_foreign
from continuation.explorer.recognition import comparable, is_reached, lies_on, same_point
from continuation.explorer.tracing import UNFINISHED, trace
from continuation.explorer.winding import SPIKE_ADDING, is_bursting
from continuation.follower.curve import Ending, Found, Sample, is_inside
from continuation.follower.follower import Track
from continuation.models.model import Model
from continuation.problems.base.plugins import Plugins
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start, own_branch

# No diagram with more branches than this can be read.
MAX_BRANCHES = 400
# The work of Python in one stride; and that of each compiled step, also for the cube of the number of states.
_STRIDE_WORK, _STEP_WORK, _CUBIC_WORK = 20, 5, 0.02
# At first each half of a branch gets this share of the budget. Births stop for the searches at the second share used,
# and a branch outside the orthant of the start gets the third.
_FIRST_SHARE, _BEFORE_SEARCH, _FOREIGN_SHARE = 0.12, 0.3, 0.02
# The detail that `agenda.py` describes gets this share in all, a few seconds; less in the slice of a plane.
_DETAIL_SHARE = {1: 0.075, 2: 0.02}
# Each half of such a branch gets this share at first, and so does one of a higher order than the next number.
_LONG_SHARE = 0.04
# A solution of a higher order than this that has lost its stability is detail too, even on a branch that matters.
_SHORT_ORDER = 2
# A track is compared with the known branches this often, in case it has slid onto one.
_RECOGNISE_EVERY = 64
# Births up to this rank never wait for a search, which then need not find their branches again.
_PROMPT = Rank(False, 2)


_FOREIGN = "outside the positive orthant, which the start never leaves, not everything was followed"

_RESUMABLE = f"{UNFINISHED}; give max_seconds to go further"
_JOINED = "goes on as another branch, with which it overlaps"
_LEFT = "not every part was resolved, where the solution is unstable or attracts only on a narrow stretch"
_ENDLESS = (
    "there are more unstable solutions, and doublings within narrow windows, than were followed; "
    "follow() goes on from any point"
)


def _is_unfinished(branch: Branch) -> bool:
    return any(end.reason == UNFINISHED for end in branch.ends)


def _is_long(problem: Problem) -> bool:
    return problem.free == 1 and (problem.family.order or 0) > _SHORT_ORDER


class Explorer:
    """Gathers branches into a diagram. `report` is called after every step, with a way to ask what is being done.

    Of a sketch only the places of the points and the stability are used, so it needs no normal forms of cycles.
    """

    def __init__(
        self,
        plugins: Plugins,
        model: Model,
        report: Callable[["Explorer", Callable[[], str]], None] | None = None,
        *,
        is_sketch: bool = False,
    ) -> None:
        self.is_sketch = is_sketch
        self.plugins, self.model, self.report = plugins, model, report
        self.branches: list[Branch] = []
        self.found: list[Found] = []
        self.notes: list[str] = []
        self.orbit_diagram: OrbitDiagram | None = None
        self.survey: Survey | None = None
        self.regions: tuple[Region, ...] = ()
        self.sampled_boundaries: tuple[Array, ...] = ()
        self.max_step: float | None = None
        self._unfinished: list[tuple[Start, Branch, Mapping[str, Birth]]] = []
        self._curves: dict[Branch, tuple[Problem, Sample]] = {}
        self._lapsing: list[tuple[SpecialPoint, str]] = []
        self.on_branch: Callable[[Branch], None] | None = None
        self.agenda, self._steps = Agenda(), 0
        self._warnings: list[tuple[Branch | SpecialPoint | None, str]] = []
        self._branch_notes: list[tuple[Branch, str]] = []
        self._searches: list[tuple[Iterator[Start], Mapping[str, Birth]]] = []
        self._detail_used = 0.0

    def run(self, seeds: Iterable[Start | Doubt], births: Mapping[str, Birth], *, again: bool = True) -> None:
        """Follow each seed, and what is born from it and may attract. The rest waits for `catch_up`.

        `births` says, for each kind of special point, which starts it gives. With `again`, the points that are known
        give them too. Births that are no longer than a seed come before it.
        """
        self.agenda.add(self.found if again else (), births)
        stop = current().used + _BEFORE_SEARCH
        self.catch_up(_PROMPT, stop)
        for seed in seeds:
            if isinstance(seed, Start):
                self.catch_up(Rank(False, seed.problem.family.order or 0), stop)
            self._take(seed, seed.parent if isinstance(seed, Start) else None, births)
            self.catch_up(_PROMPT, stop)
        self.catch_up(USEFUL, current().used + _BEFORE_SEARCH)

    def catch_up(self, limit: Rank = ALL, stop: float = math.inf) -> None:
        """Follow what is born at the waiting points, up to a rank, and until a share of the budget is used."""
        for parent, births in self.agenda.due(limit, stop):
            for start in self._born(parent, births):
                self._take(start, parent, births)

    def finish(self) -> None:
        """Do all that waits: the births, and each branch that was cut short, while there is twice its share left."""
        self.catch_up(USEFUL)
        while self._unfinished and (left := current().left) > 2 * _FIRST_SHARE:
            start, branch, births = self._unfinished[0]
            self._drop(branch)
            self.agenda.add(self.follow(start, share=left), births)
        self.catch_up()
        self.add_detail()

    def search_later(self, starts: Iterator[Start], births: Mapping[str, Birth]) -> None:
        """Put off a search that only adds detail."""
        self._searches.append((starts, births))

    def add_detail(self) -> None:
        """Follow the detail for as long as its share lasts: what attracts first, then searches, then the rest."""
        began = current().used - self._detail_used
        for start, parent, births in self._details():
            if self._detail_used > _DETAIL_SHARE[len(self.model.vary)] or current().left < 2 * _LONG_SHARE:
                return self.note(_ENDLESS)
            if isinstance(start, Start):
                self._take(start._replace(is_detail=True), parent, births)
            else:
                self.note(_ENDLESS)
            self.catch_up()
            self._detail_used = current().used - began
        return None

    def _details(self) -> Iterator[tuple[Start | Doubt, Found | None, Mapping[str, Birth]]]:
        def born(*, are_stable: bool) -> Iterator[tuple[Start | Doubt, Found, Mapping[str, Birth]]]:
            for parent, births in self.agenda.details(are_stable=are_stable):
                yield from ((start, parent, births) for start in self._born(parent, births))

        yield from born(are_stable=True)
        for starts, births in self._searches:
            yield from ((start, None, births) for start in starts)
        yield from born(are_stable=False)

    def _take(self, start: Start | Doubt, parent: Found | None, births: Mapping[str, Birth]) -> None:
        self.tick()
        if isinstance(start, Doubt):
            if start.is_note:
                self.note(start.what)
            elif parent is not None and is_foreign(parent):
                self.note(_FOREIGN)
            elif parent is not None and start.unless_reached:
                self._lapsing.append((parent.point, start.what))
            else:
                self.warn(start.what, parent and parent.point)
        elif len(self.branches) >= MAX_BRANCHES:
            self.warn(f"stopped at the limit of {MAX_BRANCHES} branches; narrow the range or the domain")
        elif self.is_new(start):
            foreign, count = parent is not None and is_foreign(parent), len(self.branches)
            is_long = start.is_detail or _is_long(start.problem)
            share = _FOREIGN_SHARE if foreign else _LONG_SHARE if is_long else _FIRST_SHARE
            self.agenda.add(self.follow(start, relabel=True, share=share), births)
            if len(self.branches) > count and (self.branches[-1], _RESUMABLE) in self._warnings and not foreign:
                self._unfinished.append((start, self.branches[-1], births))

    def _born(self, parent: Found, births: Mapping[str, Birth]) -> Iterator[Start | Doubt]:
        family = parent.problem.family
        try:
            if not any(b.family == family and parent.point in b.points.values() for b in self.branches):
                yield from own_branch(parent)
            if parent.point.kind in births:
                yield from births[parent.point.kind](parent)
        except np.linalg.LinAlgError:
            yield Doubt(
                "the branch born here could not be started, as its linear system is singular", unless_reached=True
            )

    def tick(self) -> None:
        """Report progress during a search, and raise `OutOfTimeError` at a limit."""
        spend()
        if self.report is not None:
            self.report(self, lambda: "searching")

    def note(self, what: str) -> None:
        """Record a choice that was made for the user."""
        if what not in self.notes:
            self.notes.append(what)

    def warn(self, what: str, about: Branch | SpecialPoint | None = None) -> None:
        """Record that the diagram is incomplete, and where."""
        if (about, what) not in self._warnings:
            self._warnings.append((about, what))

    def warnings_about(self, branch: Branch) -> list[str]:
        """Return the warnings about one branch."""
        return [what for about, what in self._warnings if about is branch]

    def is_new(self, start: Start) -> bool:
        """Tell whether a start lies within its walls and off every known branch."""
        problem, first = start.problem, start.halves[0]
        rivals = [branch for branch in self.branches if comparable(branch, problem.family)]
        if start.sole and start.parent is not None:
            touching = (b for b in rivals if any(p is start.parent.point for p in b.points.values()))
            if any(branch.order == problem.family.order for branch in touching):
                return False
        # Off its face, the totals that a spent system holds are not conserved; and on it, only that system has a
        # branch.
        least, greatest = problem.record(first).extremes
        if problem.system.whole.holding(least, greatest) is not problem.system.whole:
            return False
        if problem.system.angles and (greatest - least > problem.system.angles.widths).any():
            self.note("cycles on which an angle swings further than its domain is wide were not followed")
            return False
        if problem.system.absent.any() and not problem.system.contains(problem.record(first).points).all():
            return False
        if not is_inside(first) or any(lies_on(problem, first, branch) for branch in rivals):
            return False
        is_junction = problem.family.condition == Kind.GRAZING
        return not (is_junction and any(is_reached(problem, first, branch, self.plugins) for branch in rivals))

    def _supersede(self, start: Start, curve: Branch) -> None:
        """Drop the curves that are only a part of a new one: they stopped short of where it began."""
        for old, (problem, first) in list(self._curves.items()):
            is_junction = old.condition == Kind.GRAZING
            if comparable(curve, old.family) and (
                lies_on(problem, first, curve) or (is_junction and is_reached(problem, first, curve, self.plugins))
            ):
                self._drop(old)
        self._curves[curve] = start.problem, start.halves[0]

    def _drop(self, branch: Branch) -> None:
        self.branches.remove(branch)
        self._forget(branch)

    def _forget(self, branch: Branch) -> None:
        self._curves.pop(branch, None)
        self._warnings = [(about, what) for about, what in self._warnings if about is not branch]
        self._unfinished = [each for each in self._unfinished if each[1] is not branch]

    def follow(self, start: Start, *, relabel: bool = False, share: float = 1.0) -> list[Found]:
        """Add the branch of `start`, and return the special points that are new. `relabel` allows `_is_doubled`."""
        branch, marks, endings, doubts = trace(start, self._watch, self.max_step, share)
        known = len(self.found)
        if (
            relabel
            and start.parent is None
            and branch.records.continuous
            and not branch.condition
            and self._is_doubled(branch, marks)
        ):
            return self.found[known:]
        branch = dataclasses.replace(branch, points={i: self._once(found).point for i, found in marks.items()})
        if branch.condition and not _is_unfinished(branch):
            self._supersede(start, branch)
        self.branches.append(branch)
        if not branch.condition:
            self.agenda.weigh(branch, float(np.ptp(start.problem.system.ranges[-1])))
        self._remark(start, branch, endings, doubts)
        if self.on_branch is not None and not _is_unfinished(branch):
            self.on_branch(branch)
        spend()
        return self.found[known:]

    def _remark(self, start: Start, branch: Branch, endings: Sequence[Ending], doubts: list[str]) -> None:
        """Warn of what is doubtful about a new branch. If that concerns only detail, make it a note."""
        for note in start.problem.notes(branch.records):
            self.note(note)
        for ending, row in zip(endings, (0, -1)):
            is_detail = start.is_detail or (_is_long(start.problem) and branch.stability[row] != Stability.STABLE)
            is_detail |= bool(
                branch.condition and not branch.records.stationary and not can_change_attractors(branch)[row]
            )
            if ending.is_noted:
                self._branch_notes.append((branch, ending.reason))
            elif not ending.complete and is_detail:
                self._branch_notes.append((branch, _LEFT))
            elif not ending.complete and is_bursting(branch[row].record):
                self._branch_notes.append((branch, SPIKE_ADDING))
            elif not ending.complete:
                doubts.insert(0, _RESUMABLE if ending.reason == UNFINISHED else ending.reason)
        if doubts and start.problem.system.is_foreign(branch.records.state).all():
            self.note(_FOREIGN)
        elif doubts and start.is_detail:
            self._branch_notes.append((branch, _LEFT))
        else:
            for doubt in doubts:
                self.warn(doubt, branch)

    def _is_doubled(self, branch: Branch, marks: Mapping[int, Found]) -> bool:
        """Tell whether a cycle from simulation ends as the double of another, and so was given the wrong order.

        The doubling is then kept, and the branch will be born from it again.
        """
        ends = filter(None, (marks.get(0), marks.get(len(branch) - 1)))
        parents = [
            end for end in ends if end.point.kind == Kind.PERIOD_DOUBLING and end.problem.family is not branch.family
        ]
        return any(2 * (self._once(parent).point.order or 1) != branch.order for parent in parents)

    def diagram(self) -> Diagram:
        """Return what has been found, with labels."""
        branches, points, label = labelled(self.branches)
        warnings = []
        lapsing = [(p, what) for p, what in self._lapsing if sum(p in b.points.values() for b in self.branches) < 2]
        # That the run was cut short matters most.
        for about, what in sorted(
            dict.fromkeys([*self._warnings, *lapsing]), key=lambda each: not each[1].startswith("stopped at the")
        ):
            where = f" at {format_values(about.parameters)}" if isinstance(about, SpecialPoint) else ""
            warnings.append(what if about is None else f"{label.get(about, 'a point')}{where}: {what}")
        noted: dict[str, list[str]] = {}
        for branch, what in dict.fromkeys(self._branch_notes):
            noted.setdefault(what, []).extend([label[branch]] if branch in label else [])
        notes = self.notes + [f"{', '.join(labels)}: {what}" for what, labels in noted.items() if labels]
        return Diagram(
            self.model,
            tuple(branches),
            tuple(points),
            self.plugins,
            tuple(warnings),
            tuple(notes),
            orbit_diagram=self.orbit_diagram,
            survey=self.survey,
            regions=self.regions,
            sampled_boundaries=self.sampled_boundaries,
        )

    def _once(self, found: Found) -> Found:
        problem, point = found.problem, found.point
        same = [other for other in self.found if other.point is point]
        same = same or [
            other for other in self.found if same_point(point, other.point, problem.box, problem.control.resolution)
        ]
        self.found += [] if same else [found]
        return same[0] if same else found

    def _watch(self, problem: Problem, track: Track) -> None:
        before, self._steps = self._steps, track.steps
        spend(
            _STRIDE_WORK
            + max(0, track.steps - before) * (_STEP_WORK + _CUBIC_WORK * problem.system.n**3) * bool(track.blocks)
        )
        if track.steps // _RECOGNISE_EVERY > before // _RECOGNISE_EVERY:
            for branch in self.branches:
                if comparable(branch, problem.family) and lies_on(problem, track.samples[-1], branch):
                    if self._completes(branch):
                        return track.end(Ending(_JOINED))
                    reason = f"runs into a known branch before {problem.where(track.samples[-1])}"
                    return track.end(Ending(f"{reason}; the place where they meet was not located", complete=False))
        if self.report is not None:
            self.report(
                self, lambda: f"{problem.family.condition or problem.family.on} at {problem.where(track.samples[-1])}"
            )
        return None

    def _completes(self, branch: Branch) -> bool:
        """A track that runs into a branch with one loose end is the rest of it. If so, that needs no more work."""
        loose = [end.reason in (UNFINISHED, SPIKE_ADDING) for end in branch.ends]
        if sum(loose) == 1:
            ends = tuple(End(_JOINED) if is_loose else end for end, is_loose in zip(branch.ends, loose))
            joined = self.branches[self.branches.index(branch)] = dataclasses.replace(branch, ends=(ends[0], ends[1]))
            others = [what for what in self.warnings_about(branch) if what != _RESUMABLE]
            self._forget(branch)
            self._warnings += [(joined, what) for what in others]
        return any(loose)
