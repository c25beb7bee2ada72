"""Finding equilibria with no help from the user.

f(x, p) = 0 is solved by Newton's method from random guesses, at several fixed values of p and then with p free.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import LOST, Effort, Fate
from continuation.attractors.engine import ends_of
from continuation.budget import spend
from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.flows.runner import Runner
from continuation.problems.base.slices import slices
from continuation.problems.base.start import Start
from continuation.problems.equilibria import roots
from continuation.problems.equilibria.problem import Equilibria

# Parameter values at which the whole search is run. More would catch narrower isolas, at a proportional cost.
_SLICES = 11
# The start is run at so many values.
_OWN_SLICES = 3
# Each run has this many steps: enough to come to rest through a dozen decades of time.
_RUN_STEPS = 2000
# A state that ends below this share of its peak is dying out, and tells nothing of the typical size.
_NEGLIGIBLE = 1e-6
# Inexact roots that are kept, at most: copies of a multiple root do not merge, and would otherwise pile up.
_MOST_WEAK = 100
# Newton's correction at a simple root; anything larger is a multiple root or no root.
SHARP = 1e-9
# The rounds of a search, by how many decades each way their guesses spread: near the first guess at the sizes; very
# wide, in case that was far off; then near the sizes that were found. The values also tell the rounds apart.
_NEAR, _WIDE, _CALIBRATED = 1.0, 8.0, 1.5
_ROUNDS = (_NEAR, _WIDE, _CALIBRATED)
# Each guess zeroes its states that have an invariant face with a random probability, less this. So about this share of
# the guesses stays in the interior, and the rest reach faces of every dimension.
_INTERIOR_SHARE = 0.3
# This share of the guesses relaxes in time: more robust than Newton's method, but it tends to stable equilibria only.
_RELAXED_SHARE = 0.2
# Deflation starts beside at most so many roots, to bound its cost; and once more beside each for so much effort.
_MOST_DEFLATED, _EFFORT_PER_DEFLATION = 200, 200
# It starts this far from a root, relatively: off the pole that deflation puts there, but near enough to find a twin.
_DEFLATION_OFFSET = 0.03
# Guesses for each slice: a number that even a slow Python function gets, and a base that `System.effort` may reduce.
_LEAST_EFFORT, _BASE_EFFORT = 12, 18
# More states allow more roots: so many more guesses per state, up to a number of states that keeps the search quick.
_EFFORT_PER_STATE, _MOST_STATES_COUNTED = 12, 12
# Likewise for each of the 2^k combinations of k invariant faces, any of which may hold a root.
_EFFORT_PER_FACE, _MOST_FACES_COUNTED = 4, 8
# The search with the parameter free covers the whole range, so it gets the guesses of this many slices.
_ROAMING_SLICES = 3
# It drops a root within this share of the range from an end, where the bound may have stopped the iteration.
_RANGE_INSET = 1e-4
# A seed and a point of a branch, both converged, are the same within this many units: a little above `SHARP`.
_SAME = 1e-8
# A point converged from a segment may move by that segment's extent plus this many units, to allow for curvature. If it
# moves further, it may have jumped to another branch.
_SEGMENT_SLACK = 1e-2
# Where an eigenvalue is zero, each seed may lie on a branch of its own. So many of these are followed.
_MOST_NEUTRAL = 3
# The work of one guess: for each state, and for the cube of their number.
_GUESS_WORK, _CUBIC_WORK = 3.0, 0.0015


def iterate(system: System, guesses: Array, modes: Array, *, distinct: bool = True) -> tuple[Array, Array]:
    """Run Newton's method on rows (state, parameter). Return the results and their last corrections."""
    low, high = system.ranges[0] if system.slots else (0.0, 0.0)
    box = np.column_stack([[system.lower, system.upper, system.scale], [low, high, (high - low) or 1.0]])
    found, slot = np.array(guesses, order="C"), system.slots[0] if system.slots else system.n
    inputs, modes = system.inputs.copy(), modes.astype(np.int64)
    spend(len(found) * (_GUESS_WORK * system.n + _CUBIC_WORK * system.n**3))
    return found, roots.find_roots(system.linear.handle, inputs, slot, box, system.faces, found, modes, distinct)


def search(system: System, values: Array, effort: int) -> tuple[Array, Array]:
    """Search at each of the parameter `values`, with about `effort` guesses, and calibrate `system` by the result.

    Two rounds, one narrow and one over many decades, learn the sizes of the states. A third looks closely at those
    sizes, and deflates next to each root to find a close neighbour, as near a fold. Return rows (state, parameter) and
    their last corrections.
    """
    random = np.random.default_rng(1)
    found, sizes = np.zeros((0, system.n + 1)), np.zeros(0)
    for decades in _ROUNDS:
        states = system.scatter(random, len(values) * effort // len(_ROUNDS), decades)
        states[system.faces & (random.random(states.shape) < random.random((len(states), 1)) - _INTERIOR_SHARE)] = 0.0
        states[: len(values)] = system.guess if decades < _WIDE else np.clip(0.0, system.lower, system.upper)
        guesses = np.column_stack([states, np.resize(values, len(states))])
        modes = np.where(random.random(len(states)) < _RELAXED_SHARE, roots.RELAX, roots.PLAIN)
        if decades == _CALIBRATED:
            beside = np.repeat(found[:_MOST_DEFLATED], 1 + effort // _EFFORT_PER_DEFLATION, axis=0)
            beside[:, :-1] += (
                _DEFLATION_OFFSET
                * (np.abs(beside[:, :-1]) + system.scale)
                * random.normal(size=(len(beside), system.n))
            )
            beside[:, :-1] = np.clip(beside[:, :-1], system.lower, system.upper)
            guesses, modes = np.vstack([guesses, beside]), np.append(modes, np.full(len(beside), roots.DEFLATE))
        found, sizes = iterate(system, np.vstack([found, guesses]), np.append(np.zeros(len(found)), modes))
        kept = (sizes < SHARP) | (
            (sizes < roots.WEAK) & (np.cumsum((sizes >= SHARP) & (sizes < roots.WEAK)) <= _MOST_WEAK)
        )
        found, sizes = found[kept], sizes[kept]
        system.calibrate(found[sizes < SHARP, :-1])
        _size_absent_states(system, found[sizes < SHARP])
    return found, sizes


def _size_absent_states(system: System, found: Array) -> None:
    """Give a state that is zero in every root the size at which it would begin to matter to the others."""
    n, present = system.n, found[:, :-1].any(axis=0)
    if present.all() or not present.any():
        return
    inputs = system.place(found[:, :-1], found[:, n : n + len(system.slots)])
    slopes = np.abs(system.linear(inputs)[:, n:].reshape(len(found), n, -1)[:, present, :n])
    with np.errstate(all="ignore"):
        sizes = np.fmin.reduce((slopes[:, :, present] @ system.scale[present])[..., None] / slopes, axis=1)
    system.calibrate(np.where(~present & np.isfinite(sizes), sizes, 0.0))


def find_seeds(system: System) -> Array:
    """Return equilibria across the range, as rows (state, parameter); those with more states at zero come first."""
    low, high = system.ranges[0]
    effort = _LEAST_EFFORT + system.effort(
        _BASE_EFFORT
        + _EFFORT_PER_STATE * min(system.n, _MOST_STATES_COUNTED)
        + _EFFORT_PER_FACE * 2 ** min(int(system.faces.sum()), _MOST_FACES_COUNTED)
    )
    found, sizes = search(system, slices(system, _SLICES), effort)
    # With the parameter free, Newton's method also lands on isolas that lie between the slices.
    random, count = np.random.default_rng(2), _ROAMING_SLICES * effort
    guesses = np.column_stack([system.scatter(random, count, _NEAR), random.uniform(low, high, count)])
    roamed, roamed_sizes = iterate(system, guesses, np.full(count, roots.ROAM), distinct=False)
    inside = (roamed[:, -1] > low + _RANGE_INSET * (high - low)) & (roamed[:, -1] < high - _RANGE_INSET * (high - low))
    seeds = np.vstack([found[sizes < SHARP], roamed[(roamed_sizes < SHARP) & inside]])
    seeds = seeds[system.contains(seeds[:, :-1], free=seeds[:, -1:])]
    return seeds[np.lexsort((-(seeds[:, :-1] == 0).sum(axis=1), system.is_foreign(seeds[:, :-1])))]


def reached(runner: Runner) -> Array:
    """Return the equilibria that the model's own start comes to, as rows (state, parameter); and learn the sizes."""
    system = runner.system
    if not system.model.start:
        return np.zeros((0, system.n + 1))
    free = slices(system, _OWN_SLICES)[:_OWN_SLICES, None]
    runs = runner.start(system.place(np.array([system.start_at(value) for value in free]), free))
    ends = ends_of(runner, runs, Effort(system.effort(_RUN_STEPS)))
    late = ends.magnitudes
    system.calibrate(np.where(late > _NEGLIGIBLE * ends.peaks, late, 0.0)[ends.are_sound & ~ends.have(*LOST)])
    return np.column_stack([ends.states, free])[ends.have(Fate.RESTS)]


def polished(system: System, rows: Array) -> Array:
    """Return the simple roots that Newton's method finds from rows (state, parameter)."""
    guesses = np.column_stack([np.clip(rows[:, :-1], system.lower, system.upper), rows[:, -1]])
    guesses[:, :-1][:, system.absent] = 0.0
    found, sizes = iterate(system, guesses, np.zeros(len(rows)))
    return np.asarray(found[(sizes < SHARP) & system.contains(found[:, :-1], free=found[:, -1:])])


def starts(
    problem: Equilibria, seeds: Array, branches: Sequence[Branch], note: Callable[[str], None]
) -> Iterator[Start]:
    """Yield a start for each seed that is not on `branches`, a list that grows as the starts are followed."""
    checked = neutral = 0
    while len(seeds):
        for branch in branches[checked:]:
            if branch.family == problem.family:
                seeds = seeds[~_covered(problem, branch, seeds)]
        checked = len(branches)
        sample = problem.converge(problem.guess(seeds[0])) if len(seeds) else None
        seeds = seeds[1:]
        is_neutral = sample is not None and bool((np.abs(sample.spectrum) <= sample.noise).any())
        neutral += is_neutral
        if is_neutral and neutral > _MOST_NEUTRAL:
            note("some equilibria are not isolated; only a few branches of them are drawn")
        elif sample is not None:
            yield Start.through(problem, sample)


def _covered(problem: Equilibria, branch: Branch, seeds: Array) -> Array:
    """Tell which seeds lie on a branch, by converging the branch at each seed's parameter value."""
    path = np.hstack([branch.records.state, branch.records.parameters])
    offsets = path[:, -1] - seeds[:, -1:]
    seed, segment = np.nonzero((offsets[:, :-1] * offsets[:, 1:] <= 0) & (offsets[:, :-1] != offsets[:, 1:]))
    share = offsets[seed, segment] / (offsets[seed, segment] - offsets[seed, segment + 1])
    guesses = path[segment] + share[:, None] * (path[segment + 1] - path[segment])
    guesses[:, -1] = seeds[seed, -1]
    found, sizes = iterate(problem.system, guesses, np.zeros(len(guesses)), distinct=False)
    units = problem.box.units(found)
    same = (sizes < SHARP) & (np.abs(problem.box.angles.shortest(found - seeds[seed])) < _SAME * units).all(axis=1)
    stayed = (np.abs(found - guesses) <= np.abs(path[segment + 1] - path[segment]) + _SEGMENT_SLACK * units).all(axis=1)
    return np.isin(np.arange(len(seeds)), seed[same & stayed])
