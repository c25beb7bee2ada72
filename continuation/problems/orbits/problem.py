"""Periodic orbits of order k of a map P, by multiple shooting:

    P(x_i, p) - x_{i+1} = 0,    i = 0, ..., k - 1,    x_k = x_0

One application of P is a link. The unknowns are k blocks, each beginning with a state x_i, then the parameters p.
The Jacobian is block cyclic. The multipliers are the eigenvalues of the monodromy matrix P'(x_{k-1}) ... P'(x_0).
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.budget import spend
from continuation.compiled.jit import callable_from_python
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.record import Record
from continuation.diagram.solution import SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Event, Sample, guess
from continuation.problems.base.classification import classify
from continuation.problems.base.problem import stability_entries
from continuation.problems.orbits.chain import chain_multipliers, solve_chain
from continuation.problems.orbits.record import OrbitRecord
from continuation.problems.periodic.problem import PeriodicProblem, multiplier_signals

# A state below this, in arclength, all along an orbit is zero but for the error of the corrector.
_ON_FACE = 1e-10
# Safety factors from the error of one link to that of the test functions, of the normal form, and of a located point.
_TEST_ERRORS, _EXPANSION_ERRORS, _LOCATION_ERRORS = 100, 100, 10
# Run through twice, an orbit at a period doubling has a multiplier of one only as exactly as that point was located.
# With this much noise its test function has no sign.
_DOUBLED_NOISE = 1e-7
# An orbit this near to a shift of itself, a little above the corrector's tolerance, is a shorter one repeated.
_REPEATED = 1e-8


# The work of one linearisation: for the call, and for each unknown.
_CALL_WORK, _UNKNOWN_WORK = 150, 1
_solve_chain, _chain_multipliers = callable_from_python(solve_chain), callable_from_python(chain_multipliers)
_NO_NOISE = np.zeros((0, 0))


class Links(NamedTuple):
    """The k links of an orbit, linearised. The equations are images[i] - next block, in the first `joined` entries.

    Attributes:
        images: shape (k, b).
        jacobians: of the images in their own block and the free parameters, shape (k, b, b + free).
        factors: the matrices whose product has the multipliers.
        walls: further limits of the branch.
        data: anything else that the problem wants to keep.
    """

    images: Array
    jacobians: Array
    factors: Array
    walls: Array
    data: Any = None


class Orbits(PeriodicProblem):
    """What the orbits of maps and of impulsive flows share."""

    # The equations have no mesh and a step is cheap, so the tolerance is tight and the resolution fine: the doublings
    # of a cascade lie close together. The longest step still draws some 25 points across a diagram.
    control = PeriodicProblem.control._replace(max_step=0.04, resolution=1e-6, tolerance=1e-9)

    #: The relative error of one link, and the number of multipliers that are zero by construction.
    link_error = 1e-15
    void = 0

    def __init__(self, system: System, order: int, block: int, joined: int, count: int = 0, on: str = On.ORBIT) -> None:
        """The chain has `count` links; by default, as many as its order."""
        super().__init__(system, on, order)
        self.n, self.order, self.block, self.joined, self.count = system.n, order, block, joined, count or order

    @abstractmethod
    def links(self, blocks: Array, free: Array) -> Links | None:
        """Linearise every link; None where one is not defined."""

    @abstractmethod
    def repeated(self, sample: Sample, order: int) -> tuple["Orbits", Sample]:
        """Return the problem of another order, a multiple or a divisor, and `sample` with its tangent as a guess."""

    def blocks(self, u: Array) -> Array:
        """Return the blocks in `u`, one row each."""
        return u[: -self.free].reshape(self.count, self.block)

    def states(self, blocks: Array) -> Array:
        """Return the state at the start of each link."""
        return blocks[:, : self.n]

    def extremes(self, blocks: Array) -> tuple[Array, Array]:
        """Return what must lie within the domain: the least and the greatest value of each state."""
        return blocks[:, : self.n].min(axis=0), blocks[:, : self.n].max(axis=0)

    def period(self, sample: Sample) -> float:
        return float(self.order)

    def units(self, blocks: Array, free: Array) -> Array:
        """Return the unit of each entry of a block, then of each parameter."""
        return self.box.units(np.concatenate([np.abs(blocks[:, : self.n]).max(axis=0), free]))

    def guess(self, blocks: Array, free: Array) -> Sample:
        """Return the unconverged sample with these blocks."""
        units = self.units(blocks, free)
        weights = np.concatenate(
            [np.tile(1 / (units[: self.block] * math.sqrt(self.count)), self.count), 1 / units[self.block :]]
        )
        return guess(np.concatenate([blocks.ravel(), free]), weights)

    def weights(self, u: Array, frame: Any) -> Array:
        return self.guess(self.blocks(u), u[-self.free :]).weights

    def solve(self, u: Array, frame: Any, rows: Array, gaps: Array, perturbation: float = 0.0) -> Linear | None:
        blocks, free, noise = self.blocks(u), u[-self.free :], _NO_NOISE
        spend(_CALL_WORK + _UNKNOWN_WORK * len(u))
        if (links := self.links(blocks, free)) is None:
            return None
        if perturbation:
            noise = perturbation * np.random.default_rng(0).standard_normal(blocks.shape)
        solution, turns = np.empty((self.free + 1, len(u))), self.system.angles.turns
        images, jacobians, rows = map(np.ascontiguousarray, (links.images, links.jacobians, rows))
        sign, residual = _solve_chain(
            u, images, jacobians, self.units(blocks, free), self.joined, turns, rows, gaps, noise, solution
        )
        return Linear(solution[0], solution[1:], sign, residual, links)

    @property
    def noise(self) -> float:
        """The error of the test functions."""
        return _TEST_ERRORS * (self.link_error + self.system.field.accuracy) * self.count

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        blocks, free, links = self.blocks(u), u[-self.free :], linear.data
        sample, d = self.guess(blocks, free), links.factors.shape[1]
        logs, phases = np.empty(d), np.empty(d, complex)
        _chain_multipliers(np.ascontiguousarray(links.factors), sample.weights, u[: self.n], logs, phases)
        kept = slice(d - self.void - len(self.system.laws.totals))
        sample.spectrum, sample.tests, sample.parity = multiplier_signals(logs[kept], phases[kept])
        box = self.box.walls(*(np.concatenate([extreme, free]) for extreme in self.extremes(blocks)))
        sample.walls, sample.data = np.concatenate([box, links.walls]), links
        sample.noise = self.noise
        return sample

    def record(self, sample: Sample) -> Record:
        return self.orbit_record(sample, self.states(self.blocks(sample.u)))

    def moments(self, states: Array) -> tuple[Array, Array, Array]:
        """Return the points of orbits, (..., order, n), with angles in their windows; and their means and spreads."""
        mean = states.sum(axis=-2) / states.shape[-2]
        spread = np.sqrt(((states - mean[..., None, :]) ** 2).sum(axis=-2) / states.shape[-2])
        if angles := self.system.angles:
            # Plain means would jump as a point passes the cut; those of the cosine and the sine do not.
            states, radii = angles.wrapped(states), angles.turns[angles.mask] / (2 * np.pi)
            centre = radii * np.exp(1j * states[..., angles.mask] / radii).mean(axis=-2)
            mean[..., angles.mask], spread[..., angles.mask] = centre.real, centre.imag
        return states, mean, spread

    def orbit_record(self, sample: Sample, states: Array) -> OrbitRecord:
        """Return the record of the orbit through `states`."""
        states, mean, spread = self.moments(states)
        return OrbitRecord(
            state=states[0],
            **stability_entries(sample, self.free),
            minimum=states.min(axis=0),
            maximum=states.max(axis=0),
            mean=mean,
            spread=spread,
            times=np.arange(float(self.order)),
            profile=states,
        )

    def prepared(self, sample: Sample) -> Sample:
        """Put an orbit that runs in an invariant face exactly into it."""
        flat = np.zeros(len(sample.u), bool)
        small = np.abs(self.blocks(sample.u * sample.weights)).max(axis=0) < _ON_FACE
        self.blocks(flat)[:, : self.n] = small[: self.n]
        return self.flattened(sample, flat)

    def classify(self, event: Event) -> SpecialPoint:
        kind, details = classify(self, event, max(PRECISE, _EXPANSION_ERRORS * self.link_error))
        return self.point(
            event.sample, kind, event.error + _LOCATION_ERRORS * self.link_error / event.sample.weights[-1], **details
        )

    def review(self, samples: Sequence[Sample]) -> Sample | Ending:
        return self.arrival(samples) or samples[-1]

    def doubled(self, sample: Sample) -> tuple["Orbits", Sample]:
        problem, rough = self.repeated(sample, 2 * self.order)
        if self.free > 1:
            return problem, rough  # Only a curve, with its further equation, can converge it.
        twice = (problem.advance(rough, 0.0, math.inf) or rough).aimed(rough.tangent)
        twice.noise = max(twice.noise, _DOUBLED_NOISE)
        return problem, twice

    def halved(self, sample: Sample) -> tuple["Orbits", Sample]:
        return self.repeated(sample, max(1, self.order // 2))

    def mismatch(self, sample: Sample) -> float:
        return math.inf if self.order % 2 else self.shift_distance(sample, self.order // 2) / 2

    def shift_distance(self, sample: Sample, shift: int) -> float:
        """Return the distance from an orbit to itself, started `shift` of its points later."""
        states, weights = self.blocks(sample.u)[:, : self.n], self.blocks(sample.weights)[:, : self.n]
        return float(np.linalg.norm(self.system.angles.shortest(states - np.roll(states, shift, axis=0)) * weights))

    def least_order(self, sample: Sample) -> tuple["Orbits", Sample | None]:
        """Return a converged orbit at its least order."""
        for order in range(1, self.order // 2 + 1):
            if self.order % order == 0 and self.shift_distance(sample, order) < _REPEATED:
                problem, rough = self.repeated(sample, order)
                return problem, problem.converge(rough)
        return self, sample
