"""The one engine that says where runs end, for every sort of model.

Runs advance together, in stretches whose number of returns doubles. After each stretch a run is tested for escape, for
rest, for a period, for chaos and for a torus. Each verdict needs evidence of its own, so a clear run stops early and a
doubtful one goes on. One that has none when its steps are spent is `unsettled`.
"""

from dataclasses import dataclass

import numpy as np

from continuation.arrays import Array
from continuation.attractors.averages import are_chaotic, are_quasi_periodic, are_spreading
from continuation.attractors.ends import ATTRACTS, NOISE, REPELS, Effort, Ends, Fate
from continuation.attractors.newton import largest
from continuation.attractors.recurrence import LAPS, TRACE, find_orbits, return_units
from continuation.attractors.rest import are_still, find_sinks, mark_resting
from continuation.flows.integrate import POPULATION_FLOOR
from continuation.flows.runner import (
    BLOW_UP,
    CHATTER,
    ELAPSED,
    IMPULSES,
    MADE,
    NO_RETURN,
    OUTCOME,
    STEPS,
    Batch,
    Limits,
    Returns,
    Runner,
    Runs,
)
from continuation.flows.sections import HIGH, LOW

# The first stretch shows an orbit of order two, with its first returns left for the transient.
_FIRST_RETURNS = 2 * LAPS
# Tangents double the cost of a step, so they begin only with this many returns, when most periodic runs are done.
_TANGENTS_FROM = 64
# Statistics need at least this many returns.
_LEAST_RETURNS = 128
#: The returns of one call take at most this many numbers, which bounds the memory however long a run is.
MOST_NUMBERS = 2_000_000
#: And no stretch has more returns than this.
MOST_RETURNS = 2**16
# One call does at most about this much work, so that the clock is looked at.
_MOST_WORK = 1e6
# A flow that has no section yet takes this many steps, about two oscillations, to choose one.
_FIRST_STEPS = 48
# A run with a clock or with impulses may at first take this many steps for a return.
_FIRST_FLIGHT = 512
# A stretch of a free flow multiplies its age by at most this, lest a run at rest drift with its rounding errors.
_AGEING = 10.0
# A run whose averages have begun to converge gets this many times the steps, which is two more stretches.
_TORUS_EFFORT = 4.0
# A run is escaping if its size has grown by this factor in each of several stretches, and it is far away.
_GROWTH = 1.5
_GROWING_STRETCHES = 4
# That is this many times the size of its start and of all known solutions, which a transient is unlikely to reach.
_FAR = 1e6
# If its returns quicken as it grows, as those of a rotor do, it cannot be followed so far. Then longer growth must do.
_QUICKENING_STRETCHES = 6
_FAR_IF_QUICKENING = 100.0
# A run that breaks down has escaped if it is this many times that size; else the equations are at fault.
_RISEN = 10.0
# A run may lie outside the domain by this share of a state's size, as the error of integration can put it there.
_DOMAIN_SLACK = 1e-6
# A population that underflows is put back at this size, to see whether it would recover.
_REVIVED = 1e-250
# A species below this share of its size has no effect on the others yet, or any more.
_RARE = 1e-6


@dataclass
class _Progress(Batch):
    """How far each run has come.

    Attributes:
        counts: the returns of its next stretch.
        between: the most steps between two of them.
        steps, ages: the steps and the time so far.
        moved_at: its age when it last moved.
        references: the size by which escape is judged.
        growing: the number of stretches in a row in which its size grew.
        underflowed: which populations have done so.
        was_doubted: whether it has ended on what one of those may invade.
        tangents: one for each run.
        tangent_ages: the time since that was begun; NaN before.
        separates: whether it grew in the last stretch.
        converges: whether its averages seem to, as on a torus.
        was_torus: whether the last stretch had all the signs of one.
    """

    counts: Array
    between: Array
    steps: Array
    ages: Array
    moved_at: Array
    references: Array
    growing: Array
    underflowed: Array
    was_doubted: Array
    tangents: Array
    tangent_ages: Array
    separates: Array
    converges: Array
    was_torus: Array


@np.errstate(all="ignore")
def ends_of(runner: Runner, runs: Runs, effort: Effort = Effort()) -> Ends:  # noqa: B008 (it cannot change)
    """Follow `runs` until it is clear where each ends. Nothing depends on the number of cores."""
    system, size, zeros = runner.system, len(runs), np.zeros(len(runs))
    ends = Ends.open(runs.copy(), runner.n)
    progress = _Progress(
        np.full(size, _FIRST_RETURNS), np.where(runs.are_free, _FIRST_STEPS, _FIRST_FLIGHT), zeros.copy(), zeros.copy(),
        np.full(size, np.inf), np.maximum(ends.peaks, np.maximum(system.largest, system.scale)).max(axis=1, initial=0),
        zeros.copy(), np.zeros((size, runner.n), bool), np.zeros(size, bool), np.zeros((size, 1, runner.d)),
        np.full(size, np.nan), *np.zeros((3, size), bool),
    )  # fmt: skip
    is_open = np.ones(size, bool)
    while is_open.any():
        count = int(progress.counts[is_open].min())
        rows = np.flatnonzero(is_open & (progress.counts == count))
        fitting = MOST_NUMBERS // (count * (runner.numbers_per_return + 1))
        affordable = _MOST_WORK / (runner.step_work(1) * (progress.steps[rows].mean() + _FIRST_FLIGHT))
        rows = rows[: max(2, int(min(fitting, affordable)))]
        own_ends, own_progress = ends[rows], progress[rows]
        is_open[rows] = _stretch(runner, own_ends, own_progress, effort)
        ends[rows], progress[rows] = own_ends, own_progress
    return ends


def _stretch(runner: Runner, ends: Ends, progress: _Progress, effort: Effort) -> Array:
    """Take runs through one more stretch, and judge them. Return which of them are to go on."""
    before, earlier_sizes = ends.states.copy(), _largest(runner, ends)
    returns = _advance(runner, ends, progress, effort)
    progress.growing[:] = (progress.growing + 1) * (_largest(runner, ends) > _GROWTH * earlier_sizes)
    _find_escapes(runner, ends, returns, progress, effort)
    may_return = _find_collapses(runner, ends, progress, before)
    is_still = ends.runs.are_free & are_still(runner, ends, before)
    progress.moved_at[:] = np.where(is_still, np.minimum(progress.moved_at, progress.ages), progress.ages)
    may_rest = ends.are_sound & (ends.runs.are_free | _has_stopped(ends))
    if len(rows := np.flatnonzero(may_rest & ends.have(Fate.UNSETTLED))):
        own = ends[rows]
        find_sinks(runner, own, before[rows], returns.tallies[rows, ELAPSED])
        has_stood = _has_stopped(own) | (progress.ages > runner.rest_factor * progress.moved_at)[rows] & is_still[rows]
        mark_resting(runner, own, has_stood & own.have(Fate.UNSETTLED))
        ends[rows] = own
    if len(rows := np.flatnonzero(returns.are_complete & ends.have(Fate.UNSETTLED) & ~is_still)):
        own, own_returns = ends[rows], returns if len(rows) == len(ends) else returns[rows]
        find_orbits(runner, own, own_returns)
        _find_irregular(runner, own, own_returns, own_progress := progress[rows], effort)
        ends[rows], progress[rows] = own, own_progress
    _find_accumulation(runner, ends, returns, progress)
    _doubt_remains(ends, progress, before, may_return)
    has_steps = (progress.steps < _most_steps(progress, effort)) & (returns.tallies[:, STEPS] > 0)
    goes_on = ends.are_sound & ends.have(Fate.UNSETTLED) & has_steps
    if len(rows := np.flatnonzero(goes_on)):
        runs = ends.runs[rows]
        runner.aim(runs, before[rows], returns.in_brief(rows))
        ends.runs[rows] = runs
    longest = min(MOST_RETURNS, MOST_NUMBERS // runner.numbers_per_return)
    progress.counts *= 1 + (returns.are_complete & ~is_still & (2 * progress.counts <= longest))
    progress.between *= 1 + (returns.tallies[:, STEPS] >= progress.between) * ~returns.are_complete
    return np.asarray(goes_on)


def _advance(runner: Runner, ends: Ends, progress: _Progress, effort: Effort) -> Returns:
    """Run one stretch, and bring the tallies of `ends` and `progress` up to date."""
    count, runs, tangents = int(progress.counts[0]), ends.runs, None
    if runner.dimension >= 1 and count >= (_TANGENTS_FROM if runner.has_monodromy else 2 * _FIRST_RETURNS):
        if len(fresh := np.flatnonzero(np.isnan(progress.tangent_ages))):
            own = runs[fresh]
            progress.tangents[fresh], progress.tangent_ages[fresh] = runner.tangents(own, 1), 0.0
            runs[fresh] = own
        tangents = progress.tangents
    durations = np.where(runs.are_free & (progress.ages > 0), _AGEING * progress.ages, np.inf)
    # A stretch that is cut short tells nothing, so the last may take as many steps as all before it.
    limits = Limits(progress.between.astype(float), _most_steps(progress, effort), durations)
    returns = runner.advance(runs, count, limits, tangents)
    tallies = returns.tallies
    progress.steps += tallies[:, STEPS]
    progress.ages += tallies[:, ELAPSED]
    progress.tangent_ages += tallies[:, ELAPSED]
    ends.low[:], ends.high[:] = returns.ranges[:, LOW], returns.ranges[:, HIGH]
    ends.peaks[:] = np.fmax(ends.peaks, ends.magnitudes)
    ends.outcomes[:], ends.orders[:] = tallies[:, OUTCOME], 0
    ends.impulses += tallies[:, IMPULSES].astype(int)
    ends.intervals[:] = tallies[:, ELAPSED] / np.maximum(tallies[:, MADE], 1)
    ends.paces[:] = np.where(tallies[:, IMPULSES] > 0, tallies[:, ELAPSED] / np.maximum(tallies[:, IMPULSES], 1), 1.0)
    return returns


def _most_steps(progress: _Progress, effort: Effort) -> Array:
    return np.where(progress.converges, _TORUS_EFFORT, 1.0) * effort.steps


def _has_stopped(ends: Ends) -> Array:
    return np.asarray(ends.outcomes == NO_RETURN)


def _largest(runner: Runner, ends: Ends) -> Array:
    return largest(ends.magnitudes * ~runner.system.angles.mask)


def _find_escapes(runner: Runner, ends: Ends, returns: Returns, progress: _Progress, effort: Effort) -> None:
    system, sizes = runner.system, _largest(runner, ends) / progress.references
    is_broken, free = ends.outcomes == BLOW_UP, ends.runs.inputs[:, list(system.slots)]
    is_far = np.where(is_broken, sizes > _RISEN, (progress.growing >= _GROWING_STRETCHES) & (sizes > _FAR))
    # At a steady pace, a stretch lasts half of a run's age.
    quickens = returns.are_complete & (returns.tallies[:, ELAPSED] < progress.ages / 4)
    is_far |= quickens & (progress.growing >= _QUICKENING_STRETCHES) & (sizes > _FAR_IF_QUICKENING)
    ends.fates[is_far] = Fate.UNBOUNDED
    is_inside = system.contains(np.nan_to_num(ends.states), _DOMAIN_SLACK, free)
    # Unless it is confined, a run may make an excursion during its transient.
    slack, is_late = _DOMAIN_SLACK * system.scale, effort.is_confined | is_broken | (progress.counts >= _LEAST_RETURNS)
    has_left = ((ends.low < system.lower - slack) | (ends.high > system.upper + slack)).any(axis=1)
    ends.fates[(has_left & is_late) | (~is_inside & (progress.steps > _FIRST_FLIGHT / 2))] = Fate.LEAVES


def _find_accumulation(runner: Runner, ends: Ends, returns: Returns, progress: _Progress) -> None:
    """Where impulses accumulate in finite time, the return map has a fixed point too, but its period is zero."""
    is_quicker = ends.intervals * returns.tallies[:, MADE] < returns.tallies[:, ELAPSED] / 2
    if len(rows := np.flatnonzero(ends.have(Fate.PERIODIC) & (ends.impulses > 0) & is_quicker)):
        lap = runner.advance(ends.runs[rows], 1, Limits.of(len(rows), progress.steps[rows].max())).tallies
        rows = rows[(lap[:, ELAPSED] < runner.tolerance * progress.ages[rows]) | (lap[:, MADE] == 0)]
        ends.fates[rows], ends.outcomes[rows], ends.orders[rows] = Fate.UNSETTLED, CHATTER, 0


def _find_collapses(runner: Runner, ends: Ends, progress: _Progress, before: Array) -> Array:
    """Keep a population that underflows as a trace. If that grows again, the run has collapsed.

    Return which traces have not been seen to shrink throughout a stretch.
    """
    is_fading = progress.underflowed & (np.abs(ends.states) <= np.abs(before))
    signs = np.sign(before) * runner.system.rare
    least = np.where(signs > 0, ends.low, -ends.high)
    # A flow cannot carry a population through zero. If one has changed its sign, it has lost all its digits.
    # Its past can, if there is a delay, unless the domain says that it is a population.
    keeps_sign = runner.system.faces & ((runner.system.lower == 0) | (runner.system.equations.delays is None))
    is_flipped = keeps_sign & (signs * ends.states < 0) & (not runner.is_discrete)
    progress.underflowed |= (signs != 0) & ((np.abs(least) < POPULATION_FLOOR) | is_flipped)
    recovers = (progress.underflowed & (np.abs(ends.states) > TRACE) & ~runner.system.only_falls).any(axis=1)
    ends.fates[recovers & (ends.have(Fate.UNSETTLED) | is_flipped.any(axis=1))] = Fate.COLLAPSES
    is_gone = progress.underflowed & ((np.abs(ends.states) < _REVIVED) | is_flipped)
    ends.states[is_gone] = _REVIVED * signs[is_gone]
    return np.asarray(progress.underflowed & ~is_fading)


def _doubt_remains(ends: Ends, progress: _Progress, before: Array, may_return: Array) -> None:
    """What is left after an underflow may repel because that population can return. One more stretch shows it."""
    is_doubtful = ends.have(Fate.RESTS, Fate.PERIODIC) & (ends.stabilities == REPELS) & may_return.any(axis=1)
    ends.fates[is_doubtful] = np.where(progress.was_doubted[is_doubtful], Fate.COLLAPSES, Fate.UNSETTLED)
    ends.stabilities[is_doubtful], progress.was_doubted[is_doubtful] = ATTRACTS, True
    traces = progress.underflowed & is_doubtful[:, None]
    ends.states[traces] = _REVIVED * np.sign(before[traces])


def _find_irregular(runner: Runner, ends: Ends, returns: Returns, progress: _Progress, effort: Effort) -> None:
    """Give their verdicts to chaotic and quasi-periodic runs."""
    count, n, system = returns.times.shape[1], runner.n, runner.system
    total = returns.growth[..., :1].sum(axis=(1, 2))
    is_open, has_separated = ends.have(Fate.UNSETTLED), progress.separates.copy()
    was_torus = progress.was_torus.copy()
    progress.separates[:], progress.converges[:], progress.was_torus[:] = total > 0, False, False
    if count < _LEAST_RETURNS or not returns.growth.size or not is_open.any():
        return
    is_rare = system.rare & (ends.magnitudes < _RARE * np.minimum(system.scale, ends.peaks) + TRACE)
    if len(rows := np.flatnonzero(is_open & (is_rare | progress.underflowed | ends.absent).any(axis=1))):
        early, late = (np.abs(returns.points[rows, part, :n]) for part in (slice(count // 4), slice(-count // 4, None)))
        is_rare, underflowed = is_rare[rows], progress.underflowed[rows]
        ends.absent[rows] = is_rare & ((late.max(axis=1) <= early.min(axis=1)) | underflowed)
        # A rare species that is not seen to die out may still invade, and its growth would pass for chaos.
        may_invade = (is_rare & ~ends.absent[rows]) | (underflowed & (late.min(axis=1) > _REVIVED))
        is_open[rows] = ~may_invade.any(axis=1)
    is_chaotic, exponents = are_chaotic(returns)
    ends.exponents[ends.have(Fate.UNSETTLED)] = exponents[ends.have(Fate.UNSETTLED)]
    is_longest = 2 * count > min(MOST_RETURNS, MOST_NUMBERS // runner.numbers_per_return)
    has_lasted = (returns.tallies[:, STEPS] >= effort.patience) | (is_longest & (progress.steps >= 2 * effort.patience))
    if len(rows := np.flatnonzero(is_open & is_chaotic & has_lasted & has_separated & (progress.growing == 0))):
        ends.fates[rows[~are_spreading(returns.points[rows, :, :n], NOISE * runner.tolerance)]] = Fate.CHAOTIC
    if len(rows := np.flatnonzero(is_open & ~is_chaotic & (np.abs(total) < np.log(1 / runner.tolerance / NOISE)))):
        ages = progress.tangent_ages[rows] - returns.tallies[rows, ELAPSED]
        is_torus, converges = are_quasi_periodic(
            returns, rows, *return_units(runner, ends[rows]), ages, runner.tolerance
        )
        # A run that nearly repeats may be creeping from an orbit to its double. On the way it is neutral once.
        is_aperiodic = ends.orders[rows] == 0
        progress.converges[rows], progress.was_torus[rows] = is_torus | (converges & is_aperiodic), is_torus
        is_torus &= is_aperiodic | was_torus[rows]
        ends.fates[rows[is_torus]], ends.exponents[rows[is_torus]] = Fate.QUASI_PERIODIC, 0.0
    ends.orders[ends.have(Fate.CHAOTIC, Fate.QUASI_PERIODIC)] = 0
