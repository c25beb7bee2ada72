"""Rough connections: cut from a long cycle, or predicted beside a Bogdanov-Takens point."""

from collections.abc import Callable, Iterator

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.record import Record
from continuation.flows.trajectory import Path
from continuation.follower.curve import Found
from continuation.problems.collocation.mesh import DEGREE
from continuation.problems.connections.layout import units_of
from continuation.problems.cycles.record import as_path, cycle_path

# A leg lies in an invariant face if a state with one stays below this share of its unit.
_IN_FACE = 1e-2
# The sizes, in units of the states, at which a loop is predicted beside a Bogdanov-Takens point, in turn.
_SIZES = (0.02, 0.005, 0.08)
# It is given over this many time constants each way, in so many intervals.
_HALF_WIDTH, _INTERVALS = 12.0, 60
# Newton's method for its saddle: the relative step of its differences, and its iterations.
_DIFFERENCE, _ITERATIONS = 1e-6, 8


def stored_path(system: System, record: Record) -> Path:
    """Return a stored connection; or, of the cycle at the end of a family, the first leg that lies in no face."""
    path = cycle_path(record)
    if record.period is None:
        return path
    assert record.saddles is not None
    count, units = len(path.pieces), units_of(system, path.states)
    offsets = system.angles.shortest(path.states[:-1] - record.saddles[:, None])
    cuts = sorted(np.abs(offsets / units).max(axis=2).argmin(axis=1).tolist())
    drift = system.angles.whole_turns(record.profile[-1] - record.profile[0])
    times, profile = (
        np.append(path.times[:-1], path.times + record.period),
        np.vstack([record.profile[:-1], record.profile + drift]),
    )
    legs = [
        as_path(times[a : b + 1], profile[DEGREE * a : DEGREE * b + 1])
        for a, b in zip(cuts, [*cuts[1:], cuts[0] + count])
        if a < b
    ]
    return next(
        (leg for leg in legs if not (system.faces & (np.abs(leg.states).max(axis=0) < _IN_FACE * units)).any()), legs[0]
    )


def beside_bogdanov_takens(found: Found) -> Iterator[tuple[Path, Array]]:
    """Yield loops near the point, each with its parameters.

    Round the saddle the flow is x'' = r^2 x + a x^2 + (trace + b x) x'. To leading order its loop is
    x = -3 r^2/(2a) sech^2(r t/2), and by Melnikov's integral that persists where the trace is 6 b r^2/(7a).
    """
    problem, at = found.problem, found.sample
    system, n, (a, b) = problem.system, problem.system.n, (found.point.coefficients[name] for name in "ab")
    q, _ = problem.expansion(at).jordan_chain()
    for size in _SIZES:
        amplitude = size / np.abs(q[0] / system.scale).max()
        rate = np.sqrt(2 * abs(a) * amplitude / 3)
        saddle = _with_pair(
            system, np.append(at.u[:n], at.u[-2:]), problem.box.units, 6 * b * rate**2 / (7 * a), -(rate**2)
        )
        times = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, DEGREE * _INTERVALS + 1) / rate
        x = -np.sign(a) * amplitude / np.cosh(rate * times / 2) ** 2
        if np.isfinite(saddle).all():
            profile = saddle[:n] + np.outer(x, q[0]) - np.outer(rate * x * np.tanh(rate * times / 2), q[1])
            yield as_path(times[::DEGREE], profile), saddle[n:]


def _with_pair(system: System, point: Array, units_at: Callable[[Array], Array], total: float, product: float) -> Array:
    """Return the equilibrium and the parameters near a point at which the two least eigenvalues have this sum and
    product.
    """
    n, units = system.n, units_at(point)

    def residual(z: Array) -> Array:
        values = system.linear(system.place(z[:n], z[n:]))
        rates = np.linalg.eigvals(values[n:].reshape(n, -1)[:, :n])
        pair = rates[np.argsort(np.abs(rates))[:2]]
        return np.append(values[:n], [pair.sum().real - total, pair.prod().real - product])

    try:
        for _ in range(_ITERATIONS):
            steps = np.diag(_DIFFERENCE * units)
            slopes = np.column_stack([residual(point + h) - residual(point - h) for h in steps]) / (2 * _DIFFERENCE)
            point = point - units * np.linalg.solve(slopes, residual(point))
    except np.linalg.LinAlgError:
        return np.full(n + 2, np.nan)
    return point
