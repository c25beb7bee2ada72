"""The dots of an orbit diagram, and the panel of its Lyapunov exponent."""

from collections.abc import Iterator, Mapping

import numpy as np

from continuation.arrays import TINY, Array
from continuation.diagram.attraction import are_in_windows
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.orbit_diagram import OrbitDiagram
from foldline._figures.drawing import Stroke
from foldline._figures.style import dots, ink


def exponent_strokes(diagram: Diagram, colours: Mapping[Branch, str], x: str) -> Iterator[Stroke]:
    """Yield the largest exponent of the runs, and that along the stable branches."""
    scanned = np.array(scanned_points(diagram.orbit_diagram, next(iter(diagram.vary)), x, "lyapunov"))
    yield Stroke(scanned.T, dots(2.2, ink()) | {"rasterized": True})
    for branch in (each for each in colours if x in diagram.vary and each.segments):
        along = _exponents(branch, x, per_impulse=bool(diagram.model.impulses))
        stable = along[:, np.isfinite(along[1])]
        runs = (scanned[0] > stable[0].min(initial=np.inf)) & (scanned[0] < stable[0].max(initial=-np.inf))
        in_window = are_in_windows(stable[0], diagram.orbit_diagram, float(np.ptp(diagram.vary[x]))).all()
        # The exponent of a periodic solution has cusps, which runs show better wherever they are the denser.
        if branch.records.stationary or not (in_window or runs.sum() > stable.shape[1]):
            yield Stroke(along.T, {"color": colours[branch], "linewidth": 0.9})


def scanned_points(
    scan: OrbitDiagram | None, parameter: str, x: str, y: str, *, only_settled: bool = False
) -> tuple[Array, Array]:
    """Return the finite points of the orbit diagram, if it has both quantities."""
    columns = {"lyapunov": scan.lyapunov[:, None], parameter: scan.values[:, None], **scan.state} if scan else {}
    if x not in columns or y not in columns:
        return np.zeros(0), np.zeros(0)
    across, up = np.broadcast_arrays(columns[x], columns[y])
    if only_settled and scan and scan.fates:
        up = np.where(np.array(scan.fates)[:, None] == "unsettled", np.nan, up)
    # A periodic run repeats its points, which need be drawn only once.
    points = np.unique((across + 1j * up)[np.isfinite(across) & np.isfinite(up)])
    return points.real, points.imag


def _exponents(branch: Branch, x: str, *, per_impulse: bool) -> Array:
    """Return `x` and the largest Lyapunov exponent along a branch, in the orbit diagram's unit; NaN where unstable."""
    records = branch.records
    if records.stationary:
        exponents = np.where(np.isfinite(records.spectrum), records.spectrum.real, -np.inf).max(axis=1, initial=-np.inf)
    else:
        largest = np.log(np.abs(records.spectrum).max(axis=1, initial=0) + TINY)
        exponents = largest / ((branch.order or 1) if records.discrete else records.period)
    # What has no impulses has no exponent for each.
    is_shown = (records.unstable == 0) & (records.discrete or not per_impulse) & (exponents > np.log(TINY) / 2)
    return np.array([branch.parameters[x], np.where(is_shown, exponents, np.nan)])
