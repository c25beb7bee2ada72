"""Which attractor each start on a grid reaches."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import LOST, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.compiled.system import System
from continuation.diagram.kinds import Behaviour
from continuation.diagram.solution import Solution
from continuation.diagram.text import ranges
from continuation.display import printable, table
from continuation.errors import InputError
from continuation.flows.runner import OUTCOMES, Runner
from continuation.flows.trajectory import MEANINGS, Outcome
from continuation.models.entries import Interval
from continuation.models.model import Model
from continuation.problems.base.attractors import is_undisturbed, runner_at
from continuation.problems.base.gathering import Gathering, Member
from impulsive.library import PLUGINS

# Every start is a simulation, and the starts of a grid multiply with each state; more than this is refused.
MOST_STARTS = 1_000_000
# An evenly spaced value errs by a few roundings of the span; within this many of zero, it was meant to be zero.
_ROUNDINGS = 4
# Unless the model says otherwise, motion of a higher order than six period doublings is reported only as bounded.
_MAX_ORDER = 64
# This many chaotic runs are taken much further, to see whether their chaos is a transient.
_TRIED = 16
CAVEAT = "evidence from simulation, not proof"


@dataclass(frozen=True)
class Basin:
    """One fate of the starts.

    Attributes:
        kind: `equilibrium`, `cycle`, `orbit`, `bounded`, `escape`, `undetermined` or `outside`.
        description: the same in words; for `undetermined`, with the reason.
        solution: the converged equilibrium, cycle or orbit; None for the other kinds.
        count: how many starts have this fate.
        behaviour: a finer word than `kind`: `equilibrium`, `periodic`, `quasi-periodic`, `chaotic`, `neutral`,
            `escape`, `collapse`, `undetermined` or `outside`.
        order: of periodic motion; otherwise None.
        absent: the species that die out.
        points: a sample of each state on what the starts reach; empty if that is no one attractor.
    """

    kind: str
    description: str
    solution: Solution | None = None
    count: int = 0
    behaviour: str = "undetermined"
    order: int | None = None
    absent: tuple[str, ...] = ()
    points: dict[str, Array] = field(default_factory=dict, compare=False, repr=False)


_OUTSIDE = Basin("outside", "starts outside the domain", behaviour="outside")
_RESTING = Basin("undetermined", "undetermined: rests, but at no isolated solution that was found")
_BY_FATE = {
    Fate.RESTS: _RESTING,
    Fate.PERIODIC: Basin("bounded", "periodic motion that is not isolated", behaviour="neutral"),
    Fate.QUASI_PERIODIC: Basin("bounded", "other quasi-periodic motion", behaviour=Behaviour.QUASI_PERIODIC),
    Fate.CHAOTIC: Basin("bounded", "other chaos", behaviour=Behaviour.CHAOTIC),
    Fate.UNBOUNDED: Basin("escape", "grows without bound", behaviour="escape"),
    Fate.LEAVES: Basin("escape", "leaves the domain", behaviour="escape"),
    Fate.COLLAPSES: Basin("undetermined", "undetermined: a population collapses to below 1e-280", behaviour="collapse"),
    Fate.UNSETTLED: Basin("undetermined", "undetermined: not settled at the limit on steps"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Basins:
    """The fates of a grid of starts: evidence from simulation, not proof.

    Attributes:
        model: the model as it was run.
        axes: the values of each state of the box.
        attractors: the fates that occur, the most common first.
        index: for each start, its place in `attractors`; one dimension for each of `axes`.
        impulses: for each start, the number of impulses until its fate was clear.
    """

    model: Model
    axes: dict[str, Array]
    attractors: tuple[Basin, ...]
    index: Array
    impulses: Array

    def __repr__(self) -> str:
        return f"<Basins of {self.model.name!r}: {self.index.size} starts, {len(self.attractors)} fates; {CAVEAT}>"

    def __str__(self) -> str:
        box = ranges({name: (values[0], values[-1]) for name, values in self.axes.items()})
        rows = [
            [str(i), str(fate.count), f"{fate.count / self.index.size:.1%}", fate.description]
            for i, fate in enumerate(self.attractors)
        ]
        heading = f"{printable(self.model.name)}: {self.index.size} starts with {box}"
        return "\n".join([heading, "", *table(["Index", "Starts", "Share", "Fate"], rows), "", f"This is {CAVEAT}."])


def find_basins(model: Model, box: Mapping[str, Interval], grid: int, max_steps: int) -> Basins:
    """Judge `grid` evenly spaced values of each state in `box`, the ends included."""
    if grid ** len(box) > MOST_STARTS:
        raise InputError(f"grid: {grid} values of {len(box)} states are more than the limit of {MOST_STARTS:,} starts")
    axes, shape = {name: _spaced(*span, grid) for name, span in box.items()}, (grid,) * len(box)
    plugins = PLUGINS.suited(model)
    runner, equilibria = runner_at(plugins, PLUGINS.runner, model)
    system = runner.system
    gathering = Gathering(
        [each for each in plugins if each.is_sought(system)], runner, model, model.max_order or _MAX_ORDER
    )
    for solution in (each for each in equilibria if is_undisturbed(runner, each)):
        gathering.add_solution(solution)
    inside = np.flatnonzero(system.contains(starts := _starts(system, axes)))
    ends = _ends(runner, system.place(starts[inside]), max_steps)
    places = gathering.index(ends)
    members = [_basin(member, model) for member in gathering.members]
    fates, impulses = [_OUTSIDE] * len(starts), np.zeros(len(starts), int)
    for row, place, fate, outcome in zip(inside.tolist(), places.tolist(), ends.fates.tolist(), ends.outcomes.tolist()):
        fates[row] = members[place] if place >= 0 else _without_attractor(Fate(fate), OUTCOMES[outcome])
    impulses[inside], counts = ends.impulses, Counter(fates)
    numbers = {fate: number for number, (fate, _) in enumerate(counts.most_common())}
    found = tuple(replace(fate, count=counts[fate]) for fate in numbers)
    return Basins(model, axes, found, np.reshape([numbers[fate] for fate in fates], shape), impulses.reshape(shape))


def _ends(runner: Runner, inputs: Array, max_steps: int) -> Ends:
    """Run from `inputs`. Where chaos has rivals, and some of it is seen to end, all of it gets all its steps."""
    effort = Effort(max_steps, min(Effort().patience, max_steps / 8), is_confined=True)
    ends = ends_of(runner, runner.start(inputs), effort)
    rows, lasting = np.flatnonzero(ends.have(Fate.CHAOTIC)), effort._replace(patience=max_steps / 3)
    if len(rows) and ends.have(Fate.RESTS, Fate.PERIODIC, Fate.QUASI_PERIODIC, *LOST).any():
        tried = ends_of(runner, ends.runs[rows[:: 1 + len(rows) // _TRIED]], lasting)
        if not tried.have(Fate.CHAOTIC, Fate.UNSETTLED).all():
            earlier, ends[rows] = ends.impulses[rows], ends_of(runner, ends.runs[rows], lasting)
            ends.impulses[rows] += earlier
    return ends


def _basin(member: Member, model: Model) -> Basin:
    if member.solution is None and member.kind == Behaviour.EQUILIBRIUM:
        return _RESTING
    kind, names = "bounded" if member.solution is None else member.solution.on, model.states
    absent = tuple(name for name, is_absent in zip(names, member.absent) if is_absent)
    points = dict(zip(names, member.points.T))
    return Basin(kind, member.description(names), member.solution, 0, member.kind, member.order, absent, points)


def _without_attractor(fate: Fate, outcome: Outcome) -> Basin:
    if fate is not Fate.UNSETTLED or outcome in (Outcome.COMPLETED, Outcome.STEP_LIMIT):
        return _BY_FATE[fate]
    reason = "reaches a state where the equations are not finite" if outcome is Outcome.BLOW_UP else MEANINGS[outcome]
    return Basin("undetermined", f"undetermined: {reason}")


def _spaced(low: float, high: float, count: int) -> Array:
    """Space values evenly. One that misses zero only by rounding would miss an invariant face."""
    values = np.linspace(low, high, count)
    values[1:-1][np.abs(values[1:-1]) < _ROUNDINGS * math.ulp(high - low)] = 0.0
    return values


def _starts(system: System, axes: Mapping[str, Array]) -> Array:
    """Fill in the other states from the model's start, moving those that must move to keep the conserved totals."""
    model, laws = system.model, system.laws
    columns = [model.states.index(name) for name in axes]
    others = [i for i in range(system.n) if i not in columns]
    if missing := [model.states[i] for i in others if model.states[i] not in model.start]:
        raise InputError(f"start: no value for {', '.join(missing[:8])}; give one, or put it in the box")
    grids = np.meshgrid(*axes.values(), indexing="ij")
    starts = np.tile(system.guess, (grids[0].size, 1))
    starts[:, columns] = np.column_stack([values.ravel() for values in grids])
    if len(laws.totals):
        if not others or np.linalg.matrix_rank(laws.weights[:, others]) < len(laws.totals):
            conserved = " and ".join(laws.describe(model.symbolic))
            raise InputError(f"box: {conserved} is conserved; leave a state out of the box, to make up the total")
        starts[:, others] += (laws.totals - starts @ laws.weights.T) @ np.linalg.pinv(laws.weights[:, others]).T
    return starts
