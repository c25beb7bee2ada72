"""Equilibria of smooth, autonomous flows."""

from collections.abc import Iterator, Sequence

import numpy as np

from continuation.compiled.system import LARGEST_DENSE, LARGEST_RUN, System
from continuation.diagram.kinds import On
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.errors import InputError
from continuation.models.model import Model, guarded
from continuation.problems.base.plugin import Curves, Plugin, Search, is_plain_flow
from continuation.problems.base.plugins import Plugins
from continuation.problems.base.problem import Problem
from continuation.problems.base.start import Doubt, Start
from continuation.problems.equilibria import search as dense_search
from continuation.problems.equilibria import singular, sparse
from continuation.problems.equilibria.census import census
from continuation.problems.equilibria.curves.meetings import EquilibriumCurves
from continuation.problems.equilibria.curves.sparse import SparseCurves
from continuation.problems.equilibria.problem import DenseEquilibria, Equilibria
from continuation.problems.equilibria.reached import ReachedEquilibria
from continuation.problems.equilibria.record import OWN_START, EquilibriumRecord
from continuation.problems.equilibria.singular_faces import ON_FACE, is_singular, singular_faces
from normal_forms.expansion import Array


class EquilibriumPlugin(Plugin):
    """Small systems get a search of the whole domain and all eigenvalues; large ones, sparse methods."""

    on, record, dense = On.EQUILIBRIUM, EquilibriumRecord, DenseEquilibria

    def suits(self, model: Model) -> bool:
        return is_plain_flow(model)

    def is_sought(self, system: System) -> bool:
        return system.is_autonomous

    def starts(self, search: Search) -> Iterator[Start | Doubt]:
        system = search.system
        if system.is_large:
            search.note(
                f"with more than {LARGEST_DENSE} states, equilibria are sought only from [start] and a few multiples "
                "of it"
            )
            is_run = system.n <= LARGEST_RUN
            return sparse.starts(system, dense_search.reached(search.runner(system)) if is_run else np.zeros(0))
        return _dense_starts(search, self.dense)

    def resting(self, system: System, state: Array, value: float) -> Start | None:
        row = np.append(state, value)
        if system.is_large:
            problem: Equilibria = sparse.SparseEquilibria(system)
        elif is_singular(system, state, row[-1:]):
            problem = singular.SingularEquilibria(system, singular.face_of(system, _zeroed(system, state)))
        else:
            problem = self.dense(system)
        for seed in [row] if system.is_large else dense_search.polished(problem.system, row[None]):
            if (sample := problem.converge(problem.guess(seed))) is not None:
                return Start.through(problem, sample)
        return None

    def reached(self, system: System, value: float) -> Start | None:
        problem = ReachedEquilibria(system)
        sample = problem.converge(problem.guess(np.append(system.guess, value)))
        return None if sample is None else Start.through(problem, sample)

    def problem(self, system: System, solution: Solution) -> Problem:
        if solution.record.attracts == OWN_START:
            return ReachedEquilibria(system)
        if solution.record.attracts is not None:
            return singular.SingularEquilibria(system, singular.face_of(system, solution.record.state))
        return sparse.SparseEquilibria(system) if system.is_large else self.dense(system)

    def curves(self, system: System, anchors: Sequence[SpecialPoint] = ()) -> Curves:
        return SparseCurves(system, anchors) if system.is_large else EquilibriumCurves(system, anchors)

    def census(self, system: System) -> list[Solution]:
        """Return the equilibria in the domain at fixed parameters, each with its type."""
        return sparse.census(system) if system.is_large else census(system)


def _zeroed(system: System, state: Array) -> Array:
    return np.where(np.abs(state) <= ON_FACE * system.scale, 0.0, state)


def _dense_starts(search: Search, sort: type[DenseEquilibria]) -> Iterator[Start | Doubt]:
    system = search.system
    own = dense_search.reached(search.runner(system))
    # What the start reaches comes last only so that the labels run from the boundary inward; all of it is cheap.
    seeds = np.vstack([dense_search.find_seeds(system), dense_search.polished(system, own)])
    if faces := singular_faces(system):
        seeds = seeds[[not is_singular(system, seed[:-1], seed[-1:]) for seed in seeds]]
    yield from dense_search.starts(sort(system), seeds, search.branches, search.note)
    for face in faces:
        problem = singular.SingularEquilibria(system, face)
        seeds = dense_search.find_seeds(problem.system)
        seeds = seeds[[singular.rests(system, seed[:-1], seed[-1:]) for seed in seeds]]
        yield from dense_search.starts(problem, seeds, search.branches, search.note)


def all_equilibria(plugins: Plugins, system: System) -> list[Solution]:
    """Ask the plug-in that suits a flow for its `census`."""
    suited = (each for each in plugins.suited(system.model) if isinstance(each, EquilibriumPlugin))
    return next(suited, EquilibriumPlugin()).census(system)


def equilibria_of(plugins: Plugins, system: System) -> list[Solution]:
    """Return the equilibria of a system that has been prepared, or raise `InputError` if it has none by its sort."""
    if not (system.is_flow and system.is_autonomous):
        raise InputError(
            "a forced model has no equilibria; explore() finds its cycles, and attractors() those that attract"
        )
    with guarded(system.model):
        system.check_finite()
        if system.spent is None:
            return all_equilibria(plugins, system)
        found = census(system, lambda state: system.holding(state, state) is system) + census(system.spent)
        return sorted(found, key=lambda solution: solution.record.state.tolist())
