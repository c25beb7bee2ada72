"""The words for what attracts in a region, whether a branch shows it or a run."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import ATTRACTS, Ends, Fate
from continuation.attractors.sampling import orders_of
from continuation.compiled.system import System
from continuation.diagram.attraction import WORDS
from continuation.diagram.solution import Solution
from continuation.explorer.audit.known import ZERO
from continuation.flows.runner import Runner

# A label names up to this many species; of more, those that are absent.
_MOST_NAMED = 4
# The words for a solution at rest, for a continuous periodic one, and for one that jumps.
_REST, _CYCLE, _ORBIT = "equilibrium", "cycle", "orbit"
#: The words for runs that reach no attractor.
LOST_WORDS = {Fate.UNBOUNDED: "unbounded growth", Fate.LEAVES: "runs leave the domain", Fate.COLLAPSES: "collapse"}


class Sort(NamedTuple):
    """A sort of attractor: `what` it is, the `order` of a periodic one, and the `species` on it, in words."""

    what: str
    order: int = 0
    species: str = ""

    @property
    def has_branch(self) -> bool:
        """Whether it is a solution that can be followed."""
        return self.what == _REST or self.order > 0

    @property
    def is_lost(self) -> bool:
        """Whether it stands for runs that reach no attractor."""
        return self.what in LOST_WORDS.values()

    def is_among(self, others: Iterable["Sort"], *, has_clock: bool) -> bool:
        """Tell whether a run of this sort may be on one of `others`.

        Without a clock, a cycle's order is a count of its peaks in a run, but of its doublings on a branch.
        """
        is_free = self.what == _CYCLE and not has_clock
        return any(
            each.species == self.species and (each.what == _CYCLE if is_free else each.order == self.order)
            for each in others
            if self.has_branch
        )


def label(sorts: Iterable[Sort]) -> str:
    """Say which attractors there are, as in `2 cycles (x, y) + equilibrium (x only)`."""
    words = []
    for (what, order, species), count in sorted(Counter(sorts).items()):
        if order > 1 or what == _ORBIT:
            what = f"{count} \N{MULTIPLICATION SIGN} " * (count > 1) + f"{what} of order {order}"
        elif count > 1:
            what = f"{count} equilibrium states" if what == _REST else f"{count} {what}s"
        words.append(f"{what} ({species})" if species else str(what))
    return " + ".join(words)


def _word(*, is_rest: bool, is_discrete: bool) -> str:
    return _REST if is_rest else _ORBIT if is_discrete else _CYCLE


def sort_of_solution(system: System, solution: Solution) -> Sort:
    """Return the sort of a stable solution."""
    sizes = np.abs(solution.record.extremes).max(axis=0)
    return Sort(
        _word(is_rest=solution.record.stationary, is_discrete=solution.record.discrete),
        solution.order or 0,
        _species(system, sizes, sizes == 0),
    )


def sorts_of_runs(runner: Runner, ends: Ends, max_order: int) -> list[Sort | None]:
    """Return the sort of what each run has reached; None if it is unsettled, or on something that does not attract."""
    orders, rows, sorts = ends.orders.copy(), np.flatnonzero(ends.have(Fate.PERIODIC)), list[Sort | None]()
    orders[rows] = orders_of(runner, ends[rows])
    columns = (ends.fates.tolist(), orders.tolist(), ends.runs.are_discrete, ends.magnitudes, ends.absent)
    for is_kept, fate, order, is_discrete, sizes, absent in zip(ends.stabilities == ATTRACTS, *columns):
        species = _species(runner.system, sizes, absent)
        if fate in LOST_WORDS:
            sorts.append(Sort(LOST_WORDS[fate]))
        elif fate == Fate.UNSETTLED or not is_kept:
            sorts.append(None)
        elif fate == Fate.RESTS:
            sorts.append(Sort(_REST, 0, species))
        elif fate == Fate.PERIODIC and order <= max(max_order, runner.shortest):
            sorts.append(Sort(_word(is_rest=False, is_discrete=is_discrete), order, species))
        else:
            sorts.append(Sort(WORDS[Fate.LONG if fate == Fate.PERIODIC else fate], 0, species))
    return sorts


def _species(system: System, sizes: Array, has_died: Array) -> str:
    """Say which species are present. A state that others feed counts as one if it is bounded by zero."""
    is_species = system.rare | (system.lower == 0)
    if not (system.rare & (system.lower == 0)).any():
        return ""
    is_absent = is_species & np.where(system.rare, has_died, sizes < ZERO * system.scale)
    present, absent = (_names(system.model.states, where) for where in (is_species & ~is_absent, is_absent))
    if len(present) > _MOST_NAMED:
        return f"without {', '.join(absent[:_MOST_NAMED])}{', ...' * (len(absent) > _MOST_NAMED)}" if absent else "all"
    return ", ".join(present) + " only" * bool(absent) if present else "extinction"


def _names(states: Sequence[str], where: Array) -> list[str]:
    return [states[i] for i in np.flatnonzero(where).tolist()]
