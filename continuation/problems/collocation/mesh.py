"""The mesh of a profile: piecewise polynomials in a time that is scaled to [0, 1], and measures of them.

Each interval holds a polynomial of degree four, given by its values at equally spaced nodes. The last node of an
interval is the first of the next, and the last of all is the first.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from continuation.arrays import TINY, Array
from continuation.compiled.jit import allocating, callable_from_python, helper, kernel
from continuation.follower.box import FLOOR, LOWER, UPPER, measure

# With four Gauss points the error is of eighth order at the mesh points. `_summarise` is written out for this degree.
DEGREE = 4
TO_POWERS = np.linalg.inv(np.vander(np.linspace(0, 1, DEGREE + 1), increasing=True))
# Columns of a scheme, which has one row for each collocation point: its place and its weight in the quadrature, then
# the maps from the values at the nodes to the value and to the derivative there.
PLACE, WEIGHT, VALUE, SLOPE = 0, 1, 2, DEGREE + 3


def _scheme(legendre: list[float]) -> Array:
    """Return the scheme that collocates at the roots of a sum of Legendre polynomials."""
    places = (np.polynomial.legendre.legroots(legendre).real + 1) / 2
    powers, orders = np.vander(places, DEGREE + 1, increasing=True), np.arange(1, DEGREE + 1)
    weights = np.linalg.solve(powers[:, :-1].T, 1 / orders)
    return np.column_stack([places, weights, powers @ TO_POWERS, (powers[:, :-1] * orders) @ TO_POWERS[1:]])


GAUSS = _scheme([0, 0, 0, 0, 1])
RADAU = _scheme([0, 0, 0, -1, 1])

# The target for h k, where k^5 = |x^(5)|/amplitude. The error is then about 3e-5 (h k)^5 of the amplitude between
# the mesh points, and of eighth order at them.
FINENESS = 0.45
# Even a sine needs about 2 pi/FINENESS intervals, and the estimate of x^(5) is poor on fewer.
FEWEST_INTERVALS = 16
# The mesh is renewed when its roughest interval is this many times rougher than it was made. A smaller factor would
# renew it at almost every step.
STALE = 1.4
# An interval is at most this much longer than its neighbour, as a share. See `graded` for why.
_GRADING = 0.25

# How much a change of the period, relative to itself, and of a parameter, in its unit, count in arclength. The period
# counts less, as it may grow without bound; the parameter more, so that the long steps of cycles still resolve it.
_PERIOD_WEIGHT, PARAMETER_WEIGHT = 0.7, 2.5

# Rows of the summary that `survey` writes.
LEAST, GREATEST, MEAN, SPREAD, UNIT, SUMMARY_ROWS = range(6)

# A logarithm is cut off here, just short of where its exponential overflows.
_LARGEST_EXPONENT = 700
# Newton's method for an extremum starts from a parabola's vertex, so this many iterations are enough.
_PEAK_ITERATIONS = 3
# That vertex is used if it is within this many nodes of the middle one. Above one, none is missed at an interval's end.
_PEAK_REACH = 1.5
# An amplitude is at least these shares of the state's size and of its unit, lest the rounding of a constant state
# decide the mesh.
_LEAST_OF_SIZE, _LEAST_OF_UNIT = 1e-7, 1e-9
# Motion of less than this share of a state's size in one interval is noise, and has no direction to be resolved.
_LEAST_MOTION = 1e-9
# Between the nodes a state that hugs the domain's edge may stray over it by the mesh's error: this share of its extent.
_DOMAIN_SLACK = 1e-5
# The weight of the direction of motion in the density. Below one, it decides only where the cycle is slow.
_TURNING_WEIGHT = 0.6


@dataclass(eq=False)
class Mesh:
    """The `edges` of the intervals, and which states are held as logarithms.

    A population that dips by many orders of magnitude is smooth in its logarithm, and cannot turn negative.
    `roughness` is the largest h k that the mesh was made to have. An `exacting` mesh serves a single result, whose
    multipliers are wanted to full accuracy. An angle that rotates is held as x(t) - `winding` t, which is periodic.
    """

    edges: Array
    logarithmic: Array
    roughness: float = FINENESS
    exacting: bool = False
    winding: Array | None = None

    @cached_property
    def widths(self) -> Array:
        """The lengths of the intervals."""
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def nodes(self) -> Array:
        """The times of the nodes, without the closing one."""
        return (self.edges[:-1, None] + self.widths[:, None] * (np.arange(DEGREE) / DEGREE)).ravel()

    @cached_property
    def closed_nodes(self) -> Array:
        """The times of the nodes, with the closing one."""
        return np.concatenate([self.nodes, self.edges[-1:]])

    @cached_property
    def has_logarithms(self) -> bool:
        """Whether any state is held as its logarithm."""
        return bool(self.logarithmic.any())

    def interpolate(self, profile: Array, times: Array) -> Array:
        """Evaluate a profile, of shape (nodes, anything), at `times` in [0, 1]."""
        values = np.empty((len(times), profile.shape[1]))
        _interpolate(self.edges, np.ascontiguousarray(profile), times, values)
        return values

    def split(self, parts: Array | int) -> "Mesh":
        """Return the mesh with each interval cut into its number of `parts`."""
        marks = np.concatenate([[0], np.cumsum(np.broadcast_to(parts, self.widths.shape))])
        return Mesh(
            np.interp(np.arange(marks[-1] + 1), marks, self.edges),
            self.logarithmic,
            self.roughness,
            winding=self.winding,
        )

    def equidistributed(self, density: Array, count: int) -> Array:
        """Return the edges of `count` intervals that share the integral of `density` equally."""
        total = np.concatenate([[0], np.cumsum(density * self.widths)])
        return np.asarray(np.interp(np.arange(count + 1) / count, total / total[-1], self.edges))

    @cached_property
    def drift(self) -> Array:
        """How far each state moves in one period."""
        return np.zeros(len(self.logarithmic)) if self.winding is None else self.winding

    def to_states(self, profile: Array, times: Array | None = None) -> Array:
        """Undo the logarithms and the winding, in a profile at the nodes or at other `times`."""
        if self.winding is not None:
            profile = profile + np.outer(self.nodes if times is None else times, self.winding)
        if not self.has_logarithms:
            return profile
        return np.where(self.logarithmic, np.exp(np.minimum(profile, _LARGEST_EXPONENT)), profile)

    def from_states(self, states: Array, times: Array | None = None) -> Array:
        """Do the inverse of `to_states`."""
        profile = states - np.outer(self.nodes if times is None else times, self.drift)
        profile[..., self.logarithmic] = np.log(np.maximum(states[..., self.logarithmic], TINY))
        return profile


@dataclass(slots=True)
class Shape:
    """What `survey` found of a cycle; then the accuracy of its multipliers, the `stiffness` of each interval, and
    whether the multipliers needed a finer mesh.
    """

    summary: Array
    density: Array
    roughness: float
    total: float
    amplitude: float
    accuracy: float = 0.0
    stiffness: Array | None = None
    needs_split: bool = False


@kernel
def _interpolate(edges: Array, profile: Array, times: Array, values: Array) -> None:
    basis, i = np.empty(DEGREE + 1), 0
    for k in range(times.size):
        i = i if times[k] >= edges[i] else 0
        while i + 2 < edges.size and times[k] >= edges[i + 1]:
            i += 1
        x = (times[k] - edges[i]) / (edges[i + 1] - edges[i])
        for node in range(DEGREE + 1):
            total = 0.0
            for power in range(DEGREE, -1, -1):
                total = total * x + TO_POWERS[power, node]
            basis[node] = total
        closing = DEGREE * (i + 1) if i + 2 < edges.size else 0
        for j in range(profile.shape[1]):
            first, total = profile[DEGREE * i, j], 0.0
            for node in range(1, DEGREE + 1):
                total += basis[node] * (profile[DEGREE * i + node if node < DEGREE else closing, j] - first)
            values[k, j] = first + total


@helper
def _peak(a: float, b: float, c: float, d: float, e: float, x: float) -> float:
    """Return the extreme value, near x in [0, 1], of the polynomial with these values at its nodes."""
    value = a
    for _ in range(_PEAK_ITERATIONS):
        x, value, slope, bend = min(1.0, max(0.0, x)), 0.0, 0.0, 0.0
        for power in range(DEGREE, -1, -1):
            row = TO_POWERS[power]
            term = row[1] * (b - a) + row[2] * (c - a) + row[3] * (d - a) + row[4] * (e - a)
            value, slope, bend = value * x + term, slope * x + value, bend * x + 2 * slope
        x -= slope / bend if bend != 0.0 else 0.0
    return a + value


@helper
def _summarise(
    u: Array, widths: Array, j: int, logarithmic: bool, summary: Array, fourth: Array, speed: Array
) -> float:
    """Summarise state j, and fill in its fourth derivative and its speed in each interval. Return its size."""
    count, n = widths.size, summary.shape[1]
    least, greatest, total, squares = math.inf, -math.inf, 0.0, 0.0
    reference = math.exp(u[j]) if logarithmic else u[j]
    for i in range(count):
        a, b, c, d = u[4 * i * n + j], u[(4 * i + 1) * n + j], u[(4 * i + 2) * n + j], u[(4 * i + 3) * n + j]
        e = u[4 * (i + 1) * n + j if i + 1 < count else j]
        fourth[i] = (a - 4 * b + 6 * c - 4 * d + e) * (4 / widths[i]) ** 4
        speed[i] = (abs(c - a) + abs(e - c)) / widths[i]
        # Each extremum is placed by a parabola through the nodes, then on the polynomial itself.
        for node, (left, middle, right) in enumerate(((a, b, c), (b, c, d), (c, d, e))):
            bend, slope, peak = left - 2 * middle + right, 0.5 * (right - left), middle
            if abs(slope) < _PEAK_REACH * abs(bend):
                peak = _peak(a, b, c, d, e, (node + 1 - slope / bend) / 4)
            least, greatest = min(least, min(peak, left)), max(greatest, max(peak, left))
        for g in range(DEGREE):
            w = GAUSS[g]
            x = w[VALUE + 0] * a + w[VALUE + 1] * b + w[VALUE + 2] * c + w[VALUE + 3] * d + w[VALUE + 4] * e
            x = (math.exp(x) if logarithmic else x) - reference
            total, squares = total + w[WEIGHT] * widths[i] * x, squares + w[WEIGHT] * widths[i] * x * x
    summary[LEAST, j], summary[GREATEST, j] = least, greatest
    summary[MEAN, j], summary[SPREAD, j] = reference + total, math.sqrt(max(0.0, squares - total * total))
    return max(abs(least), abs(greatest))


@allocating
def survey(
    u: Array,
    widths: Array,
    logarithmic: Array,
    box: Array,
    summary: Array,
    density: Array,
    weights: Array,
    walls: Array,
) -> tuple[float, float, float]:
    """Measure a cycle: fill the rows of `summary`, the wanted `density` of the mesh, the `weights` and the `walls`.

    The density is the larger of k, as in `FINENESS`, and the like measure of the direction of motion. The second keeps
    the intervals short beside a saddle, where the cycle hardly moves but its multipliers are decided.
    Return the largest product of density and width, the sum of those, and the distance from the cycle to its mean.
    """
    count, n = widths.size, logarithmic.size
    fourth, speed, fifth, motion = np.empty(count), np.empty(count), np.zeros(count), np.zeros(count)
    rounding, distance = 0.0, 0.0
    for j in range(n):
        size = _summarise(u, widths, j, logarithmic[j], summary, fourth, speed)
        extent = summary[GREATEST, j] - summary[LEAST, j]
        unit = max(1.0, extent) if logarithmic[j] else max(box[FLOOR, j], extent)
        amplitude = min(1.0, extent) if logarithmic[j] else 0.5 * extent + _LEAST_OF_SIZE * size + _LEAST_OF_UNIT * unit
        summary[UNIT, j], rounding = unit, max(rounding, _LEAST_MOTION * size / amplitude)
        for i in range(count):
            before, after = i - 1, i + 1 if i + 1 < count else 0
            behind = abs(fourth[i] - fourth[before]) / (widths[i] + widths[before])
            ahead = abs(fourth[after] - fourth[i]) / (widths[i] + widths[after])
            fifth[i], motion[i] = max(fifth[i], (behind + ahead) / amplitude), max(motion[i], speed[i] / amplitude)
            weight = math.sqrt(widths[i] / DEGREE) / unit
            for k in range(DEGREE):
                weights[(DEGREE * i + k) * n + j] = weight
        if logarithmic[j]:
            summary[LEAST, j], summary[GREATEST, j] = math.exp(summary[LEAST, j]), math.exp(summary[GREATEST, j])
        distance += (summary[SPREAD, j] / (summary[MEAN, j] if logarithmic[j] else unit)) ** 2
        slack = _DOMAIN_SLACK * (summary[GREATEST, j] - summary[LEAST, j])
        walls[2 * j] = (summary[LEAST, j] + slack - box[LOWER, j]) / box[FLOOR, j]
        walls[2 * j + 1] = (box[UPPER, j] - summary[GREATEST, j] + slack) / box[FLOOR, j]
    weights[DEGREE * count * n] = _PERIOD_WEIGHT / abs(u[DEGREE * count * n])
    for j in range(n, box.shape[1]):
        weights[j - box.shape[1]] = PARAMETER_WEIGHT * measure(box, j, u[j - box.shape[1]], walls)
    roughness, total = 0.0, 0.0
    for i in range(count):
        turning = _TURNING_WEIGHT * math.sqrt(math.sqrt(fifth[i] / (motion[i] + rounding / widths[i] + TINY)))
        density[i] = max(max(fifth[i] ** 0.2, turning), 1.0)
        roughness, total = max(roughness, density[i] * widths[i]), total + density[i] * widths[i]
    return roughness, total, math.sqrt(distance)


survey_profile = callable_from_python(survey)


def graded(density: Array, mesh: Mesh) -> Array:
    """Raise the dips of `density` so that the intervals lengthen only gradually, away from where they are short.

    A sharp front may then move a little without leaving the fine part of the mesh.
    """
    count = len(density)
    centres = (mesh.edges[:-1] + mesh.edges[1:]) * (0.5 * _GRADING / FINENESS)
    place = np.concatenate([centres, centres + _GRADING / FINENESS])
    length = 1 / np.concatenate([density, density])
    ahead = np.minimum.accumulate(length - place) + place
    behind = np.minimum.accumulate((length + place)[::-1])[::-1] - place
    return np.asarray(1 / np.minimum(ahead[count:], behind[:count]))
