"""Special points of cycles: located again on finer meshes, then classified through the return map."""

from typing import TYPE_CHECKING

from continuation.arrays import Array
from continuation.cycles.adaptation import moved
from continuation.cycles.mesh import UNIT
from continuation.cycles.return_map import return_map
from continuation.diagram.kinds import Criticality, Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follow.classification import Critical, classify, displaced
from continuation.follow.location import UnresolvedError
from continuation.follow.passage import relocate
from continuation.follow.problem import PRECISE, Event
from normal_forms.expansion import Expansion

if TYPE_CHECKING:
    from continuation.cycles.problem import Cycles

# Halving the intervals divides the error by 256; a tenth of that is counted on.
_GAIN = 25


def identify(problem: "Cycles", event: Event) -> SpecialPoint | None:
    """Do `Problem.identify`."""
    vertical = abs(event.origin.tangent[-1]) * event.sample.weights[-1] < 1e-9
    event = _refined(problem, event)
    mesh, units = event.sample.frame, event.sample.data.summary[UNIT]

    def expansion(u: Array) -> Expansion:
        return return_map(problem.collocation, mesh, mesh.to_states(problem.profile(u)), u[-problem.free - 1 :], units)

    def critical(value: complex) -> Critical:
        return Critical(
            expansion(event.sample.u), expansion(displaced(event, max(1e-9, problem.system.field.accuracy**0.5))), value
        )

    kind, details = classify(event, critical, flow=False)
    if vertical and kind == Kind.FOLD and details.get("criticality") == Criticality.DEGENERATE:
        return None  # Neither the parameter nor the normal form shows a turn.
    return problem.point(
        event.sample, kind, event.error + 100 * problem.system.field.accuracy / event.sample.weights[-1], **details
    )


def _refined(problem: "Cycles", event: Event) -> Event:
    """Halve the intervals until the point stands still; its last move tells its error."""
    unit = 1 / event.sample.weights[-1]
    event = event._replace(error=event.error + 1e-6 * unit)
    for _ in range(3):
        source = event.origin if event.branching else event.sample
        origin = moved(problem, source, source.frame.split(2), problem, PRECISE)
        try:
            finer = None if origin is None else relocate(problem, event, origin)
        except UnresolvedError:
            finer = None
        if finer is None:
            break
        shift = abs(finer.sample.u[-1] - event.sample.u[-1]) / _GAIN
        slide = abs(problem.period(finer.sample) / problem.period(event.sample) - 1) / _GAIN
        event = finer._replace(error=finer.error + shift, uncertainty=finer.uncertainty + shift / unit + slide)
        if shift < 5e-9 * unit:
            break
    return event
