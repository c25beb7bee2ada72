"""The colours of a chart, which its figure and its page both show.

The classes of period get darker from rest to chaos, so they keep their order in grey. Neighbours in that order differ
along the axis from blue to yellow, which nearly all colour-blind readers see.
"""

from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.diagram.chart import Chart, NoAttractor, stand_ins
from continuation.diagram.kinds import Behaviour
from continuation.errors import InputError

_ORDERS = ("#F5DF6E", "#9FD4F0", "#F2A860", "#58B89A", "#DD7FA8", "#4A88CC", "#B9541F", "#37704A")
_REST, _LONGER, _TORUS, _CHAOS = "#F8F3E3", "#64306F", "#142A63", "#0B0B0B"
# Pixels without an attractor are pale and hatched, so that no shade of grey is taken from the others.
_WITHOUT = {
    NoAttractor.ESCAPE: ("escape", "#E8E8E8", "////"),
    NoAttractor.COLLAPSE: ("collapse", "#DCDCDC", "xxxx"),
    NoAttractor.UNSETTLED: ("unsettled", "#FFFFFF", ""),
    NoAttractor.PENDING: ("not computed", "#FFFFFF", "...."),
}
# Where species are absent the colour is hatched, in one of these ways for each of the most common sets of them.
_ABSENT_HATCHES = ("\\\\\\", "--", "||")
# The scale of exponents leaves out this share at each end, since an exponent is unbounded beside a superstable orbit.
_OUTLIERS = 0.03


class Layer(NamedTuple):
    """Pixels that share one entry of the key. Without a `colour`, they are only hatched."""

    label: str
    where: Array
    colour: str | None
    hatch: str = ""


class Scale(NamedTuple):
    """Values that are shown on a continuous scale, through Matplotlib's colour map of this name."""

    label: str
    values: Array
    colours: str
    low: float
    high: float

    @property
    def middle(self) -> float:
        """The value with the middle colour: zero, if the scale has both signs."""
        return 0.0 if self.low < 0 else (self.low + self.high) / 2


class Raster(NamedTuple):
    """A chart as it is drawn: a `scale` or none, and over it the `layers`."""

    scale: Scale | None
    layers: list[Layer]


def raster(chart: Chart, by: str) -> Raster:
    """Colour a chart `by` period, exponent or rotation. A pending pixel shows the coarser one that covers it."""
    places, scale = stand_ins(chart), None
    kinds, orders = chart.kinds.flat[places], chart.orders.flat[places]
    chaos = Layer("chaos", kinds == Behaviour.CHAOTIC, _CHAOS)
    rest = Layer("equilibrium", kinds == Behaviour.EQUILIBRIUM, _REST)
    if by == "exponent":
        scale, layers = _exponents(chart.exponents.flat[places]), []
    elif by == "rotation":
        scale = Scale("rotation number", chart.rotations.flat[places], "viridis", 0.0, 0.5)
        if np.isnan(scale.values).all():
            raise InputError("by: this chart has no rotation numbers, since no pixel is periodic or quasi-periodic")
        layers = [rest, chaos]
    else:
        layers = [rest, *(Layer(f"order {k}", orders == k, colour) for k, colour in enumerate(_ORDERS, 1))]
        layers += [Layer(f"order above {len(_ORDERS)}", orders > len(_ORDERS), _LONGER)]
        layers += [Layer("quasi-periodic", kinds == Behaviour.QUASI_PERIODIC, _TORUS), chaos]
    layers += [Layer(label, kinds == kind, *style) for kind, (label, *style) in _WITHOUT.items()]
    return Raster(scale, [layer for layer in layers + _absences(chart, places) if layer.where.any()])


def _exponents(values: Array) -> Scale:
    """Give each sign half of the colours, so that weak chaos shows beside strong damping."""
    sides = [np.abs(values[np.isfinite(values) & (sign * values > 0)]) for sign in (-1, 1)]
    low, high = (float(np.quantile(side, 1 - _OUTLIERS)) if len(side) else 0.0 for side in sides)
    return Scale("largest Lyapunov exponent", values, "RdBu_r", -(low or high or 1.0), high or low or 1.0)


def _absences(chart: Chart, places: Array) -> list[Layer]:
    if not chart.absent:
        return []
    flags = np.stack([where.flat[places].ravel() for where in chart.absent.values()], axis=1)
    sets, numbers, counts = np.unique(flags, axis=0, return_inverse=True, return_counts=True)
    common = [k for k in np.argsort(-counts).tolist() if sets[k].any()]
    names = np.array(list(chart.absent))
    return [
        Layer(f"without {', '.join(names[sets[k]])}", numbers.reshape(places.shape) == k, None, hatch)
        for k, hatch in zip(common, _ABSENT_HATCHES)
    ]


def cell_edges(values: Array, *, is_log: bool) -> Array:
    """Return the edges of the pixels along an axis. Those at the ends are half as wide, so as to keep the range."""
    middles = np.sqrt(values[:-1] * values[1:]) if is_log else (values[:-1] + values[1:]) / 2
    return np.concatenate([values[:1], middles, values[-1:]])
