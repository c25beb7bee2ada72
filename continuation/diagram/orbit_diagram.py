"""The orbit diagram: attractors as plain simulation shows them, across the range of a parameter."""

from dataclasses import dataclass

from continuation.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram:
    """One row for each run, by rising value. A run that reached no attractor, or stopped having impulses, is NaN.

    Attributes:
        values: the first varied parameter. Attractors that coexist have a row each.
        state: for each state, the last iterates of each run; of a flow, its local maxima or, with forcing, its values
            at whole periods.
        lyapunov: the largest Lyapunov exponent of each run, per iteration, impulse or unit of time. The zero that a
            shift along a flow has is left out, so that a stable cycle has a negative one.
        on_section: with timed rules, which of those iterates lie on the stroboscopic section; otherwise None.
        fates: where each run goes, in a word; empty in a file of format version 1.
        final: the last states of each run and then its time, from which it can go on; None before format version 3.
    """

    values: Array
    state: dict[str, Array]
    lyapunov: Array
    on_section: Array | None = None
    fates: tuple[str, ...] = ()
    final: Array | None = None

    def __repr__(self) -> str:
        return f"<OrbitDiagram: {len(self.values)} runs, {int((self.lyapunov > 0).sum())} with a positive exponent>"
