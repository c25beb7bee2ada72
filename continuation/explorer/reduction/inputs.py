"""Removing the time from a model: an input that ends or settles is taken in its limit, and a periodic one gets its
period.

The start becomes the state that the input leaves behind, since conserved totals and attractors depend on it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import symengine as se

from continuation.arrays import Array
from continuation.compiled.pacing import longest_steps, pacer
from continuation.compiled.system import System
from continuation.diagram.solution import format_values
from continuation.errors import InputError
from continuation.explorer.reduction.rewriting import Draft, listed
from continuation.flows.trajectory import Outcome
from continuation.models.equations import Rule
from continuation.models.expressions import names_in
from continuation.models.functions import ZERO, Expr, indicator, value_of
from continuation.models.model import Model, parameter_values
from continuation.models.structure.limits import Late, UnsettledError
from continuation.models.structure.periods import common_period, is_periodic
from continuation.models.structure.pulses import steep_arguments
from continuation.models.structure.roles import timings
from continuation.models.syntax import Source
from continuation.problems.base.plugins import Plugins

# The times at which an input is looked at, to see when it is over: twenty to a decade.
_TIMES = np.geomspace(1e-9, 1e12, 421)
# Smooth pulses add up to so many times, about fifty for each.
_MOST_PULSE_TIMES = 5000
# It is over when it is within this share of its greatest distance from its limit.
_OVER = 1e-9
# The limit on numbers in the steps of the run through the input, and the error of one step.
_MOST_NUMBERS, _TOLERANCE = 400_000, 1e-10
# What the input leaves behind is compared at these shares of the range, and agrees to this share of the states' sizes.
_SHARES, _AGREEMENT = np.array([0.0, 0.382, 1.0]), 1e-6
# The start is that for one value. At these shares of the range the inputs should not leave one this many times larger.
_INNER_SHARES, _FAR = (0.01, 0.9), 1e6
_REMEDY = "give at_time to freeze it"

Limit = Callable[[Expr], Expr]


def without_inputs(plugins: Plugins, model: Model, at_time: float | None, doubts: list[str]) -> Model:
    """Return a model that is autonomous, or has a forcing period; or raise `InputError` if there is none."""
    equations, time = model.symbolic, model.symbolic.time
    if not equations.uses_time or (at_time is None and model.forcing_period and _repeats(model)):
        return model
    system = System(model, model.vary)
    free = [equations.inputs[slot] for slot in system.slots]
    lates = [Late(time, values, free, _wandering(model)) for values in system.samples]

    def limit(expression: Expr) -> Expr:
        if at_time is not None:
            return expression.xreplace({time: se.RealDouble(at_time)})
        if len({late(expression) for late in lates}) > 1:
            raise UnsettledError
        return lates[0](expression)

    if at_time is None:
        cleared = _cleared(plugins, system, limit, lates[0])
        for late in lates:
            late.cleared = cleared
    try:
        draft = _rewritten(model, limit, lates[0])
    except InputError:
        if model.forcing_period is None:
            raise
        return model  # The stated period is checked numerically.
    notes = []
    if assumed := [name for name in model.parameters if equations.symbols[name] in lates[0].assumed]:
        draft.entries["definitions"] |= {name: repr(draft.entries["parameters"].pop(name)) for name in assumed}
        notes.append(f"an input is turned off by the value of {listed(assumed)}, which is therefore no parameter here")
    if at_time is not None:
        draft.entries["forcing_period"] = None
        notes.append(f"the inputs are frozen at t = {at_time:g}, and the start is the state at that time")
    period = _period(draft, notes)
    end = at_time if at_time is not None else _end(system, limit, lates[0], period)
    if end is not None:
        draft.entries["start"] = _left_behind(plugins, system, draft, max(end, 0.0), doubts)
        notes += [f"the inputs are taken in their limit, from the state that they leave at t = {end:.3g}"] * (
            at_time is None
        )
    return draft.finished(*notes)


def with_forcing_period(model: Model) -> Model:
    """Return the model with the period of its inputs, if they have one and it states none; otherwise as it is."""
    equations = model.symbolic
    if (
        model.kind == "map"
        or model.forcing_period
        or equations.external
        or not (equations.uses_time and _repeats(model))
    ):
        return model
    period = common_period(_parts(model), equations.time, System(model, model.vary).samples)
    return model if period is None else model.replace(forcing_period=Draft(model).text(period))


def _parts(model: Model) -> list[Expr]:
    equations = model.symbolic
    return [*equations.written_rates, *timings(equations), *(part for rule in equations.rules for part in rule.jump)]


def _repeats(model: Model) -> bool:
    return all(is_periodic(part, model.symbolic.time) for part in _parts(model))


def _wandering(model: Model) -> set[Expr]:
    """Return the states that may keep up with the time: clocks, and those that a recurring rule sets."""
    equations, states = model.symbolic, set(model.symbolic.inputs[: len(model.states)])
    states |= set(equations.delays.meanings if equations.delays else ())
    found = {
        x
        for x, rate in zip(equations.inputs, equations.written_rates)
        if rate != ZERO and not rate.free_symbols & states
    }
    for rule in equations.rules:
        moment = rule.guard if rule.guard is not None else rule.trigger
        if moment is None or moment.free_symbols & states:
            found |= {equations.symbols[name] for name in rule.source.jump}
    return found


def _cleared(plugins: Plugins, system: System, limit: Limit, late: Late) -> dict[Expr, Expr]:
    """Return the flags beside an input that are zero once all events are over: states that only those events set."""
    equations = system.equations
    timed = set().union(*(rate.free_symbols for rate in equations.rates if equations.time in rate.free_symbols))
    flags = [i for i, rate in enumerate(equations.rates) if rate == ZERO and equations.inputs[i] in timed]
    if not (flags and equations.rules and all(_is_over(rule, equations.time, limit, late) for rule in equations.rules)):
        return {}
    end = _end(system, lambda rate: rate, late, None) or 0.0
    ends = [_run(plugins, system, system.ranges @ [share, 1 - share], end, []) for share in _SHARES]
    return {equations.inputs[i]: ZERO for i in flags if not any(state[i] for state in ends)}


def _rewritten(model: Model, limit: Limit, late: Late) -> Draft:
    equations, draft = model.symbolic, Draft(model)

    def text(expression: Expr, place: str) -> str:
        try:
            return draft.text(limit(expression))
        except UnsettledError:
            remedy = "make the count of iterations a state" if model.kind == "map" else _REMEDY
            raise InputError(f"{place}: its use of the time t neither settles nor repeats; {remedy}") from None

    for name, rate in zip(model.states, equations.written_rates):
        if draft.mentions(model.equations[name], ["t"]):
            draft.entries["equations"][name] = text(rate, f"[equations] {name}")
    for number, (rule, entries) in enumerate(zip(equations.rules, draft.entries["impulses"]), 1):
        if _is_over(rule, equations.time, limit, late):
            entries["jump"] = {}
            continue
        for table, key, expression in _texts(rule, entries, model):
            if draft.mentions(table[key], ["t"]):
                table[key] = text(expression, f"[[impulses]] {number}") + " = 0" * (key == "when")
                if key == "when" and rule.condition is not None:
                    table[key] += f" and {text(indicator(rule.condition), f'[[impulses]] {number}')} > 0"
    restless = ["t"]
    for name in [key for key in model.definitions if "(" not in key and draft.mentions(key, ["t"])]:
        try:
            draft.entries["definitions"][name] = text(equations.scope.build(Source(name, name), delayed=True), name)
        except InputError:
            restless.append(name)
    if not (model.forcing_period and any(draft.mentions(each, ["t"]) for each in draft.entries["equations"].values())):
        draft.entries["forcing_period"] = None
    draft.remove(
        [*restless[1:], *(key.partition("(")[0] for key in model.definitions if "(" in key and _is_timed(model, key))]
    )
    return draft


def _is_timed(model: Model, heading: str) -> bool:
    return "t" in names_in(model.definitions[heading]) - names_in(heading)


def _texts(rule: Rule, entries: dict[str, Any], model: Model) -> Iterator[tuple[dict[str, str], str, Expr]]:
    """Yield each text of a rule, as its table and its key, with its expression."""
    own = {"when": rule.guard, "trigger": rule.trigger, "delay": rule.delay, "priority": rule.priority}
    yield from ((entries, key, expression) for key, expression in own.items() if key in entries)
    yield from ((entries["jump"], name, rule.jump[model.states.index(name)]) for name in entries["jump"])


def _is_over(rule: Rule, time: Expr, limit: Limit, late: Late) -> bool:
    """Tell whether a rule fires only for a limited time."""
    moment = rule.trigger if rule.guard is None else indicator(se.Lt(rule.guard, ZERO))
    if moment is None or not any(time in part.free_symbols for part in (moment, rule.condition) if part is not None):
        return False
    try:
        is_barred = rule.condition is not None and limit(indicator(rule.condition)) == ZERO
        is_over = is_barred or limit(moment).free_symbols <= late.values.keys()
    except UnsettledError:
        return False
    if is_over and rule.delay is not None:
        late.crossings += [difference.xreplace({time: time - rule.delay}) for difference in late.crossings]
    return bool(is_over)


def _period(draft: Draft, notes: list[str]) -> float | None:
    """Give the draft the period of its inputs, if it needs one, and return that."""
    model = draft.finished()
    if not model.symbolic.uses_time:
        return None
    system = System(model, model.vary)
    if model.forcing_period is None:
        period = common_period(_parts(model), model.symbolic.time, system.samples)
        if period is None or model.kind == "map":
            remedy = "make the count of iterations a state" if model.kind == "map" else _REMEDY
            raise InputError(f"the equations use the time t, and have no one forcing_period over the range; {remedy}")
        draft.entries["forcing_period"] = Draft(model).text(period)
        notes.append(f"the inputs repeat with the period {draft.entries['forcing_period']}")
    else:
        period = model.symbolic.forcing_period
    return value_of(period, system.samples[0])


def _end(system: System, limit: Limit, late: Late, period: float | None) -> float | None:
    """Return a time at which the inputs have reached their limits; None if they never differ from them."""
    rates = (rate.xreplace(late.cleared) for rate in system.equations.rates)
    gaps = [rate - limit(rate) for rate in rates if system.equations.time in rate.free_symbols]
    count, last, times = len(gaps), -1, np.union1d(_TIMES, _pulse_times(system, gaps))
    routine = system.compiled.of([*gaps, *late.crossings, ZERO]).linear()
    for values in system.samples:
        free = np.array([values[system.equations.inputs[slot]] for slot in system.slots])
        for state in (system.start_at(free), system.scatter(np.random.default_rng(0), 1, 0.3)[0]):
            table = routine(system.place(np.tile(state, (len(times), 1)), free, times))
            sizes, signs = np.nan_to_num(np.abs(table[:, :count]), posinf=0.0), table[:, count:] > 0
            differs = (sizes > _OVER * sizes.max(axis=0)).any(axis=1) | (signs != signs[-1]).any(axis=1)
            last = max(last, *np.flatnonzero(differs).tolist(), -1)
    if last < 0 and not late.crossings:
        return None
    end = float(times[min(last + 1, len(times) - 1)])
    return math.ceil(end / period) * period if period else end


def _pulse_times(system: System, gaps: list[Expr]) -> Array:
    """Return times that lie close enough together to show each smooth pulse that happens only once."""
    equations = system.equations
    arguments = steep_arguments(gaps, equations.time, equations.moving)
    if (routine := pacer(equations, [h for h in arguments if not is_periodic(h, equations.time)])) is None:
        return np.zeros(0)
    inputs = np.array([[0.0, *(values[p] for p in equations.inputs[system.n + 1 :])] for values in system.samples])
    times: list[Array] = []
    while inputs[:, 0].min() < _TIMES[-1] and len(times) < _MOST_PULSE_TIMES:
        inputs[:, 0] = np.minimum(inputs[:, 0] + longest_steps(routine, inputs), _TIMES[-1])
        times.append(inputs[:, 0].copy())
    return np.ravel(times)


def _left_behind(plugins: Plugins, system: System, draft: Draft, end: float, doubts: list[str]) -> dict[str, Any]:
    """Return the new start. The conserved totals in it follow a varied parameter, if they do so linearly."""
    model, own = system.model, system.inputs[list(system.slots)]
    middle = np.clip(own, *system.ranges.T)
    state = _run(plugins, system, middle, end, doubts)
    start: dict[str, Any] = dict(zip(model.states, state.tolist()))
    for free in (system.ranges @ [1 - share, share] for share in _INNER_SHARES if system.slots):
        sizes = np.abs(_run(plugins, system, free, end, [])) / max(np.abs(state).max(), system.scale.max())
        if sizes.max() > _FAR:
            name, place = model.states[sizes.argmax()], format_values(dict(zip(system.vary, free.tolist())))
            doubts.append(
                f"at {place} the inputs drive {name} far away, to a state that the diagram does not begin from"
            )
            break
    late = draft.finished().replace(start=start)
    laws = System(late, late.vary).laws
    for k, (name, (low, high)) in enumerate(system.vary.items() if len(laws.totals) else ()):
        values, gaps = low + (high - low) * _SHARES, []
        for value in values:
            free = np.where(np.arange(len(middle)) == k, value, middle)
            weights = laws.at(_values_in(late, dict(zip(system.vary, free)))).weights
            gaps.append(weights @ (_run(plugins, system, free, end, doubts) - state))
        slopes = (gaps[-1] - gaps[0]) / (high - low)
        slack = _AGREEMENT * (np.abs(laws.weights) @ np.abs(state) + np.abs(gaps).max(axis=0))
        if (np.abs(gaps - np.outer(values - middle[k], slopes)) > slack).any():
            doubts.append(
                f"the conserved totals that the inputs leave depend on {name}; they are those at {middle[k]:g}"
            )
            continue
        for pivot, slope in zip(
            laws.pivots[np.abs(slopes) * (high - low) > slack], slopes[np.abs(slopes) * (high - low) > slack]
        ):
            start[model.states[pivot]] = (
                f"{start[model.states[pivot]]} + ({float(slope)!r})*({name} - ({float(middle[k])!r}))"
            )
    return start


def _values_in(model: Model, changes: dict[str, float]) -> dict[Expr, float]:
    return parameter_values(model.replace(parameters=changes))


def _run(plugins: Plugins, whole: System, free: Array, end: float, doubts: list[str]) -> Array:
    """Return the state at the time `end`."""
    system = System(whole.model.replace(parameters=dict(zip(whole.vary, free.tolist()))))
    plugins.suited(system.model)
    runner = plugins.runner(system, tolerance=_TOLERANCE, hold=False)
    path, outcome, _ = runner.path(runner.start(system.inputs), end, _MOST_NUMBERS // system.n)
    if outcome in (Outcome.COMPLETED, Outcome.NO_RETURN):
        return np.asarray(np.clip(path.states[-1], system.lower, system.upper))
    if system.model.impulses or len(system.laws.totals):
        doubts.append(f"the run through the inputs ended as {outcome} at t = {path.times[-1]:g}, before they were over")
    return np.asarray(path.states[-1] if outcome is Outcome.STEP_LIMIT else system.guess)
