"""One attractor at fixed parameters, with its Lyapunov spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

from continuation.arrays import Array
from continuation.diagram.kinds import Behaviour
from continuation.diagram.solution import Solution, format_values
from continuation.display import table
from continuation.flows.trajectory import Trajectory
from continuation.models.model import Model

# A table shows this many exponents and the ranges of this many states, to stay narrow.
_MOST_SHOWN = 4


@dataclass(frozen=True, eq=False, repr=False)
class Attractor:
    """What runs end on.

    Attributes:
        model: the model, with its parameters at the attractor's values.
        kind: `equilibrium`, `periodic`, `quasi-periodic` or `chaotic`. A fixed point of a map is periodic.
        order: of a periodic one, its iterations, impulses, forcing periods or oscillations; otherwise None.
        solution: of the first two kinds, the converged solution; otherwise None.
        exponents: the Lyapunov spectrum, largest first, per unit of time or iteration. It leaves out the zeros of
            conserved totals. A delay equation or a large system has only its leading exponents.
        errors: their estimated errors; in chaos, standard errors.
        dimension: Kaplan and Yorke's; NaN if the exponents are too few to tell.
        rotation: of an invariant circle or a torus, from 0 to 1/2; otherwise None.
        absent: the species that die out on it.
        points: a sample of each state: along the motion of a free flow, and otherwise at its returns.
        trajectory: a stretch of the motion, without any transient.
    """

    model: Model
    kind: Behaviour
    order: int | None
    solution: Solution | None
    exponents: Array
    errors: Array
    dimension: float
    rotation: float | None
    absent: tuple[str, ...]
    points: dict[str, Array]
    trajectory: Trajectory

    @property
    def description(self) -> str:
        """What it is and where it lies, in words."""
        return described(self.kind, self.order, self.solution, self.points, self.absent)

    def __repr__(self) -> str:
        return f"<Attractor: {self.description}; exponents {_spectrum(self)}>"


def described(
    kind: Behaviour, order: int | None, solution: Solution | None, points: dict[str, Array], absent: Sequence[str]
) -> str:
    """Say in words what an attractor is."""
    spans = ", ".join(f"{x} from {v.min():.4g} to {v.max():.4g}" for x, v in points.items() if x not in absent)
    spans = ", ".join(spans.split(", ")[:3] + [f"{name} = 0" for name in absent[:_MOST_SHOWN]])
    if solution is None:
        what = {Behaviour.CHAOTIC: "chaos", Behaviour.PERIODIC: f"periodic motion of order {order}"}
        return f"{what.get(kind, f'{kind} motion')} with {spans}"
    if solution.record.stationary:
        return f"{solution.type} at {format_values(solution.state, _MOST_SHOWN)}"
    counted = f" of order {solution.order}" if solution.record.discrete or solution.order != 1 else ""
    period = f", period {solution.period:.6g}," if solution.period else ""
    if solution.record.continuous and solution.model.forcing_period is None:
        return f"{solution.type}{counted}{period} with {spans}"
    return f"{solution.type}{counted}{period} through {format_values(solution.state, _MOST_SHOWN)}"


def _spectrum(attractor: Attractor) -> str:
    shown = [with_error(*pair) for pair in zip(attractor.exponents[:_MOST_SHOWN], attractor.errors)]
    return ", ".join(shown + ["..."] * (len(attractor.exponents) > _MOST_SHOWN))


def with_error(value: float, error: float) -> str:
    """Write a number to the digits that its error leaves it, and at most six."""
    if not error > 1e-6 * abs(value) or not value or abs(value) == float("inf"):
        return f"{value + 0.0:.6g}"
    if error == float("inf"):
        return f"below {value:.2g}"
    places = -int(f"{error:.0e}".partition("e")[2])
    return f"{round(value, places) + 0.0:.{max(places, 0)}f} ± {round(error, places):.{max(places, 0)}f}"


def attractor_table(attractors: Sequence[Attractor]) -> list[str]:
    """Return the lines that list attractors."""
    header = ["", "Kind", "Order", "Exponents", "Dimension", "Rotation"]
    rows = [
        [
            str(number),
            each.kind,
            str(each.order or ""),
            _spectrum(each),
            f"{each.dimension:.3g}".replace("nan", "unknown"),
            "" if each.rotation is None else f"{each.rotation:.8g}",
        ]
        for number, each in enumerate(attractors, 1)
    ]
    return [*table(header, rows), "", *(f"{number}: {each.description}" for number, each in enumerate(attractors, 1))]
