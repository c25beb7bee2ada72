"""The return map of a cycle of a delay equation, for the normal forms of maps.

A past is held at Chebyshev's points, and is integrated until it meets the plane through the cycle's own past that is
normal to the motion; with forcing, for a period. Derivatives of every order are central differences along one line.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.flows.delayed import DelayRunner
from continuation.flows.history import fitted
from continuation.flows.trajectory import Outcome, Path
from continuation.problems.collocation.mesh import Mesh
from continuation.problems.delayed import chebyshev
from normal_forms.expansion import Expansion

# The degree doubles from the first number to the second, until the cycle's past is resolved to this share of its
# extent.
_FIRST_DEGREE, _MOST_DEGREE, _RESOLVED = 12, 200, 2e-6
# The past is this much longer than the longest lag, which may move with the parameter; and at least this share of the
# period.
_LONGER, _LEAST_LENGTH = 1.05, 1e-3
# Near rounding, since differences magnify it.
_TOLERANCE, _MOST_STEPS = 1e-13, 100_000
# The step of the first derivatives, and of the higher ones, as shares of the cycle's extent. The second is cut to this
# share of how far the point is from returning elsewhere.
_FIRST_STEP, _HIGHER_STEP = 1e-5, 4e-3
# The latter is quartered, at most so many times,
_MOST_CUTS = 5
# until the terms of orders five and six are below this share of those of orders two and three,
_CONVERGING = 1e-3
# or below this, which is the noise of integration.
_ROUNDING = 1e-11
# Seven points give the third derivative to fourth order.
_STENCIL = np.arange(-3.0, 4.0)
_TAYLOR = np.linalg.inv(np.vander(_STENCIL, increasing=True))
# A run goes on this share of a period beyond the cycle's own return. Newton's method then finds its own in so many
# steps, with slopes over this share of a period.
_OVERRUN, _LANDING_STEPS, _INSTANT = 0.1, 5, 1e-6


def return_map(system: System, mesh: Mesh, profile: Array, tail: Array, order: int) -> Expansion:
    """Expand the return map of the cycle with this `profile`, and with `tail` = (period, free parameters).

    Raise `ValueError` if the cycle is too sharp for that.
    """
    n, period, runner = system.n, tail[0], DelayRunner(system, tolerance=_TOLERANCE)
    inputs = system.place(system.guess, tail[1:])
    length = max(_LONGER * runner.longest(inputs), _LEAST_LENGTH * period)

    def cycle(times: Array) -> Array:
        return mesh.to_states(mesh.interpolate(profile, times / period % 1), times / period)

    extent = np.ptp(mesh.to_states(profile), axis=0)
    extent = np.where(extent > _RESOLVED * system.scale, extent, system.scale)
    degree = _degree(cycle, length, extent)
    points, edges = length * chebyshev.grid(degree)[0], np.linspace(-length, 0.0, degree + 1)
    base = cycle(points)
    units = np.where(mesh.logarithmic, np.minimum(base, extent), extent)
    normal = (cycle(points + _INSTANT * period) - cycle(points - _INSTANT * period)) / units**2

    def image(move: Array) -> Array:
        """Return the past after one return, from the cycle's own moved by `move`, whose last entry is the
        parameter's.
        """
        values, own = base + move[:-1].reshape(-1, n), inputs.copy()
        own[:n], own[system.slots[-1]] = values[0], own[system.slots[-1]] + move[-1]
        past = fitted(lambda times: chebyshev.interpolation(degree, times / length) @ values, edges)
        time = period if system.is_autonomous else order * float(system.forcing_period(own))
        path, outcome, _ = runner.path(runner.start_after(own, past), (1 + _OVERRUN) * time, _MOST_STEPS)
        if outcome is not Outcome.COMPLETED:
            raise FloatingPointError
        path = Path.joined([past, path])
        for _ in range(_LANDING_STEPS * system.is_autonomous):
            pair = path.at(np.concatenate([time + points, time + _INSTANT * period + points])).reshape(2, -1, n)
            now, later = ((pair - mesh.drift - base) * normal).sum(axis=(1, 2))
            time -= now / (later - now) * _INSTANT * period
        return path.at(time + points).ravel()

    scale = np.append(units.ravel(), min(np.ptp(system.ranges[-1]), abs(tail[-1]) or math.inf))
    steps = _FIRST_STEP * np.diag(scale)[:-1]
    jacobian = np.column_stack([(image(step) - image(-step)) / (2 * step.sum()) for step in steps])

    @cache
    def series(direction: tuple[float, ...]) -> Array:
        vector = np.array(direction)
        size = max(np.abs(vector / scale).max(), np.abs(jacobian @ vector[:-1] / scale[:-1]).max())
        if not size:
            return np.zeros((len(_STENCIL), len(jacobian)))
        for step in _HIGHER_STEP / size / 4.0 ** np.arange(_MOST_CUTS):
            images = np.array([image(k * step * vector) for k in _STENCIL])
            terms = _TAYLOR @ (images - images[len(images) // 2])
            sizes = np.abs(terms / scale[:-1]).max(axis=1)
            if sizes[5:].max() < _CONVERGING * sizes[2:4].max() + _ROUNDING:
                return np.asarray(terms / step ** np.arange(len(images))[:, None])
        raise FloatingPointError

    def derivative(order: int, directions: Array) -> Array:
        return math.factorial(order) * np.array([[series(tuple(each[0].tolist()))[order]] for each in directions])

    return Expansion([jacobian], derivative, scale)


def _degree(cycle: Callable[[Array], Array], length: float, extent: Array) -> int:
    degree = _FIRST_DEGREE
    while degree < _MOST_DEGREE:
        between = chebyshev.grid(2 * degree)[0][1::2]
        gaps = chebyshev.interpolation(degree, between) @ cycle(length * chebyshev.grid(degree)[0]) - cycle(
            length * between
        )
        if (np.abs(gaps) < _RESOLVED * extent).all():
            return degree
        degree *= 2
    raise ValueError("the past of the cycle is too sharp")
