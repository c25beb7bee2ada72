"""The diagram: every branch and special point of one run, and what may be missing from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, Protocol

from continuation.arrays import Array
from continuation.diagram.attractor import Attractor
from continuation.diagram.branch import Branch
from continuation.diagram.cascades import Cascade, find_cascades
from continuation.diagram.kinds import Kind, On
from continuation.diagram.markup import diagram_html
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.record import Record
from continuation.diagram.regions import Region
from continuation.diagram.solution import Solution, SpecialPoint
from continuation.diagram.survey import Survey
from continuation.diagram.text import describe
from continuation.errors import InputError, suggestion
from continuation.models.entries import Interval
from continuation.models.model import Model, guarded

if TYPE_CHECKING:
    import networkx

VERSION = metadata.version("foldline")


class Tools(Protocol):
    """What a diagram needs from the layers above it. Whoever makes or reads the diagram hands it these."""

    def record_type(self, on: str, model: Model) -> type[Record]:
        """Return the class that holds this model's solutions of one sort."""

    def solutions_at(self, diagram: "Diagram", parameters: Mapping[str, object]) -> list[Solution]:
        """Converge every branch at one parameter value."""

    def attractors_at(self, diagram: "Diagram", parameters: Mapping[str, object]) -> list[Attractor]:
        """Find the attractors at some values of the varied parameters."""

    def picture(self, diagram: "Diagram") -> bytes | None:
        """Draw the diagram as a PNG image, if anything here can draw."""


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """The result of `explore`. `diagram["H1"]` is a special point and `diagram["E1"]` a branch.

    Attributes:
        model: the model as it was run, with the ranges in `model.vary`.
        branches: in the order in which they were found.
        warnings: each place where the diagram is known to be incomplete.
        notes: choices that were made for the user, such as the value at which a conserved total is held.
        settings: the options of the run.
        version: the version of Foldline that computed it.
        orbit_diagram: the attractors as simulation shows them; None if there are only equilibria.
        survey: in two parameters, what is stable at sample points of the plane.
        regions: in two parameters, the parts of the plane that have the same attractors.
        sampled_boundaries: the edges of regions that are no curves, such as the onset of chaos, as rows of both
            parameters. They are known from runs, to about a hundredth of the plane.
    """

    model: Model
    branches: tuple[Branch, ...]
    _points: tuple[SpecialPoint, ...]
    _tools: Tools
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    version: str = VERSION
    orbit_diagram: OrbitDiagram | None = None
    survey: Survey | None = None
    regions: tuple[Region, ...] = ()
    sampled_boundaries: tuple[Array, ...] = ()

    @property
    def vary(self) -> dict[str, Interval]:
        """The varied parameters and their ranges."""
        return dict(self.model.vary)

    @property
    def complete(self) -> bool:
        """Whether nothing is known to be missing. No search can prove that it found every branch."""
        return not self.warnings

    def points(self, kind: str | None = None, *, on: str | None = None) -> list[SpecialPoint]:
        """Return the special points; only those of one `kind`, or `on` one sort of solution, if these are given."""
        for what, word, known in (
            ("kind of point", kind, [*Kind, *(point.kind for point in self._points)]),
            ("sort of solution", on, [*On, *(point.on for point in self._points)]),
        ):
            if word is not None and word not in known:
                raise InputError(f"unknown {what} '{word}'{suggestion(word, dict.fromkeys(known))}")
        return [point for point in self._points if kind in (None, point.kind) and on in (None, point.on)]

    def at(self, /, **parameters: float) -> list[Solution]:
        """Return every solution of the diagram at one value of its parameter, converged: `diagram.at(q=2.75)`."""
        with guarded(self.model):
            return self._tools.solutions_at(self, parameters)

    def attractors(self, /, **parameters: float) -> list[Attractor]:
        """Return the attractors at some values of the varied parameters, as `foldline.attractors` does.

        What the diagram holds there is among them. A parameter that is not given has the model's value.
        """
        with guarded(self.model):
            return self._tools.attractors_at(self, parameters)

    def cascades(self) -> list[Cascade]:
        """Return each chain of period doublings, with its Feigenbaum ratios and its accumulation point."""
        return find_cascades(self.branches)

    @cached_property
    def graph(self) -> "networkx.MultiGraph":
        """Special points and branch ends as nodes, and the segments between them as edges."""
        from continuation.diagram.graph import build_graph

        return build_graph(self.branches, self._points)

    def __getitem__(self, label: str) -> Any:
        items: dict[str, Any] = {point.label: point for point in self._points}
        items |= {branch.label: branch for branch in self.branches}
        if label not in items:
            raise InputError(f"the diagram has nothing labelled '{label}'{suggestion(str(label), items)}")
        return items[label]

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self.vary.items())
        state = "" if self.complete else "; incomplete"
        counts = f"{len(self.branches)} branches, {len(self._points)} special points"
        return f"<Diagram {self.model.name!r}, {ranges}: {counts}{state}>"

    def _repr_html_(self) -> str:
        return diagram_html(self, self._tools.picture(self))

    def __str__(self) -> str:

        return describe(self)
