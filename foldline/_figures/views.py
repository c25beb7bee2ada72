"""Choosing the limits and the scales of a diagram's axes."""

from collections.abc import Sequence

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.system import System
from continuation.diagram.attraction import are_in_windows, irregular_values
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.models.entries import Interval
from foldline._figures.drawing import Stroke
from foldline._figures.orbit_diagram import scanned_points
from foldline._formats.quantities import curves, telling_runs

# An axis is logarithmic if its values span this ratio, and a linear one would press most of them against zero.
_DECADES = 1e3
_PRESSED = 0.02
# For the varied parameter, the first ratio is enough if its special points crowd into the second share of the range.
_HUNDREDFOLD, _LOW_END = 99.9, 0.1
# What is far beyond the rest is left out of view: more than so many times the height that the rest needs.
_FAR = 4.0
# The rest is what is stable or special, but for this share of a branch's width at either extreme.
_TAIL = 0.02
# Unstable equilibria may add this share of the attractors' height at each side.
_REPELLERS = 0.5
# Runs are strays only if they make less than this share of the dots at one side.
_STRAYS = 0.2
# Special points are in one crowd if the gaps between them are below this share of the axis.
_CROWDED = 0.03
_WIDEST_CROWD = 0.06
# Chaos is enlarged as a whole if it takes less than this share of the axis.
_NARROW_CHAOS = 0.2
# Bands of an orbit diagram are parted by gaps of this share of its height. One below the second share is a mere line.
_BAND_GAP = 0.1
_THINNEST_BAND = 0.01
# A state is not negative if it is within this share of its greatest size from zero.
_ROUNDED_ZERO = 1e-9


def padded(low: float, high: float, share: float, log: bool = False) -> Interval:
    """Widen a range at both ends by a share of its length."""
    if log:
        return low / (high / low) ** share, high * (high / low) ** share
    return low - share * (high - low), high + share * (high - low)


def spans_decades(branches: Sequence[Branch], name: str) -> bool:
    """Tell whether a quantity needs a logarithmic axis. The minima of cycles, which often dive, have no say."""
    tops = [(branch, values.max(axis=1)) for branch in branches if (values := curves(branch, name)) is not None]
    values = np.concatenate([np.zeros(0), *(top[np.isfinite(top)] for _, top in tops)])
    if not len(values) or not 0 < _DECADES * values.min() <= values.max() or values.min() < 1e-12 * values.max():
        return False
    marked = [top[i] for branch, top in tops for i in branch.points]
    return bool(np.median(marked or values) < _PRESSED * values.max())


def crowds_low(branches: Sequence[Branch], name: str, limits: Interval) -> bool:
    """Tell whether the axis of a varied parameter should be logarithmic."""
    (low, high), places = limits, [point.parameters[name] for branch in branches for point in branch.points.values()]
    if not (places := [place for place in places if low <= place <= high]):
        return 0 < _DECADES * low <= high and spans_decades(branches, name)
    return bool(0 < _HUNDREDFOLD * low <= high and np.median(places) < _LOW_END * high)


def has_exponents(runs: OrbitDiagram) -> bool:
    """Tell whether the exponents are worth a panel. They are not if each impulse wipes out all memory."""
    finite = runs.lyapunov[np.isfinite(runs.lyapunov)]
    return not len(finite) or bool(np.median(finite) > np.log(TINY) / 2)


def exponent_view(strokes: Sequence[Stroke], window: Interval) -> Interval | None:
    """Leave out the outliers, such as minus infinity at a superstable orbit. A little chaos is no outlier."""
    across, values = np.vstack([stroke.points for stroke in strokes]).T
    if not len(values := values[np.isfinite(values) & (across >= window[0]) & (across <= window[1])]):
        return None
    least, lower, upper, most = np.percentile(values, [3, 25, 75, 99])
    floor = max(least, lower - _FAR * max(upper - lower, abs(most)))
    return fitted(np.append(values[(values >= floor) & (values <= most + _FAR * (max(most, 0.0) - floor))], 0.0), False)


def detail(diagram: Diagram, x: str) -> Interval | None:
    """Return the part of the range of `x` that deserves enlargement: narrow chaos, or a crowd of special points."""
    limits, irregular = diagram.vary[x], irregular_values(diagram.orbit_diagram)
    width, places = limits[1] - limits[0], np.sort([point.parameters[x] for point in diagram.points()])
    if len(irregular) > 2 and 0 < np.ptp(irregular) < _NARROW_CHAOS * width:
        return _window(irregular, limits, 0.6)
    places = places[~are_in_windows(places, diagram.orbit_diagram, width)]
    places = places[np.diff(places, prepend=-np.inf) > 1e-6 * width]
    groups = np.split(places, np.flatnonzero(np.diff(places) > _CROWDED * width) + 1)
    tight = [group for group in groups if len(group) > 2 and np.ptp(group) < _WIDEST_CROWD * width]
    return _window(max(tight, key=len), limits, 0.25) if tight else None


def _window(places: Array, limits: Interval, share: float) -> Interval:
    low, high = padded(places.min(), places.max(), share)
    margin = 0.04 * (high - low)
    return max(low, limits[0] - margin), min(high, limits[1] + margin)


def top_band(heights: Array) -> Interval | None:
    """Return a view of the highest of the bands into which the dots of an orbit diagram fall."""
    heights = np.unique(heights)
    if len(heights) < 2:
        return None
    band = np.split(heights, np.flatnonzero(np.diff(heights) > _BAND_GAP * np.ptp(heights)) + 1)[-1]
    return padded(band[0], band[-1], 0.15) if np.ptp(band) > _THINNEST_BAND * np.ptp(heights) else None


def heights(
    branches: Sequence[Branch], names: tuple[str, str], window: Interval, more: Array, *, positive: bool, log: bool
) -> Array:
    """Return the heights that a view of `window` must hold, with `more`; with `positive`, only those in that orthant.

    A branch that runs away, to infinity or only far, is left out there, since it would flatten all the rest.
    """
    has_attractors = len(more) or any((branch.records.unstable == 0).any() for branch in branches)
    if not has_attractors:
        return np.concatenate([more, *(up.ravel() for b in branches if (up := curves(b, names[1])) is not None)])
    every = np.append(_heights(branches, *names, window, positive, repellers=not len(more)), more)
    core = np.concatenate([more, *(_core(branch, *names, window) for branch in branches)])
    core, every = core[np.isfinite(core)], every[np.isfinite(every)]
    calm = np.append(_heights(branches, *names, window, positive, repellers=False), core)
    if len(calm := calm[np.isfinite(calm)]) and np.ptp(calm) > _ROUNDED_ZERO * np.abs(calm).max() and not log:
        # An unstable equilibrium is followed only as far as a fold needs to be seen for what it is.
        every = every[np.abs(every - (calm.min() + calm.max()) / 2) <= (0.5 + _REPELLERS) * np.ptp(calm)]
    if log or not len(core) or not len(every) or np.ptp(core) <= _ROUNDED_ZERO * np.abs(every).max():
        return every
    reach, (low, high) = _FAR * max(np.ptp(core), np.abs(core).max()), (core.min(), core.max())
    # A side that has to be cut is cut close, so that the rest has the room.
    below, above = (reach if gap <= reach else reach / _FAR / 2 for gap in (low - every.min(), every.max() - high))
    return every[(every >= low - below) & (every <= high + above)]


def _core(branch: Branch, x: str, y: str, window: Interval) -> Array:
    """Return a branch's heights at its special points, and the extremes of its stable part without their tails."""
    if (across := curves(branch, x)) is None or (up := curves(branch, y)) is None or len(branch) < 2:
        return np.zeros(0)
    seen = (across[:, 0] >= window[0]) & (across[:, 0] <= window[1]) & np.isfinite(up).all(axis=1)
    kept = [np.zeros(0), *(up[i] for i in branch.points if seen[i])]
    if (stable := seen & (branch.records.unstable == 0)).any():
        widths = np.abs(np.gradient(across[:, 0]))[stable]
        for column in up[stable].T:
            order = np.argsort(column)
            kept.append(np.interp(np.array([_TAIL, 1 - _TAIL]) * widths.sum(), np.cumsum(widths[order]), column[order]))
    return np.concatenate(kept)


def _heights(branches: Sequence[Branch], x: str, y: str, window: Interval, positive: bool, *, repellers: bool) -> Array:
    kept = [np.zeros(0)]
    for branch in branches:
        across, up = curves(branch, x), curves(branch, y)
        if across is None or up is None:
            continue
        travelled = np.concatenate([[0], np.cumsum(np.abs(np.nan_to_num(np.diff(across[:, 0]))))])
        first, last = (0.02 * (window[1] - window[0]) * ("without bound" in end.reason) for end in branch.ends)
        wanted = (travelled >= first) & (travelled <= travelled[-1] - last)
        if branch.records.stationary and not (repellers and branch.points):
            wanted &= branch.records.unstable == 0
        wanted[list(branch.points)] = True
        if positive:
            least = branch.records.extremes[0]
            wanted &= (least >= -_ROUNDED_ZERO * np.abs(least).max(axis=0)).all(axis=1)
        across, up = np.broadcast_arrays(across, up)
        kept.append(up[wanted[:, None] & (across >= window[0]) & (across <= window[1])])
        for edge in window:
            rows, columns = np.nonzero((across[:-1] - edge) * (across[1:] - edge) * wanted[1:, None] < 0)
            share = (edge - across[rows, columns]) / (across[rows + 1, columns] - across[rows, columns])
            kept.append((1 - share) * up[rows, columns] + share * up[rows + 1, columns])
    return np.concatenate(kept)


def fitted(values: Array, log: bool) -> Interval | None:
    """Return limits that hold `values`. If they differ only by rounding, the view is that of a constant."""
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not len(values):
        return None
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-9 * max(-low, high):
        return low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(low) or 1)
    return padded(max(low, 1e-12 * high) if log else low, high, 0.07, log)


def height_view(
    diagram: Diagram, branches: Sequence[Branch], names: tuple[str, str], window: Interval, *, log: bool
) -> Interval | None:
    """Return the limits of the second quantity, within a `window` of the first. Transients have no say."""
    runs, model = telling_runs(diagram), diagram.model
    across, up = scanned_points(runs, next(iter(diagram.vary)), *names, only_settled=True)
    keeps_signs = not model.domain and model.symbolic.external is None and System(model, model.vary).keeps_signs
    up = up[(across >= window[0]) & (across <= window[1])]
    if len(up) and not log:
        # A few runs that have gone far astray would flatten all the rest.
        usual = np.concatenate([np.quantile(up, [_STRAYS, 1 - _STRAYS]), *(_core(b, *names, window) for b in branches)])
        up = up[np.abs(up - np.median(usual)) <= _FAR**2 * max(np.ptp(usual), np.abs(usual).max())]
    return fitted(heights(branches, names, window, up, positive=keeps_signs, log=log), log)
