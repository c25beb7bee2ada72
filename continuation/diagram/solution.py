"""One solution at one value of the parameters, and a special point, which is a solution with a meaning."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.diagram.kinds import On, Stability
from continuation.models.model import Model

# What is known of a solution, by name; docs/file-format.md lists the entries.
Record = Mapping[str, Any]


@dataclass(frozen=True)
class Family:
    """What the solutions of one branch share.

    `free` names the parameters that change along the branch, and `shown` those that the diagram varies. On a
    two-parameter curve, `condition` is the kind of special point that is followed. `scale` holds the typical size of
    each state, as the run that found the solutions judged it.
    """

    on: str
    model: Model
    free: tuple[str, ...]
    shown: tuple[str, ...]
    order: int | None = None
    condition: str | None = None
    scale: Array | None = field(default=None, compare=False)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that the diagram varies but this family does not."""
        return {name: self.model.parameters[name] for name in self.shown if name not in self.free}

    def parameters(self, values: Array) -> dict[str, Any]:
        """Name the last axis of `values`, and add the fixed parameters in the same shape."""
        named = {name: np.full(values.shape[:-1], value) for name, value in self.fixed.items()}
        named.update(zip(self.free, np.moveaxis(values, -1, 0)))
        return {name: named[name] for name in self.shown}


def format_values(values: Mapping[str, float], most: int = 6) -> str:
    """Write `name=value` pairs, cut short if there are many."""
    shown = [f"{name}={value:.7g}" for name, value in list(values.items())[:most]]
    return ", ".join(shown + ["..."] * (len(values) > most))


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An equilibrium, a cycle of a flow, or a periodic orbit of a map or an impulsive model."""

    _family: Family
    _record: Record

    @property
    def on(self) -> str:
        """`equilibrium`, `cycle` or `orbit`."""
        return self._family.on

    @property
    def model(self) -> Model:
        """The model, with its parameters at this solution's values."""
        return self._family.model.replace(parameters=self.parameters)

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the varied parameters."""
        return {name: float(value) for name, value in self._family.parameters(self._record["parameters"]).items()}

    @property
    def state(self) -> dict[str, float]:
        """The equilibrium, or one point of the cycle or orbit (just after an impulse)."""
        return self._named("state")

    @property
    def minimum(self) -> dict[str, float]:
        """The least value of each state (over the points just after the impulses, for an impulsive orbit)."""
        return self._named("minimum")

    @property
    def maximum(self) -> dict[str, float]:
        """The greatest value of each state, as for `minimum`."""
        return self._named("maximum")

    @property
    def period(self) -> float | None:
        """The period in time; None for an equilibrium or an orbit of a map."""
        return float(self._record["period"]) if "period" in self._record else None

    @property
    def order(self) -> int | None:
        """The number of impulses or iterations in an orbit; for a cycle, the multiple of the first period."""
        return self._family.order

    @property
    def times(self) -> Array:
        """The times of `profile`: the nodes of a cycle's mesh, or the impulses or iterations of an orbit."""
        return np.asarray(self._record.get("times", [0.0]))

    @property
    def profile(self) -> dict[str, Array]:
        """Each state at `times`."""
        return dict(zip(self._family.model.states, np.atleast_2d(self._record.get("profile", self._record["state"])).T))

    @property
    def before(self) -> dict[str, Array] | None:
        """Each state just before the impulses at `times`; None unless the model is impulsive."""
        return dict(zip(self._family.model.states, self._record["before"].T)) if "before" in self._record else None

    @property
    def rules(self) -> Array | None:
        """The index in `model.impulses` of each impulse at `times`; -1 for a forced orbit that has none."""
        return self._record.get("rules")

    @property
    def eigenvalues(self) -> Array | None:
        """An equilibrium's eigenvalues, by falling real part, without the zeros of conserved totals.

        For a large system these are the few that decide stability.
        """
        spectrum = self._record["spectrum"]
        return spectrum[np.isfinite(spectrum)] if self.on == On.EQUILIBRIUM else None

    @property
    def multipliers(self) -> Array | None:
        """The multipliers of a cycle or an orbit, by falling modulus, without the trivial one."""
        return None if self.on == On.EQUILIBRIUM else self._record["spectrum"]

    @property
    def accuracy(self) -> float:
        """The estimated error of the spectrum: absolute for eigenvalues, relative for multipliers."""
        return float(self._record["accuracy"])

    @property
    def stability(self) -> Stability:
        """`stable`, `unstable` or `undetermined`."""
        return Stability.of(self._record["unstable"], self._record["critical"])

    @property
    def type(self) -> str:
        """A description such as `stable focus`, `saddle`, `saddle-node` or `unstable cycle`."""
        if self.on != On.EQUILIBRIUM:
            return f"{self.stability} {self.on}"
        if "type" in self._record:
            return str(self._record["type"])
        values = self._record["spectrum"]
        # Rounding splits a double real eigenvalue by the square root of the error.
        turning = np.abs(values.imag) > np.sqrt(self.accuracy * np.abs(values))
        if self._record["critical"]:
            on_axis = np.abs(values.real) <= self.accuracy
            return "centre or weak focus" if turning[on_axis].all() else "non-hyperbolic"
        if 0 < self._record["unstable"] < len(values):
            return "saddle-focus" if turning.any() else "saddle"
        return f"{self.stability} {'focus' if turning.any() else 'node'}"

    def _named(self, entry: str) -> dict[str, float]:
        return dict(zip(self._family.model.states, self._record.get(entry, self._record["state"]).tolist()))

    def _summary(self) -> str:
        if self.order is None:
            return format_values(self.state)
        return f"order {self.order}" + (f", period {self.period:.7g}" if self.period else "")

    def __repr__(self) -> str:
        where = f" at {format_values(self.parameters)}" if self.parameters else ""
        return f"<Solution: {self.type}{where}; {self._summary()}>"


@dataclass(frozen=True, eq=False, repr=False)
class SpecialPoint(Solution):
    """A bifurcation.

    Attributes:
        kind: `fold`, `hopf`, `period_doubling` and so on.
        error: an estimate of the absolute error of `parameters`.
        coefficients: those of the normal form; docs/methods.md gives the conventions.
        criticality: `supercritical`, `subcritical`, `degenerate`, or None where it does not apply or is not known.
        note: anything else that the reader should know, in words.
        label: the point's name in its diagram, such as `H1`.
    """

    kind: str
    error: float
    coefficients: Mapping[str, float] = field(default_factory=dict)
    criticality: str | None = None
    note: str = ""
    label: str = ""

    @property
    def saddles(self) -> list[dict[str, float]]:
        """The equilibria on a homoclinic or heteroclinic loop, or the saddle-node on a cycle."""
        return [dict(zip(self._family.model.states, row.tolist())) for row in self._record.get("saddles", ())]

    def __repr__(self) -> str:
        words = " ".join(filter(None, (self.criticality, self.kind, "on", self.on)))
        return f"<SpecialPoint {self.label}: {words} at {format_values(self.parameters)}; {self._summary()}>"
