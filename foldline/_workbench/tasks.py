"""What a worker does for each request. Whatever goes wrong becomes a message, never a traceback."""

import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numba.core import event

from continuation.budget import polling
from continuation.charts.run import Settings, chart_with
from continuation.diagram import text
from continuation.diagram.chart import Chart
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import SpecialPoint
from continuation.errors import FoldlineError, InputError
from continuation.explorer.explorer import Explorer
from continuation.explorer.run import explore_with
from continuation.models.toml_file import to_toml
from foldline import _runs
from foldline._figures.chart_page import chart_data
from foldline._figures.page import page_data
from foldline._formats.records import plain
from foldline._workbench import documents, portraits, results
from foldline._workbench.results import Result
from foldline._workbench.workers import KEEP, Channel

Request = dict[str, Any]
# A run shows its progress this often, in seconds. A quicker one is drawn only once.
_PROGRESS_SECONDS = 0.25
# It spends at most one part in so many on sending what it has so far.
_WORK_PER_SENDING = 8
# A chart has so many pixels along a side, each about four of the screen's.
_CHART_GRID = 128
_STOPPED = "stopped before the end, so branches may be missing"


class _Compiling(event.Listener):
    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    def on_start(self, _: Any) -> None:
        self.channel.compiling()

    on_end = on_start


def perform(task: str, request: Request, channel: Channel) -> None:
    """Do one task."""
    try:
        with polling(channel.poll), event.install_listener("numba:compile", _Compiling(channel)):
            _TASKS[task](request, channel)
    except KeyboardInterrupt:
        channel.send(cancelled=True)
    except FoldlineError as error:
        channel.send(error=str(error), place=documents.place_of(str(error), request.get("text")))
    except Exception as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # Numba wraps one that passes through a kernel.
            return channel.send(cancelled=True)
        channel.send(error=f"the computation failed: {traceback.format_exception_only(error)[-1].strip()}")
    return None


def _show(diagram: Diagram, channel: Channel) -> None:
    header, rows = text.point_rows(diagram)
    channel.send(
        diagram=plain(page_data(diagram, {}, _runs.TOOLS.trajectory)),
        vary=dict(diagram.vary),
        table=[header, *rows],
        warnings=diagram.warnings,
        notes=[*_what_attracts(diagram), *diagram.notes],
    )


def _what_attracts(diagram: Diagram) -> list[str]:
    """A plane lists its regions. A single curve, or a plane that is not finished, says nothing of attractors."""
    if len(diagram.vary) == 1:
        return text.attractors(diagram)
    return ["What attracts:"] * bool(diagram.regions) + [
        f"{each.number}: {each.attractors}" for each in diagram.regions
    ]


def _finish(result: Result, channel: Channel) -> None:
    with polling(lambda: None):
        _show(result.diagram, channel)
        channel.post(KEEP, results.packed(result))


class _Watch:
    """Sends the progress of a run, and its branches as they arrive."""

    def __init__(self, channel: Channel) -> None:
        self.channel, self.shown, self.began = channel, 0, time.monotonic()
        self.due = self.drawing_due = self.began + _PROGRESS_SECONDS
        self.explorer: Explorer | None = None

    def __call__(self, explorer: Explorer, doing: Callable[[], str]) -> None:
        self.explorer, now = explorer, time.monotonic()
        if now > self.due:
            self.channel.send(progress=f"{now - self.began:.0f} s: {len(explorer.branches)} branches; {doing()}")
            if now > self.drawing_due and len(explorer.branches) != self.shown:
                _show(explorer.diagram(), self.channel)
                self.shown, self.drawing_due = (
                    len(explorer.branches),
                    now + _WORK_PER_SENDING * (time.monotonic() - now),
                )
            self.due = time.monotonic() + _PROGRESS_SECONDS


def _explore(request: Request, channel: Channel) -> None:
    model, watch = documents.model_of(request), _Watch(channel)
    if not model.parameters:
        raise InputError("the model has no parameter to vary; give one a name and a value, as in a = 1")
    try:
        diagram = explore_with(_runs.TOOLS, model, progress=False, watch=watch)
    except KeyboardInterrupt:
        if not channel.is_stopped or watch.explorer is None:
            raise
        diagram = watch.explorer.diagram()
        others = (what for what in diagram.warnings if not what.startswith("interrupted"))
        diagram = replace(diagram, warnings=(_STOPPED, *others))
    _finish(Result(diagram, model), channel)


def _follow(request: Request, channel: Channel) -> None:
    result, label = results.unpacked(request), str(request.get("label"))
    if not isinstance(point := result.diagram[label], SpecialPoint) or len(result.diagram.vary) != 1:
        raise InputError("only a special point of a diagram in one parameter can be followed in a second")
    model = result.diagram.model.replace(vary={**result.diagram.vary, **documents.ranges(request)})
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        curve = _runs.follow(point, model.vary)
    points, said = tuple(dict.fromkeys(curve.points.values())), tuple(str(each.message) for each in doubts)
    diagram = Diagram(model, (curve,), points, _runs.TOOLS, said, (f"this is the curve through {label} alone",))
    _finish(Result(diagram, result.model, label), channel)


def _chart(request: Request, channel: Channel) -> None:
    due = 0.0

    def watch(chart: Chart) -> None:
        nonlocal due
        if (began := time.monotonic()) > due:
            channel.send(chart=plain(chart_data(chart)), progress="sharpening the chart")
            due = began + max(_PROGRESS_SECONDS, _WORK_PER_SENDING * (time.monotonic() - began))

    chart = chart_with(_runs.TOOLS, documents.model_of(request), Settings(_CHART_GRID, progress=False, watch=watch))
    channel.send(chart=plain(chart_data(chart)))


def _attractors(request: Request, channel: Channel) -> None:
    channel.send(attractors=portraits.attractors(request))
    if request.get("box"):
        channel.send(basins=plain(portraits.basins(request)))


def _read(request: Request, channel: Channel) -> None:
    channel.send(model=documents.described(documents.model_of(request)))


def _open(request: Request, channel: Channel) -> None:
    if (diagram := documents.stored_diagram(request)) is None:
        return channel.send(text=documents.text_of(request))
    channel.send(text=to_toml(diagram.model), model=documents.described(diagram.model))
    return _finish(Result(diagram, diagram.model), channel)


_TASKS: dict[str, Callable[[Request, Channel], None]] = {
    "explore": _explore,
    "follow": _follow,
    "chart": _chart,
    "attractors": _attractors,
    "read": _read,
    "open": _open,
    "portrait": lambda request, channel: channel.send(portrait=plain(portraits.portrait(request))),
    "download": lambda request, channel: channel.send(file=results.download(request)),
}
