"""One period of a solution, in the form that observables read.

Every array ends in an axis of length 1 + m: a value, then its derivatives in m directions. For plain values m is zero.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.cycles.mesh import DEGREE, TO_POWERS
from continuation.diagram.kinds import On
from continuation.diagram.solution import Record
from continuation.errors import ConvergenceError
from continuation.flows.integrate import absolute_floor, explicit, integrate
from continuation.flows.trajectory import Outcome

_TOLERANCE = 1e-12
_MOST_STEPS = 50_000


class Pieces(NamedTuple):
    """Polynomials (pieces, powers, n, 1 + m) in the share of each piece; of the logarithm, for some states."""

    begins: Array
    widths: Array
    powers: Array
    logarithmic: Array

    def at(self, pieces: Array, shares: Array) -> Array:
        """Return the states and then the time, (points, n + 1, 1 + m), at a share of each of the given pieces."""
        basis = np.vander(shares, self.powers.shape[1], increasing=True)
        states = np.einsum("pk,pknm->pnm", basis, self.powers[pieces])
        logs = states[:, self.logarithmic]
        states[:, self.logarithmic] = np.exp(logs[..., :1]) * np.concatenate([logs[..., :1] ** 0, logs[..., 1:]], -1)
        return np.concatenate([states, (self.begins[pieces] + shares[:, None] * self.widths[pieces])[:, None]], axis=1)


class Course:
    """A stored solution of `system`, with its `variations`: records of the derivatives of its entries."""

    def __init__(self, system: System, on: str, record: Record, variations: Sequence[Record] = ()) -> None:
        self.system, self.on, self.record, self.variations = system, on, record, variations
        self.depth = 1 + len(variations)
        self.flows = on == On.CYCLE or bool(system.model.impulses)
        values = system.place(system.guess, record["parameters"])[system.n + 1 :]
        self.parameters = np.column_stack([values, *(variation["parameters"] for variation in variations)])
        self.period = self.jet("period") if "period" in record else np.full(self.depth, np.nan)

    def jet(self, entry: str) -> Array:
        """Return an entry of the record with its variations."""
        return np.stack([np.asarray(record[entry], float) for record in (self.record, *self.variations)], axis=-1)

    @cached_property
    def points(self) -> Array:
        """The states and the time at an equilibrium, at the iterates, after the impulses, or at a cycle's nodes."""
        if self.on == On.EQUILIBRIUM:
            return np.vstack([self.jet("state"), np.full(self.depth, np.nan)])[None]
        return np.concatenate([self.jet("profile"), self.jet("times")[:, None]], axis=1)

    @cached_property
    def impulses(self) -> Array:
        """One row for each impulse: the state after it, the time, then the states before it and after it."""
        if "before" not in self.record:
            return np.zeros((0, 3 * self.system.n + 1, self.depth))
        rows = np.concatenate([self.points, self.jet("before"), self.jet("profile")], axis=1)
        return np.asarray(rows[np.asarray(self.record["rules"]) >= 0])

    @cached_property
    def pieces(self) -> Pieces:
        """The motion of a cycle or of an impulsive orbit in continuous time."""
        if self.on == On.CYCLE:
            return self._collocated()
        times = self.jet("times")
        durations = np.diff(times, axis=0, append=(times[0] + self.period)[None])
        flights = [self._flight(*link) for link in zip(self.points, durations) if link[1][0] > 0]
        begins, widths, powers = (np.concatenate(parts) for parts in zip(*flights))
        return Pieces(begins, widths, powers, np.zeros(self.system.n, bool))

    def _collocated(self) -> Pieces:
        profile, edges = self.jet("profile"), self.jet("times")[::DEGREE]
        logarithmic = np.array(self.record["logarithmic"], bool)
        sizes = np.maximum(profile[:, logarithmic, :1], 1e-300)
        profile[:, logarithmic] = np.concatenate([np.log(sizes), profile[:, logarithmic, 1:] / sizes], axis=-1)
        nodes = np.arange(0, len(profile) - 1, DEGREE)[:, None] + np.arange(DEGREE + 1)
        powers = np.einsum("kj,pjnm->pknm", TO_POWERS, profile[nodes])
        return Pieces(edges[:-1], np.diff(edges, axis=0), powers, logarithmic)

    def _flight(self, start: Array, duration: Array) -> tuple[Array, Array, Array]:
        """Integrate from just after an impulse. Variations are taken at a fixed share of the flight."""
        system, n = self.system, self.system.n
        inputs, floor = np.vstack([start, self.parameters]), absolute_floor(system)
        if self.variations:
            # The integrated vector is the inputs and then their variation, with a clock of its own.
            whole, sizes = np.append(inputs.T.ravel(), 0.0), np.append(floor, np.ones(len(inputs) - n))
            routine = system.equations.field.series(1, flow=True)
            floors = np.concatenate([sizes, np.full(len(inputs), np.inf)])
            path, outcome, _ = explicit(routine.handle, whole, duration[0], _TOLERANCE / 10, floors, _MOST_STEPS)
            powers = np.moveaxis(path.pieces.reshape(*path.pieces.shape[:2], 2, -1), 2, 3)[:, :, :n]
        else:
            end = start[n, 0] + duration[0]
            path, outcome, _ = integrate(
                system.equations.field, inputs[:, 0].copy(), end, _TOLERANCE, floor, _MOST_STEPS
            )
            powers = path.pieces[..., None]
        if outcome is not Outcome.COMPLETED:
            raise ConvergenceError("a flight of the orbit could not be integrated again")
        shares = (path.times - path.times[0]) / duration[0]
        if self.variations:
            # A longer flight moves each point along the path, by its share of the extra time.
            slopes = powers[..., 0] * np.arange(powers.shape[1])[:, None]
            lead = (shares[:-1] / np.diff(shares))[:, None, None] * np.roll(slopes, -1, axis=1)
            powers[..., 1] += duration[1] / duration[0] * (slopes + lead)
        return start[n] + np.outer(shares[:-1], duration), np.outer(np.diff(shares), duration), powers
