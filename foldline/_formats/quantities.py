"""What can go on an axis or in a column: varied parameters, states, the period, and observables."""

import re
from collections.abc import Iterable, Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from continuation.arrays import Array
from continuation.diagram.branch import Branch
from continuation.diagram.diagram import Diagram
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.errors import InputError, shorten, suggestion
from continuation.models.model import Model
from continuation.models.syntax import canonical

# The expression of each observable, by its title.
Observed = Mapping[str, str]

_TITLED = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)
# A state that varies by less than this share of its size would show as a level line.
_STILL = 1e-4
_evaluated: WeakKeyDictionary[Branch, dict[str, Array]] = WeakKeyDictionary()
_originals: WeakKeyDictionary[Branch, Branch] = WeakKeyDictionary()


def split_title(observable: object) -> tuple[str, str]:
    """Return the title and the expression of `total = x + y`. A bare expression is its own title."""
    if not isinstance(observable, str):
        raise InputError(f"expected a name or an expression in quotes, such as 'mean(x)', not {shorten(observable)}")
    match = _TITLED.fullmatch(observable)
    return (match[1], match[2].strip()) if match else (observable.strip(), observable.strip())


def listed(observables: str | Iterable[str]) -> list[str]:
    """Accept one observable in place of a list of them."""
    if isinstance(observables, Mapping):
        return [f"{title} = {expression}" for title, expression in observables.items()]
    return (
        list(observables) if isinstance(observables, Iterable) and not isinstance(observables, str) else [observables]
    )


def titled(observables: str | Iterable[str]) -> Observed:
    """Give each observable its title."""
    observed: dict[str, str] = {}
    for title, expression in map(split_title, listed(observables)):
        if title in observed:
            raise InputError(f"the observable '{title}' is given twice")
        observed[title] = expression
    return observed


def at_points(diagram: Diagram, observed: Observed) -> dict[str, dict[str, float]]:
    """Return the observables at each special point, by its label, from the branch that it was found on."""
    there: dict[str, dict[str, float]] = {point.label: {} for point in diagram.points()}
    places = [(branch, i, point) for branch in diagram.branches for i, point in branch.points.items()]
    for branch, i, point in sorted(places, key=lambda at: (at[0].on, at[0].order) == (at[2].on, at[2].order)):
        there[point.label] = {title: float(along(branch, text)[i]) for title, text in observed.items()}
    return there


def curves(branch: Branch, name: str) -> Array | None:
    """Return a quantity along a branch, with one column for each curve to draw; None if it has no value there.

    A state gives the maximum and the minimum of a cycle, and every point of an orbit.
    """
    if name in branch.parameters:
        return branch.parameters[name][:, None]
    if name not in (states := branch.family.model.states):
        if name == "period":
            return None if branch.period is None else branch.period[:, None]
        return _observed_curves(branch, split_title(name)[1])
    return branch.records.strands(states.index(name))


def axis(diagram: Diagram, name: object, extra: Sequence[str] = ()) -> str:
    """Return `name` as the diagram spells it, or raise `InputError` if it cannot go on an axis."""
    model, expression = diagram.model, canonical(split_title(name)[1])
    stored = [*model.states, *diagram.vary, *extra]
    if name in stored or (expression in stored and split_title(name)[0] == split_title(name)[1]):
        return expression
    if expression.isidentifier() and expression not in (known := [*stored, "period", *model.definitions]):
        raise InputError(f"cannot plot '{expression}'{suggestion(expression, known)}")
    if diagram.branches and all(curves(branch, str(name)) is None for branch in diagram.branches):
        raise InputError(f"cannot plot {shorten(name)}: it has no value on any branch of this diagram")
    return str(name)


def branches_in_view(diagram: Diagram, axes: Iterable[str]) -> list[Branch]:
    """Return all branches if the second varied parameter is on an axis, else those at the model's own value of it."""
    if set(list(diagram.vary)[1:]) & set(axes) or len(diagram.branches) == 1:
        return list(diagram.branches)
    return [
        branch
        for branch in diagram.branches
        if not branch.condition
        and all(diagram.model.parameters[name] == value for name, value in branch.family.fixed.items())
    ]


def telling_runs(diagram: Diagram) -> OrbitDiagram | None:
    """Return the orbit diagram, unless all that it would add to a figure is dots on cycles that never double."""
    runs = diagram.orbit_diagram
    if runs is None or not runs.fates or diagram.model.impulses:
        return runs
    is_plain = set(np.array(runs.fates)[np.isfinite(runs.lyapunov)]) <= {"periodic", "unsettled"}
    is_rich = any(branch.records.discrete or (branch.order or 1) > 1 for branch in diagram.branches)
    return None if (is_plain and not is_rich) or np.isnan(runs.lyapunov).all() else runs


def lively_states(diagram: Diagram) -> list[str]:
    """Return the states in which the attractors change, without those that the impulses reset to a given value."""
    model = diagram.model
    states = [name for name in model.states if not _is_reset(model, name)] or list(model.states)
    if runs := telling_runs(diagram):
        spread = {name: np.fmax.reduce(v, axis=1) - np.fmin.reduce(v, axis=1) for name, v in runs.state.items()}
        if lively := [
            x for x in states if x in spread and (spread[x] > _STILL * np.abs(np.nan_to_num(runs.state[x])).max()).any()
        ]:
            return lively
    stable = [part[b.records.unstable == 0] for b in diagram.branches for part in b.records.extremes]
    if len(values := np.vstack([np.zeros((0, len(model.states))), *stable])) == 0 or diagram.orbit_diagram is not None:
        return states
    changes = dict(zip(model.states, np.ptp(values, axis=0) > _STILL * np.abs(values).max(axis=0)))
    return [name for name in states if changes[name]] or states


def _is_reset(model: Model, name: str) -> bool:
    """Tell whether every rule leaves a state at a value that no other state decides."""
    equations, i = model.symbolic, model.states.index(name)
    states = set(equations.inputs[: len(model.states)])
    pinned = [states & getattr(rule.guard, "free_symbols", set()) for rule in equations.rules]
    return bool(pinned) and all(
        rule.jump[i].free_symbols & states <= (own if len(own) == 1 else set())
        for rule, own in zip(equations.rules, pinned)
    )


def _observed_curves(branch: Branch, expression: str) -> Array | None:
    """Evaluate an observable; one that changes along a cycle or an orbit gives its maximum and its minimum."""
    values = along(branch, expression)[:, None]
    if np.isnan(values).all() and not branch.records.stationary:
        at_impulses = branch.records.before is not None and not re.search(r"\b(before|after)\s*\(", expression)
        inner = f"after({expression})" if at_impulses else expression
        values = np.column_stack([along(branch, f"{end}({inner})") for end in ("max", "min")])
    return None if np.isnan(values).all() else values


def observe_as(view: Branch, original: Branch) -> None:
    """Let a branch that is only a view of another have that one's observables."""
    _originals[view] = original


def along(branch: Branch, expression: str) -> Array:
    """Return an observable on each solution of a branch, computing it only once."""
    from foldline._analyses.observables.evaluation import values

    branch = _originals.get(branch, branch)
    known = _evaluated.setdefault(branch, {})
    if expression not in known:
        known[expression] = values(branch, expression)
    return known[expression]
