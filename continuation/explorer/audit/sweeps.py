"""Where in the range further runs are made.

The range is sampled more and more finely where nothing stable is known, and where runs do not repeat. An irregular
attractor is followed both ways, from its own states, until it ends. Its ends are then bracketed by bisection.
Each generator yields after a wave of runs, so that the audit can follow the branches that they have found.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, LOST, Effort, Ends, Fate
from continuation.diagram.attraction import groups
from continuation.diagram.branch import Branch
from continuation.explorer.audit import known
from continuation.explorer.audit.scan import Scan

# Samples are first brought within this share of the range of each other. An attractor is sought as far from its last.
_COARSE = 1 / 32
# This spacing is reached whatever it costs. Where all runs are lost, it is the last.
_ALWAYS = 1 / 100
# Where nothing stable is known, the spacing goes down to this, so that a window of 1/500 holds a sample.
_FINE = 1 / 512
# Where runs do not repeat, it goes on down until there are this many, about one for each pixel of an enlargement,
_DENSE = 300
# but not below this, which is also the width to which the ends of such stretches are bracketed.
_FINEST = 2.0**-15
# The work that sampling beyond `_ALWAYS` may take: a second or two on two cores.
_DENSITY_WORK = 3e6
# A gap between two stable stretches gets a run of its own if it is wider than this share of the range.
_NARROWEST_GAP = 2e-4
# Periods may be added without end, so only this many gaps do, in each of so many rounds.
_MOST_GAPS = 8
_GAP_ROUNDS = 2
# Two attractors are taken for one if their ranges overlap by this share of the smaller, in the first few states.
_OVERLAP = 0.5
_COMPARED_STATES = 8
# At most this many attempts are made at one value.
_MOST_TRIES = 4
# Chaos beside another attractor, or beside escape, may be a long transient. It must last for this much work.
_LASTING_WORK = 4e4
# So many runs share that much each; more get less, but at least the usual patience.
_LASTING_RUNS = 8
# Since transients grow without bound towards a crisis, it is bracketed only to this share of the range.
_CRISIS_WIDTH = 2.0**-10
# The ends of this many stretches are bracketed, the widest first; and of all that may be transients.
_MOST_STRETCHES = 6
# That may take this much work.
_BRACKET_WORK = 2e6


def _overlaps(a: Ends, b: Ends, pick: np.ufunc = np.minimum) -> Array:
    """Tell for pairs of runs whether their ranges overlap by a good share of the smaller, or as `pick` chooses."""
    part = np.s_[:, :_COMPARED_STATES]
    common = np.minimum(a.high, b.high)[part] - np.maximum(a.low, b.low)[part]
    either = pick(a.high - a.low, b.high - b.low)[part]
    return np.asarray(((common >= _OVERLAP * either) | (a.absent & b.absent)[part] | (either == 0)).all(axis=1))


@dataclass
class _Bracket:
    """The search for one end of an irregular stretch, whose `rows` are in order from that end.

    `inside` is the outermost run that is known to belong to it, and `outside` a value that does not.
    """

    rows: Array
    outside: float
    is_crisis: bool
    inside: int | None
    depth: int = 0


class Sweeps:
    """Adds runs to a scan. The list of `branches` grows meanwhile."""

    def __init__(self, scan: Scan, branches: Sequence[Branch]) -> None:
        self.scan, self.branches, self.span = scan, branches, scan.high - scan.low
        self._tries = np.zeros(0), np.zeros(0, int)
        self._confirmed = np.zeros(0, int)

    def _covered(self, values: Array) -> Array:
        return known.covered(self.scan.system, self.branches, values)

    def coarse(self) -> Iterator[None]:
        """Sample the range as far as a slice of a plane needs."""
        while self._halve(_COARSE):
            yield
        if not self.scan.system.is_sketch:
            yield from self._marches()

    def fine(self) -> Iterator[None]:
        """Sample it for a figure."""
        scan, spacing = self.scan, _COARSE
        began, cost, finest = scan.work, 0.0, _FINE * 64 / scan.system.effort(scan.system.effort(64))
        while (spacing := spacing / 2) >= _FINEST and (spacing >= finest or (finest == _FINE and self._is_sparse())):
            before = scan.work
            if spacing < _ALWAYS / 2 and before - began + 2 * cost > _DENSITY_WORK:
                break
            scan.adds_detail = spacing < _FINE
            while self._halve(spacing):
                yield
            yield from self._marches()
            cost = scan.work - before
        scan.adds_detail = True
        scan.from_start(self._margins())
        yield
        for _ in range(_GAP_ROUNDS):
            scan.from_start(self._bare_gaps())
            yield

    def _margins(self) -> Array:
        """Return the middle between each end of the range and the nearest run, if that run does not repeat."""
        scan = self.scan
        lively, pairs = scan.values[self._lively()], ((scan.low, np.min), (scan.high, np.max))
        return np.array(
            [(end + pick(lively)) / 2 for end, pick in pairs if len(lively) and pick(scan.values) in lively]
        )

    def _bare_gaps(self) -> Array:
        """Return the middles of the widest gaps between stable stretches that no run has fallen into."""
        spans = known.spans_of(self.scan.system, self.branches)
        edges = np.unique([end for span in spans for end in (span.low, span.high)])
        middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / self.span
        is_empty = np.diff(np.searchsorted(np.sort(self.scan.values), edges)) == 0
        rows = np.flatnonzero(is_empty & (widths > _NARROWEST_GAP) & ~self._covered(middles))
        return np.asarray(middles[rows[np.argsort(-widths[rows])[:_MOST_GAPS]]])

    def _lively(self) -> Array:
        return np.asarray(self.scan.are_irregular | self.scan.notes.is_long)

    def _is_sparse(self) -> bool:
        return bool(self.scan.are_irregular.any()) and len(np.unique(self.scan.values[self._lively()])) < _DENSE

    def _halve(self, spacing: float) -> bool:
        """Run at the middle of each gap that is wider than `spacing` and worth it. Return whether there was any."""
        scan = self.scan
        values, places = np.unique(np.append(scan.values, [scan.low, scan.high]), return_inverse=True)

        def beside(rows: Array) -> Array:
            marks = np.bincount(places[:-2], rows, len(values)) > 0
            return np.asarray(marks[:-1] | marks[1:])

        middles, gaps = (values[:-1] + values[1:]) / 2, np.diff(values) / self.span
        # The attractor of a window hides others only from runs that begin on it.
        is_moving = ~scan.ends.have(*LOST, Fate.UNSETTLED, Fate.RESTS)
        spans = known.spans_of(scan.system, self.branches)
        is_bare = ~known.within(spans, middles) & (beside(is_moving) | (gaps > 2 * _ALWAYS))
        # What lacks a species says nothing of the motion of all of them, which goes on where its branches end.
        is_shared = known.within([span for span in spans if known.has_all_species(scan.system, span)], middles)
        is_bare |= ~is_shared & beside(is_moving & ~scan.ends.absent.any(axis=1))
        is_bare &= spacing >= _FINE
        if not len(wanted := middles[(gaps > 1.5 * spacing) & (is_bare | beside(self._lively()))]):
            return False
        sources = self._nearest(wanted, np.flatnonzero(self._lively()))
        is_near = sources >= 0
        rows = self._from_rows(wanted[is_near], sources[is_near])
        # Where a species was lost on the way, the model's start may still keep it.
        has_lost = scan.ends.absent[rows].sum(axis=1) > scan.ends.absent[sources[is_near]].sum(axis=1)
        scan.from_start(np.append(wanted[~is_near], scan.values[rows[has_lost]]))
        return len(np.unique(scan.values)) > len(values) - 2 + (scan.low in scan.values) + (scan.high in scan.values)

    def _nearest(self, values: Array, rows: Array) -> Array:
        """Return the nearest of `rows` to each value, or -1 if none is within reach."""
        if not len(rows):
            return np.full(len(values), -1)
        distances = np.abs(values[:, None] - self.scan.values[rows])
        return np.where(distances.min(axis=1) <= _COARSE * self.span, rows[distances.argmin(axis=1)], -1)

    def _from_rows(self, values: Array, sources: Array, effort: Effort | None = None) -> Array:
        self._tries = np.append(self._tries[0], values), np.append(self._tries[1], sources)
        return self.scan.from_rows(values, sources, effort)

    def _marches(self) -> Iterator[None]:
        while self._march():
            yield

    def _march(self) -> bool:
        """Carry each irregular attractor to the sampled values beside it that lack it. Return whether any did."""
        scan, ends = self.scan, self.scan.ends
        rows = np.flatnonzero(scan.are_irregular)
        if not len(rows := rows[np.argsort(scan.values[rows], kind="stable")]):
            return False
        values = np.unique(scan.values)
        # Two neighbours on each side, since two attractors may share a value.
        after, before = (np.searchsorted(scan.values[rows], values, side) for side in ("right", "left"))
        sources = rows[np.clip(np.concatenate([before - 1, after, before - 2, after + 1]), 0, len(rows) - 1)]
        targets = np.tile(values, 4)
        is_near = np.abs(targets - scan.values[sources]) <= 1.5 * _COARSE * self.span
        sources, targets = sources[is_near], targets[is_near]
        # A run that did not settle on much the same set would not settle again.
        tried = np.append(rows, np.flatnonzero(ends.have(Fate.UNSETTLED)))
        seen_at, seen = np.append(scan.values[tried], self._tries[0]), np.append(tried, self._tries[1])
        order = np.argsort(seen_at, kind="stable")
        first, last = (np.searchsorted(seen_at[order], targets, side) for side in ("left", "right"))
        lacks = last - first < _MOST_TRIES
        for offset in range(_MOST_TRIES - 1):
            pairs = np.flatnonzero(lacks & (first + offset < last))
            lacks[pairs] = ~_overlaps(ends[sources[pairs]], ends[seen[order[first[pairs] + offset]]])
        targets, chosen = np.unique(targets[lacks], return_index=True)
        new = self._from_rows(targets, sources[lacks][chosen])
        # A run that only finds again what its value has is not kept.
        for row in new.tolist():
            others = np.flatnonzero((scan.values == scan.values[row]) & scan.notes.is_kept)[:-1]
            others = others[scan.ends.fates[others] == scan.ends.fates[row]]
            scan.notes.is_kept[row] = not _overlaps(scan.ends[others], scan.ends[[row] * len(others)]).any()
        return bool(len(new))

    def confirm(self) -> Iterator[None]:
        """Follow the chaotic runs beside a stable solution for longer, since transients are chaotic too."""
        scan = self.scan
        rows = np.flatnonzero(scan.ends.have(Fate.CHAOTIC) & scan.notes.is_kept & self._covered(scan.values))
        if len(rows := np.setdiff1d(rows, self._confirmed)):
            effort = Effort.lasting(scan.runner, _LASTING_WORK * min(1, _LASTING_RUNS / len(rows)))
            effort = effort if effort.patience > scan.effort.patience else scan.effort
            self._confirmed = np.append(self._confirmed, scan.from_rows(scan.values[rows], rows, effort))
            scan.notes.is_kept[rows] = False
            yield

    def bracket(self) -> Iterator[None]:
        """Bisect the ends of the stretches of chaos and of tori, unless a special point marks them."""
        scan, brackets = self.scan, list(self._brackets())
        lasting = Effort.lasting(scan.runner, _LASTING_WORK)
        began = scan.work
        while brackets := [each for each in brackets if self._is_open(each) and scan.work - began < _BRACKET_WORK]:
            for is_crisis, effort in ((True, lasting), (False, scan.effort)):
                own = [each for each in brackets if each.is_crisis == is_crisis]
                sources = np.array([each.rows[each.depth] if each.inside is None else each.inside for each in own], int)
                values = [
                    value if each.inside is None else (value + each.outside) / 2
                    for each, value in zip(own, scan.values[sources].tolist())
                ]
                for each, source, row in zip(own, sources, scan.from_rows(np.array(values), sources, effort)):
                    self._narrow(each, source, row)
            yield

    def _brackets(self) -> Iterator[_Bracket]:
        scan, found = self.scan, []
        kept = np.flatnonzero(scan.notes.is_kept)
        kept = kept[np.argsort(scan.values[kept], kind="stable")]
        values, is_settled = scan.values[kept], ~scan.ends.have(Fate.UNSETTLED)[kept]
        ends = [end for span in known.spans_of(scan.system, self.branches) for end in (span.low, span.high)]
        for fate in IRREGULAR:
            found += [kept[group] for group in groups(values, scan.ends.fates[kept] == fate, self.span)]
        for rank, rows in enumerate(sorted(found, key=lambda rows: -np.ptp(scan.values[rows]))):
            for inward, way in ((rows, -1), (rows[::-1], 1)):
                edge = scan.values[inward[0]]
                if not len(beyond := values[way * (values - edge) > 0]):
                    continue
                outside = beyond[0 if way > 0 else -1]
                settled = min(
                    values[is_settled & np.isin(values, beyond)], key=lambda x: abs(x - edge), default=outside
                )
                is_rivalled = self._covered(np.array([edge]))[0] or scan.ends.have(*LOST)[scan.values == outside].any()
                is_marked = any(min(edge, settled) <= end <= max(edge, settled) for end in ends)
                if is_rivalled and scan.ends.fates[inward[0]] == Fate.CHAOTIC:
                    yield _Bracket(inward, outside, True, None)
                elif rank < _MOST_STRETCHES and len(rows) > 2 and not is_marked:
                    yield _Bracket(inward, outside, False, inward[0])

    def _is_open(self, bracket: _Bracket) -> bool:
        if bracket.inside is None:
            return bracket.depth < len(bracket.rows)
        width = abs(self.scan.values[bracket.inside] - bracket.outside) / self.span
        return bool(width > (_CRISIS_WIDTH if bracket.is_crisis else _FINEST))

    def _is_in_window(self, row: int, source: int, outside: float) -> bool:
        """Tell whether a run from a chaotic `source` has met a periodic window, which is no end of that chaos.

        A window fills much the same range as the chaos round it. So may a rival, but that is stable `outside` too.
        """
        scan, end = self.scan, self.scan.ends[[row]]
        if end.fates[0] != Fate.PERIODIC or not _overlaps(end, scan.ends[[source]], np.maximum)[0]:
            return False
        low, high = sorted((scan.values[row], outside))
        rivals = [s.branch for s in known.spans_of(scan.system, self.branches) if s.low <= low and high <= s.high]
        return not known.are_on(scan.system, rivals, end)[0]

    def _narrow(self, bracket: _Bracket, source: int, row: int) -> None:
        scan, values = self.scan, self.scan.values
        lives = scan.ends.fates[row] == scan.ends.fates[bracket.rows[0]]
        if bracket.is_crisis:
            lives |= scan.ends.fates[row] == Fate.UNSETTLED or self._is_in_window(row, source, bracket.outside)
        if lives:
            bracket.inside = row if scan.ends.fates[row] == scan.ends.fates[source] else source
            bracket.outside = bracket.outside if bracket.inside == row or values[row] == values[source] else values[row]
            return
        way, bracket.outside = np.sign(bracket.outside - values[bracket.rows[-1]]), values[row]
        if bracket.is_crisis:
            scan.notes.is_kept[bracket.rows[way * (values[bracket.rows] - values[row]) >= 0]] = False
        if bracket.inside is None:
            last = len(bracket.rows) - 1
            bracket.depth = min(2 * bracket.depth + 1, last) if bracket.depth < last else last + 1
