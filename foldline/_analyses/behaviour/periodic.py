"""What a portrait shows beside equilibria: cycles and orbits, unstable ones too, and irregular attractors.

Attractors are those that the engine finds. In the plane, time reversed makes unstable cycles attract. The unstable
orbits of a map or a return map are found by Newton's method, and the unstable cycle that a run passes by collocation.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import ATTRACTS, Effort, Ends, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.starts import beside, blurred, calibrate, scattered
from continuation.compiled.system import System
from continuation.diagram.kinds import Stability
from continuation.diagram.solution import Solution
from continuation.flows.runner import Runner
from continuation.models.model import Model
from continuation.problems.base.gathering import Gathering, Member, held, idle_system
from continuation.problems.base.start import Start
from continuation.problems.orbits import search
from continuation.problems.orbits.plugin import OrbitPlugin
from continuation.problems.orbits.return_map import ReturnMap
from impulsive.library import PLUGINS

# Each cycle found in the plane adds two more starts, so the search goes on for at most this many rounds.
_MOST_ROUNDS = 6
# The number of scattered starts of a flow.
_SCATTERED = 6
# That for orbits is larger, since Newton's method needs a guess near each.
_ORBIT_STARTS = 24
# The work of one run. A figure should not keep its user waiting.
_RUN_WORK = 3e4
# One guess in this many is tried again with some species absent. Scattering never hits an invariant face.
_FACE_STRIDE = 3
# Unstable orbits are scanned for up to this order only. In chaos their number grows exponentially with it.
_UNSTABLE_ORDER = 2
# A run starts this share of a cycle's extent away from it: near, but not so near as to linger.
_NUDGE = 0.01
# A solution on an edge of the domain may stray over it by its own error, up to this share of a state's size.
_DOMAIN_SLACK = 1e-7


def without_impulses(model: Model) -> Model:
    """Return the flow between the impulses."""
    return model.replace(impulses=[]) if model.impulses else model


def return_map_of(system: System) -> ReturnMap:
    """Return the map of a map, or the return map of an impulsive model, with its typical sizes learnt."""
    calibrate(runner := PLUGINS.runner(system))
    return next(each for each in PLUGINS.suited(system.model) if isinstance(each, OrbitPlugin)).return_map(runner)


class LimitSets:
    """The distinct periodic solutions and irregular attractors of `model`, up to `max_order`.

    `sizes` is a system of the same states that knows their typical sizes.
    """

    def __init__(self, model: Model, max_order: int, sizes: System | None = None) -> None:
        self.system = system = idle_system(model)
        if sizes is not None:
            system.scale[:], system.largest[:] = sizes.scale, sizes.largest
        calibrate(runner := PLUGINS.runner(system))
        self.plugins = [plugin for plugin in PLUGINS.suited(model) if plugin.is_sought(system)]
        self.forward, self.random = Gathering(self.plugins, runner, model, max_order), np.random.default_rng(3)

    @property
    def solutions(self) -> list[Solution]:
        """The cycles and the orbits that lie in the domain."""
        every = (
            each.solution for each in self.forward.members if each.solution and not each.solution.record.stationary
        )
        return [each for each in every if self.system.contains(each.record.points, _DOMAIN_SLACK).all()]

    @property
    def others(self) -> list[Member]:
        """The attractors that move, and are no converged solution."""
        members = self.forward.members
        return [
            each for each in members if not each.solution and each.kind != "equilibrium" and each.stability == ATTRACTS
        ]

    def search(self, starts: Iterable[Array], equilibria: Sequence[Solution] = ()) -> "LimitSets":
        """Search from `starts`, from scattered states and from beside each equilibrium. Return itself."""
        system, runner, n = self.system, self.forward.runner, self.system.n
        free = np.tile(held(system), (_ORBIT_STARTS if runner.is_discrete else _SCATTERED, 1))
        states = np.vstack([blurred(system, np.vstack([*starts, system.guess])), scattered(runner, self.random, free)])
        nudged = beside(system, np.reshape([each.record.state for each in equilibria], (-1, n)), self.random)
        is_stable = np.array([each.stability == Stability.STABLE for each in equilibria], bool)
        ends = self._run(runner, np.vstack([states, nudged[~is_stable]]))
        if runner.is_discrete and system.slots:
            self._add_unstable_orbits(states)
        elif system.is_planar:
            self._alternate(np.vstack([states, nudged[is_stable]]))
        elif system.slots:
            for row in np.unique(self.forward.index(ends), return_index=True)[1].tolist():
                for plugin in self.plugins if ends.have(Fate.PERIODIC)[row] else ():
                    self._add(plugin.passed(runner, ends[[row]]))
        return self

    def _run(self, runner: Runner, states: Array) -> Ends:
        system = self.system
        states = system.levelled(states, np.tile(held(system), (len(states), 1)))
        effort = Effort.costing(runner, _RUN_WORK)._replace(is_confined=runner.way < 0)
        ends = ends_of(runner, runner.start(system.place(states[system.contains(states)])), effort)
        ends = ends[np.flatnonzero(~ends.have(Fate.RESTS) & (ends.have(Fate.PERIODIC) | (runner.way > 0)))]
        self.forward.through(runner).index(ends)
        return ends

    def _alternate(self, states: Array) -> None:
        """In the plane, stable and unstable cycles alternate. So each is left on both sides, the way that it repels."""
        runners = {Stability.STABLE: PLUGINS.runner(self.system, way=-1), Stability.UNSTABLE: self.forward.runner}
        self._run(runners[Stability.STABLE], states)
        done = 0
        for _ in range(_MOST_ROUNDS):
            new, done = self.solutions[done:], len(self.solutions)
            for cycle in (each for each in new if each.stability in runners):
                profile = cycle.record.profile
                outermost = profile[np.argmax(profile[:, 0])]
                sides = outermost + np.outer([_NUDGE, -_NUDGE], outermost - profile.mean(axis=0))
                self._run(runners[cycle.stability], sides)

    def _add_unstable_orbits(self, states: Array) -> None:
        system, most = self.system, self.forward.max_order
        mapping = next(each for each in self.plugins if isinstance(each, OrbitPlugin)).return_map(self.forward.runner)
        on_faces = np.where(system.faces & (self.random.random(states.shape) < 0.5), 0.0, states)
        points = mapping.starts(np.vstack([states, on_faces[::_FACE_STRIDE]]))
        free = np.tile(held(system), (len(points), 1))
        seeds = [
            seed
            for order in search.newton_orders(mapping, most)
            for seed in search.newton(mapping, points, free, order)
        ]
        for seed in seeds + search.scan(mapping, held(system)[None], min(most, _UNSTABLE_ORDER)):
            if not self.forward.has_point(seed.point[: system.n]):
                self._add(filter(None, [search.start_at(mapping, seed)]))

    def _add(self, starts: Iterable[Start]) -> None:
        for solution in filter(None, map(self.forward.solution_of, starts)):
            if not self.forward.has_point(solution.record.state):
                self.forward.add_solution(solution)
