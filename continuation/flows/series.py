"""Carrying Taylor series along a flow and onto a section: exact derivatives of return maps, to fifth order.

Putting y(t; s) = y_0(t) + s y_1(t) + ... into y' = f(y) and comparing powers of s gives the variational equations,
which `transport` integrates. `land` then solves guard(y(T + d(s); s)) = constant for the change d of the return time.

A series is an array (..., order + 1, width) with the coefficients of s^0 to s^order of the inputs (states, time,
parameters).
"""

from collections.abc import Callable

import numpy as np

from continuation.arrays import Array
from continuation.compiled.calls import NO_HANDLE
from continuation.compiled.field import Field
from continuation.compiled.system import LARGEST_RUN
from continuation.flows.abreast import is_worth_a_tile
from continuation.flows.integrate import Settings
from continuation.flows.runner import ELAPSED, Limits, Returns, Runs
from continuation.flows.sections import COLUMN, SECTION_SIZE, UNCHOSEN
from continuation.flows.smooth import advance_with
from continuation.flows.stepping import METHOD_SIZE

# A link that needs more steps than this fails, rather than crawl on.
_MOST_STEPS = 200_000
# The methods of Kutta and of Butcher, of third and fifth order: a row for each further stage, and last the weights.
_THIRD = ((1 / 2,), (-1, 2), (1 / 6, 4 / 6, 1 / 6))
_FIFTH = (
    (1 / 4,), (1 / 8, 1 / 8), (0, -1 / 2, 1), (3 / 16, 0, 0, 9 / 16), (-3 / 7, 2 / 7, 12 / 7, -12 / 7, 8 / 7),
    (7 / 90, 0, 32 / 90, 12 / 90, 32 / 90, 7 / 90),
)  # fmt: skip
# From a series of shape (batch, links, order + 1, width) to that of a function that vanishes on each link's section.
Guard = Callable[[Array], Array]


def transport(
    field: Field, slot: int, starts: Array, durations: Array, directions: Array, units: Array, floor: Array, order: int,
    tolerance: float,
) -> Array:  # fmt: skip
    """Carry `starts[i]` + s `directions[:, i]` along the flow for `durations[i]`.

    The directions move only the states, and the parameter in the place `slot`. The `units` and the `floor` of the
    states are those of `integrate.Settings`.
    """
    n, (batch, links, width), routine = field.size, directions.shape, field.jets(order, slot)
    series, size = np.zeros((batch, links, order + 1, width)), batch * links
    series[:, :, 0], series[:, :, 1] = starts, directions
    flat, limits = series.reshape(size, order + 1, width), Limits.of(size, _MOST_STEPS)
    inputs, jets = np.hstack([flat[:, 0], flat[:, 1, [slot]]]), flat[:, 1:, :n].copy()
    runs = Runs(inputs, np.zeros((size, SECTION_SIZE)), np.zeros((size, METHOD_SIZE)), np.empty(size))
    runs.sections[:, COLUMN], limits.duration[:] = UNCHOSEN, np.tile(durations, batch)
    abreast = routine.abreast.handle if is_worth_a_tile(size, 1) else NO_HANDLE
    settings = Settings(
        routine.handle, abreast, NO_HANDLE, tolerance, 1.0, n <= LARGEST_RUN, False, floor, units, np.zeros(n)
    )
    advance_with(settings, runs, limits, jets, returns := Returns.blank(inputs[:, :n], 1, n, 0))
    if (returns.tallies[:, ELAPSED] != limits.duration).any():
        raise FloatingPointError("the variational equations could not be integrated")
    flat[:, 0], flat[:, 1:, :n] = inputs[:, :width], jets
    return series


def land(field: Field, series: Array, guard: Guard, offsets: Array | float = 0.0) -> Array:
    """Move a series along the flow by the time d(s), d(0) = 0, that keeps `guard` - `offsets` constant in s.

    One step of a Runge-Kutta method of order k, of length d(s), is exact up to s^k. Each pass of the chord method for
    d gains one order.
    """
    order = series.shape[2] - 1
    routine = field.series(order, flow=True)

    def rate(z: Array) -> Array:
        return routine(z.reshape(*z.shape[:2], -1)).reshape(z.shape)

    first = rate(series)
    along = np.zeros_like(series)
    along[:, :, 0], along[:, :, 1] = series[:, :, 0], first[:, :, 0]
    speed, delay, landed = guard(along)[..., 1:2], np.zeros(series.shape[:3]), series
    for _ in range(order):
        delay[..., 1:] -= (guard(landed) - offsets)[..., 1:] / speed
        stages: list[Array] = []
        for row in _THIRD if order <= len(_THIRD) else _FIFTH:
            stages.append(_times(delay, rate(landed) if stages else first))
            landed = series + np.tensordot(row, stages, 1)
    return landed


def _times(scalar: Array, series: Array) -> Array:
    """Multiply a series by a scalar series without a constant term."""
    product = np.zeros_like(series)
    for k in range(1, series.shape[2]):
        product[:, :, k:] += scalar[:, :, k, None, None] * series[:, :, :-k]
    return product
