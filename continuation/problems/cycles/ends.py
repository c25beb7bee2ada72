"""How a family of cycles ends: shrinking to a Hopf point, or with a period that grows without bound.

None of these ends is a regular solution, so each is recognised from the way it is approached. At a Hopf point the
amplitude vanishes and the period T tends to 2 pi/omega.
"""

from collections.abc import Sequence

import numpy as np

from continuation.arrays import LARGEST_LOG
from continuation.diagram.kinds import Kind
from continuation.follower.curve import Ending, Found, Sample
from continuation.follower.follower import nearest_point
from continuation.problems.collocation.mesh import FEWEST_INTERVALS, LEAST, MEAN, SPREAD, Mesh
from continuation.problems.cycles.compiled import SMALLEST_STATE
from continuation.problems.cycles.discretised import Collocated
from continuation.problems.cycles.loops import ROUGHLY_SETTLED, loop_end
from continuation.problems.periodic.problem import SETTLED

# While the amplitude shrinks, a step covers at most this share of it, so as not to pass through the Hopf point.
_APPROACH_STEP = 0.6
# The Hopf point is sought below this amplitude, which puts it within reach of a short search.
_SMALL = 3e-3
# The amplitude must also be below this share of its greatest in so many samples, which spares a family of small cycles.
_SHRUNK, _LOOK_BACK = 0.03, 60
# The steps each way in the search for a Hopf point: few, since one further off would be another.
_HOPF_STEPS = 12
# The Hopf point is this family's if its period agrees with the cycle's to this share.
_SAME_PERIOD = 0.1
# Below this amplitude the equations are nearly singular, so the family ends even without a Hopf point.
_VANISHED = 1e-6
# At a Hopf point a second multiplier is one, but for the error of location. With this noise it has no side.
_HOPF_NOISE = 1e-8

# A parameter that moves by less than this in a step, in arclength, stands still but for rounding.
_STANDING = 1e-11
# Neutral cycles are followed to this many times the largest known state, beyond which they show nothing new.
_DWARFING = 10

# A family is given up at this many times its shortest period, since the mesh and the cost grow with the period.
_LONGEST = 1e4
# The product of two populations, as in a rate of infection, underflows once both are below this.
_SMALLEST_FACTOR = 1e-150


def collapse(problem: Collocated, samples: Sequence[Sample]) -> Ending | None:
    """End a shrinking cycle at its Hopf point, before it passes through and retraces itself."""
    last = samples[-1]
    summary = last.data.summary
    if not problem.system.is_autonomous:
        return None
    now, before = last.data.amplitude, samples[-2].data.amplitude
    if now >= before:
        return None
    last.limit = min(last.limit, _APPROACH_STEP * now)
    if now > _SMALL or now > _SHRUNK * max(sample.data.amplitude for sample in samples[-_LOOK_BACK:]):
        return None
    equilibria = problem.equilibria(last)
    start = equilibria.converge(equilibria.guess(np.append(summary[MEAN], last.u[-1])))
    found = nearest_point(equilibria, start, [Kind.HOPF], _HOPF_STEPS)
    if found is None or abs(found.point.coefficients["omega"] * problem.period(last) / (2 * np.pi) - 1) > _SAME_PERIOD:
        if now > _VANISHED:
            return None
        reason = f"shrinks to an equilibrium near {problem.where(last)}, where no Hopf point was located"
        return Ending(reason, complete=False)
    return Ending("shrinks to a Hopf point", at_hopf(problem, found), found)


def neutral_family(problem: Collocated, samples: Sequence[Sample]) -> Ending | None:
    """End a family that grows at one parameter value, as round a linear centre, once it dwarfs the rest."""
    last = samples[-1]
    if abs(last.u[-1] - samples[-2].u[-1]) * last.weights[-1] > _STANDING or (np.abs(last.tests) > last.noise).all():
        return None
    if not (last.data.summary[SPREAD] > _DWARFING * problem.system.largest).any():
        return None
    return Ending(f"neutral cycles grow without bound at {problem.where(last)}")


def at_hopf(problem: Collocated, found: Found) -> Sample:
    """Return a Hopf point as a cycle of no amplitude."""
    mesh = Mesh(np.linspace(0, 1, (problem.intervals or FEWEST_INTERVALS) + 1), np.zeros(problem.n, bool))
    period, at = 2 * np.pi / found.point.coefficients["omega"], found.sample
    sample = problem.guess(mesh, np.tile(at.u[: problem.n], (len(mesh.nodes), 1)), period, at.u[-problem.free :])
    exponents = at.spectrum[np.isfinite(at.spectrum)] * period
    exponents = np.delete(exponents, np.argmin(np.abs(exponents - 2j * np.pi)))
    sample.spectrum = np.exp(np.minimum(exponents.real, LARGEST_LOG) + 1j * exponents.imag)
    # A large system has only its rightmost eigenvalues.
    sample.spectrum = np.append(sample.spectrum, np.zeros(problem.count))[: problem.count]
    sample.tests, sample.noise, sample.walls = np.abs(sample.spectrum) - 1, _HOPF_NOISE, np.ones(problem.box.count)
    return sample


def long_period(problem: Collocated, samples: Sequence[Sample]) -> Ending | None:
    """End a cycle whose period diverges: at a loop through saddles, at a saddle-node, or at a limit."""
    last, period = samples[-1], problem.period(samples[-1])
    if not problem.system.is_autonomous or period <= problem.period(samples[-2]):
        return None
    is_gone = last.frame.logarithmic & (last.data.summary[LEAST] < SMALLEST_STATE)
    is_long = period > _LONGEST * problem.period(samples[0]) and period > _LONGEST * min(map(problem.period, samples))
    if ending := loop_end(problem, samples, ROUGHLY_SETTLED if is_gone.any() or is_long else SETTLED):
        return ending
    if is_gone.any():
        return problem.at_underflow(last, int(np.argmax(is_gone)), SMALLEST_STATE)
    reason = f"the period has grown {_LONGEST:g}-fold at {problem.where(last)}, with no loop in sight"
    return Ending(f"{reason}; end the range before that value", complete=False) if is_long else None


def underflow(problem: Collocated, last: Sample) -> Ending | None:
    """Explain a stall at which a population is so small that its products underflow."""
    is_gone = last.frame.logarithmic & (last.data.summary[LEAST] < _SMALLEST_FACTOR)
    return problem.at_underflow(last, int(np.argmax(is_gone)), _SMALLEST_FACTOR) if is_gone.any() else None
