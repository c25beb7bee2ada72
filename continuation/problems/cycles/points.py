"""Special points of cycles: located again on finer meshes, then classified through the return map."""

from continuation.diagram.kinds import Kind
from continuation.diagram.solution import SpecialPoint
from continuation.follower.curve import PRECISE, Event
from continuation.follower.location import UnresolvedError
from continuation.follower.passage import relocate
from continuation.problems.base.classification import UNCERTAIN, classify
from continuation.problems.collocation.adaptation import moved
from continuation.problems.cycles.discretised import Collocated
from normal_forms.result import Criticality

# Halving the intervals divides the error by 256; a tenth of that is counted on.
_GAIN = 25
# The intervals are halved at most this often, since each halving doubles the cost.
_MOST_HALVINGS = 3
# The error of the parameter, in its unit, that is assumed on the branch's own mesh, in case no finer one converges.
_MESH_ERROR = 1e-6
# Halving stops at this error, in the same unit, which leaves about eight digits.
_ACCURATE = 5e-9
# A branch is vertical if the parameter's part of the unit tangent is below this; its sign then tells nothing.
_VERTICAL = 1e-9
# The relative error of the return map's derivatives: ten times the tolerance to which they are integrated.
_EXPANSION_ERROR = 1e-9
# A safety factor from the error of derivatives by differences, as of a Python function, to that of the point.
_FIELD_ERRORS = 100


def special_point(problem: Collocated, event: Event) -> SpecialPoint | None:
    """Do `Problem.classify`."""
    vertical = abs(event.origin.tangent[-1]) * event.sample.weights[-1] < _VERTICAL
    event = _refined(problem, event)
    kind, details = classify(problem, event, _EXPANSION_ERROR)
    if (
        vertical
        and kind == Kind.FOLD
        and (details.get("criticality") == Criticality.DEGENERATE or details["note"] == UNCERTAIN)
    ):
        return None  # Neither the parameter nor the normal form shows a turn.
    return problem.point(
        event.sample,
        kind,
        event.error + _FIELD_ERRORS * problem.system.field.accuracy / event.sample.weights[-1],
        **details,
    )


def _refined(problem: Collocated, event: Event) -> Event:
    """Halve the intervals until the point stands still; its last move tells its error."""
    unit = 1 / event.sample.weights[-1]
    event = event._replace(error=event.error + _MESH_ERROR * unit)
    for _ in range(0 if problem.system.whole.is_sketch else _MOST_HALVINGS):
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
        if shift < _ACCURATE * unit:
            break
    return event
