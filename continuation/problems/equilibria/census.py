"""Every equilibrium at fixed parameters, with its type.

The roots of f(x) = 0 come from `search`. Newton's method reaches a multiple root only roughly, so such a root is
polished, and then classified, by the reduced equation s' = lambda s + a s^2 + c s^3 on its centre manifold.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.arrays import EPS, Array
from continuation.compiled.system import System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Family, Solution
from continuation.errors import ConvergenceError
from continuation.problems.base.expansion import expand_equations
from continuation.problems.equilibria.problem import EIGENVALUE_NOISE
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record
from continuation.problems.equilibria.roots import BLURRED
from continuation.problems.equilibria.search import SHARP, search
from continuation.problems.equilibria.singular import singular_points, singular_record
from continuation.problems.equilibria.singular_faces import is_singular
from continuation.problems.equilibria.spectrum import decisive, rated_spectrum
from normal_forms import real
from normal_forms.expansion import Expansion, Mode

# Guesses for the search. There is one parameter value and no branch to lead to a missed root, so they are many. The
# second number is added, so that a slow Python function still gets some.
_EFFORT, _LEAST_EFFORT = 3000, 30
# Below this, relative to the Jacobian, an eigenvalue may be a zero that Newton's method could not reach.
_NEARLY_ZERO = 1e-4
# Below this, relative to the Jacobian, a coefficient on the centre manifold counts as zero.
_VANISHING = 1e-7
# More singular equilibria than this are taken for samples of a continuum.
_MOST_DEGENERATE = 20
# A state below this share of its scale is zero but for rounding, and cannot serve as a unit.
_ROUNDED_ZERO = 1e-15
# Copies of a multiple root agree only within this many units, since Newton's method reaches few digits there.
_SAME_MULTIPLE = 1e-4
# Copies of a simple root agree within this share of their value plus, for states near zero, this share of the unit.
_SAME_RELATIVE, _SAME_ABSOLUTE = 1e-8, 1e-13
# The terms of f are sized this many units from the root: clear of a multiple root, yet still local.
_NEARBY = 0.1
# A factor on the noise of the eigenvalues, to allow for the error of the root itself.
_NOISE_SAFETY = 100
# Newton steps on the centre manifold. They converge quadratically from a close start, so a few reach rounding.
_POLISHING_STEPS = 6
# A longer step than this, in units, leads to some other point than the root that was nearly reached.
_LONGEST_POLISH = 1e-3
# A polished point is a root if f is within this many roundings of its terms; otherwise it only lies near a fold.
_ROUNDINGS = 1e3
# Singular equilibria are the same if they agree to this many decimals of the typical sizes.
_SINGULAR_DECIMALS = 6
_NONE = np.zeros(0)


def census(system: System, wanted: Callable[[Array], bool] = lambda state: True) -> list[Solution]:
    """Return the equilibria in the domain whose states are `wanted`, sorted by these."""
    found, sizes = search(system, np.zeros(1), system.effort(system.effort(_EFFORT)) + _LEAST_EFFORT)
    family = Family(On.EQUILIBRIUM, system.model, (), (), scale=system.scale)
    # Each state is measured against the least size that it has in any root, so that small roots stay apart.
    sharp = np.abs(found[sizes < SHARP, :-1])
    floor = np.minimum(
        system.scale, np.where(sharp > _ROUNDED_ZERO * system.scale, sharp, np.inf).min(axis=0, initial=np.inf)
    )
    kept: list[_Point] = []
    weak: list[Array] = []
    for row in np.argsort(sizes + (found != 0).sum(axis=1), kind="stable"):
        x = system.angles.wrapped(found[row, :-1])
        if (
            any(other.is_at(x) for other in kept)
            or not (wanted(x) and system.contains(x))
            or is_singular(system, x, _NONE)
        ):
            continue
        if sizes[row] >= SHARP:
            if any((np.abs(x - other) < _SAME_MULTIPLE * np.maximum(np.abs(x), floor)).all() for other in weak):
                continue
            weak.append(x)
        point = _Point(system, x, floor)
        polished = None if sizes[row] < SHARP and point.rate_eigenvalues() else point.polished()
        if (polished is not None or sizes[row] < SHARP or sizes[row] == BLURRED) and not any(
            o.is_at((polished or point).x) for o in kept
        ):
            kept.append(polished or point)
        if sum(other.is_singular for other in kept) > _MOST_DEGENERATE:
            raise ConvergenceError(
                "the equilibria are not isolated: they fill a curve or a surface, as with a conserved quantity that "
                "is not linear or a rate constant that is zero"
            )
    guesses = np.vstack([found[:, :-1], system.scatter(np.random.default_rng(0), _LEAST_EFFORT, 1.0)])
    points = singular_points(system, _NONE, np.vstack([guesses, 0 * system.guess]))
    distinct = {tuple(np.round(x / system.scale, _SINGULAR_DECIMALS) + 0.0): x for x in points if wanted(x)}
    records = [*(point.record() for point in kept), *(singular_record(system, x, _NONE) for x in distinct.values())]
    return [Solution(family, record) for record in sorted(records, key=lambda record: record.state.tolist())]


class _Point:
    def __init__(self, system: System, x: Array, floor: Array) -> None:
        n = system.n
        self.system, self.x, self.floor = system, x, floor
        self.units = np.maximum(np.abs(x), floor)
        values = system.linear(system.place(x))
        self.rates, self.jacobian = values[:n], values[n:].reshape(n, n)
        self.errors: Array | None = None
        spectrum = np.linalg.eigvals(np.nan_to_num(self.jacobian, posinf=0.0, neginf=0.0)).astype(complex)
        held = np.argsort(np.abs(spectrum + system.restoring_rate))[: system.held]
        spectrum = np.delete(spectrum, held)
        self.spectrum = spectrum[np.lexsort((-spectrum.imag, -spectrum.real))]
        # The size of the terms of f, taken a little way off, since at a multiple root the Jacobian itself may vanish.
        around = system.linear(
            system.place(np.clip(x + _NEARBY * self.units * [[1], [-1]], system.lower, system.upper))
        )
        slopes = np.fmax.reduce(np.abs(np.vstack([around, values])[:, n:]), axis=0).reshape(n, n)
        self.terms = slopes @ self.units
        self.rate = float((self.terms / self.units).max())
        self.noise = _NOISE_SAFETY * (EIGENVALUE_NOISE + system.field.accuracy) * self.rate
        self.is_singular = bool((np.abs(self.spectrum) <= self.noise).any())

    def rate_eigenvalues(self) -> bool:
        """Give each eigenvalue of a simple root its own error. Tell whether that shows none of them to be near zero."""
        values, errors = rated_spectrum(self.system, self.system.place(self.x), EIGENVALUE_NOISE)
        if (np.abs(values) * _NEARLY_ZERO <= errors).any():
            return False
        self.spectrum, self.errors, self.is_singular = values, errors, False
        self.noise = decisive(values, errors)
        return True

    def is_at(self, x: Array) -> bool:
        tolerance = (
            _SAME_MULTIPLE * self.units
            if self.is_singular
            else _SAME_RELATIVE * np.abs(x) + _SAME_ABSOLUTE * self.units
        )
        return bool((np.abs(self.system.angles.shortest(x - self.x)) <= tolerance).all())

    def centre(self) -> tuple[Expansion, Mode, float]:
        """Return the expansion, the mode nearest to zero, and the length of q in units."""
        f = expand_equations(self.system, self.x[None], np.zeros(0), [self.jacobian], np.append(self.units, 1.0))
        mode = f.mode(0j)
        return f, mode, float(np.abs(mode.q / self.units).max())

    def polished(self) -> "_Point | None":
        """Return the multiple root next to this point, if the equations vanish there to rounding."""
        if (np.abs(self.spectrum) < _NEARLY_ZERO * self.rate).sum() != 1:
            return self if self.is_singular and not self.rates.any() else None
        point = self
        for _ in range(_POLISHING_STEPS):
            if not point.rates.any() and not np.abs(point.spectrum).min():
                break
            f, mode, length = point.centre()
            value, a, c = float(mode.p @ point.jacobian @ mode.q), real.quadratic(f, mode), real.cubic(f, mode)
            # On the centre manifold the rate is value s + a s^2 + c s^3. A double root is a zero of its first
            # derivative, and a triple root of its second: take a Newton step for that zero.
            triple = abs(a) < 3 * _NEARLY_ZERO * abs(c) / length
            shift = -a / (3 * c) if triple else -value / (2 * a) if a else 0.0
            if not abs(shift) * length < _LONGEST_POLISH:
                return self if self.is_singular else None
            point = _Point(self.system, point.x + shift * mode.q + f.resolve(0.0, point.rates, mode), self.floor)
        return point if point.is_singular and (np.abs(point.rates) <= _ROUNDINGS * EPS * point.terms).all() else None

    def record(self) -> EquilibriumRecord:
        record, real_parts = (
            equilibrium_record(self.x, np.zeros(0), self.spectrum, self.noise, self.errors),
            self.spectrum.real,
        )
        if self.is_singular and record.critical == 1:
            return replace(record, type=self._centre_type(real_parts[np.abs(real_parts) > self.noise]))
        return record

    def _centre_type(self, others: Array) -> str:
        f, mode, length = self.centre()
        if abs(real.quadratic(f, mode)) / length > _VANISHING * self.rate:
            return "saddle-node"
        c = real.cubic(f, mode)
        if not abs(c) / length**2 > _VANISHING * self.rate:
            return "non-hyperbolic"
        if (others * c < 0).any():
            return "degenerate saddle"
        return f"{'stable' if c < 0 else 'unstable'} degenerate node"
