"""Periodic solutions whose period grows without bound, because they run into equilibria.

The parameter nears a loop through saddles exponentially in the period T, and a saddle-node on the cycle as 1/T^2.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from continuation.arrays import EPS, Array
from continuation.compiled.system import System
from continuation.diagram.kinds import Kind
from continuation.follower.curve import Ending, Found, Sample
from continuation.follower.follower import nearest_point
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.equilibria.roots import ROAM
from continuation.problems.equilibria.search import SHARP, iterate
from continuation.problems.equilibria.singular import singular_points
from continuation.problems.equilibria.singular_faces import is_singular
from continuation.problems.periodic.problem import Milestone, PeriodicProblem
from normal_forms import loops

#: Replaces `SETTLED` for a family that can go no further, where a roughly located end is better than none.
ROUGHLY_SETTLED = 1e-4
# Replaces it for a saddle-node: the parameter converges slowly there, and the fold itself gives the exact value.
_SETTLED_AT_FOLD = 2e-5
# The error that the mesh leaves in the parameter of a loop, in its unit, however still the parameter stands.
_MESH_ERROR = 1e-8
# The extent of a state is at least this share of its size, so that a constant state can be divided by it.
_LEAST_EXTENT = 1e-6
# The cycle passes through a saddle, or a saddle-node, within these shares of its extent. The second is looser, since
# that equilibrium exists only at a slightly different parameter value.
_AT_SADDLE, _AT_SADDLE_NODE = 2e-3, 0.02
# The search for the fold starts this far along the equilibria, lest it start on the fold and see no change of sign.
_STEP_OFF = 1e-3
# It takes this many steps each way: few, since a fold further off would be another.
_FOLD_STEPS = 10
# The law 1/T^2 holds only to leading order, so it must predict the fold to this share of the way that is left.
_LAW_SLACK = 0.2
# A search that has failed is made again only when the period has changed by this share.
_RETRY_AFTER = 0.05
# A note gives at most this many coordinates of a saddle, to stay readable.
_STATES_SHOWN = 6


class Looping(PeriodicProblem):
    """Periodic solutions of a flow."""

    #: The period at which a saddle-node on the solution was last sought.
    sought_at = math.inf

    @abstractmethod
    def equilibria(self, sample: Sample) -> DenseEquilibria:
        """Return the problem of the equilibria that a solution may run into."""

    @abstractmethod
    def visited(self, sample: Sample) -> Array:
        """Return the states along a solution, closely spaced."""

    def saddle_spectrum(self, sample: Sample, state: Array) -> Array:
        """Return the eigenvalues of an equilibrium that a solution runs into."""
        system, n = self.equilibria(sample).system, self.system.n
        return np.linalg.eigvals(system.linear(system.place(state, sample.u[-1:]))[n:].reshape(n, -1)[:, :n])

    def at_limit_of_folds(self, last: Sample, value: float, error: float) -> Ending:
        """If the solution has come close to a saddle, the limit is a loop through it."""
        ending = super().at_limit_of_folds(last, value, error)
        if not self.system.is_autonomous or len(saddles := _saddles(self, last)) != 1:
            return ending
        return ending._replace(found=_ending(self, last, Kind.HOMOCLINIC, value, error, saddles, "").found)


def loop_end(problem: Looping, samples: Sequence[Sample], stillness: float) -> Ending | None:
    """End at a loop through saddles, if the parameter has come to rest within `stillness`; or at a saddle-node."""
    last, (moved, earlier) = samples[-1], problem.stillness(samples)
    unit = problem.box.units(np.append(problem.system.scale, last.u[-1]))[-1]
    if moved <= stillness and len(saddles := _loop_saddles(problem, last)):
        # The parameter converges exponentially in the period, so what is left to go is less than this.
        error = (moved + _MESH_ERROR) * unit
        kind = Kind.HOMOCLINIC if len(saddles) == 1 else Kind.HETEROCLINIC
        return _ending(problem, last, kind, last.u[-1], error, saddles, f"a {kind} loop")
    is_due = stillness >= ROUGHLY_SETTLED or abs(problem.period(last) / problem.sought_at - 1) > _RETRY_AFTER
    if is_due and moved <= max(_SETTLED_AT_FOLD, stillness) and (fold := _saddle_node(problem, last, earlier)):
        place, what = fold.sample.u, "a saddle-node on the cycle"
        return _ending(problem, last, Kind.SNIC, place[-1], fold.point.error, place[None, :-1], what)
    return None


def _loop_saddles(problem: Looping, last: Sample) -> Array:
    """Return the saddles of a possible loop. If those on invariant faces allow none, the cycle only passes them by."""
    if not len(saddles := _saddles(problem, last)) or _can_close(problem, last, saddles):
        return saddles
    system = problem.equilibria(last).system
    is_left = system.faces & (np.abs(problem.visited(last)).max(axis=0) > _LEAST_EXTENT * system.scale)
    return saddles[~((np.abs(saddles) <= EPS * system.scale) & is_left).any(axis=1)]


def _can_close(problem: Looping, last: Sample, saddles: Array) -> bool:
    """Tell whether a loop is possible: it can enter an invariant face only at a saddle that attracts across that face,
    and leave only at one that repels. A canard that passes saddles looks like a loop, as its parameter stands still
    too.
    """
    system, n, free = problem.equilibria(last).system, problem.system.n, last.u[-1:]
    if any(is_singular(system, saddle, free) for saddle in saddles):
        return True
    jacobians = system.linear(system.place(saddles, free))[:, n:].reshape(len(saddles), n, -1)[..., :n]
    across = np.diagonal(jacobians, axis1=1, axis2=2) * (np.abs(saddles) <= EPS * system.scale)
    is_left = system.faces & (np.abs(problem.visited(last)).max(axis=0) > _LEAST_EXTENT * system.scale)
    return bool(((across > 0).any(axis=0) == (across < 0).any(axis=0))[is_left].all())


def _ending(
    problem: Looping, last: Sample, kind: Kind, value: float, error: float, saddles: Array, what: str
) -> Ending:
    system, sigma, born = problem.equilibria(last).system, None, ""
    if kind != Kind.SNIC and not any(is_singular(system, saddle, last.u[-1:]) for saddle in saddles):
        spectra = [problem.saddle_spectrum(last, saddle) for saddle in saddles]
        sigma, born = loops.saddle_quantity(spectra), f"; {loops.verdict(spectra)}"
    saddles = problem.system.angles.wrapped(saddles)
    where = "; ".join("(" + ", ".join(f"{x + 0.0:.6g}" for x in saddle[:_STATES_SHOWN]) + ")" for saddle in saddles)
    note = f"the period is infinite; the loop passes through {where}{born}"
    point = problem.point(last, kind, error, note=note, coefficients={} if sigma is None else {"sigma": sigma})
    point = dataclasses.replace(
        point, record=dataclasses.replace(point.record, parameters=np.array([value]), saddles=saddles, onset=sigma)
    )
    return Ending(f"the period grows without bound at {what}", None, Found(point, problem, last))


def _slow_points(problem: Looping, sample: Sample, system: System) -> tuple[Array, Array]:
    """Return the nodes at which the cycle is locally slowest, the slowest first, and the extent of each state."""
    states = problem.visited(sample)
    extent = np.ptp(states, axis=0) + _LEAST_EXTENT * system.scale
    speed = np.linalg.norm(system.linear(system.place(states, sample.u[-1:]))[:, : system.n] / extent, axis=1)
    slow = np.flatnonzero((speed <= np.roll(speed, 1)) & (speed <= np.roll(speed, -1)))
    return states[slow[np.argsort(speed[slow])]], extent


def _saddles(problem: Looping, sample: Sample) -> Array:
    equilibria = problem.equilibria(sample)
    slow, extent = _slow_points(problem, sample, equilibria.system)
    guesses = np.column_stack([slow, np.full(len(slow), sample.u[-1])])
    roots, sizes = iterate(equilibria.system, guesses, np.zeros(len(slow)))
    close = (sizes < SHARP) & (np.abs(roots[:, :-1] - slow) < _AT_SADDLE * extent).all(axis=1)
    spectra = [equilibria.converge(equilibria.guess(root)) for root in roots[close]]
    records = [equilibria.record(each) for each in spectra if each is not None]
    saddles = [each.state for each in records if each.spectrum.real.max() > 0 > each.spectrum.real.min()]
    system, states, free = equilibria.system, problem.visited(sample), sample.u[-1:]
    saddles = [x for x in saddles if not is_singular(system, x, free)]
    near = (
        x for x in singular_points(system, free, slow) if (np.abs(states - x) < _AT_SADDLE * extent).all(axis=1).any()
    )
    distinct: list[Array] = []
    for x in (*saddles, *near):
        if not any((np.abs(system.angles.shortest(x - other)) < _AT_SADDLE * extent).all() for other in distinct):
            distinct.append(x)
    return np.array(distinct)


def _saddle_node(problem: Looping, last: Sample, earlier: Milestone) -> Found | None:
    """Return the fold of equilibria that the cycle nears, if the parameter nears it as 1/period^2."""
    problem.sought_at = problem.period(last)
    ratio = (problem.period(last) / earlier.period) ** 2
    left = (last.u[-1] - earlier.free[-1]) / (ratio - 1)
    equilibria = problem.equilibria(last)
    slow, extent = _slow_points(problem, last, equilibria.system)
    roots, sizes = iterate(equilibria.system, np.append(slow[0], last.u[-1])[None], np.array([ROAM]))
    start = equilibria.converge(equilibria.guess(roots[0])) if np.isfinite(sizes[0]) else None
    if start is None or (np.abs(start.u[:-1] - slow[0]) > _AT_SADDLE_NODE * extent).any():
        return None
    beside = equilibria.advance(start, _STEP_OFF)
    found = nearest_point(equilibria, beside, [Kind.FOLD], _FOLD_STEPS)
    return found if found is not None and abs(last.u[-1] + left - found.sample.u[-1]) < _LAW_SLACK * abs(left) else None
