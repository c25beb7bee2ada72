"""The bifurcation diagram."""

import contextlib
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from continuation.arrays import TINY, Array
from continuation.compiled.system import LARGEST_DENSE, System
from continuation.diagram.attraction import irregular_values
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import Kind
from continuation.errors import InputError
from continuation.explorer.audit.enlargement import enlarged
from continuation.models.entries import Interval
from continuation.models.model import is_hybrid
from continuation.storage.atomic import PathLike
from foldline._figures import views
from foldline._figures.drawing import draw
from foldline._figures.fonts import mend_fonts
from foldline._figures.labelling import Label, label_points
from foldline._figures.look import choices
from foldline._figures.orbit_diagram import exponent_strokes, scanned_points
from foldline._figures.sheet import canvas, finish, keep_view, legend, settle, title
from foldline._figures.stretches import Colours, branch_colours, joined, line_key, marker_key, stretches_of
from foldline._figures.style import dots, ink, line, literal, marker, named, paper, small, tint
from foldline._formats.quantities import (
    axis,
    branches_in_view,
    curves,
    listed,
    lively_states,
    split_title,
    telling_runs,
)
from impulsive.runner import runner_of

_MOST_PANELS = 4
_CYCLES_DRAWN = 24
# The steps along an envelope are halved so often, which hides their corners at any size of figure.
_HALVINGS = 2
# The whole range is drawn this much wider than its enlarged part, which leaves room for the labels of both.
_WHOLE_TO_DETAIL = 1.7


def plot_diagram(
    diagram: Diagram,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    xlim: Interval | None = None,
    ylim: Interval | None = None,
    log: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one panel for each of `y` against `x`. A crowd of special points is enlarged in a second column."""
    x, names = _quantities(diagram, x, y, one=ax is not None)
    branches = branches_in_view(diagram, (x, *names))
    colours = branch_colours(branches)
    log = "none" if log is None and ax is not None and isinstance(ax, Axes) and ax.has_data() else log
    is_own = log is None and x in diagram.vary
    x_log = views.crowds_low(branches, x, xlim or diagram.vary[x]) if is_own else _is_log(log, "x", xlim, branches, x)
    window = xlim or (views.padded(*diagram.vary[x], 0.01, x_log) if x in diagram.vary else None)
    if x_log and window and window[0] <= 0:
        window = None
    free = x in diagram.vary and not (ax or xlim or ylim or x_log or choices().is_narrow)
    detail = views.detail(diagram, x) if free else None
    if x in diagram.vary and (view := detail or xlim):
        # A stored Python function cannot be run, and keeps the runs that it has.
        with contextlib.suppress(InputError):
            diagram = enlarged(runner_of, diagram, view, 1 / (1 + _WHOLE_TO_DETAIL) if detail else 1.0)
    figure, grid = _panels(ax, path, names, 2 if detail else 1)
    keep_view(xlim, ylim)
    labels = []
    for row, name in zip(grid, names):
        for panel, limits in zip(row, (window, detail)):
            y_limits = None if name == "lyapunov" and len(names) > 1 else ylim
            y_log = name != "lyapunov" and _is_log(log, "y", y_limits, branches, name)
            labels.append(_draw_panel(panel, diagram, colours, (x, name), (limits, y_limits), (x_log, y_log)))
        row[0].set_ylabel("Lyapunov\nexponent" if name == "lyapunov" else axis_title(name))
        if detail:
            _enlarge(row, diagram, labels[-1])
            labels[-2] = [label for label in labels[-2] if not detail[0] <= label[1] <= detail[1]]
    for panel in grid[-1]:
        panel.set_xlabel(axis_title(x))
    if detail:
        grid[0][1].set_title("shaded range, enlarged", fontsize=small())
    drawn = [b for b in branches if any(_has(b, x, name) for name in names)]
    hidden = (
        []
        if xlim or ylim or ax
        else [b for b in drawn if b.segments and not any(_is_in_view(row[0], b) for row in grid)]
    )
    suffixes = {colours[b]: "\n(beyond the view)" for b in hidden}
    suffixes |= {colours[b]: "\n(some beyond the view)" for b in drawn if b not in hidden and colours[b] in suffixes}
    entries = legend_entries(
        drawn, {b: (colours[b][0], colours[b][1] + suffixes.get(colours[b], "")) for b in colours if b in drawn}
    )
    if any(each.get_label() == "_attractor" for row in grid for each in row[0].lines):
        entries.append(Line2D([], [], label="attractor", **dots(4)))
    annotate(figure, [panel for row in grid for panel in row], diagram, entries, labels, own=ax is None)
    return finish(figure, path)


def _is_in_view(ax: Axes, branch: Branch) -> bool:
    low, high = sorted(ax.get_ylim())
    heights = (np.asarray(each.get_ydata(), float) for each in ax.lines if each.get_label() == branch.label)
    return any((up <= high).any() and (up >= low).any() for up in heights)


def axis_title(name: str) -> str:
    """Return the text for an axis that shows a quantity."""
    return named(split_title(name)[0])


def _has(branch: Branch, x: str, y: str) -> bool:
    return "lyapunov" not in (x, y) and curves(branch, x) is not None and curves(branch, y) is not None


def _quantities(diagram: Diagram, x: object, y: Any, one: bool) -> tuple[str, list[str]]:
    """Check the user's choice of axes, and make the rest of it."""
    scan = telling_runs(diagram)
    across = next(iter(diagram.vary)) if x is None else axis(diagram, x)
    if y is not None and (chosen := listed(y)):
        return across, [axis(diagram, name, ["lyapunov"] * (diagram.orbit_diagram is not None)) for name in chosen]
    states = lively_states(diagram)
    states = [name for name in states if name != across] or states
    if len(states) > 3 * _MOST_PANELS:
        # These are probably the points of a grid, and the first few would all lie at its edge.
        states = states[len(states) // (2 * _MOST_PANELS) :: len(states) // _MOST_PANELS]
    if scan is None or not views.has_exponents(scan) or one or across != next(iter(diagram.vary)):
        return across, states[: 1 if one else _MOST_PANELS]
    return across, [*states[: _MOST_PANELS - 1], "lyapunov"]


def _is_log(log: str | None, which: str, limits: Interval | None, branches: Sequence[Branch], name: str) -> bool:
    if log is None:
        return (limits is None or limits[0] > 0) and views.spans_decades(branches, name)
    if which in log:
        positive = any((values > 0).any() for b in branches if (values := curves(b, name)) is not None)
        if not positive or (limits and limits[0] <= 0):
            raise InputError(f"log: a logarithmic {which} axis needs positive limits, and positive values of {name}")
    return which in log


def _panels(ax: Axes | None, path: PathLike | None, names: list[str], columns: int) -> tuple[Figure, list[list[Axes]]]:
    tall = 4.0 if len(set(names) - {"lyapunov"}) < 2 else 2.3
    heights = [1.2 if name == "lyapunov" and len(names) > 1 else tall for name in names]
    figure, axes = canvas(
        ax, path, len(names), columns, sharex="col", size=(7.6 if columns == 1 else 9.4, 0.8 + sum(heights)),
        height_ratios=heights, width_ratios=[_WHOLE_TO_DETAIL, 1][:columns],
    )  # fmt: skip
    return figure, [axes[i : i + columns] for i in range(0, len(axes), columns)]


def _draw_panel(
    ax: Axes,
    diagram: Diagram,
    colours: Colours,
    names: tuple[str, str],
    limits: tuple[Interval | None, Interval | None],
    logs: tuple[bool, bool],
) -> list[Label]:
    """Draw the branches and the orbit diagram, and fit the height of the view to what lies in its width."""
    (x, y), branches = names, [branch for branch in colours if _has(branch, *names)]
    for log, set_scale in zip(logs, (ax.set_xscale, ax.set_yscale)):
        if log:
            set_scale("log")
    runs = diagram.orbit_diagram if "lyapunov" in names else telling_runs(diagram)
    labels = draw_branches(ax, branches, colours, x, y, over_chaos=len(irregular_values(runs)) > 0)
    if y == "lyapunov":
        draw(ax, strokes := list(exponent_strokes(diagram, {b: colours[b][0] for b in colours}, x)))
        ax.axhline(0, color="0.6", linewidth=0.7)
    elif len((scanned := scanned_points(runs, next(iter(diagram.vary)), x, y))[0]):
        ax.plot(*scanned, rasterized=True, label="_attractor", **dots(1.2 if len(scanned[0]) > 30_000 else 1.9))
    if limits[0]:
        ax.set_xlim(limits[0])
    if y == "lyapunov":
        view = limits[1] or views.exponent_view(strokes, ax.get_xlim())
    else:
        view = limits[1] or views.height_view(diagram, branches, names, ax.get_xlim(), log=logs[1])
    if view:
        ax.set_ylim(view)
    return labels


def _enlarge(row: list[Axes], diagram: Diagram, labels: list[Label]) -> None:
    """Shade what the second panel shows. A cascade repeats itself, so one band of it is enough."""
    whole, part = row
    low, high = part.get_xlim()
    inside = [(diagram[text], up) for text, across, up in labels if low <= across <= high]
    dotted = [np.asarray(each.get_xydata()) for each in part.lines if each.get_label() == "_attractor"]
    across, up = np.vstack([np.zeros((0, 2)), *dotted]).T
    irregular = irregular_values(diagram.orbit_diagram)
    if ((irregular >= low) & (irregular <= high)).any() and (
        band := views.top_band(up[(across >= low) & (across <= high)])
    ):
        part.set_ylim(band)
    elif inside and all(point.kind == Kind.PERIOD_DOUBLING for point, _ in inside):
        bottom, top = min(up for _, up in inside), max(up for _, up in inside)
        if 1e-9 * abs(top) < top - bottom < 0.1 * np.ptp(part.get_ylim()):
            part.set_ylim(bottom - 3 * (top - bottom), top + (top - bottom))
    whole.fill_between((low, high), *part.get_ylim(), color=tint(0.12), linewidth=1, zorder=0)
    part.set_facecolor(tint(0.04))


def annotate(
    figure: Figure,
    axes: list[Axes],
    diagram: Diagram,
    entries: list,
    labels: list[list[Label]],
    own: bool,
) -> None:
    """Add the title, the legend and the points' labels. On the user's own Axes there is no title."""
    if own:
        title(axes[0], diagram.model.name + ("" if diagram.complete else " (incomplete)"))
    settle()
    ranks = {point.label: (-len(point.family.free), point.order or 0) for point in diagram.points()}
    labels = labels if choices().has_labels else [[] for _ in labels]
    for handles in (entries, [*entries, crowd_entry()]):
        key = legend(axes[0], handles, own=own)
        mend_fonts(figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.draw_without_rendering()
        placed = [label_points(panel, texts, ranks) for panel, texts in zip(axes, labels)]
        if handles is not entries or all(complete for _, complete in placed):
            if own:
                # The labels were placed for this layout, and finding it again would cost one more drawing.
                figure.set_layout_engine(None)
            return
        for artist in filter(None, (key, *(text for texts, _ in placed for text in texts))):
            artist.remove()


def crowd_entry() -> Line2D:
    """Return the legend's entry for the points that have no label."""
    return Line2D([], [], label="others in a crowd\nare unlabelled", color=ink(), marker="o", mfc=paper(), ms=3, ls="")


def draw_branches(
    ax: Axes, branches: Sequence[Branch], colours: Colours, x: str, y: str, *, over_chaos: bool = False
) -> list[Label]:
    """Draw the stretches and the markers, and return the labels with their places."""
    labels: dict[str, Label] = {}
    for branch in branches:
        if (across := curves(branch, x)) is None or (up := curves(branch, y)) is None:
            continue
        across, up = np.broadcast_arrays(across, up)
        if in_phase_space := branch.records.continuous and {x, y} <= set(branch.state):
            if branch.segments:
                draw_cycles(ax, branch, colours[branch][0], (x, y))
            across, up = branch.state[x][:, None], branch.state[y][:, None]
        turn = _turn(branch, y)
        for stretch in () if in_phase_space else stretches_of(branch, colours[branch][0], over_chaos=over_chaos):
            path = _cut(turn, *joined(stretch, across, up))
            is_envelope = branch.records.continuous and not is_hybrid(branch.family.model)
            ax.plot(*(_smoothed(*path) if is_envelope else path), label=branch.label, **stretch.style)
        for i, point in branch.points.items():
            if point.label not in labels:
                top = int(np.argmax(up[i]))
                columns = slice(None) if branch.records.continuous else [top]
                ax.plot(across[i, columns], up[i, columns], label=f"_{point.label}", **marker(point.kind))
                labels[point.label] = (point.label, across[i, top], up[i, top])
    return list(labels.values())


def _smoothed(across: Array, up: Array) -> tuple[Array, Array]:
    """Put points between those of a line, on the parabolas through their neighbours.

    The correction is the lesser of those from both sides, so that a corner, as of a canard, does not overshoot.
    """
    points = np.column_stack([across, up])
    for _ in range(_HALVINGS if len(points) > 3 else 0):
        steps = np.diff(points, axis=0)
        lengths = (
            np.linalg.norm(steps / (np.fmax.reduce(points) - np.fmin.reduce(points) + TINY), axis=1, keepdims=True)
            + TINY
        )
        bends = np.diff(steps / lengths, axis=0) / (lengths[1:] + lengths[:-1])
        before, after = np.vstack([bends[:1], bends]), np.vstack([bends, bends[-1:]])
        before, after = np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)
        bend = np.where(before * after > 0, np.where(np.abs(before) < np.abs(after), before, after), 0.0)
        middles = points[:-1] + steps / 2 - np.clip(bend * lengths**2 / 4, -np.abs(steps) / 2, np.abs(steps) / 2)
        points = np.insert(points, np.arange(1, len(points)), middles, axis=0)
    return points[:, 0], points[:, 1]


def _turn(branch: Branch, name: str) -> float:
    """Return the period of a quantity that is an angle, and otherwise inf."""
    model = branch.family.model
    if name not in model.states or len(model.states) > LARGEST_DENSE:
        return np.inf
    return float(System(model, model.vary).angles.turns[model.states.index(name)]) or np.inf


def _cut(turn: float, across: Array, up: Array) -> tuple[Array, Array]:
    """Break a line where an angle leaves its window at one side and enters at the other."""
    jumps = np.flatnonzero(np.abs(np.diff(up)) > turn / 2) + 1
    return np.insert(across, jumps, np.nan), np.insert(up, jumps, np.nan)


def draw_cycles(ax: Axes, branch: Branch, shade: str, names: Sequence[str]) -> None:
    """Draw some of a branch's cycles whole, evenly spaced, for a view with two or more states on its axes."""
    ends = np.hstack([values for name in names if (values := curves(branch, name)) is not None])
    steps = np.linalg.norm(np.nan_to_num(np.diff(ends, axis=0) / (np.ptp(ends, axis=0) + 1e-300)), axis=1)
    travelled = np.concatenate([[0], np.cumsum(steps)])
    count = max(2, _CYCLES_DRAWN // (branch.order or 1))
    for i in np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], count))).tolist():
        cycle = branch[i]
        loop = [cycle.profile.get(name, np.full(len(cycle.times), curves(branch, name)[i, 0])) for name in names]  # type: ignore[index]
        ax.plot(*loop, color=shade, linewidth=0.6, linestyle=line(cycle.stability)["linestyle"], label=branch.label)


def legend_entries(branches: Sequence[Branch], colours: Colours, kinds: Iterable[str] | None = None) -> list:
    """Return entries for the colours and the line styles that appear, and for the markers, or those of some `kinds`."""
    own = (point.kind for branch in branches for point in branch.points.values())
    key = line_key(branches, colours) | marker_key(own if kinds is None else kinds)
    return [Line2D([], [], label="\n".join(map(literal, label.split("\n"))), **style) for label, style in key.items()]
