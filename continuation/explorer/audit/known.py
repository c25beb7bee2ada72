"""What the branches so far say about runs and parameter values, cheaply, by interpolation."""

from collections.abc import Iterator, Sequence

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import Ends, Fate
from continuation.compiled.system import System
from continuation.diagram.attraction import Span, stable_spans
from continuation.diagram.branch import Branch

#: A state that a run leaves below this share of its size is zero.
ZERO = 1e-7
# A state is on a branch within this share of the step there, which allows for curvature,
_CHORD_SLACK = 0.3
# plus this share of its size.
_STATE_SLACK = 1e-4
# A run stays within the extremes of a known cycle to this share of its extent,
_WITHIN_EXTREMES = 0.02
# and comes within this share of them. It is seen only at the ends of its steps.
_NEAR_EXTREMES = 0.15
# Their periods agree to this share, beyond the change along one step of the branch.
_SAME_PERIOD = 0.003
# A value is that of a special point within this share of the range.
_AT_POINT = 1e-3


def _of_slice(system: System, branches: Sequence[Branch]) -> Iterator[Branch]:
    return (b for b in branches if not b.condition and b.family.fixed.items() <= system.model.parameters.items())


def _steps_across(branch: Branch, values: Array) -> tuple[Array, Array, Array]:
    """Return each pair of a value's place and a step of the branch that passes it, and the share of that step."""
    offsets = branch.records.parameters[:, 0] - values[:, None]
    places, steps = np.nonzero((offsets[:, :-1] * offsets[:, 1:] <= 0) & (offsets[:, :-1] != offsets[:, 1:]))
    return places, steps, offsets[places, steps] / (offsets[places, steps] - offsets[places, steps + 1])


def equilibria_at(system: System, branches: Sequence[Branch], values: Array) -> tuple[Array, Array, Array]:
    """Return the equilibria at some values: the value of each, its state, and whether it is unstable."""
    found = [(values[:0], np.zeros((0, system.n)), np.zeros(0, bool))]
    for branch in _of_slice(system, branches):
        if (records := branch.records).stationary:
            places, steps, shares = _steps_across(branch, values)
            states = (
                records.state[steps] + shares[:, None] * system.angles.shortest(np.diff(records.state, axis=0))[steps]
            )
            found.append((values[places], states, records.unstable[steps] + records.unstable[steps + 1] > 0))
    own, states, unstable = map(np.concatenate, zip(*found))
    return own, states, unstable


def least_order(system: System, branches: Sequence[Branch], value: float) -> int | None:
    """Return the least order of the cycles that are known at a value; None if there are none."""
    cycles = (branch for branch in _of_slice(system, branches) if branch.records.continuous)
    return min((each.order or 1 for each in cycles if len(_steps_across(each, np.array([value]))[0])), default=None)


def are_on(system: System, branches: Sequence[Branch], ends: Ends, *, stable: bool = True) -> Array:
    """Tell which runs have ended on a known branch; with `stable`, on a part that is not known to be unstable."""
    values, found = ends.runs.inputs[:, system.slots[0]], np.zeros(len(ends), bool)
    for branch in _of_slice(system, branches):
        records = branch.records
        is_alike = ends.have(Fate.RESTS) == records.stationary
        # An orbit of a forced model that meets no guard has the record of one with impulses.
        is_alike &= records.stationary | np.where(records.discrete, ~ends.runs.are_free, ~ends.runs.are_discrete)
        rows = np.flatnonzero(is_alike & ~found)
        places, steps, shares = _steps_across(branch, values[rows])
        rows, kept = rows[places], (records.unstable[steps] * records.unstable[steps + 1] == 0) | (not stable)
        if kept.any():
            test = _are_on_cycles if records.continuous else _are_on_points
            found[rows[kept][test(system, branch, ends[rows[kept]], steps[kept], shares[kept])]] = True
    return found


def _are_on_points(system: System, branch: Branch, ends: Ends, steps: Array, shares: Array) -> Array:
    records, shortest = branch.records, system.angles.shortest
    points = records.state[:, None] if records.stationary else np.array(records.profile)
    units = np.maximum(np.abs(ends.states), system.scale)[:, None]
    chords = shortest(points[steps + 1] - points[steps])
    gaps = shortest(points[steps] + shares[:, None, None] * chords - ends.states[:, None]) / units
    slack = _CHORD_SLACK * np.abs(chords / units).max(axis=(1, 2)) + _STATE_SLACK
    is_near = np.abs(gaps).max(axis=2).min(axis=1) <= slack
    if records.stationary:
        return np.asarray(is_near)
    if records.period is None:
        return np.asarray(is_near & (ends.orders == branch.order))
    return is_near & _have_period(branch, ends, steps)


def _have_period(branch: Branch, ends: Ends, steps: Array) -> Array:
    pair = np.array([branch.records.period[steps], branch.records.period[steps + 1]])
    slack = _SAME_PERIOD * ends.periods + _CHORD_SLACK * np.ptp(pair, axis=0)
    return np.asarray((ends.periods > pair.min(axis=0) - slack) & (ends.periods < pair.max(axis=0) + slack))


def _are_on_cycles(system: System, branch: Branch, ends: Ends, steps: Array, shares: Array) -> Array:
    records, angles = branch.records, system.angles
    least, greatest = (np.array([part[steps], part[steps + 1]]) for part in records.extremes)
    extent, floor = ends.high - ends.low, _STATE_SLACK * np.abs(ends.high) + ZERO * system.scale
    shift = angles.whole_turns((ends.low + ends.high - least[0] - greatest[0]) / 2)
    low, high = ends.low - shift, ends.high - shift
    outward, inward = _WITHIN_EXTREMES * extent + floor, _NEAR_EXTREMES * extent + floor
    fits = (low > least.min(axis=0) - outward) & (low < least.max(axis=0) + inward)
    fits &= (high < greatest.max(axis=0) + outward) & (high > greatest.min(axis=0) - inward)
    # The extremes of an angle that rotates depend on where its circle is cut.
    fits |= angles.mask & (extent > angles.turns / 2)
    return np.asarray(fits.all(axis=1) & _have_period(branch, ends, steps))


def spans_of(system: System, branches: Sequence[Branch]) -> list[Span]:
    """Return the stable stretches of this slice."""
    return stable_spans(branches, system.model, next(iter(system.vary)))


def within(spans: Sequence[Span], values: Array) -> Array:
    """Tell which values lie in one of these stretches."""
    result = np.zeros(len(values), bool)
    for span in spans:
        result |= (values >= span.low) & (values <= span.high)
    return result


def covered(system: System, branches: Sequence[Branch], values: Array) -> Array:
    """Tell at which values something stable is known."""
    return within(spans_of(system, branches), values)


def has_all_species(system: System, span: Span) -> bool:
    """Tell whether no species is absent from a stable stretch."""
    state = span.branch.records.state[(span.lowest + span.highest) // 2]
    return not (system.rare & (np.abs(state) < ZERO * system.scale)).any()


def is_special(system: System, branches: Sequence[Branch], value: float) -> bool:
    """Tell whether a special point lies at a value."""
    places = (point.record.parameters[0] for branch in branches for point in branch.points.values())
    return any(abs(place - value) < _AT_POINT * np.ptp(system.ranges[0]) for place in places)


def beyond_stable_ends(system: System, branches: Sequence[Branch], share: float) -> Iterator[tuple[float, Array]]:
    """Yield values a `share` of the range beyond each stable stretch that no other continues, with its last state."""
    (low, high), step = system.ranges[0], share * np.ptp(system.ranges[0])
    spans = sorted(spans_of(system, branches), key=lambda span: span.low - span.high)
    for span in spans:
        for row, value in ((span.lowest, span.low - step), (span.highest, span.high + step)):
            point = span.branch.points.get(row)
            onward = (
                other
                for other in spans
                if other is not span and point in other.ends() and other.low < value < other.high
            )
            if low < value < high and (point is None or not any(onward)):
                yield value, span.branch.records.state[row]
