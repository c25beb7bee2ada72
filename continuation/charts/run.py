"""Filling a chart from coarse to fine, in batches. One that is stopped is still a picture, and can be resumed."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from continuation.arrays import Array
from continuation.attractors.starts import start_note
from continuation.budget import spend
from continuation.charts.pixels import PixelRunner
from continuation.cores import cores, shared_out
from continuation.diagram.chart import KINDS, Chart, NoAttractor, Pixels, pixels_of, strides
from continuation.errors import InputError
from continuation.explorer.progress import ProgressLine
from continuation.explorer.reduction.prepare import prepared
from continuation.models import entries
from continuation.models.model import Model, guarded
from continuation.problems.base.plugins import Plugins
from continuation.storage.atomic import PathLike

#: The pixels along each side, unless the user says otherwise.
DEFAULT_GRID = 256
# A finer chart than this along one side would not fit a page, and its arrays would take gigabytes.
_FINEST_GRID = 8192
# The first batch has this many pixels. They are spread over the plane, and show what a pixel costs.
_FIRST_PIXELS = 64
# A later one has about this much work, beside which the Python of its stretches is small,
_BATCH_WORK = 1.5e6
# but at most this many pixels, which bounds the memory and keeps their arrays in the cache.
_MOST_PIXELS = 16384
# A chart has at least this many batches, for the cores to share.
_FEWEST_BATCHES = 4
# Each core gets this many batches between two looks at the clock, so that none waits long for the last.
_BATCHES_PER_CORE = 4
# The file is written at most this often.
_SAVING_SECONDS = 10.0
# Pixels on a bifurcation never settle. A greater share of them than this calls for a warning.
_USUAL_UNSETTLED = 0.05
_UNFINISHED = "not all pixels were computed; resume the run to go on"

#: Computes batches of rows of parameter values, and yields the place of each batch with its pixels, in any order.
Pool = Callable[[PixelRunner, Sequence[Array]], Iterable[tuple[int, Pixels]]]


def on_cores(compute: PixelRunner, batches: Sequence[Array]) -> Iterator[tuple[int, Pixels]]:
    """The `Pool` of this machine's cores."""
    count = min(_BATCHES_PER_CORE * cores(), 256)
    for first in range(0, len(batches), count):
        for place, (pixels, _) in enumerate(shared_out(compute, batches[first : first + count]), first):
            yield place, pixels


@dataclass(frozen=True)
class Settings:
    """The options of `foldline.chart`, which describes them. `watch` is shown the chart as it sharpens."""

    grid: int | Sequence[int] = DEFAULT_GRID
    log: str | None = None
    max_seconds: float | None = None
    path: PathLike | None = None
    resume: bool = False
    progress: bool | None = None
    pool: Pool = on_cores
    watch: Callable[[Chart], None] | None = None


def chart_with(plugins: Plugins, model: Model, settings: Settings) -> Chart:
    """Do what `foldline.chart` describes."""
    if len(model.vary) != 2:
        raise InputError(
            "vary: a chart needs two parameters; give --vary NAME=LO:HI twice, or vary={'a': (LO, HI), 'b': (LO, HI)}"
        )
    if settings.resume and settings.path is None:
        raise InputError("resume: give the path of the earlier run too")
    seconds = math.inf if settings.max_seconds is None else entries.positive(settings.max_seconds, "max_seconds")
    axes, log = _axes(model, settings)
    with guarded(model):
        model, doubts = prepared(plugins, model)
        compute = PixelRunner(plugins, model)
    pixels = Pixels.pending(math.prod(map(len, axes.values())), len(compute.species))
    notes = (*model.notes, *start_note(compute.system))
    chart = Chart(model, axes, log, compute.species, pixels, tuple(doubts), notes)
    file = _File(chart, settings)
    try:
        _fill(chart, compute, settings, seconds, file)
    except (KeyboardInterrupt, SystemError) as error:
        # Numba wraps an interrupt that arrives while a kernel is returning.
        if not isinstance(interrupt := error.__cause__ or error, KeyboardInterrupt):
            raise
        raise interrupt from None
    finally:
        file.write()
    return _as_it_stands(chart)


def _axes(model: Model, settings: Settings) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Return the values of each parameter, ends included, and the names of those that are spaced logarithmically."""
    grid = settings.grid
    sides = [entries.count(side, "grid", _FINEST_GRID) for side in (grid if isinstance(grid, list | tuple) else [grid])]
    if not 0 < len(sides) <= 2 or min(sides) < 2:
        raise InputError("grid: expected the pixels along a side, or along each of the two; at least 2")
    chosen = entries.option(settings.log or "none", "log", ("x", "y", "xy", "none"))
    log = tuple(name for name, letter in zip(model.vary, "xy") if letter in chosen)
    for name in log:
        if not model.vary[name][0] > 0:
            raise InputError(f"log: the range of {name} must be positive for a logarithmic axis")
    spaced = {name: np.geomspace if name in log else np.linspace for name in model.vary}
    return {name: spaced[name](*ends, side) for (name, ends), side in zip(model.vary.items(), sides * 2)}, log


def _fill(chart: Chart, compute: PixelRunner, settings: Settings, seconds: float, file: "_File") -> None:
    """Compute the pending pixels. The batches depend on the model and the grid alone, and so does the result."""
    pixels, (across, up) = pixels_of(chart), chart.axes.values()
    order = np.argsort(-strides((len(across), len(up))), axis=None, kind="stable")

    def places(rows: Array) -> Array:
        return np.column_stack([across[rows // len(up)], up[rows % len(up)]])

    if not (is_pending := pixels.codes == KINDS.index(NoAttractor.PENDING)).any():
        return
    first, rest = order[:_FIRST_PIXELS], order[_FIRST_PIXELS:]
    pixels[first], work = compute(places(first))
    size = int(min(_BATCH_WORK * len(first) / work, _MOST_PIXELS, len(rest) / _FEWEST_BATCHES)) + 1
    batches = [rows for i in range(0, len(rest), size) if is_pending[rows := rest[i : i + size]].any()]
    began, left = time.monotonic(), sum(map(len, batches))
    with ProgressLine(settings.progress) as line:
        for place, found in settings.pool(compute, [places(rows) for rows in batches]):
            pixels[batches[place]], left = found, left - len(found)
            line.show(f"{1 - left / len(pixels):.0%} of {len(pixels):,} pixels")
            file.write(every=_SAVING_SECONDS)
            if settings.watch is not None:
                settings.watch(_as_it_stands(chart))
            spend()
            if time.monotonic() - began > seconds:
                break


def _as_it_stands(chart: Chart) -> Chart:
    """Return a chart with the warnings that its pixels call for."""
    shares = dict(zip(KINDS, np.bincount(pixels_of(chart).codes, minlength=len(KINDS)) / len(pixels_of(chart))))
    warnings = [_UNFINISHED] * bool(shares[NoAttractor.PENDING])
    if (share := shares[NoAttractor.UNSETTLED]) > _USUAL_UNSETTLED:
        warnings.append(f"{share:.0%} of the pixels are undetermined, because their runs did not settle or broke down")
    return replace(chart, warnings=(*chart.warnings, *warnings))


class _File:
    """The file of one run, if it has any. To resume, its pixels are copied into the chart."""

    def __init__(self, chart: Chart, settings: Settings) -> None:
        self.chart, self.written = chart, time.monotonic()
        self.path = None if settings.path is None else Path(settings.path)
        self.is_own = bool(settings.resume and self.path and self.path.exists())
        if self.path and self.is_own:
            from continuation.storage.charts import load_chart

            old = load_chart(self.path)
            are_same = all(np.array_equal(*pair) for pair in zip(old.axes.values(), chart.axes.values()))
            if not are_same or old.model.to_dict() != chart.model.to_dict():
                raise InputError(
                    f"{self.path}: cannot resume, as it comes from another model, range or grid; repeat the earlier "
                    "ones, or start afresh"
                )
            pixels_of(chart)[:] = pixels_of(old)

    def write(self, every: float = 0.0) -> None:
        """Write the chart, unless that was done in the last so many seconds, or it has no pixel yet."""
        if self.path and time.monotonic() - self.written >= every and pixels_of(self.chart).codes.any():
            from continuation.storage.charts import save_chart

            save_chart(_as_it_stands(self.chart), self.path, keep=not self.is_own)
            self.is_own, self.written = True, time.monotonic()
