"""Equilibria that are not isolated because something is used up, as a precursor or an epidemic is.

On the invariant face where it is gone, further totals are conserved. Their values are those that the start reaches,
which simulation gives as functions of the first varied parameter. They go into the model's table `settles`.
"""

import heapq
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from continuation.arrays import TINY, Array
from continuation.attractors.ends import Effort, Ends
from continuation.attractors.engine import ends_of
from continuation.compiled.system import System
from continuation.explorer.reduction.rewriting import listed
from continuation.flows.smooth import DIED_OUT
from continuation.models.functions import ZERO, value_of
from continuation.models.model import Model, settled_state
from continuation.models.structure.terms import Splitter
from continuation.problems.base.plugins import Plugins

# Runs are made at these shares of the range.
_SHARES = (0.382, 0.02, 0.98)
# They have this error, which the totals inherit, and this limit of steps.
_TOLERANCE = 1e-10
_MOST_STEPS = 20_000
# The first runs only have to show whether anything dies out.
_ROUGH_TOLERANCE = 1e-6
_ROUGH_STEPS = 2500
# A state is gone below this many times `DIED_OUT`.
_GONE = 1e3
# Totals are interpolated by polynomials of this degree, on at most so many pieces of the range, to the first share of
# their sizes. Beyond the second share they are of no use.
_DEGREE, _MOST_PIECES, _AIM, _DOUBTFUL = 8, 12, 1e-7, 1e-4
# A total spans decades if it falls below this share of its greatest value.
_DECADES = 1e-2
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)


class _Piece(NamedTuple):
    """The negative of its error comes first, so that a heap gives the worst piece."""

    rank: float
    low: float
    high: float
    coefficients: Array


def with_settled_state(plugins: Plugins, model: Model) -> Model:
    """Return the model with its table `settles`, if its start uses something up and leaves more totals conserved."""
    system = System(model.replace(settles={}) if settled_state(model) else model, model.vary)
    if not (system.has_vector_field and system.n > 1 and model.start):
        return system.model
    system.check_finite()

    def run(free: Array, tolerance: float = _TOLERANCE, most: int = _MOST_STEPS) -> Ends:
        runner = plugins.runner(system, tolerance=tolerance)
        return ends_of(runner, runner.start(system.place(system.start_at(free), free)), Effort(most))

    (low, high), gone, runs = system.ranges[0] if system.slots else (0.0, 0.0), np.ones(system.n, bool), []
    for share in _SHARES[: None if system.slots else 1]:
        runs.append(run(_free_at(system, low + share * (high - low)), _ROUGH_TOLERANCE, _ROUGH_STEPS))
        gone &= np.abs(runs[-1].states[0]) <= _GONE * DIED_OUT * runs[-1].peaks[0]
        if not gone.any():
            return system.model
    if (face := _face(system, gone)) is None:
        return system.model
    return _with_table(model, system, face, runs, run)


def _with_table(
    model: Model,
    system: System,
    face: System,
    runs: list[Ends],
    run: Callable[[Array], Ends],
) -> Model:
    """Add the totals on a `face`, which the first `runs` have reached."""
    system.calibrate(np.array([each.peaks[0] for each in runs]))
    own, free_at = system.inputs[list(system.slots)], partial(_free_at, system)
    laws, names = face.laws, model.states

    def totals(free: Array) -> Array:
        ended = run(free)
        return np.asarray(laws.at(system.values(free)).weights @ np.where(face.absent, 0.0, ended.states[0]))

    floors = _GONE * DIED_OUT * np.abs(laws.weights) @ runs[0].peaks[0] / _AIM
    state = np.where(laws.weights.any(axis=0), 0.0, runs[0].states[0])
    # Only the states that are gone may be exactly zero in the table.
    settles: dict[str, float | str] = {
        x: 0.0 if absent else float(v or TINY) for x, absent, v in zip(names, face.absent, state)
    }
    if not system.slots:
        texts, error = [repr(float(total or TINY)) for total in totals(own)], 0.0
    else:
        low, high = system.ranges[0]
        texts, error = _interpolated(lambda value: totals(free_at(value)), next(iter(model.vary)), low, high, floors)
    if len(own) == 2:
        ends = [totals(free_at(end, 1)) for end in system.ranges[1]]
        error = max(error, float((np.abs(ends[0] - ends[1]) / (np.abs(ends[0]) + floors)).max()))
    if error > _DOUBTFUL:
        return system.model  # The audit then follows the start by simulation alone.
    settles |= {names[pivot]: text for pivot, text in zip(laws.pivots.tolist(), texts)}
    note = (
        f"where {listed(np.array(names)[face.absent].tolist())} = 0, solutions are not isolated; those "
        "that the start reaches are followed, and their stability is that across the neutral directions"
    )
    return model.replace(settles=settles, notes=[*model.notes, note])


def _free_at(system: System, value: float, axis: int = 0) -> Array:
    return np.where(np.arange(len(system.slots)) == axis, value, system.inputs[list(system.slots)])


def _face(system: System, gone: Array) -> System | None:
    """Return the system on the largest invariant face within the states that are `gone`, if it has further laws."""
    inputs, absent, split = system.equations.inputs, gone.copy(), Splitter(system.equations.moving)

    def moves(i: int, zeros: Array) -> bool:
        rate = system.equations.rates[i].xreplace({inputs[j]: ZERO for j in np.flatnonzero(zeros)})
        return any(value_of(weight, system.samples[0]) != 0 for weight in split(rate).values())

    while absent.any():
        places = np.flatnonzero(absent).tolist()
        fed = [i for i in places if moves(i, absent)]
        # What only the others use up is left over when they are gone, however little of it there is.
        left = (i for i in places if not moves(i, absent & (np.arange(system.n) != i)))
        if not (present := fed or list(islice(left, 1))):
            break
        absent[present] = False
    if not absent.any() or absent.all():
        return None
    start = dict(zip(system.model.states, np.where(absent, 0.0, system.guess + system.scale).tolist()))
    face = system.on_face(system.model.replace(start=start), absent)
    known = system.laws.weights[:, ~absent]
    return face if len(face.laws.totals) > (np.linalg.matrix_rank(_balanced(known)) if known.size else 0) else None


def _balanced(weights: Array) -> Array:
    scaled = weights / (np.abs(weights).max(axis=0) + TINY)
    return np.asarray(scaled / (np.abs(scaled).max(axis=1, keepdims=True) + TINY))


def _interpolated(
    function: Callable[[float], Array], name: str, low: float, high: float, floors: Array
) -> tuple[list[str], float]:
    """Return a formula in the parameter `name` for each entry of a function, and their greatest relative error.

    The piece with the greatest error is halved in turn. A positive range is taken in its logarithm, and so is a
    positive entry that spans decades, which then stays positive.
    """
    forth, back, variable = (np.log, np.exp, f"log({name})") if low > 0 else (float, float, name)
    at = cache(lambda s: function(float(back(s))))

    def piece(a: float, b: float) -> _Piece:
        values = np.array([at(s) for s in [a, *((a + b + (b - a) * _NODES[1:-1]) / 2).tolist(), b]])
        fitted = np.where(by_log, np.log(np.abs(values) + DIED_OUT * floors + TINY), values)
        coefficients = chebyshev.chebfit(_NODES, fitted, _DEGREE)
        errors = np.abs(coefficients[-2:]).sum(axis=0)
        errors *= np.where(by_log, values.max(axis=0), 1.0) / (
            np.where(by_log, values.max(axis=0), np.abs(values).min(axis=0)) + floors
        )
        return _Piece(-float(errors.max()), a, b, coefficients)

    first, last = float(forth(low)), float(forth(high))
    rough = np.array([at(first), at(first + _SHARES[0] * (last - first)), at(last)])
    if (is_constant := np.ptp(rough, axis=0) <= _AIM * (np.abs(rough[0]) + floors)).all():
        return [repr(float(value or TINY)) for value in rough[1]], 0.0
    by_log = (rough >= -_AIM * floors).all(axis=0) & (rough.min(axis=0) < _DECADES * rough.max(axis=0))
    pieces = [piece(first, last)]
    while len(pieces) < _MOST_PIECES and -pieces[0].rank > _AIM:
        _, a, b, _ = heapq.heappop(pieces)
        for half in (piece(a, (a + b) / 2), piece((a + b) / 2, b)):
            heapq.heappush(pieces, half)
    ordered = sorted(pieces, key=lambda each: each.low)
    texts = [f"{'exp' * bool(is_log)}({_text(ordered, k, variable)})" for k, is_log in enumerate(by_log)]
    texts = [repr(float(rough[1, k] or TINY)) if flat else texts[k] for k, flat in enumerate(is_constant)]
    return texts, -pieces[0].rank


def _text(pieces: list[_Piece], k: int, variable: str) -> str:
    (_, low, high, coefficients), *rest = pieces
    u, text = f"({variable} - ({(low + high) / 2!r}))/{(high - low) / 2!r}", "0"
    for coefficient in chebyshev.cheb2poly(coefficients[:, k]).tolist()[::-1]:
        text = f"{coefficient!r} + {u}*({text})"
    return f"if({variable} < {high!r}, {text}, {_text(rest, k, variable)})" if rest else text
