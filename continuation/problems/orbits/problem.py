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

from continuation.arrays import TINY, Array
from continuation.budget import spend
from continuation.compiled.cyclic import solve_cyclic
from continuation.compiled.products import product_eigenvalues
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.record import Record
from continuation.diagram.solution import SpecialPoint
from continuation.follower.corrector import Linear
from continuation.follower.curve import PRECISE, Ending, Event, Sample, guess
from continuation.follower.residual import scaled_residual, term_sizes
from continuation.problems.base.classification import classify
from continuation.problems.base.problem import stability_entries
from continuation.problems.orbits.record import OrbitRecord
from continuation.problems.periodic.problem import PeriodicProblem, multiplier_signals

# A species is not brought in if its part of the null vectors is below this share of them: that is the solver's error.
_NOT_BROUGHT_IN = 1e-6
# A state below this, in arclength, all along an orbit is zero but for the error of the corrector.
_ON_FACE = 1e-10
# Stands in for an infinite derivative, so that the multipliers can still be computed.
_LARGEST_ENTRY = 1e100
# Safety factors from the error of one link to that of the test functions, of the normal form, and of a located point.
_TEST_ERRORS, _EXPANSION_ERRORS, _LOCATION_ERRORS = 100, 100, 10
# Run through twice, an orbit at a period doubling has a multiplier of one only as exactly as that point was located.
# With this much noise its test function has no sign.
_DOUBLED_NOISE = 1e-7
# A multiplier with a logarithm beyond this is nowhere near a branch point, and costs the solver half its digits.
_FAR_FROM_ONE = 18.0
# An orbit this near to a shift of itself, a little above the corrector's tolerance, is a shorter one repeated.
_REPEATED = 1e-8


# The work of one linearisation: for the call, and for each unknown.
_CALL_WORK, _UNKNOWN_WORK = 150, 1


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
        blocks, b, g, j = self.blocks(u), self.block, self.free, self.joined
        spend(_CALL_WORK + _UNKNOWN_WORK * len(u))
        links = self.links(blocks, u[-g:])
        if links is None:
            return None
        units = self.units(blocks, u[-g:])
        system = np.zeros((self.count, b, 2 * b + 2 * g + 1))
        scaled = links.jacobians * units
        system[:, :, :b], system[:, :, 2 * b : 2 * b + g] = scaled[:, :, :b], scaled[:, :, b:]
        system[:, :j, b : b + j] = -np.diag(units[:j])
        system[:, :, -g - 1] = -links.images
        system[:, :j, -g - 1] += np.concatenate([blocks[1:, :j], blocks[:1, :j]])
        system[:, :, -g - 1] = self.system.angles.shortest(system[:, :, -g - 1])
        sizes = term_sizes(np.append(np.abs(blocks).max(axis=0), np.abs(u[-g:])), units)
        residual = scaled_residual(
            system[:, :, -g - 1], np.abs(links.jacobians) @ sizes + sizes[:b] * (np.arange(b) < j)
        )
        absent = [
            i
            for i in np.flatnonzero(blocks[0, : self.n] == 0).tolist()
            if not (blocks[:, i].any() or system[:, i, -g - 1].any())
        ]
        for i in () if perturbation else absent:
            _set_apart(system, i)
        system /= np.abs(system[:, :, : 2 * b + g]).max(axis=2, keepdims=True) + TINY
        if perturbation:
            system[:, :, -g - 1] += perturbation * np.random.default_rng(0).standard_normal((self.count, b))
        scale = np.concatenate([np.tile(units[:b], self.count), units[b:]])
        solution = np.empty((g + 1, len(u)))
        sign = solve_cyclic(system, np.concatenate([rows * scale, gaps[:, None], np.eye(g)], axis=1), solution)
        # A species that is absent from the orbit, and that no parameter brings in, stays absent exactly.
        for i in () if perturbation else absent:
            if (
                not rows[:, i:-g:b].any()
                and np.abs(solution[1:, i:-g:b]).max() <= _NOT_BROUGHT_IN * np.abs(solution[1:]).max()
            ):
                solution[:, i:-g:b] = 0.0
        solution *= scale
        return Linear(solution[0], solution[1:], sign, residual, links)

    def observe(self, u: Array, frame: Any, linear: Linear) -> Sample:
        blocks, free, links = self.blocks(u), u[-self.free :], linear.data
        sample, d = self.guess(blocks, free), links.factors.shape[1]
        units = 1 / sample.weights[:d]
        factors = np.nan_to_num(links.factors * units / units[:, None], posinf=_LARGEST_ENTRY, neginf=-_LARGEST_ENTRY)
        logs, phases = _multipliers(factors, np.flatnonzero(blocks[0, : self.n] == 0))
        kept = slice(d - self.void - len(self.system.laws.totals))
        sample.spectrum, sample.tests, sample.parity = multiplier_signals(logs[kept], phases[kept])
        box = self.box.walls(*(np.concatenate([extreme, free]) for extreme in self.extremes(blocks)))
        sample.walls, sample.data = np.concatenate([box, links.walls]), links
        sample.noise = _TEST_ERRORS * (self.link_error + self.system.field.accuracy) * self.count
        return sample

    def record(self, sample: Sample) -> Record:
        return self.orbit_record(sample, self.states(self.blocks(sample.u)))

    def orbit_record(self, sample: Sample, states: Array) -> OrbitRecord:
        """Return the record of the orbit through `states`."""
        mean, spread = states.mean(axis=0), states.std(axis=0)
        if angles := self.system.angles:
            # Plain means would jump as a point passes the cut; those of the cosine and the sine do not.
            states, radii = angles.wrapped(states), angles.turns[angles.mask] / (2 * np.pi)
            centre = radii * np.exp(1j * states[:, angles.mask] / radii).mean(axis=0)
            mean[angles.mask], spread[angles.mask] = centre.real, centre.imag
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


def _set_apart(system: Array, i: int) -> None:
    """Take an absent species out of the links' equations, if its multiplier is so far from one as to drown the rest.

    Its correction is zero whatever that multiplier is. One on the same side of one keeps the determinant's sign.
    """
    b = system.shape[1]
    factors = -system[:, i, i] / system[:, i, b + i]
    growth = float(np.log(np.abs(factors) + TINY).sum())
    if abs(growth) > _FAR_FROM_ONE and np.count_nonzero(system[:, i]) == 2 * len(system):
        system[:, :, i] = 0.0
        system[:, i, i] = -np.sign(factors) * math.exp(math.copysign(1 / len(system), growth)) * system[:, i, b + i]


def _multipliers(factors: Array, absent: Array) -> tuple[Array, Array]:
    """Return the logs of the moduli and the phases of the eigenvalues of a product, by falling modulus.

    The row of a species that is `absent` and stays so has only its diagonal entry. Its multiplier is taken from these
    alone, since it may dip so deeply on the way that the rounding of the other rows would drown it.
    """
    own = [j for j in absent.tolist() if np.count_nonzero(factors[:, j]) == np.count_nonzero(factors[:, j, j])]
    rest = np.ascontiguousarray(np.delete(np.delete(factors, own, axis=1), own, axis=2)) if own else factors
    logs, phases = np.empty(rest.shape[1]), np.empty(rest.shape[1], complex)
    product_eigenvalues(rest, logs, phases)
    if not own:
        return logs, phases
    diagonal = factors[:, own, own]
    logs = np.append(logs, np.log(np.abs(diagonal) + TINY).sum(axis=0))
    phases, order = np.append(phases, np.where(diagonal < 0, -1, 1).prod(axis=0)), np.argsort(-logs, kind="stable")
    return logs[order], phases[order]
