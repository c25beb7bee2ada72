"""Finding periodic orbits, unstable ones too: roots of P^k(x) - x = 0 at fixed parameters.

They are sought by a damped Newton method from scattered guesses and, if the map P is one-dimensional, by
bisection of the sign changes on a grid.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.diagram.branch import Branch
from continuation.problems.base.slices import slices
from continuation.problems.base.start import Start
from continuation.problems.orbits.return_map import ReturnMap

# Parameter values searched, and Newton's guesses at each. A branch need be hit only once, so few of each will do.
_SLICES, _GUESSES = 7, 24
# A scan for fixed points alone is cheap, so it is made at more values, to meet short branches.
_FIXED_POINT_SLICES = 24
# Unstable orbits are scanned for up to this order. Their number grows exponentially with the order in chaos.
_SCAN_ORDERS = 5
# Guesses are scattered over this many decades each side of the typical sizes: unstable orbits may lie well apart.
_DECADES = 1.0
# One guess in this many is a point of an attractor, since a chaotic one has unstable orbits within it.
_FROM_ATTRACTOR = 3
# Such a guess is iterated this many times first.
_TRANSIENT = 40
# The chance that a species is absent from a guess. Scattering alone would never hit an invariant face.
_ABSENT = 0.3
# A damped step at most doubles a large state, so a far guess needs many iterations before convergence is quadratic.
_MOST_ITERATIONS = 25
# The residual, in units, that is enough for a seed: multiple shooting converges it afterwards.
_CONVERGED = 1e-7
# An unbounded domain is scanned to this many times the largest state seen, to take in orbits beyond the attractors.
_BEYOND = 2.5
# The cells of a scan. Two roots in one cell show no change of sign, while every cell costs a run of the map.
_GRID = 160
# The grid is stretched by this part of a cell, so that no point is a round value, where a root or a jump may lie.
_OFF_ROUND = 0.618
# The first cell gets so many more points, geometrically down to this share of the span, for very small populations.
_EDGE_POINTS, _NEAREST_EDGE = 12, 1e-6
# A cell may hide two roots if P(x) - x changes across it by more than this share of its distance from zero.
_STEEP = 0.5
# Such cells are halved this often at most; beside a jump the halving would never end.
_REFINEMENTS = 4
# Bisection narrows a cell a thousandfold, which is near enough for Newton's method.
_BISECTIONS = 10
# At a root P^k(x) - x is then below this share of its change across the cell. At a jump it is not.
_VANISHED = 0.02
# Seeds that agree to this many decimals, in units, are tried once. That is coarser than their own error.
_SEED_DECIMALS = 5
# An orbit with a multiplier this near to one may belong to a continuum, and has no unique branch through it.
_NEUTRAL = 1e-8
# A seed is on a known branch if it is within this share of a step from the chord, which allows for curvature;
# or within so many units, which allows for the seed's own error.
_CHORD_SLACK, _SEED_SLACK = 0.3, 1e-5
# Times that differ by less than this share of themselves are one instant.
_INSTANT = 1e-9


class Seed(NamedTuple):
    """A point of an orbit."""

    order: int
    point: Array
    free: Array


def shortest_seeds(mapping: ReturnMap) -> list[Seed]:
    """Return points of the shortest orbits across the range, first those with absent species."""
    system = mapping.system
    values = slices(system, _FIXED_POINT_SLICES if len(system.shown) == 1 else _SLICES)[:, None]
    return _in_order(newton(mapping, *_guesses(mapping), mapping.runner.shortest) + scan(mapping, values, 1))


def longer_seeds(mapping: ReturnMap, max_order: int) -> list[Seed]:
    """Return points of orbits of a few more orders, the low ones first."""
    guesses = _guesses(mapping)
    seeds = [seed for order in newton_orders(mapping, max_order)[1:] for seed in newton(mapping, *guesses, order)]
    return _in_order(seeds + scan(mapping, slices(mapping.system, _SLICES)[:, None], min(max_order, _SCAN_ORDERS)))


def _in_order(seeds: list[Seed]) -> list[Seed]:
    return sorted(seeds, key=lambda seed: (seed.order, -int((seed.point == 0).sum())))


def _guesses(mapping: ReturnMap) -> tuple[Array, Array]:
    """Return scattered points for Newton's method, and the parameters of each."""
    system, random = mapping.system, np.random.default_rng(6)
    free = np.repeat(slices(system, _SLICES)[:, None], _GUESSES, axis=0)
    states = system.scatter(random, len(free), _DECADES)
    points = mapping.starts(states, free)
    later = mapping.iterate(points[::_FROM_ATTRACTOR], free[::_FROM_ATTRACTOR], _TRANSIENT)[:, -1]
    points[::_FROM_ATTRACTOR] = np.where(np.isfinite(later), later, points[::_FROM_ATTRACTOR])
    points[:, : system.n][system.faces & (random.random(states.shape) < _ABSENT)] = 0.0
    return points, free


def newton_orders(mapping: ReturnMap, max_order: int) -> list[int]:
    """Return the orders at which unstable orbits are sought: the shortest, the next, and the shortest doubled."""
    least = mapping.runner.shortest
    return [order for order in sorted({least, least + 1, 2 * least}) if order <= max(max_order, least)]


@np.errstate(all="ignore")
def newton(mapping: ReturnMap, points: Array, free: Array, order: int) -> list[Seed]:
    """Solve P^order(x) = x from many guesses at once."""
    system, d, seeds = mapping.system, mapping.d, list[Seed]()
    for _ in range(_MOST_ITERATIONS):
        images, monodromy = mapping.linearised(points, free, order)
        matrix, units, gaps = monodromy - np.eye(d), mapping.units(free), mapping.gap(images[:, -1], points, free)
        usable = np.isfinite(gaps).all(axis=1) & np.isfinite(matrix).all(axis=(1, 2))
        done = usable & (np.abs(gaps).max(axis=1) < _CONVERGED)
        # A root may be an orbit of a lower order, run through several times.
        repeats = np.abs(mapping.gap(images[done], points[done, None], free[done, None])).max(axis=2) < _SEED_SLACK
        orders = np.argmax(repeats & (order % np.arange(1, order + 1) == 0), axis=1) + 1
        seeds += map(Seed, orders.tolist(), points[done], free[done])
        going = usable & ~done
        if not going.any():
            break
        steps = -(np.linalg.pinv(matrix[going]) @ gaps[going, :, None])[..., 0]
        reach = np.abs(steps / (1 + np.abs(points[going] / units[going]))).max(axis=1, keepdims=True)
        moved = points[going] + steps / np.maximum(1, reach) * units[going]
        states = np.where(system.faces & (points[going, : system.n] == 0), 0.0, moved[:, : system.n])
        points, free = np.column_stack([np.clip(states, system.lower, system.upper), moved[:, system.n :]]), free[going]
    return seeds


def line_span(mapping: ReturnMap, coordinate: int) -> tuple[float, float]:
    """Return the part of a one-dimensional map's domain that is worth looking at."""
    system = mapping.system
    if turn := system.angles.turns[coordinate]:
        return system.angles.cuts[coordinate], system.angles.cuts[coordinate] + turn
    low, high = system.lower[coordinate], system.upper[coordinate]
    far = _BEYOND * max(system.largest[coordinate], system.scale[coordinate])
    return (low if np.isfinite(low) else min(high, 0) - far), (high if np.isfinite(high) else max(low, 0) + far)


def scan(mapping: ReturnMap, free: Array, most: int) -> list[Seed]:
    """For a one-dimensional map, bisect each change of sign of P^k(x) - x on a grid, at each row of `free`."""
    coordinates = [mapping.line(row) for row in free]
    if (coordinate := next((each for each in coordinates if each is not None), None)) is None:
        return []
    return _scan(mapping, coordinate, free[[each is not None for each in coordinates]], most)


def _scan(mapping: ReturnMap, coordinate: int, free: Array, most: int) -> list[Seed]:
    """The grids of all rows of `free` lie end to end, and `rows` tells whose each point is."""

    def excess(values: Array, rows: Array, count: int) -> tuple[Array, Array]:
        points = mapping.lift(coordinate, values, free[rows])
        run = mapping.iterate(points, free[rows], count)
        return mapping.system.angles.shortest(run[:, 1:] - points[:, None])[..., coordinate], points

    low, high = line_span(mapping, coordinate)
    edge = np.geomspace(_NEAREST_EDGE, 1 / _GRID, _EDGE_POINTS, endpoint=False)
    shares = np.concatenate([edge, np.arange(1, _GRID) / (_GRID - _OFF_ROUND)])
    grid, rows = np.tile(low + (high - low) * shares, len(free)), np.repeat(np.arange(len(free)), len(shares))
    table, seeds = excess(grid, rows, most)[0], []
    for _ in range(_REFINEMENTS):
        # Where the map is steep, jumps or ends next to the diagonal, two roots may lie in one cell.
        first, near = table[:, 0], np.fmin(np.abs(table[:-1, 0]), np.abs(table[1:, 0]))
        is_rough = (np.abs(np.diff(first)) > _STEEP * near) | (np.diff(np.isnan(first)) & np.isfinite(near))
        rough = np.flatnonzero(is_rough & (np.diff(rows) == 0))
        rough = rough[np.bincount(rows[rough])[rows[rough]] <= _GRID]
        middles = (grid[rough] + grid[rough + 1]) / 2
        table = np.insert(table, rough + 1, excess(middles, rows[rough], most)[0], axis=0)
        grid, rows = np.insert(grid, rough + 1, middles), np.insert(rows, rough + 1, rows[rough])
    for order in range(1, most + 1):
        if not len(where := np.flatnonzero((table[:-1, order - 1] * table[1:, order - 1] < 0) & (np.diff(rows) == 0))):
            continue
        left, right, sign = grid[where], grid[where + 1], np.sign(table[where, order - 1])
        for _ in range(_BISECTIONS):
            values, points = excess((left + right) / 2, rows[where], order)
            same = values[:, -1] * sign > 0
            left, right = np.where(same, (left + right) / 2, left), np.where(same, right, (left + right) / 2)
        # At a jump of the map, the excess does not shrink with its cell.
        shrunk = np.abs(values[:, -1]) < _VANISHED * np.abs(table[where, order - 1] - table[where + 1, order - 1])
        seeds += newton(mapping, points[shrunk], free[rows[where[shrunk]]], order) if shrunk.any() else []
    return seeds


def starts(mapping: ReturnMap, seeds: Sequence[Seed], branches: Sequence[Branch]) -> Iterator[Start]:
    """Yield a start for each seed that is not plainly on one of `branches`, a list that grows meanwhile."""
    tried = set()
    for seed in seeds:
        key = (seed.order, *seed.free, *np.round(seed.point / mapping.units(seed.free), _SEED_DECIMALS))
        if key not in tried and not _is_familiar(mapping, seed, branches):
            tried.add(key)
            yield from filter(None, [start_at(mapping, seed)])


def start_at(mapping: ReturnMap, seed: Seed, *, snaps: bool = True) -> Start | None:
    """Return the start through the orbit of a seed, if that is isolated. A rough seed `snaps` onto a face beside it."""
    orbit = mapping.orbit_near(mapping.snapped(seed.point) if snaps else seed.point, seed.free, seed.order)
    return None if orbit is None or (np.abs(orbit[1].spectrum - 1) < _NEUTRAL).any() else Start.through(*orbit)


def _is_familiar(mapping: ReturnMap, seed: Seed, branches: Sequence[Branch]) -> bool:
    """Tell cheaply whether a seed's point lies within one step of a known orbit's, at an order that divides its own."""
    system = mapping.system
    for branch in branches:
        family, columns = branch.family, branch.records
        if family.condition or not columns.discrete or not family.fixed.items() <= system.model.parameters.items():
            continue
        # Impulses at one instant are one step of the map.
        order = 1 + np.count_nonzero(np.diff(columns.times[len(branch) // 2]) > _INSTANT * columns.times[-1].max())
        if seed.order % order:
            continue
        offsets = columns.parameters[:, 0] - seed.free[0]
        for i in np.flatnonzero(offsets[:-1] * offsets[1:] < 0).tolist():
            before, after = columns.profile[i : i + 2]
            after = before + system.angles.shortest(after - before)
            between = before + offsets[i] / (offsets[i] - offsets[i + 1]) * (after - before)
            slack = (_CHORD_SLACK if order == seed.order else 0.0) * np.abs(
                (after - before) / system.scale
            ).max() + _SEED_SLACK
            near = (
                (np.abs(system.angles.shortest(between - seed.point[: system.n]) / system.scale) <= slack)
                .all(axis=1)
                .any()
            )
            if near:
                return True
    return False
