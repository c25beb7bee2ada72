"""A sort of solution as one object, which everything above asks. docs/architecture.md walks through an example."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from continuation.arrays import Array
from continuation.attractors.ends import Ends, Fate
from continuation.compiled.system import System
from continuation.diagram.branch import Branch
from continuation.diagram.kinds import BRANCHING
from continuation.diagram.record import Record
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.flows.runner import Runner
from continuation.flows.runners import RunnerOf, plain_runner
from continuation.flows.trajectory import Outcome, Path, Trajectory
from continuation.follower.curve import Sample
from continuation.models.model import Model, is_hybrid
from continuation.problems.base.course import Course
from continuation.problems.base.forcing import check_periodic
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Birth, Doubt, Start, crossing_branches

#: By default, the longest orbit that is followed in two parameters. Each order adds curves, which cost much.
MAX_ORDER_IN_A_PLANE = 4
#: That limit by the number of varied parameters. Sixteen shows Feigenbaum's ratio to three digits.
DEFAULT_MAX_ORDER = {1: 16, 2: MAX_ORDER_IN_A_PLANE}


@dataclass
class Search:
    """What a plug-in is given to look for starts with, in one parameter.

    Attributes:
        branches: those of the diagram so far. The list grows as the starts are followed.
        note: records a choice that was made for the user.
        tick: to be called now and then in a long search; it raises when the time is up.
        runner: gives what runs a system.
        sought: the plug-ins of this run, one of which may take over an attractor of its own sort.
    """

    system: System
    max_order: int
    branches: Sequence[Branch]
    note: Callable[[str], None]
    tick: Callable[[], None]
    runner: RunnerOf = plain_runner
    sought: Sequence["Plugin"] = ()


class Curves:
    """The two-parameter problems of one sort in one system. `anchors` are the special points of the diagram's slice."""

    def __init__(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> None:
        self.system, self.anchors = system, anchors
        self.max_order = system.model.max_order or MAX_ORDER_IN_A_PLANE

    def problem(self, solution: Solution, condition: str) -> Problem | None:
        """Return the problem of the curve through a solution; None if there is no defining system for it."""
        return None

    def births(self) -> dict[str, Birth]:
        """Say which curves of this sort are born at each kind of point of codimension two."""
        return {}


class Plugin(ABC):
    """A sort of solution. It holds no state, so one object serves every run."""

    #: What its solutions are called, and the class that holds them.
    on: str
    record: type[Record]
    #: The conditions of curves that it follows, whichever sort their points are on.
    conditions: tuple[str, ...] = ()
    #: Whether runs can repeat on its solutions. A diagram with such a sort is audited by simulation.
    is_periodic = False
    #: Whether its solutions are known only from runs, and have no branches.
    is_simulated = False

    @abstractmethod
    def suits(self, model: Model) -> bool:
        """Tell whether this plug-in is the one for the model's solutions of its sort."""

    def owns(self, on: str, model: Model) -> bool:
        """Tell whether a stored solution is one of its own."""
        return on == self.on and self.suits(model)

    def check(self, system: System) -> None:
        """Raise `InputError` if a model that it suits cannot be explored."""
        check_periodic(system)

    def is_sought(self, system: System) -> bool:
        """Tell whether exploring a model that it suits should look for this sort."""
        return True

    @abstractmethod
    def starts(self, search: Search) -> Iterator[Start | Doubt]:
        """Search the whole range. Each start is followed before the next is asked for."""

    def details(self, search: Search) -> Iterator[Start]:
        """Search for longer solutions, unstable ones too, of which there may be no end. This may be broken off."""
        return iter(())

    def resting(self, system: System, state: Array, value: float) -> Start | None:
        """Return the start of the branch on which a run has come to rest, if that is of this sort."""
        return None

    def repeating(self, runner: Runner, end: Ends) -> Start | None:
        """Return the start of the branch on which one run repeats, or nearly does, if that is of this sort."""
        return None

    def passed(self, runner: Runner, end: Ends) -> Iterator[Start]:
        """Yield starts of unstable branches of this sort, whose solutions one run comes close to."""
        return iter(())

    def census(self, system: System) -> list[Solution]:
        """Return its solutions at fixed parameters, if they can be found without runs."""
        return []

    def reached(self, system: System, value: float) -> Start | None:
        """Return the start of the branch that only simulation from the model's start defines, if it is of this sort."""
        return None

    def births(self, max_order: int) -> dict[str, Birth]:
        """Say which branches of this sort each kind of special point gives birth to."""
        return dict.fromkeys(BRANCHING, crossing_branches)

    @abstractmethod
    def problem(self, system: System, solution: Solution) -> Problem:
        """Return the problem whose curve passes through a stored solution."""

    def crossings(self, system: System, branches: Sequence[Branch]) -> list[SpecialPoint]:
        """Return rough points of curves that cross a slice of a plane, but touch none of its branches."""
        return []

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        """Return what follows its special points in two parameters."""
        return Curves(system, anchors)

    def course(self, system: System, record: Record, variation: Record | None = None) -> Course:
        """Return a solution in the form that observables read."""
        return Course(system, record, variation)

    def moving(self, problem: Problem, sample: Sample, direction: Array) -> Course:
        """Return the course of a sample of one of its problems, whose unknowns move in `direction`."""
        return self.course(problem.system.whole, problem.record(sample), problem.variation(sample, direction))

    def trajectory(self, solution: Solution) -> Trajectory:
        """Return one period of a solution. It is built from the stored points, so no error builds up."""
        return Trajectory(solution.model, Path.of_iterates(solution.record.points[[0, 0]]), Outcome.COMPLETED)


def start_from(plugins: Sequence[Plugin], runner: Runner, end: Ends) -> Start | None:
    """Converge the solution on which one run has ended, by the first plug-in that takes it."""
    system = runner.system
    if end.fates[0] == Fate.RESTS:
        starts = (each.resting(system, end.states[0], end.runs.inputs[0, system.slots[0]]) for each in plugins)
    else:
        starts = (each.repeating(runner, end) for each in plugins)
    return next(filter(None, starts), None)


def is_plain_flow(model: Model) -> bool:
    """Tell whether a model is a smooth, ordinary differential equation, and not the residual of a user's problem."""
    return model.kind == "ode" and model.symbolic.problem is None and not (is_hybrid(model) or model.symbolic.delays)
