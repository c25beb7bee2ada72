"""How each branch is drawn, whatever the axes: its stretches with their styles, its colour, and the legend's key."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from continuation.arrays import Array
from continuation.diagram.branch import Branch, Segment, title_of
from continuation.diagram.kinds import Stability
from continuation.diagram.regions import can_change_attractors
from continuation.diagram.text import words
from foldline._figures.drawing import Style
from foldline._figures.look import choices
from foldline._figures.style import COLOURS, colour, line, marker, tint
from foldline._formats.branch_names import branch_groups

#: Each branch's colour, and its name in the legend.
Colours = dict[Branch, tuple[str, str]]
#: A curve on which no attractor changes, a sampled boundary, and the line of a plane's first slice.
FAINT: Style = {"color": "0.62", "linewidth": 0.45, "zorder": 1}
SAMPLED: Style = {"color": "0.2", "linewidth": 1.3, "linestyle": (0, (0.1, 2)), "dash_capstyle": "round"}
SLICE: Style = {"color": "0.45", "linewidth": 0.6, "linestyle": (0, (6, 2, 1, 2))}


class Stretch(NamedTuple):
    """The solutions of a branch from `first` to `last`, which are drawn in one `style`."""

    first: int
    last: int
    style: Style


def branch_colours(branches: Sequence[Branch]) -> Colours:
    """Give the branches of each sort one colour, and one entry in the legend."""
    groups, chosen = sorted(branch_groups(branches, len(COLOURS)).items(), key=lambda each: each[1]), choices().by_label
    own = {b: (chosen[b.label], f"{b.label} {words(title_of(b))}") for b in branches if b.label in chosen}
    return {branch: own.get(branch, (colour(i), name)) for branch, (i, name) in groups}


def firm_curves(branches: Iterable[Branch]) -> list[Branch]:
    """Return the curves of a plane on which some attractor changes. Only these have a colour."""
    return [branch for branch in branches if branch.condition and can_change_attractors(branch).any()]


def stretches_of(branch: Branch, shade: str, *, over_chaos: bool = False) -> Iterator[Stretch]:
    """Yield the stretches of a branch, which are solid if stable.

    Chaos is full of unstable orbits, so `over_chaos` those of higher orders are faint, and lie under its dots.
    """
    for first, last, stability in _segments(branch):
        style: dict[str, Any] = line(stability) | {"color": shade, "zorder": 2 + (stability == Stability.STABLE)}
        if branch.records.discrete and not branch.condition:
            # Orbits of high order are thin, to let the orbit diagram show between them.
            style["linewidth"] *= max(0.35, 0.85 / (branch.order or 1) ** 0.4)
        if over_chaos and (branch.order or 1) > 1 and stability != Stability.STABLE:
            style |= {"alpha": 0.7 / np.sqrt(branch.order or 1), "linewidth": 0.5, "zorder": 0.5}
        yield Stretch(first, last, style)


def plane_stretches(curve: Branch, shade: str | None) -> Iterator[Stretch]:
    """Yield the stretches of a curve in its plane: faint where the solution is unstable on both sides."""
    is_firm = can_change_attractors(curve)
    if not is_firm.all():
        yield Stretch(0, len(curve) - 1, FAINT)
    for first, last, style in stretches_of(curve, shade) if shade else ():
        for own, run in itertools.groupby(range(first, last + 1), is_firm.__getitem__):
            yield from [Stretch((rows := list(run))[0], rows[-1], style)] if own else []


def _segments(branch: Branch) -> list[tuple[int, int, str]]:
    """A curve is solid, but dashed where it is subcritical."""
    if not branch.condition or not branch.segments:
        return [(each.first, each.last, each.stability) for each in branch.segments]
    verdicts = branch.criticality
    # A special point, or a solution without a verdict, takes that of the step beside it.
    steps = [verdicts[i + 1] if i in branch.points or not verdicts[i] else verdicts[i] for i in range(len(branch) - 1)]
    runs = [(own, list(run)) for own, run in itertools.groupby(range(len(steps)), lambda i: steps[i] == "subcritical")]
    return [(run[0], run[-1] + 1, Stability.UNSTABLE if dashed else Stability.STABLE) for dashed, run in runs]


def joined(stretch: Stretch | Segment, *coordinates: Array) -> list[Array]:
    """Join the curves of a stretch into one line with gaps.

    It runs from left to right, so that the dashes of mirror images, which coincide, do not add up to a solid line.
    """
    rows = np.arange(stretch.first, stretch.last + 1)
    rows = rows[:: 1 if coordinates[0][rows[0], 0] <= coordinates[0][rows[-1], 0] else -1]
    return [np.vstack([values[rows], np.full(values.shape[1], np.nan)]).T.ravel() for values in coordinates]


def line_key(branches: Sequence[Branch], colours: Colours) -> dict[str, Style]:
    """Return the legend's entries for the colours and for the dashes that appear."""
    used = {segment.stability for branch in branches if not branch.condition for segment in branch.segments}
    key: dict[str, Any] = {
        name: {"color": to_hex(each), "linewidth": 4} for branch, (each, name) in colours.items() if branch.segments
    }
    key |= {str(name): line(name) | {"color": tint(0.7)} for name in Stability if name in used}
    if any(branch.condition and "subcritical" in branch.criticality for branch in branches):
        key["subcritical"] = line(Stability.UNSTABLE) | {"color": tint(0.7)}
    return key


def marker_key(kinds: Iterable[str]) -> dict[str, Style]:
    """Return the legend's entries for some kinds of special point."""
    return {words(kind): marker(kind) for kind in kinds}
