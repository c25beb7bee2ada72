"""A chart: what the start of a model reaches at each pixel of a plane of two parameters."""

from collections import Counter
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from continuation.arrays import Array
from continuation.diagram.kinds import Behaviour
from continuation.diagram.text import ranges
from continuation.display import printable, table
from continuation.flows.runner import Batch
from continuation.models.model import Model

# The summary lists this many sorts of behaviour, the most common.
_MOST_LISTED = 16
# It leaves out those below this share, its last digit.
_LEAST_SHARE = 1e-3


class NoAttractor(StrEnum):
    """The kinds of pixel that show no attractor. One that is `pending` has not been computed."""

    PENDING = "pending"
    ESCAPE = "escape"
    COLLAPSE = "collapse"
    UNSETTLED = "unsettled"


#: The kinds of pixel, by their codes.
KINDS: tuple[str, ...] = (*NoAttractor, *Behaviour)


@dataclass
class Pixels(Batch):
    """The arrays of a `Chart`, with the kinds as `codes` and one row for each pixel."""

    codes: Array
    orders: Array
    exponents: Array
    rotations: Array
    absent: Array

    @classmethod
    def pending(cls, count: int, species: int) -> "Pixels":
        """Return pixels that are still to be computed."""
        exponents, rotations = np.full((2, count), np.nan)
        return cls(
            np.zeros(count, np.uint8), np.zeros(count, np.int32), exponents, rotations, np.zeros((count, species), bool)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Chart:
    """The result of `foldline.chart`. Each array has the first parameter along its first axis.

    Attributes:
        model: the model as it was run, with the ranges in `model.vary`.
        axes: the values of both parameters.
        log: the parameters whose values are evenly spaced in their logarithms.
        warnings: each way in which the chart is known to be incomplete.
        notes: choices that were made for the user.
    """

    model: Model
    axes: dict[str, Array]
    log: tuple[str, ...]
    _species: tuple[str, ...]
    _pixels: Pixels
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def _laid_out(self, values: Array) -> Array:
        return values.reshape([len(axis) for axis in self.axes.values()])

    @cached_property
    def kinds(self) -> Array:
        """`equilibrium`, `periodic`, `quasi-periodic` or `chaotic`; or `escape`, `collapse`, `unsettled`, `pending`."""
        return self._laid_out(np.array(KINDS)[self._pixels.codes])

    @property
    def orders(self) -> Array:
        """Of a periodic pixel its iterations, impulses, forcing periods or oscillations; otherwise zero."""
        return self._laid_out(self._pixels.orders)

    @property
    def exponents(self) -> Array:
        """The largest Lyapunov exponent, per unit of time or iteration, without the zero of a shift along a flow."""
        return self._laid_out(self._pixels.exponents)

    @property
    def rotations(self) -> Array:
        """The rotation number from 0 to 1/2, of an invariant circle or of a periodic orbit; otherwise NaN."""
        return self._laid_out(self._pixels.rotations)

    @property
    def absent(self) -> dict[str, Array]:
        """For each species that can die out, where it does."""
        return {name: self._laid_out(column) for name, column in zip(self._species, self._pixels.absent.T)}

    @property
    def complete(self) -> bool:
        """Whether nothing is known to be missing."""
        return not self.warnings

    def __repr__(self) -> str:
        size = " by ".join(str(len(axis)) for axis in self.axes.values())
        return f"<Chart {self.model.name!r}, {ranges(self.model.vary)}: {size}{'; incomplete' * (not self.complete)}>"

    def __str__(self) -> str:
        pixels, counts = self._pixels, Counter[tuple[str, str, str]]()
        sorts, sizes = np.unique(
            np.column_stack([pixels.codes, pixels.orders, pixels.absent]), return_counts=True, axis=0
        )
        for (code, order, *absent), size in zip(sorts.tolist(), sizes.tolist()):
            lacking = ", ".join(name for name, is_absent in zip(self._species, absent) if is_absent)
            counts[KINDS[code], str(order or ""), lacking] += size
        listed = [each for each in counts.most_common(_MOST_LISTED) if each[1] >= _LEAST_SHARE * len(pixels)]
        rest = len(pixels) - sum(size for _, size in listed)
        listed += [(("others", "", ""), rest)] * bool(rest)
        rows = [[f"{size / len(pixels):.1%}", *sort] for sort, size in listed]
        heading = f"{self.model.name}: {len(pixels):,} pixels with {ranges(self.model.vary)}"
        remarks = [*(f"Note: {each}" for each in self.notes), *(f"Incomplete: {each}" for each in self.warnings)]
        lines = [heading, "", *table(["Share", "Kind", "Order", "Absent"], rows), *[""] * bool(remarks), *remarks]
        return "\n".join(map(printable, lines))


def pixels_of(chart: Chart) -> Pixels:
    """Return the arrays of a chart as they are stored."""
    return chart._pixels  # noqa: SLF001 (this module owns the class)


def strides(shape: tuple[int, ...]) -> Array:
    """Return for each pixel the greatest power of two that divides both its indices. The coarsest come first."""
    indices = np.bitwise_or.outer(*map(np.arange, shape)) | 2 ** max(shape).bit_length()
    return np.asarray(indices & -indices)


def stand_ins(chart: Chart) -> Array:
    """Return for each pixel the flat index of itself or, if it is pending, of the coarser one that covers it."""
    is_known = chart.kinds != NoAttractor.PENDING
    places, (i, j) = np.arange(is_known.size).reshape(is_known.shape), np.indices(is_known.shape, sparse=True)
    for power in range(1, max(is_known.shape).bit_length() + 1):
        if not (is_missing := ~is_known.flat[places]).any():
            break
        coarser = (i >> power << power) * is_known.shape[1] + (j >> power << power)
        places = np.where(is_missing & is_known.flat[coarser], coarser, places)
    return places
