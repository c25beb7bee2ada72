"""The bifurcation diagram."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from continuation.arrays import Array
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.kinds import On
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.errors import InputError, suggestion
from continuation.plots.labelling import place_labels
from continuation.plots.style import COLOURS, LINES, PathLike, canvas, finish, literal, marker, title

_MOST_PANELS = 4
_DOTS: dict[str, Any] = {
    "marker": ".",
    "markersize": 1.6,
    "markeredgewidth": 0,
    "linestyle": "none",
    "color": "0.6",
    "zorder": 1,
}


def plot_diagram(
    diagram: Diagram,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    xlim: tuple[float, float] | None = None,
    ylim: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one panel for each of `y` against `x`: names of states, of varied parameters, or `period`."""
    model = diagram.model
    x = x or next(iter(diagram.vary))
    names = [y] if isinstance(y, str) else list(y or model.states[: 1 if ax else _MOST_PANELS])
    scan = diagram.orbit_diagram
    if scan is not None and not y and ax is None:
        names = [*_lively(scan.state)[: _MOST_PANELS - 1], "lyapunov"]
    known = [*model.states, *diagram.vary, "period", *["lyapunov"] * (scan is not None)]
    for name in (x, *names):
        if name not in known:
            raise InputError(f"cannot plot '{name}'{suggestion(name, known)}")
    branches = [branch for branch in diagram.branches if _on_main_slice(diagram, branch)]
    figure, axes = canvas(ax, path, len(names), sharex=True)
    colours = branch_colours(branches)
    labels = []
    for panel, name in zip(axes, names):
        labels.append(draw_branches(panel, branches, colours, x, name))
        panel.set_ylabel(literal(name))
        if scan is not None:
            _draw_scan(panel, scan, next(iter(diagram.vary)), x, name)
        if xlim or x in diagram.vary:
            panel.set_xlim(xlim or _padded(*diagram.vary[x], 0.01))
        panel.set_ylim(ylim or _view(panel, branches, x, name) or panel.get_ylim())
    axes[-1].set_xlabel(literal(x))
    entries = legend_entries(branches, colours)
    if scan is not None:
        entries.append(Line2D([], [], **_DOTS | {"markersize": 3, "label": "attractor"}))
    annotate(figure, axes, diagram, entries, labels, own=ax is None)
    return finish(figure, path)


def _lively(state: dict[str, Array]) -> list[str]:
    """Return the states, without those that only follow the parameter, as one that a jump resets does."""
    finite = {name: np.nan_to_num(values) for name, values in state.items()}
    return [name for name, v in finite.items() if (np.ptp(v, axis=1) > 1e-4 * np.abs(v).max()).any()] or list(state)


def _draw_scan(ax: Axes, scan: OrbitDiagram, parameter: str, x: str, y: str) -> None:
    """Draw the orbit diagram, or its exponents, beneath the branches."""
    columns = {"lyapunov": scan.lyapunov[:, None], parameter: scan.values[:, None], **scan.state}
    if x not in columns or y not in columns:
        return
    across, up = (values.ravel() for values in np.broadcast_arrays(columns[x], columns[y]))
    if y in scan.state or y == parameter:
        ax.plot(across, up, rasterized=True, **_DOTS)
        return
    ax.plot(across, up, **_DOTS | {"markersize": 2, "color": "0.25"})
    ax.axhline(0, color="0.6", linewidth=0.7)
    ax.set_ylabel("Lyapunov exponent")
    if np.isfinite(up).any():
        # The exponent is minus infinity at a superstable orbit.
        ax.set_ylim(_padded(min(np.nanpercentile(up, 3), -0.01), max(np.nanmax(up), 0.0), 0.08))


def _on_main_slice(diagram: Diagram, branch: Branch) -> bool:
    held = branch._family.fixed
    return not branch.condition and all(diagram.model.parameters[name] == value for name, value in held.items())


def annotate(
    figure: Figure,
    axes: list[Axes],
    diagram: Diagram,
    entries: list,
    labels: list[list[tuple[str, float, float]]],
    own: bool,
) -> None:
    """Add the title, the legend and the points' labels. On the user's own Axes there is no title."""
    if own:
        title(axes[0], diagram.model.name + ("" if diagram.complete else " (incomplete)"))
    if entries and own:
        figure.legend(handles=entries, loc="outside right center", frameon=False, fontsize=8)
    elif entries:
        axes[0].legend(handles=entries, fontsize=8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.draw_without_rendering()
    for panel, texts in zip(axes, labels):
        place_labels(panel, texts)


def curves(branch: Branch, name: str) -> Array | None:
    """Return the values of `name` along a branch, with one column for each curve to draw; the first is the top one."""
    if name in branch.parameters:
        return branch.parameters[name][:, None]
    if name not in branch.state:
        return branch.period[:, None] if name == "period" and branch.period is not None else None
    if branch.on == On.CYCLE:
        return np.column_stack([branch.maximum[name], branch.minimum[name]])
    if branch.on == On.ORBIT:
        index = list(branch.state).index(name)
        values = np.array([profile[:, index] for profile in branch._columns["profile"]])
        return values[:, np.argsort(-values[len(values) // 2])]
    return branch.state[name][:, None]


def draw_branches(
    ax: Axes, branches: Sequence[Branch], colours: dict[Branch, tuple[str, str]], x: str, y: str
) -> list[tuple[str, float, float]]:
    """Draw the segments and the markers, and return the labels with their places."""
    labels: dict[str, tuple[str, float, float]] = {}
    for branch in branches:
        across, up = curves(branch, x), curves(branch, y)
        if across is None or up is None:
            continue
        across, up = np.broadcast_arrays(across, up)
        for segment in branch.segments:
            rows = slice(segment.first, segment.last + 1)
            joined = [np.vstack([values[rows], np.full(values.shape[1], np.nan)]).T.ravel() for values in (across, up)]
            style = dict(LINES["stable" if branch.condition else segment.stability])
            style["linewidth"] /= max(1.0, up.shape[1] / 4) ** 0.4
            ax.plot(*joined, color=colours[branch][0], zorder=2 + (segment.stability == "stable"), **style)
        for i, point in branch.points.items():
            if point.label not in labels:
                shown = slice(None) if branch.on == On.CYCLE else slice(1)
                ax.plot(across[i, shown], up[i, shown], **marker(point.kind))
                labels[point.label] = (point.label, across[i, 0], up[i, 0])
    return list(labels.values())


def branch_colours(branches: Sequence[Branch]) -> dict[Branch, tuple[str, str]]:
    """Give each branch a colour and a legend entry of its own or, if they are many, one for each sort."""
    few = len(branches) <= len(COLOURS) and not any(branch.condition or branch.on == On.ORBIT for branch in branches)
    names = {branch: f"{branch.label} {branch._title()}" if few else branch._title() for branch in branches}
    if len(set(names.values())) > len(COLOURS):
        kept = list(dict.fromkeys(names[b] for b in sorted(branches, key=lambda b: b.order or 0)))[: len(COLOURS) - 1]
        names = {branch: name if name in kept else "higher orders" for branch, name in names.items()}
    distinct = list(dict.fromkeys(names[b] for b in sorted(branches, key=lambda b: b.order or 0)))
    return {branch: (COLOURS[distinct.index(name)], name) for branch, name in names.items()}


def legend_entries(branches: Sequence[Branch], colours: dict[Branch, tuple[str, str]]) -> list:
    """Return entries for the colours, the line styles and the markers that appear."""
    used = {segment.stability for branch in branches if not branch.condition for segment in branch.segments}
    kinds = dict.fromkeys(point.kind for branch in branches for point in branch.points.values())
    named = sorted(set(colours.values()), key=lambda entry: COLOURS.index(entry[0]))
    return [
        *(Line2D([], [], color=colour, linewidth=4, label=_words(name)) for colour, name in named),
        *(Line2D([], [], color="0.3", label=str(name), **style) for name, style in LINES.items() if name in used),
        *(Line2D([], [], label=_words(kind), **marker(kind)) for kind in kinds),
    ]


def _words(name: str) -> str:
    for word in ("Hopf", "Bogdanov-Takens", "Neimark-Sacker", "SNIC"):
        name = name.replace(word.lower().replace("-", "_"), word)
    return literal(name.replace("_", " "))


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    return low - share * (high - low), high + share * (high - low)


def _view(ax: Axes, branches: Sequence[Branch], x: str, y: str) -> tuple[float, float] | None:
    """Return limits that keep a branch on its way to infinity from flattening all the rest; None if there is none."""
    if not any("without bound" in end.reason for branch in branches for end in branch.ends):
        return None
    kept = []
    for branch in branches:
        across, up = curves(branch, x), curves(branch, y)
        if across is not None and up is not None:
            travelled = np.concatenate([[0], np.cumsum(np.abs(np.diff(across[:, 0])))])
            margin = 0.02 * np.ptp(ax.get_xlim())
            first, last = (margin * ("without bound" in end.reason) for end in branch.ends)
            kept += [
                up[(travelled >= first) & (travelled <= travelled[-1] - last)].ravel(),
                up[list(branch.points)].ravel(),
            ]
    values = np.concatenate(kept) if kept else np.zeros(0)
    return _padded(values.min(), values.max(), 0.06) if len(values) and np.ptp(values) else None
