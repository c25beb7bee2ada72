"""Where a curve of connections ends: it shrinks, a saddle ceases to be one, or the orbit runs into another saddle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follower.curve import Ending, Found, Sample
from continuation.follower.follower import nearest_point
from continuation.problems.base.problem import Problem
from continuation.problems.connections.saddle_nodes import SaddleNodeLoops
from continuation.problems.equilibria.curves.problem import CriticalEquilibria

# A loop has shrunk away below the first share of the states' sizes, if that is the second share of its greatest size.
_SMALL, _SHRUNK = 2e-3, 0.3
# An eigenvalue is vanishing at this share of its greatest, relative to the other side's. Unless that is a saddle-node
# loop, the curve goes on until their ratio is the second number.
_VANISHED, _GONE = 5e-3, 1e-5
# On a curve that can go no further, both limits are this many times wider.
_LENIENCE = 20
# The parameters stand still if they move by less than this, in their units, in so many steps that lengthen the orbit.
_STILL, _LOOK_BACK = 3e-5, 10
# The steps each way in the search for the point at an end: few, since one further off would be another.
_SEARCH_STEPS = 14
# A loop of the slice is on the curve within this many units, besides its own error.
_ON_CURVE = 1e-4
# A curve of loops has come to a fold if that lies within this many units. One further off is another.
_ON_FOLD = 1e-2


def _slowness(sample: Sample) -> float:
    return float(sample.data.saddles.slowness)


def _size(sample: Sample) -> float:
    return float(sample.data.size)


def degenerate(problem: Problem, samples: Sequence[Sample], *, is_stalled: bool = False) -> Ending | None:
    """Return the end that a curve has reached, if any."""
    last, system, lenience = samples[-1], problem.system, _LENIENCE if is_stalled else 1

    if _size(last) < lenience * _SMALL and (is_stalled or _size(last) < _SHRUNK * max(map(_size, samples))):
        folds = CriticalEquilibria(system, Kind.FOLD)
        start = folds.converge(folds.guess(last.u[:-3].reshape(-1, system.n).mean(axis=0), last.u[-2:]))
        if (found := nearest_point(folds, start, [Kind.BOGDANOV_TAKENS], _SEARCH_STEPS)) is None:
            return Ending(f"shrinks to an equilibrium near {problem.where(last)}")
        return Ending("shrinks to a Bogdanov-Takens point", None, found)
    is_still = len(samples) > _LOOK_BACK and last.u[-3] > (earlier := samples[-_LOOK_BACK]).u[-3]
    is_still = is_still and np.abs((last.u[-2:] - earlier.u[-2:]) * last.weights[-2:]).max() < lenience * _STILL
    least = lenience * _VANISHED
    if _slowness(last) < least and _slowness(last) < least * max(map(_slowness, samples)):
        if problem.family.condition == Kind.HOMOCLINIC and (found := _saddle_node_loop(problem, last)) is not None:
            return Ending("ends at a saddle-node loop", None, found)
        if is_stalled or is_still or _slowness(last) < _GONE:
            if problem.family.condition == Kind.HOMOCLINIC and (found := _limit_on_fold(problem, samples)) is not None:
                return Ending("ends at a saddle-node loop", None, found)
            return Ending(f"an eigenvalue of its saddle reaches the imaginary axis near {problem.where(last)}")
    return Ending(f"the orbit runs into another saddle or cycle near {problem.where(last)}") if is_still else None


def _saddle_node_loop(problem: Problem, last: Sample) -> Found | None:
    """Locate the end by runs, unless the saddle-node both attracts and repels."""
    rates = last.data.saddles.spectra[0].real
    if np.ptp(np.sign(np.delete(rates, np.argmin(np.abs(rates))))):
        return None
    snics = SaddleNodeLoops(problem.system)
    start = snics.converge(snics.guess(last.data.saddles.states[0], last.u[-2:]))
    return None if start is None else snics.edge_near(start)


def _limit_on_fold(problem: Problem, samples: Sequence[Sample]) -> Found | None:
    """Extrapolate a curve of loops to where the slow eigenvalue of its saddle vanishes, if that is real.

    This serves where the saddle-node both attracts and repels, so that no run can follow its loop. The curve touches
    that of folds there, and its parameters are smooth in the eigenvalue.
    """
    last, spectrum = samples[-1], samples[-1].data.saddles.spectra[0]
    earlier = [each for each in samples if _slowness(each) > 2 * _slowness(last)]
    if spectrum[np.argmin(np.abs(spectrum.real))].imag or not earlier:
        return None
    move = (last.u[-2:] - earlier[-1].u[-2:]) * _slowness(last) / (_slowness(earlier[-1]) - _slowness(last))
    folds = CriticalEquilibria(problem.system, Kind.FOLD)
    fold = Problem.converge(folds, folds.guess(last.data.saddles.states[0], last.u[-2:] + move))
    if fold is None or np.abs((fold.u[-2:] - last.u[-2:]) * fold.weights[-2:]).max() > _ON_FOLD:
        return None
    error = np.abs(move).max() + (last.data.gap**2 + _ON_CURVE**2) / fold.weights[-2:].min()
    note = "the saddle merges with another; the loops of the saddle-node beyond are not followed"
    point = problem.point(replace(last, u=np.append(last.u[:-2], fold.u[-2:])), Kind.SADDLE_NODE_LOOP, error, note=note)
    return Found(point, problem, last)


def anchor(problem: Problem, sample: Sample, anchors: Sequence[SpecialPoint]) -> SpecialPoint | None:
    """Return the loop of the diagram's own slice that a sample coincides with."""
    for point in anchors:
        gap = abs(point.record.parameters[0] - sample.u[-2])
        if point.kind == problem.family.condition and gap < point.error + _ON_CURVE / sample.weights[-2]:
            return point
    return None
