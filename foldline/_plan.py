"""Which analyses a model gets, and in what order."""

from functools import partial

from continuation.compiled.system import System
from continuation.cycles import starts as cycle_starts
from continuation.diagram.kinds import BRANCHING, Kind
from continuation.equilibria import search
from continuation.equilibria.problem import DenseEquilibria
from continuation.explore.explorer import Explorer
from continuation.explore.start import Birth, crossing_branches, doubled_branch
from continuation.models.model import Model

DEFAULT_MAX_ORDER = 16


def births(max_order: int, *, cycles: bool = True) -> dict[str, Birth]:
    """Say which starts each kind of special point gives, in one parameter."""
    rules: dict[str, Birth] = dict.fromkeys(BRANCHING, crossing_branches)
    rules[Kind.PERIOD_DOUBLING] = partial(doubled_branch, max_order=max_order)
    if cycles:
        rules[Kind.HOPF] = cycle_starts.from_hopf
    return rules


def explore_slice(explorer: Explorer, model: Model, *, cycles: bool) -> None:
    """Add the diagram in the first varied parameter, with all others at the values in `model`."""
    name, span = next(iter(model.vary.items()))
    system, max_order = System(model, {name: span}, model.vary), model.max_order or DEFAULT_MAX_ORDER
    system.check_finite()
    for law in system.laws.describe(model.states):
        explorer.note(f"{law} is conserved, and is held at its value at the start")
    if system.is_autonomous:
        seeds = search.find_seeds(system)
        explorer.run(search.starts(DenseEquilibria(system), seeds, explorer.branches), births(max_order, cycles=False))
    if cycles and system.n - len(system.laws.totals) > system.is_autonomous:
        explorer.run(cycle_starts.from_simulation(system, explorer.branches, max_order), births(max_order))
