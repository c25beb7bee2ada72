"""Which analyses a model gets, and in what order."""

from functools import partial

import numpy as np

from continuation.compiled.system import LARGEST_DENSE, System
from continuation.curves.exploration import Plane
from continuation.cycles import starts as cycle_starts
from continuation.diagram.kinds import BRANCHING, Kind
from continuation.equilibria import search, sparse
from continuation.equilibria.problem import DenseEquilibria
from continuation.errors import InputError
from continuation.explore.explorer import Explorer
from continuation.explore.problems import OWN_PROBLEMS, PROBLEMS
from continuation.explore.start import Birth, crossing_branches, doubled_branch
from continuation.models.model import Model
from continuation.orbits import attractors
from continuation.orbits import search as orbit_search
from continuation.orbits.dynamics import Dynamics
from continuation.orbits.maps import MapDynamics
from foldline import _custom
from impulsive.exploration import quiet_starts
from impulsive.orbits import ImpulsiveOrbits
from impulsive.return_map import ReturnMap

# By the number of varied parameters.
DEFAULT_MAX_ORDER = {1: 16, 2: 4}

PROBLEMS["impulsive"] = ImpulsiveOrbits.of


def births(max_order: int, *, cycles: bool = True) -> dict[str, Birth]:
    """Say which starts each kind of special point gives, in one parameter."""
    rules: dict[str, Birth] = dict.fromkeys(BRANCHING, crossing_branches)
    rules[Kind.PERIOD_DOUBLING] = partial(doubled_branch, max_order=max_order)
    if cycles:
        rules[Kind.HOPF] = cycle_starts.from_hopf
    return rules


def dynamics_of(system: System) -> Dynamics:
    """Return the map of a map, or the return map of an impulsive model."""
    return ReturnMap(system) if system.model.impulses else MapDynamics(system)


def explore_model(explorer: Explorer, *, cycles: bool) -> None:
    """Fill an explorer with the whole diagram of its model."""
    model = explorer.model
    if len(model.vary) == 2 and model._equations in OWN_PROBLEMS:
        raise InputError("vary: a Problem is followed in one parameter; make the second one an unknown")
    if len(model.vary) == 2 and len(model.states) > LARGEST_DENSE:
        raise InputError(
            f"vary: two parameters can be varied for up to {LARGEST_DENSE} states; sweep the second instead"
        )
    explore_slice(explorer, model, next(iter(model.vary)), cycles=cycles)
    if len(model.vary) == 2:
        Plane(explorer, partial(explore_slice, cycles=cycles), cycles=cycles).explore()


def explore_slice(explorer: Explorer, model: Model, name: str, *, cycles: bool) -> None:
    """Add the diagram in the parameter `name`, with all others at the values in `model`."""
    system, max_order = (
        System(model, {name: model.vary[name]}, model.vary),
        model.max_order or DEFAULT_MAX_ORDER[len(model.vary)],
    )
    system.check_finite()
    if system.equations in OWN_PROBLEMS:
        return explorer.run(_custom.starts(system), dict.fromkeys(BRANCHING, crossing_branches))
    check_periodic(system)
    for law in system.laws.describe(model.states):
        explorer.note(f"{law} is conserved, and is held at its value at the start")
    if not system.is_flow:
        return _explore_orbits(explorer, dynamics_of(system), max_order)
    if system.is_large and system.is_autonomous:
        explorer.note(
            f"with more than {LARGEST_DENSE} states, equilibria are sought only from [start] and a few multiples "
            "of it, and cycles are not followed"
        )
        return explorer.run(sparse.starts(system), births(max_order, cycles=False))
    if system.is_autonomous:
        seeds = search.find_seeds(system)
        explorer.run(search.starts(DenseEquilibria(system), seeds, explorer.branches), births(max_order, cycles=False))
    elif not cycles:
        raise InputError("a forced model has cycles but no equilibria, so cycles cannot be turned off")
    if cycles and system.n - len(system.laws.totals) > system.is_autonomous:
        explorer.run(cycle_starts.from_simulation(system, explorer.branches, max_order), births(max_order))
    return None


def _explore_orbits(explorer: Explorer, dynamics: Dynamics, max_order: int) -> None:
    attractors.calibrate(dynamics)
    found = attractors.find_attractors(
        dynamics, max_order, explorer.tick, 800 if len(dynamics.system.shown) == 1 else 200
    )
    explorer.orbit_diagram = explorer.orbit_diagram or found.diagram(dynamics.system.model.states)
    seeds = orbit_search.find_seeds(dynamics, found, max_order)
    explorer.run(orbit_search.starts(dynamics, seeds, explorer.branches), births(max_order))
    if isinstance(dynamics, ReturnMap):
        explorer.run(quiet_starts(dynamics), births(max_order))
        if lost := int(np.isnan(found.lyapunov).sum()):
            explorer.note(
                f"{lost} of {len(found.lyapunov)} trial runs stopped having impulses or left the domain; "
                "equilibria and cycles of the flow alone are found by exploring the model without its impulses"
            )


def check_periodic(system: System) -> None:
    """Refuse a model that depends on time in a way that does not repeat with its stated period."""
    model, equations = system.model, system.equations
    if system.is_autonomous:
        return
    free = system.ranges @ [0.382, 0.618]
    if model.impulses and (impulses := ReturnMap(system).impulses).clocked:
        period = float(impulses.clock(free))
    elif equations.forcing_period is not None:
        ends = system.place(np.tile(system.guess, (3, 1)), np.vstack([system.ranges.T, free]))
        periods = system.forcing_period(ends)
        if not ((periods > 0) & (periods < np.inf)).all():
            raise InputError("forcing_period: must be positive and finite over the whole range, its ends included")
        period = periods[-1]
    else:
        remedy = (
            "make the count of iterations a state"
            if model.kind == "map"
            else 'state its period, as forcing_period = "..."'
        )
        raise InputError(f"the equations use the time t; to explore them, {remedy}")
    times = period * (0.618034 * np.arange(1, 9) % 1)
    states = system.scatter(np.random.default_rng(0), len(times), 0.5)
    now, later = (equations.field.linear()(system.place(states, free, times + shift)) for shift in (0.0, period))
    if (differing := np.abs(now - later) > 1e-6 * np.fmax.reduce(np.abs(now), axis=0)).any():
        state = model.states[int(np.argmax(differing.any(axis=0)))]
        raise InputError(f"[equations] {state}: does not repeat after the time {period:.8g}; check forcing_period")
