"""One whole run: each plug-in's search along the first parameter, then the curves in the plane of two."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict

import numpy as np

from continuation.budget import Budget, OutOfTimeError, current, unlimited
from continuation.compiled.system import System
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError
from continuation.explorer.audit.audit import Audit
from continuation.explorer.explorer import Explorer
from continuation.explorer.plane.plane import Plane
from continuation.explorer.progress import Progress
from continuation.explorer.reduction.prepare import prepared
from continuation.explorer.warming import second_core
from continuation.models import entries
from continuation.models.model import Model, changed, guarded
from continuation.problems.base.plugin import DEFAULT_MAX_ORDER, Plugin, Search
from continuation.problems.base.plugins import Plugins
from continuation.problems.base.start import Birth, Doubt, Start
from continuation.storage.atomic import PathLike

# The limits of `max_step`: below, a branch would have millions of points; above, its steps would span the diagram.
_STEPS = (1e-6, 0.2)
#: Chaos holds infinitely many branches. This much work takes some 40 seconds; the clock stops a slower machine.
MOST_WORK, MOST_SECONDS = 4e7, 54.0
# In a plane, the model's own slice gets this share before the curves have their turn.
_SLICE_SHARE = 0.35
# What is done afterwards gets this share of the default work.
_AFTERWARDS_SHARE = 0.5


class Options(TypedDict, total=False):
    """The keyword arguments of `explore`, which `foldline.explore` describes."""

    parameters: Mapping[str, Any] | None
    cycles: bool
    max_order: int | None
    max_step: float | None
    max_seconds: float | None
    path: PathLike | None
    resume: bool
    progress: bool | None
    at_time: float | None


def explore_with(
    plugins: Plugins,
    model: Model,
    vary: Mapping[str, Any] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    cycles: bool = True,
    max_order: int | None = None,
    max_step: float | None = None,
    max_seconds: float | None = None,
    path: PathLike | None = None,
    resume: bool = False,
    progress: bool | None = None,
    at_time: float | None = None,
    afterwards: Callable[[Explorer], None] | None = None,
    watch: Callable[[Explorer, Callable[[], str]], None] | None = None,
) -> Diagram:
    """Find every branch and special point that `plugins` know of. `afterwards` may add more, with a budget of its
    own. `watch` takes the place of the line of progress.
    """
    model = with_range(changed(model, parameters, vary=vary, max_order=max_order))
    settings = {"cycles": bool(cycles), "max_step": checked_step(max_step)}
    if resume and path is None:
        raise InputError("resume: give the path of the earlier run too")
    seconds = None if max_seconds is None else entries.positive(max_seconds, "max_seconds")
    budget = Budget(MOST_WORK, MOST_SECONDS) if seconds is None else Budget(MOST_WORK, seconds, is_lifted=True)
    with guarded(model), second_core(plugins.rehearsal), Progress(progress) as report, budget.in_force():
        model, doubts = prepared(
            plugins, _within_range(model), None if at_time is None else entries.number(at_time, "at_time")
        )
        explorer = Explorer(plugins, model, watch or report)
        explorer.notes += model.notes
        for doubt in doubts:
            explorer.warn(doubt)
        explorer.max_step = checked_step(max_step)
        checkpoint = None
        if path is not None:
            from continuation.explorer.checkpoint import Checkpoint

            with unlimited():
                checkpoint = Checkpoint(path, explorer, settings, resume=resume)
            explorer.on_branch = checkpoint.keep
        interrupt = _run(explorer, partial(_explore_model, cycles=cycles))
        if afterwards is not None and interrupt is None:
            with Budget(_AFTERWARDS_SHARE * MOST_WORK, MOST_SECONDS).in_force():
                interrupt = _run(explorer, afterwards)
    diagram = replace(explorer.diagram(), settings=settings)
    if checkpoint is not None:
        checkpoint.finish(diagram, interrupted=interrupt is not None)
    if interrupt is not None:
        raise interrupt
    return diagram


def with_range(model: Model) -> Model:
    """Return the model, or raise `InputError` if it has no parameter to vary."""
    if not model.vary:
        name = next(iter(model.parameters), "NAME")
        raise InputError(
            f"no parameter to vary: give --vary {name}=LO:HI, or vary={{'{name}': (LO, HI)}} in Python, or put "
            f"vary = {{ {name} = [LO, HI] }} under [explore] in the model file"
        )
    return model


def checked_step(max_step: float | None) -> float | None:
    """Read the option `max_step`."""
    if max_step is not None and not _STEPS[0] <= (max_step := entries.number(max_step, "max_step")) <= _STEPS[1]:
        raise InputError(f"max_step: expected a fraction of the diagram's size from 1e-6 to 0.2, not {max_step:g}")
    return max_step


def _within_range(model: Model) -> Model:
    for name, (low, high) in list(model.vary.items())[1:]:
        if not low <= model.parameters[name] <= high:
            note = f"the model's value of {name} is outside its range, so the slice is taken at the middle"
            return model.replace(parameters={name: (low + high) / 2}, notes=[*model.notes, note])
    return model


def _run(explorer: Explorer, work: Callable[[Explorer], None]) -> BaseException | None:
    """Explore until the end or a limit. An interrupt is returned, so that the work can be saved before it is raised."""
    try:
        work(explorer)
    except OutOfTimeError:
        explorer.warn(_why_stopped(current()))
    except np.linalg.LinAlgError:
        explorer.warn("stopped at a singular linear system in a search for starts; give a [start], or narrow the range")
    except (KeyboardInterrupt, SystemError) as error:
        # Numba wraps an interrupt that arrives while a kernel is returning.
        if not isinstance(interrupt := error.__cause__ or error, KeyboardInterrupt):
            raise
        explorer.warn("interrupted; resume the run to go on")
        return interrupt
    else:
        runs = explorer.orbit_diagram
        is_told = runs is not None and (np.isfinite(runs.lyapunov).any() or (runs.fates and explorer.model.start))
        if not explorer.branches and not is_told:
            explorer.warn("no solution was found in the domain; if one exists, give a [start] near it")
    return None


def _why_stopped(budget: Budget) -> str:
    """Say whether the work or the clock ran out, and how to get further."""
    if budget.is_lifted:
        return f"stopped at the time limit of {budget.seconds:g} s; raise max_seconds, or resume the run to go on"
    limit = "of work" if budget.left < 0 else f"of {budget.seconds:g} s on the clock"
    return f"stopped at the default limit {limit}; lower max_order, narrow the range, or give max_seconds to lift it"


def _explore_model(explorer: Explorer, *, cycles: bool) -> None:
    model = explorer.model
    plugins = [plugin for plugin in explorer.plugins.suited(model) if cycles or not plugin.record.continuous]
    name = next(iter(model.vary))
    if len(model.vary) == 1:
        audit = _explore_slice(plugins, explorer, name)
        explorer.finish()
        if audit and audit.review():
            explorer.orbit_diagram = audit.orbit_diagram()
        return None
    # The curves of equilibria cost next to nothing, so they come before any cycle.
    cheap = [plugin for plugin in plugins if plugin.record.stationary and not model.symbolic.uses_time]
    for chosen in [cheap] * (0 < len(cheap) < len(plugins) and model.forcing_period is None) + [plugins]:
        with current().portion(_SLICE_SHARE, is_needed=True) as portion:
            _explore_slice(chosen, explorer, name)
            explorer.catch_up()
        if portion.is_spent:
            explorer.warn(f"stopped at the share of the work that the slice along {name} may have; raise max_seconds")
        Plane(explorer, chosen, partial(_explore_slice, chosen)).explore(is_last=chosen is plugins)
    return explorer.finish()


def _explore_slice(plugins: Sequence[Plugin], explorer: Explorer, name: str) -> Audit | None:
    """Add the diagram in `name`, with the other parameters as in the explorer's model. Return its audit, if any."""
    model = explorer.model
    system = System(model, {name: model.vary[name]}, model.vary)
    system.check_finite()
    for plugin in plugins:
        plugin.check(system)
    for law in system.laws.describe(system.equations):
        sure = "is" if system.equations.external is None else "seems, from samples of the function, to be"
        explorer.note(f"{law} {sure} conserved, and is held at its value at the start")
    sought = [plugin for plugin in plugins if plugin.is_sought(system)]
    if not sought and not system.is_autonomous and len(plugins) < len(explorer.plugins.suited(model)):
        raise InputError("a forced model has cycles but no equilibria, so cycles cannot be turned off")
    max_order = model.max_order or DEFAULT_MAX_ORDER[len(model.vary)]
    for each in filter(None, (system.spent, system)):
        each.is_sketch = explorer.is_sketch
        search = Search(
            each, max_order, explorer.branches, explorer.note, explorer.tick, explorer.plugins.runner, sought
        )
        audit = _search(explorer, search, [plugin for plugin in sought if plugin.is_sought(each)])
    return audit


def _search(explorer: Explorer, search: Search, plugins: Sequence[Plugin]) -> Audit | None:
    """Follow the starts of each plug-in in turn, and then what the audit has found of the sorts so far."""
    audit = Audit(search) if any(plugin.is_periodic for plugin in plugins) else None
    births: dict[str, Birth] = {}
    try:
        # A sort is born only once its turn has come, so all the cheaper sorts before it are complete by then.
        for count, plugin in enumerate(plugins, 1):
            births |= plugin.births(search.max_order)
            audited: Iterable[Start | Doubt] = ()
            if audit and (plugin.is_periodic or count == len(plugins)):
                audit.begin()
                audited = audit.starts(plugins[:count])
            explorer.run(itertools.chain(plugin.starts(search), audited), births)
            explorer.search_later(plugin.details(search), births)
    finally:
        if audit and not search.system.absent.any():
            explorer.orbit_diagram = audit.orbit_diagram()
    return audit
