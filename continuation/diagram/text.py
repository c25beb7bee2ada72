"""A diagram as text for the terminal."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from continuation.attractors.ends import IRREGULAR
from continuation.diagram.attraction import WORDS, Stretch, are_in_windows, stretches
from continuation.diagram.branch import Branch, End, title_of
from continuation.diagram.cascades import Cascade
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.regions import Region
from continuation.diagram.rounding import clashes, shown_coefficients, shown_parameters, shown_period, shown_state
from continuation.diagram.sequences import find_sequences
from continuation.diagram.solution import SpecialPoint
from continuation.display import printable, table
from continuation.models.model import Model

# Only so many states get a column, so that the table of points stays narrow.
_MOST_STATES = 4
# Remarks are wrapped to fit a terminal of 120 columns.
_WIDTH = 118
# A long list of a branch's stabilities and points keeps this many at each end, so that its row stays short.
_KEPT_AT_ENDS = 4
# The reason for an end is cut to this many characters, since two of them share a row.
_LONGEST_REASON = 48
# Chaos and sequences cut a range into more stretches than anyone would read. Beyond this many, narrow ones share lines.
_MOST_STRETCHES = 12
# A stretch is narrow below this share of the range.
_NARROW = 0.01
# Chaos also has more windows, each with a cascade.
_MOST_WINDOW_CASCADES = 3


class Listing(Protocol):
    """What is shown of a `Diagram`, which prints itself through this module."""

    @property
    def model(self) -> Model: ...

    @property
    def branches(self) -> Sequence[Branch]: ...

    @property
    def notes(self) -> Sequence[str]: ...

    @property
    def warnings(self) -> Sequence[str]: ...

    @property
    def orbit_diagram(self) -> OrbitDiagram | None: ...

    @property
    def regions(self) -> Sequence[Region]: ...

    def points(self) -> list[SpecialPoint]: ...

    def cascades(self) -> list[Cascade]: ...


def words(name: str) -> str:
    """Write one of Foldline's own terms, such as `generalized_hopf`, as a reader expects it."""
    for word in ("Hopf", "Bogdanov-Takens", "Neimark-Sacker", "SNIC", "Chenciner"):
        name = name.replace(word.lower().replace("-", "_"), word)
    return name.replace("_", " ")


def describe(diagram: Listing) -> str:
    """Return the special points, the branches, the notes and the warnings."""
    lines = [f"{printable(diagram.model.name)}: {ranges(diagram.model.vary)}", ""]
    lines += table(*point_rows(diagram)) if diagram.points() else ["No special points."]
    if diagram.branches:
        lines += ["", *table(*branch_rows(diagram))]
    if diagram.branches or diagram.orbit_diagram:
        lines += [
            "",
            *(textwrap.fill(printable(line), _WIDTH, subsequent_indent="      ") for line in attractors(diagram)),
        ]
    if diagram.regions:
        lines += ["", *table(*region_rows(diagram))]
    if said := remarks(diagram):
        lines += ["", *(textwrap.fill(printable(remark), _WIDTH, subsequent_indent="    ") for remark in said)]
    return "\n".join(lines)


def attractors(diagram: Listing) -> list[str]:
    """Say what attracts on each stretch of the range. Of many stretches, narrow neighbours share a line."""
    name, (low, high) = next(iter(diagram.model.vary.items()))
    every, lines = stretches(diagram.branches, diagram.model, diagram.orbit_diagram), ["What attracts:"]
    narrow = _NARROW * (high - low) * (len(every) > _MOST_STRETCHES)
    # However narrow they are, the outermost stretches of chaos and of tori show where these begin.
    irregular = ([each for each in every if WORDS[fate] in each.attractors] for fate in IRREGULAR)
    outermost = [each for own in irregular for each in own[:1] + own[-1:]]
    grouped = itertools.groupby(every, lambda each: each.high - each.low < narrow and each not in outermost)
    for is_narrow, members in grouped:
        group = list(members)
        for part in [group] if is_narrow else ([each] for each in group):
            lines.append(f"  {name} from {part[0].low + 0.0:.7g} to {part[-1].high + 0.0:.7g}: {_attracting(part)}")
    return lines


def _attracting(part: Sequence[Stretch]) -> str:
    """Name all that attracts on some neighbouring stretches."""
    names = list(dict.fromkeys(name for each in part for name in each.attractors))
    if len(part) > 1 and names:
        return f"in {len(part)} narrow stretches, {'; '.join(names)}"
    count = sum(int(name.partition(" × ")[0]) if " × " in name else 1 for name in names if name.endswith(")"))
    count += any(not name.endswith(")") for name in names)
    several = {0: "", 1: "", 2: "; bistable"}.get(count, "; multistable")
    return (", ".join(names) or "nothing that was found") + several


def ranges(spans: Mapping[str, Sequence[float]]) -> str:
    """Write named ranges in words."""
    return " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in spans.items())


def point_rows(diagram: Listing) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the table of special points."""
    states = diagram.model.states[:_MOST_STATES]
    header = [
        "Point",
        "Kind",
        "On",
        "Order",
        *diagram.model.vary,
        "Error",
        *states,
        "Period",
        "Criticality",
        "Coefficients",
    ]
    return header, [_point_row(point, states) for point in diagram.points()]


def branch_rows(diagram: Listing) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the table of branches."""
    return ["Branch", "Of", "Stability", "From", "To"], list(map(_branch_row, diagram.branches))


def region_rows(diagram: Listing) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of the table of regions."""
    return ["Region", *diagram.model.vary, "What attracts"], [
        [str(region.number), *(f"{value:.7g}" for value in region.parameters.values()), region.attractors]
        for region in diagram.regions
    ]


def remarks(diagram: Listing) -> list[str]:
    """Return the notes on points, the cascades, the notes and the warnings."""
    noted: dict[str, list[str]] = {}
    for point in (each for each in diagram.points() if each.note):
        noted.setdefault(point.note, []).append(point.label)
    said = [f"{_labels(labels)}: {note}" for note, labels in noted.items()] + _cascades(diagram)
    said += [f"Sequence: {each}" for each in find_sequences(diagram.branches, diagram.model)]
    return said + [f"Note: {note}" for note in diagram.notes] + [f"Incomplete: {text}" for text in diagram.warnings]


def _labels(labels: Sequence[str]) -> str:
    """Write the labels of points that share a note; of many, the first few and the last."""
    if len(labels) <= 2 * _KEPT_AT_ENDS:
        return ", ".join(labels)
    return f"{', '.join(labels[:_KEPT_AT_ENDS])}, ..., {labels[-1]} ({len(labels)} points)"


def _cascades(diagram: Listing) -> list[str]:
    """List the cascades. Each periodic window has its own, so of those only the widest are listed."""
    cascades, (low, high) = diagram.cascades(), next(iter(diagram.model.vary.values()))
    inside = are_in_windows(np.array([each.values[0] for each in cascades]), diagram.orbit_diagram, high - low)
    widest = sorted(itertools.compress(cascades, inside), key=lambda each: -np.ptp(each.values))
    lines = [f"Cascade: {each}" for each in cascades if each not in widest[_MOST_WINDOW_CASCADES:]]
    more = len(cascades) - len(lines)
    return lines + [f"Cascades in narrower periodic windows: {more}, which `cascades()` lists"] * (more > 0)


def _point_row(point: SpecialPoint, states: Sequence[str]) -> list[str]:
    values, state = [f"{value:.10g}" for value in shown_parameters(point).values()], shown_state(point)
    period = shown_period(point)
    return [
        point.label,
        point.kind,
        point.on,
        str(point.order or ""),
        *values,
        f"{point.error:.0e}",
        *("" if point.record.continuous else f"{state[name] + 0.0:.6g}" for name in states),
        f"{period:.7g}" if period else "",
        point.criticality or "",
        " ".join(
            f"{'nf.' * clashes(point, name)}{name}={value:.5g}" for name, value in shown_coefficients(point).items()
        ),
    ]


def _branch_row(branch: Branch) -> list[str]:
    story = []
    for segment in branch.segments:
        inner = branch.points.get(segment.first) if segment.first else None
        story += [inner.label] if inner else []
        story += [] if branch.condition else [str(segment.stability)]
    shortened = [*story[:_KEPT_AT_ENDS], "...", *story[-_KEPT_AT_ENDS:]]
    shown = " ".join(story if len(story) <= 2 * _KEPT_AT_ENDS + 1 else shortened)
    return [branch.label, title_of(branch), shown, *map(_end, branch.ends)]


def _end(end: End) -> str:
    reason = end.reason.removeprefix("reached the ").split(";")[0]
    return end.point or textwrap.shorten(reason, _LONGEST_REASON, placeholder="...")
