"""Zeros and extrema of an observable along a branch, and its optimum over the stable solutions.

With g(s) the observable at arclength s, the stored solutions bracket the roots of g = 0 and of dg/ds = 0, and Brent's
method locates them on solutions that are converged as it asks for them.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from continuation.arrays import EPS, Array, generic
from continuation.diagram.branch import CLOSED, Branch, Segment
from continuation.diagram.kinds import Stability
from continuation.diagram.solution import Solution, SpecialPoint, format_values
from continuation.errors import ConvergenceError, InputError
from continuation.follower.location import UnresolvedError
from foldline._analyses.observables.evaluation import evaluate, system_of, value, values
from foldline._analyses.observables.formula import formula
from foldline._analyses.observables.stretch import Stretch, root
from impulsive.library import PLUGINS

# An observable that is zero on more solutions in a row than this is zero all along, not at a point.
_LONGEST_ZERO = 3
# To estimate the noise, each state is moved by its error times this plus a number in [-1, 1]. So every state moves, and
# by a different share, lest the changes cancel in a ratio or a difference.
_MEAN_PERTURBATION = 1.5
# The parameters are moved by this many roundings, which is their only error.
_PARAMETER_ROUNDINGS = 4
# A value or a difference counts only above this many times its noise, since the noise is only an estimate.
_SIGNIFICANT = 3
# If the slope at its located zero is more than this many times that at the ends, it changed sign through a pole.
_POLE_SLOPE = 10
# At a true zero the observable is below this share of its values at the ends. At a pole or a jump it is not.
_VANISHED = 1e-4
# A stored value that beats every located optimum by this many times its noise shows that the true one was not located.
_MISSED_OPTIMUM = 10
_KINDS = {1: "maximum", -1: "minimum"}


@dataclass(frozen=True, repr=False)
class Observation:
    """A solution at which an observable does something notable.

    Attributes:
        kind: `zero`, `maximum`, `minimum`, or `end` for an optimum at an end of a stable stretch.
        value: of the observable.
        solution: converged; a `SpecialPoint` if it is one.
        branch: the label of its branch.
        notes: anything else that the reader should know, in words.
    """

    kind: str
    value: float
    solution: Solution
    branch: str
    notes: tuple[str, ...] = ()

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the varied parameters."""
        return self.solution.parameters

    def __repr__(self) -> str:
        where = f"{format_values(self.parameters)} on {self.branch}"
        return f"<Observation: {self.kind}, {self.value:.10g} at {where}{''.join(f'; {n}' for n in self.notes)}>"


class Survey:
    """An observable along one branch. A place on the branch is a row plus a share of the way to the next."""

    def __init__(self, branch: Branch, expression: str) -> None:
        if branch.condition:
            raise InputError(f"{branch.label} is a curve in two parameters; zeros and extrema need a plain branch")
        self.branch, self.expression = branch, expression
        self.values = values(branch, expression)
        self._compiled = formula(branch.family.model, expression)
        self._system = system_of(branch.family, [branch.records])
        self._stretches: dict[int, Stretch] = {}

    @cached_property
    def noise(self) -> Array:
        """How much the error of each stored solution can change the observable. Less than that is not reported."""
        error = PLUGINS.course(self._system, self.branch[0]).row_error
        pattern = error * (_MEAN_PERTURBATION + generic(self._system.n, 1))

        def moved(solution: Solution) -> Solution:
            given = solution.record.entries()
            given |= {key: given[key] * (1 + pattern) for key in ("profile", "before") if key in given}
            given |= {key: given[key] * (1 + error) for key in ("times", "period") if key in given}
            given["parameters"] = given["parameters"] * (1 + _PARAMETER_ROUNDINGS * EPS)
            given["state"] = given["state"] * (1 + pattern) + pattern * self._system.scale
            return Solution(solution.family, solution.record.from_entries(given))

        others = [evaluate(self._compiled, PLUGINS.course(self._system, moved(s)))[0] for s in self.branch]
        return np.asarray(np.nan_to_num(np.abs(others - self.values)) + error * np.abs(self.values))

    def _stretch(self, row: int) -> Stretch:
        if row not in self._stretches:
            self._stretches[row] = Stretch(self._system, self.branch, row, self._compiled)
        return self._stretches[row]

    def _runs(self) -> Iterator[list[int]]:
        """Yield the stretches of rows on which the observable is defined."""
        for defined, rows in itertools.groupby(range(len(self.values)), lambda i: not np.isnan(self.values[i])):
            if defined:
                yield list(rows)

    def observation(self, kind: str, place: float) -> Observation:
        """Converge the solution at a place."""
        row, share = int(place), place % 1
        if share:
            stretch = self._stretch(row)
            return Observation(kind, stretch.value(share), stretch.solution(share), self.branch.label)
        solution = self.branch[row]
        if row not in self.branch.points:
            problem = PLUGINS.problem(self._system, solution)
            if (sample := problem.converge(problem.unpack(solution))) is not None:
                solution = problem.solution(problem.refined(sample))
        exact = value(solution, self.expression)
        height = float(self.values[row]) if np.isnan(exact) else exact
        return Observation(kind, height, self.branch.points.get(row, solution), self.branch.label)

    def _unlocated(self, kind: str, row: int) -> Observation:
        note = f"this is only the nearest stored solution: the {kind} beside it did not converge"
        return replace(self.observation(kind, row), notes=(note,))

    @cached_property
    def extrema(self) -> list[tuple[float, Observation]]:
        """The local extrema inside the branch, each with its place."""
        found = []
        for rows in self._runs():
            turns = list(self._turns(rows))
            faced = {0: rows[0], len(turns) - 1: rows[-1]}
            peaks = [self._extremum(row, sign, rows, faced.get(k)) for k, (row, sign) in enumerate(turns)]
            whole_loop = self.branch.ends[0].reason == CLOSED and len(rows) == len(self.branch)
            if whole_loop and turns and turns[0][1] == turns[-1][1] and not (peaks[0] or peaks[-1]):
                peaks[0] = 0.0, self.observation(_KINDS[turns[0][1]], 0)
            found += [peak for peak in peaks if peak]
        return found

    def _extremum(self, row: int, sign: int, rows: list[int], end: int | None) -> tuple[float, Observation] | None:
        """Locate the extremum at a turn. The first and the last must stand clear of the `end` beside them."""
        try:
            if (place := self._peak(row, sign, rows)) is None:
                return None
            peak = self.observation(_KINDS[sign], place)
        except UnresolvedError:
            place, peak = row, self._unlocated(_KINDS[sign], row)
        clear = end is None or sign * (peak.value - self.values[end]) > _SIGNIFICANT * self.noise[end]
        return (place, peak) if clear else None

    def _turns(self, rows: list[int]) -> Iterator[tuple[int, int]]:
        """Yield the rows, ends included, that stand out above (+1) or below (-1) their surroundings."""
        sign, best = 0, {1: rows[0], -1: rows[0]}
        for row in rows[1:]:
            for way in (1, -1):
                if way * (self.values[row] - self.values[best[way]]) > 0:
                    best[way] = row
            for way in (sign,) if sign else (1, -1):
                if (
                    way * (self.values[best[way]] - self.values[row])
                    > _SIGNIFICANT * self.noise[[row, best[way]]].sum()
                ):
                    yield best[way], way
                    sign, best[-way] = -way, row
                    break
        if sign:
            yield best[sign], sign

    def _peak(self, row: int, sign: int, rows: list[int]) -> float | None:
        """Return the place beside `row` at which the slope passes through zero. A pole is no peak."""
        sides = [i for i in (row - 1, row) if rows[0] <= i < rows[-1]]
        slopes = []
        for i in sides:
            stretch = self._stretch(i)
            low, high = (sign * stretch.slope(end) for end in stretch.ends)
            slopes += [low, high]
            if low > 0 > high and (share := root(stretch.slope, *stretch.ends)) is not None:
                return i + share if abs(stretch.slope(share)) <= _POLE_SLOPE * max(low, -high) else None
        return row if len(sides) == 2 and slopes[0] > 0 > slopes[-1] else None

    def zeros(self) -> list[Observation]:
        """Return the isolated zeros, in order along the branch."""
        knots = {float(row): float(self.values[row]) for row in range(len(self.values))}
        knots |= {place: peak.value for place, peak in self.extrema}
        places = sorted(knots)
        noise = np.interp(places, np.arange(len(self.values)), np.nan_to_num(self.noise))
        heights = np.array([knots[place] for place in places])
        signs = np.where(np.abs(heights) <= _SIGNIFICANT * noise, 0.0, np.sign(heights))
        groups = [(sign, list(members)) for sign, members in itertools.groupby(range(len(places)), signs.__getitem__)]
        found: list[Observation | None] = []
        for k, (sign, members) in enumerate(groups):
            if sign == 0 and len(members) <= _LONGEST_ZERO:
                nearest = min(members, key=lambda i: (places[i] not in self.branch.points, abs(heights[i])))
                found.append(self._polished(places[nearest]))
            elif k and sign * groups[k - 1][0] < 0:
                found.append(self._crossing(places[members[0] - 1], places[members[0]]))
        closed = int(self.branch.ends[0].reason == CLOSED and signs[0] == signs[-1] == 0)
        return [zero for zero in found[closed:] if zero is not None]

    def _polished(self, place: float) -> Observation:
        """Improve a zero that lies within the error of a stored solution."""
        rough = place % 1 == 0 and place not in self.branch.points and not self.branch.records.stationary
        if rough and self.values[int(place)] != 0:
            for low in (place - 1, place):
                if 0 <= low < len(self.values) - 1 and (zero := self._crossing(low, low + 1, sure=False)):
                    return zero
        return self.observation("zero", place)

    def _crossing(self, low: float, high: float, *, sure: bool = True) -> Observation | None:
        """Locate a change of sign. One through a pole or a jump is no zero."""
        row = int(low)
        stretch = self._stretch(row)
        a, b = max(low - row, stretch.ends[0]), min(high - row, stretch.ends[1])
        try:
            share, sizes = root(stretch.value, a, b), np.abs([stretch.value(a), stretch.value(b)])
            if share is None:
                return self.observation("zero", (low, high)[int(np.argmin(sizes))]) if sure else None
            return (
                self.observation("zero", row + share) if abs(stretch.value(share)) <= _VANISHED * sizes.max() else None
            )
        except UnresolvedError:
            return self._unlocated("zero", row + int(np.argmin(np.abs(self.values[row : row + 2])))) if sure else None

    def best(self, segment: Segment, sign: int) -> Observation | None:
        """Return the greatest value of `sign` times the observable on a segment; None if it is nowhere defined."""
        rows = [i for i in range(segment.first, segment.last + 1) if not np.isnan(self.values[i])]
        if not rows:
            return None
        candidates = [self._end(row) for row in (rows[0], rows[-1])]
        candidates += [peak for place, peak in self.extrema if rows[0] < place < rows[-1]]
        best = max(candidates, key=lambda candidate: sign * candidate.value)
        top = max(rows, key=lambda row: sign * self.values[row])
        if sign * (self.values[top] - best.value) > _MISSED_OPTIMUM * self.noise[top]:
            note = "this is only the best stored solution: beside it the observable jumps, is unbounded or is undefined"
            return replace(self.observation(_KINDS[sign], top), notes=(note,))
        return best

    def _end(self, row: int) -> Observation:
        end = self.observation("end", row)
        if isinstance(point := end.solution, SpecialPoint):
            note = f"it lies at {point.label} ({point.kind}), where the stable stretch ends, so it leaves no margin"
        elif row in (0, len(self.branch) - 1):
            note = f"it lies at an end of {self.branch.label}: {self.branch.ends[row > 0].reason}"
        else:
            note = "this is only the last stored solution on which the observable is defined"
        return replace(end, notes=(note,))


def _stretches(branch: Branch) -> Iterator[Segment]:
    """Yield the segments of a branch, joined across the special points at which the stability stays as it is."""
    for stability, group in itertools.groupby(branch.segments, lambda segment: segment.stability):
        parts = list(group)
        yield Segment(parts[0].first, parts[-1].last, stability)


def optimum(surveys: Sequence[Survey], sign: int) -> Observation:
    """Return the greatest value of `sign` times the observable over all stable segments, their ends included."""
    candidates, undefined, doubtful = [], [], []
    for survey in surveys:
        for segment in _stretches(survey.branch):
            if segment.stability == Stability.STABLE:
                best = survey.best(segment, sign)
                candidates += [best] if best else []
                undefined += [] if best else [survey.branch.label]
            elif segment.stability == Stability.UNDETERMINED and segment.last > segment.first + 1:
                doubtful.append(survey.branch.label)
    notes = [
        f"{text} {', '.join(dict.fromkeys(labels))}"
        for text, labels in (
            ("left out, as the observable does not apply to them: the stable solutions of", undefined),
            ("left out, as their stability is undetermined: parts of", doubtful),
        )
        if labels
    ]
    if not candidates:
        raise ConvergenceError("; ".join(["no optimum: the observable has a value on no stable solution", *notes]))
    best = max(candidates, key=lambda candidate: sign * candidate.value)
    return replace(best, notes=(*best.notes, *notes))
