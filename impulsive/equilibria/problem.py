"""The equilibria of one regime. Where they leave it, at a boundary equilibrium, the branch goes on in another."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.diagram.solution import Solution
from continuation.follower.curve import Ending, Found, Sample
from continuation.problems.base.problem import free_values
from continuation.problems.equilibria.problem import EIGENVALUE_NOISE, DenseEquilibria
from continuation.problems.equilibria.record import EquilibriumRecord
from impulsive.engine.layout import SLIDES
from impulsive.regimes.barriers import barriers
from impulsive.regimes.junction import MARGIN_OF_JUNCTION, entered, junction
from impulsive.regimes.regime import Regime, Regimes, regimes_of

# Walls within this distance are met together, as symmetry makes them. At most so many are tried in all combinations.
_TOGETHER, _MOST_TOGETHER = 1e-9, 3
# The rates of one side vanish at a stored equilibrium if they are below this share of their terms.
_VANISHING = 1e-7


class RegimeEquilibria(DenseEquilibria):
    """Equilibria within the walls of a `Regime`; pseudo-equilibria, if that slides."""

    system: Regime
    control = DenseEquilibria.control._replace(has_corners=False)

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if (sample := super().advance(origin, step, tolerance)) is None:
            return None
        own = self.system.walls_at(sample.u[:-1], sample.u[-1:])
        sample.walls = np.insert(sample.walls, self.box.count, own)
        # Only a branch that runs along a surface is on it at both ends of a step.
        along = (
            step
            and len(origin.walls)
            and not own.all()
            and not (np.abs(own) + np.abs(origin.walls[self.box.count :][: len(own)])).all()
        )
        if along and not sides_agree(self.system, sample.u[:-1], sample.u[-1:]):
            sample.noise, sample.data = math.inf, None
        return sample

    def record(self, sample: Sample) -> EquilibriumRecord:
        return self.tabulate([sample]).row(0)

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        # The stretches of a branch must have the same entries.
        return with_normal_rates(self.system, replace(super().tabulate(samples), errors=None))

    def at_wall(self, sample: Sample, wall: int, error: float) -> Ending:
        first, regime = self.box.count, self.system
        if not first <= wall < first + 2 * regime.regimes.count:
            return super().at_wall(sample, wall, error)
        if (wall - first) // 2 in barriers(regime.regimes):
            point = self.point(sample, Kind.GRAZING, error, note="boundary equilibrium: it touches a guard")
            return junction(Found(point, self, sample), None, marked=True)
        before = self.advance(sample, -MARGIN_OF_JUNCTION) or sample
        met = (np.abs(sample.walls) < _TOGETHER) & (before.walls > sample.walls)
        walls = list(dict.fromkeys([wall - first, *np.flatnonzero(met[first:][: 2 * regime.regimes.count]).tolist()]))[
            :_MOST_TOGETHER
        ]
        problems = map(RegimeEquilibria, regime.across(walls, sample.u[:-1], sample.u[-1:]))
        entries = ((other, entered(other, other.guess(sample.u), sample)) for other in problems)
        near = (
            (other, new) for other, new in entries if new and sample.length(new.u - sample.u) < 2 * MARGIN_OF_JUNCTION
        )
        onward = next(near, None)
        slides = onward is not None and onward[0].system.sliding != regime.sliding
        if onward is None:
            note = "border collision: a boundary equilibrium, beyond which the rates jump and the branch ends"
        elif slides:
            note = "boundary equilibrium: an equilibrium and a pseudo-equilibrium meet on a switch"
        else:
            note = "border collision: a boundary equilibrium, at which the branch crosses a switch"
        return junction(Found(self.point(sample, Kind.GRAZING, error, note=note), self, sample), onward, marked=slides)


def with_normal_rates(regime: Regime, records: EquilibriumRecord) -> EquilibriumRecord:
    """Add to stacked records the infinite eigenvalues across the surfaces that they slide on."""
    if not regime.sliding:
        return records
    rates = np.array([regime.normal_rates(*each) for each in zip(records.state, records.parameters)])
    spectrum = np.concatenate([records.spectrum, rates], axis=1)
    spectrum = np.take_along_axis(spectrum, np.argsort(-spectrum.real, axis=1, kind="stable"), axis=1)
    return replace(records, spectrum=spectrum, errors=None, unstable=records.unstable + (rates > 0).sum(axis=1))


def sides_agree(regime: Regime, state: Array, free: Array) -> bool:
    """Tell whether an equilibrium on a surface has as many unstable eigenvalues by the Jacobian of either side."""
    sides, counts, n = regime.regimes.beside(state, free), set(), regime.n
    for side in () if regime.sliding else sides[:-1]:
        jacobian = np.nan_to_num(side.linear(side.place(state, free))[n:].reshape(n, -1)[:, :n])
        counts.add(int((np.linalg.eigvals(jacobian).real > EIGENVALUE_NOISE * np.abs(jacobian).max()).sum()))
    return len(counts) < 2


def regime_of_equilibrium(regimes: Regimes, state: Array, free: Array, *, slides: bool = False) -> Regime:
    """Return the regime of an equilibrium. On a surface, that is the first side whose rates vanish there."""
    modes, on = regimes.classified(state, free)
    if slides:
        return regimes(modes, np.flatnonzero(on & regimes.engine.switches[:, SLIDES].astype(bool)))
    sides, n = regimes.beside(state, free), len(state)
    for side in sides[:-1]:
        values = side.linear(side.place(state, free))
        terms = np.abs(values[n:].reshape(n, -1)[:, :n]) @ (np.abs(state) + side.scale)
        if (np.abs(values[:n]) <= _VANISHING * terms).all():
            return side
    return sides[-1]


def stored_regime(system: System, solution: Solution) -> tuple[Regime, Array]:
    """Return the regime of a stored equilibrium, and its values of the free parameters."""
    record, free = solution.record, free_values(system, solution)
    return regime_of_equilibrium(
        regimes_of(system), record.state, free, slides=cast(EquilibriumRecord, record).slides
    ), free
