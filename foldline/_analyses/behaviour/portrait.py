"""What a phase portrait shows: equilibria, separatrices, periodic solutions and trajectories, and its limits.

A separatrix solves x' = f(x) from a saddle, displaced a little along an eigenvector of the Jacobian: forward in time
for an unstable direction, backward for a stable one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.diagram.solution import Solution
from continuation.errors import ConvergenceError
from continuation.explorer.reduction.inputs import with_forcing_period
from continuation.flows.trajectory import Outcome, Trajectory
from continuation.models.entries import Interval
from continuation.models.external.placeholders import is_external
from continuation.models.model import Model
from continuation.problems.base.gathering import Member
from continuation.problems.equilibria.plugin import all_equilibria
from foldline._analyses.behaviour import periodic
from impulsive.library import PLUGINS

# Unless the model says otherwise, no higher orders are sought: in a figure they look like a band of chaos.
MAX_ORDER = 16
# Far finer than a figure shows, because errors grow where a trajectory passes a saddle.
TOLERANCE = 1e-8
# An end time that is not meant to be reached: the run is limited by its steps, as the time scale is unknown.
_FOREVER = 1e18
# Without a time, a run has this many steps, iterations or forcing periods: enough to show where it goes, without
# filling the figure.
_STEPS, _ITERATIONS, _FORCING_PERIODS = 700, 2000, 40
# With a time, this bounds the work and the size of the figure.
_MOST_STEPS = 400_000

# An eigenvector that changes the conserved totals by less than this, which allows for rounding, lies in their level.
_IN_LEVEL = 1e-8
# A component of an eigenvector below this share of its state's size is rounding, and would leave an invariant face.
_ROUNDING = 1e-12
# A separatrix starts this share of the states' sizes from its saddle, where the eigenvector is still a good guide.
# Along a centre direction the speed is only quadratic in the distance, so it starts further out.
_OFFSET, _CENTRE_OFFSET = 1e-5, 3e-3
# Points drawn for each step, since the steps of a method of order eight are too long to look smooth.
_SAMPLES = 6
# A separatrix along an edge of the domain may stray over it by this share of a state's size before it is cut off.
_DOMAIN_SLACK = 1e-6

# The blank border, as a share of the range shown, so that nothing touches the frame.
_BORDER = 0.08
# Equilibria alone mark no more than the middle of what is of interest, so their border is this many times wider.
_WIDER = 3
# The range reaches down to the domain's lower edge, usually zero, if that adds less than this share to it.
_NEAR_EDGE = 0.6
# It goes this share beyond an edge of the domain, so that the frame does not hide what lies on that edge.
_PAST_EDGE = 0.02
# A range or a value below this share of the state's size is only numerical error, and cannot set the limits.
_NEGLIGIBLE = 1e-6
# A curve that escapes must not set the limits either. It does so if it ever passes this many times the known sizes.
_FAR = 1e4
# It also does if its later half exceeds its earlier by the first factor, and the known sizes by the second.
_GROWING, _OUTLYING = 1.5, 3


class Separatrix(NamedTuple):
    """One half of a saddle's one-dimensional stable or unstable manifold, from the saddle outward."""

    states: Array
    stable: bool


@dataclass
class Portrait:
    """The contents of a phase portrait. `system` is the flow without its impulses, or the map."""

    model: Model
    system: System
    equilibria: list[Solution] = field(default_factory=list)
    separatrices: list[Separatrix] = field(default_factory=list)
    periodic: list[tuple[Solution, Trajectory]] = field(default_factory=list)
    irregular: list[Member] = field(default_factory=list)
    trajectories: list[Trajectory] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def survey(model: Model, starts: Sequence[Array] | None, time: float | None = None) -> Portrait:
    """Compute the portrait of a flow or a map. Without `starts`, a trajectory is shown where one is needed."""
    system = System(model := with_forcing_period(model))
    system.check_finite()
    portrait = Portrait(model, system)
    if is_external(model.equations.values()) and not model.parameters:
        portrait.notes.append("periodic solutions of a Python function are found only if it has a parameter")
    if model.symbolic.delays:
        portrait.notes.append("with delays, each trajectory begins from a constant past, and trajectories may cross")
    if starts is None:
        starts = [system.guess] if model.start or system.n > 2 or not system.has_vector_field else []
    if model.kind == "map":
        if system.is_autonomous:
            add_limit_sets(portrait, starts)
    elif system.is_autonomous or model.forcing_period is not None:
        _add_flow(portrait, starts)
    portrait.trajectories = [run(system, state, time) for state in starts]
    return portrait


def add_limit_sets(portrait: Portrait, starts: Sequence[Array], *, only_orbits: bool = False) -> None:
    """Add the cycles or the orbits, and the irregular attractors."""
    model = portrait.model
    sizes = portrait.system if portrait.equilibria else None
    found = periodic.LimitSets(model, model.max_order or MAX_ORDER, sizes).search(starts, portrait.equilibria)
    solutions = [each for each in found.solutions if each.record.discrete or not only_orbits]
    portrait.periodic += [(each, PLUGINS.trajectory(each)) for each in solutions]
    portrait.irregular = found.others


def _add_flow(portrait: Portrait, starts: Sequence[Array]) -> None:
    system = portrait.system
    try:
        portrait.equilibria = all_equilibria(PLUGINS, system) if system.is_autonomous else []
    except ConvergenceError:
        portrait.notes.append("the equilibria are not isolated, and are not marked")
    portrait.separatrices = [curve for point in portrait.equilibria for curve in separatrices(system, point)]
    if system.n - len(system.laws.totals) > system.is_autonomous or system.equations.delays:
        add_limit_sets(portrait, starts)


def run(system: System, state: Array, time: float | None, way: float = 1.0) -> Trajectory:
    """Follow `state` for a `time` or, without one, for long enough to see where it goes."""
    runner, inputs = PLUGINS.runner(system, tolerance=TOLERANCE, hold=False), system.place(state)
    time = time or (_ITERATIONS if runner.is_discrete else _FORCING_PERIODS * runner.clock_periods(inputs[None])[0])
    if np.isfinite(time):
        return Trajectory(system.model, *runner.path(runner.start(inputs), time, _MOST_STEPS)[:2])
    path, outcome, _ = runner.path(runner.start(inputs), way * _FOREVER, _STEPS)
    return Trajectory(system.model, path, Outcome.COMPLETED if outcome is Outcome.STEP_LIMIT else outcome)


def separatrices(system: System, point: Solution) -> Iterator[Separatrix]:
    """Yield the one-dimensional manifolds of a saddle, and the strong and centre directions of a planar saddle-node."""
    if "saddle" not in point.type or np.isinf(point.record.spectrum).any() or system.equations.delays:
        return
    n, centre = system.n, point.record.state
    values, vectors = np.linalg.eig(system.linear(system.place(centre))[n:].reshape(n, n))
    own = np.abs(system.laws.weights @ vectors).sum(axis=0) < _IN_LEVEL
    signs = np.where(np.abs(values.real) > point.accuracy, np.sign(values.real), 0.0)
    for i in np.flatnonzero(own).tolist():
        if (own & (signs == signs[i])).sum() > 1 or (not signs[i] and own.sum() > 2):
            continue
        direction = vectors[:, i].real / np.abs(vectors[:, i].real / system.scale).max()
        direction[np.abs(direction) < _ROUNDING * system.scale] = 0.0
        for side in (1.0, -1.0):
            start = centre + side * (_OFFSET if signs[i] else _CENTRE_OFFSET) * direction
            way = signs[i] or _drift(system, start, side * np.linalg.pinv(vectors)[i].real)
            # Where a centre direction goes the same way as the strong one, it is one of a fan and separates nothing.
            if system.contains(start, 0.0) and way and (signs[i] or way not in signs[own]):
                states = run(system, start, None, way).path.sampled(_SAMPLES)[1]
                inside = np.logical_and.accumulate(system.contains(states, _DOMAIN_SLACK))
                yield Separatrix(np.vstack([centre, states[: inside.sum() + 1]]), way < 0)


def _drift(system: System, state: Array, outward: Array) -> float:
    return float(np.sign(outward @ system.field.linear()(system.place(state))))


def limits(portrait: Portrait, column: int, more: Sequence[float] = ()) -> Interval:
    """Return a range of one state that holds all that is bounded, and the edges of the domain if they are near."""
    system = portrait.system
    if turn := system.angles.turns[column]:
        paths = [shown.path for shown in (*portrait.trajectories, *(each for _, each in portrait.periodic))]
        spans = [*(path.states[:, column] for path in paths), *(each.points[:, column] for each in portrait.irregular)]
        cut = float(system.angles.cuts[column])
        if any(((values < cut) | (values > cut + turn)).any() for values in spans):
            return cut, cut + turn
    parts = [np.array(more), *(point.record.state[[column]] for point in portrait.equilibria)]
    parts += [shown.path.states[:, column] for _, shown in portrait.periodic]
    parts += [shown.path.states[:1, column] for shown in portrait.trajectories]
    parts += [member.points[:, column] for member in portrait.irregular]
    curves = [shown.path.states for shown in portrait.trajectories]
    curves += [curve.states for curve in portrait.separatrices if not curve.stable]
    parts += [states[:, column] for states in curves if _is_bounded(states, system)]
    values = np.concatenate(parts)
    low, high = (values.min(), values.max()) if len(values) else (system.guess[column],) * 2
    size = max(abs(low), abs(high))
    if high - low <= _NEGLIGIBLE * max(size, system.scale[column]):
        size = size if size > _NEGLIGIBLE * system.scale[column] else system.scale[column]
        low, high = low - size, high + size
    width, floor, ceiling = high - low, system.lower[column], system.upper[column]
    border = width * (_BORDER if portrait.periodic or portrait.trajectories else _WIDER * _BORDER)
    low = floor if low - floor < _NEAR_EDGE * width else low - border
    high = ceiling if ceiling - high < border else high + border
    return float(low - _PAST_EDGE * width * (low == floor)), float(high + _PAST_EDGE * width * (high == ceiling))


def _is_bounded(states: Array, system: System) -> bool:
    reach = np.maximum(np.maximum(system.largest, system.scale), np.abs(states[0]))
    early, late = (np.abs(part).max(axis=0, initial=0.0) for part in np.array_split(states, 2))
    return bool(
        (np.abs(states) < _FAR * reach).all() and (late <= np.maximum(_GROWING * early, _OUTLYING * reach)).all()
    )
