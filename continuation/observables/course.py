"""One period of a solution, in the form that observables read.

Every array ends in an axis of length 1 + m: a value and, if the solution is moving (m = 1), its derivative.
"""

from dataclasses import replace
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
from continuation.follow.problem import Problem, Sample

_TOLERANCE = 1e-12
_MOST_STEPS = 50_000
# A flight shorter than this share of the period is a straight line.
_INSTANT = 1e-8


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
    """A stored solution of `system`, perhaps with a `variation`: the derivatives of its entries in one direction."""

    def __init__(self, system: System, on: str, record: Record, variation: Record | None = None) -> None:
        self.system, self.on, self.record = system, on, record
        self._records = [record] if variation is None else [record, variation]
        self.depth = len(self._records)
        self.flows = on == On.CYCLE or bool(system.model.impulses)
        inputs = np.zeros((len(system.inputs), self.depth))
        inputs[:, 0], inputs[list(system.slots)] = system.inputs, self.jet("parameters")
        self.parameters = inputs[system.n + 1 :]
        self.period = self.jet("period") if "period" in record else np.full(self.depth, np.nan)

    def jet(self, entry: str) -> Array:
        """Return an entry of the record with its variation."""
        return np.stack([np.asarray(record[entry], float) for record in self._records], axis=-1)

    @cached_property
    def points(self) -> Array:
        """The states and the time at an equilibrium, at the iterates, after the impulses, or at a cycle's nodes."""
        if self.on == On.EQUILIBRIUM:
            return np.vstack([self.jet("state"), np.full(self.depth, np.nan)])[None]
        return np.concatenate([self.jet("profile"), self.jet("times")[:, None]], axis=1)

    @cached_property
    def impulses(self) -> Array:
        """One row for each impulse: the state after it, the time, then the states before it and after it."""
        if self.depth == 1:
            before = self.jet("before")
        else:
            before = np.roll([flight.powers[-1].sum(axis=0) for flight in self.flights], 1, axis=0)
        rows = np.concatenate([self.points, before, self.jet("profile")], axis=1)
        return np.asarray(rows[np.asarray(self.record["rules"]) >= 0])

    @cached_property
    def flights(self) -> list[Pieces]:
        """The motion from each point of an impulsive orbit to the next impulse."""
        times = self.jet("times")
        return list(map(self._flight, self.points, np.diff(times, axis=0, append=(times[0] + self.period)[None])))

    @cached_property
    def pieces(self) -> Pieces:
        """The motion of a cycle or of an impulsive orbit over one period."""
        if self.on != On.CYCLE:
            begins, widths, powers, _ = (np.concatenate(parts) for parts in zip(*self.flights))
            return Pieces(begins, widths, powers, self.flights[0].logarithmic)
        profile, edges = self.jet("profile"), self.jet("times")[::DEGREE]
        logarithmic = np.array(self.record["logarithmic"], bool)
        sizes = np.maximum(profile[:, logarithmic, :1], 1e-300)
        profile[:, logarithmic] = np.concatenate([np.log(sizes), profile[:, logarithmic, 1:] / sizes], axis=-1)
        nodes = np.arange(0, len(profile) - 1, DEGREE)[:, None] + np.arange(DEGREE + 1)
        powers = np.einsum("kj,pjnm->pknm", TO_POWERS, profile[nodes])
        return Pieces(edges[:-1], np.diff(edges, axis=0), powers, logarithmic)

    def _flight(self, start: Array, duration: Array) -> Pieces:
        """Integrate from just after an impulse. The variation is taken at a fixed share of the flight."""
        system, n, field = self.system, self.system.n, self.system.equations.field
        inputs, floor = np.vstack([start, self.parameters]), absolute_floor(system)
        if duration[0] <= _INSTANT * self.period[0]:
            powers = np.zeros((1, 8, n, self.depth))
            powers[0, 0], powers[0, 1] = start[:n], np.outer(field.linear()(inputs[:, 0]), duration)
            return Pieces(start[n:], duration[None], powers, np.zeros(n, bool))
        if self.depth == 1:
            end = start[n, 0] + duration[0]
            path, outcome, _ = integrate(field, inputs[:, 0].copy(), end, _TOLERANCE, floor, _MOST_STEPS)
            powers = path.pieces[..., None]
        else:
            # The integrated vector is the inputs and then their variation, with a clock of its own.
            floors = np.ones((2, len(inputs)))
            floors[:, :n] = floor, system.scale
            whole, handle = np.append(inputs.T.ravel(), 0.0), field.series(1, flow=True).handle
            path, outcome, _ = explicit(handle, whole, duration[0], _TOLERANCE, floors.ravel(), _MOST_STEPS)
            powers = np.moveaxis(path.pieces.reshape(*path.pieces.shape[:2], 2, len(inputs)), 2, 3)[:, :, :n]
        if outcome is not Outcome.COMPLETED:
            raise ConvergenceError("a flight of the orbit could not be integrated again")
        shares = (path.times - path.times[0]) / duration[0]
        if self.depth > 1:
            # A longer flight moves each point along the path, by its share of the extra time.
            slopes = powers[..., 0] * np.arange(powers.shape[1])[:, None]
            lead = (shares[:-1] / np.diff(shares))[:, None, None] * np.roll(slopes, -1, axis=1)
            powers[..., 1] += duration[1] / duration[0] * (slopes + lead)
        begins, widths = start[n] + np.outer(shares[:-1], duration), np.outer(np.diff(shares), duration)
        return Pieces(begins, widths, powers, np.zeros(n, bool))


def moving(problem: Problem, sample: Sample, direction: Array) -> Course:
    """Return the course of a sample whose unknowns move in `direction`, which should be of about unit length."""
    record, on, system = problem.record(sample), problem.family.on, problem.system
    if on == On.CYCLE:
        nodes = direction[: -problem.free - 1].reshape(-1, system.n)
        period = direction[-problem.free - 1]
        variation = {
            "profile": np.vstack([nodes, nodes[:1]]) * np.where(record["logarithmic"], record["profile"], 1.0),
            "times": record["times"] * (period / record["period"]),
            "period": period,
            "parameters": direction[-problem.free :],
        }
    else:
        # The entries that a course reads are linear in the unknowns.
        variation = problem.record(replace(sample, u=direction))
        if system.model.kind == "map":
            variation["times"] = np.zeros(len(record["times"]))
    return Course(system, on, record, variation)
