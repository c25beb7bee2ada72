"""The models, diagrams and solutions of one paper, each computed once."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

from catalog import index
from catalog.claims import Paper, Setting
from continuation.compiled.equations import compiled_equations
from continuation.compiled.system import System
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution
from continuation.models.model import Model
from continuation.models.syntax import Source
from foldline._analyses.behaviour import periodic
from foldline._formats.formulas import Formulas
from foldline._results.deriving import formulas
from foldline._runs import TOOLS, equilibria, explore, follow

T = TypeVar("T")


class Bench:
    """A cache of results, by model and parameters."""

    def __init__(self, paper: Paper) -> None:
        self.paper = paper
        self._results: dict[Hashable, Any] = {}
        self._followed: set[Hashable] = set()

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._results:
            self._results[key] = compute()
        result: T = self._results[key]
        return result

    def model(self, setting: Setting) -> Model:
        """Return the model of a setting, with the paper's abbreviations as definitions."""
        own = self.paper.definitions.get(setting.model, {})
        model = self._once(setting.model, lambda: index.load(setting.model).replace(definitions=own))
        model = model.preset(setting.preset) if setting.preset else model
        model = model.replace(
            parameters=setting.parameters,
            vary=setting.vary or model.vary,
            max_order=setting.max_order or model.max_order,
        )
        if setting.follow:
            self._followed.add(_key(model))
        return model

    def diagram(self, model: Model) -> Diagram:
        """Explore a model over its range."""
        if _key(model) in self._followed:
            return self._once(("followed", _key(model)), lambda: self._branches(model))
        held = {name: value for name, value in model.parameters.items() if name not in model.vary}
        key = ("diagram", model.name, *held.items(), *model.vary.items(), model.max_order)
        return self._once(key, lambda: explore(model, progress=False))

    def formulas(self, model: Model) -> Formulas:
        """Derive a model's formulas, with the labels of its diagram."""
        return self._once(("formulas", _key(model)), lambda: formulas(model if model.impulses else self.diagram(model)))

    def _branches(self, model: Model) -> Diagram:
        branches = tuple(follow(orbit, model.vary) for orbit in self.solutions(model, "orbit"))
        return Diagram(model, branches, tuple(point for branch in branches for point in branch.points.values()), TOOLS)

    def solutions(self, model: Model, on: str) -> list[Solution]:
        """Return the solutions of one sort at the model's own parameters."""
        sort = TOOLS.record_type(on, model)
        if sort.continuous:
            (name,) = model.vary
            return [s for s in self.diagram(model).at(**{name: model.parameters[name]}) if s.record.continuous]
        search = equilibria if sort.stationary else _orbits
        return self._once((on, model.name, *model.parameters.items(), model.max_order), lambda: search(model))


def _key(model: Model) -> Hashable:
    return model.name, *model.parameters.items(), *model.vary.items(), model.max_order


def _orbits(model: Model) -> list[Solution]:
    found = periodic.LimitSets(model, model.max_order or 2).search([])
    return [each for each in found.solutions if each.record.discrete]


def number(model: Model, expression: str | float) -> float:
    """Evaluate an expression in the model's parameters."""
    equations = model.symbolic
    built = equations.scope.build(Source(str(expression), "claim"))
    return float(compiled_equations(equations).of([built]).linear()(System(model).inputs)[0])


def numbers(model: Model, expressions: Mapping[str, str | float]) -> dict[str, float]:
    """Evaluate a table of such expressions, such as a start."""
    return {name: number(model, expression) for name, expression in expressions.items()}
