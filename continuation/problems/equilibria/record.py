"""What is kept of an equilibrium."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import LARGEST_DENSE
from continuation.diagram.record import Entry, Record

#: An equilibrium that is not isolated may be known only as what attracts the model's start.
OWN_START = "the start"
#: Which of the nearby starts a singular equilibrium attracts. A record holds the index.
SHARES = ("undetermined", "all", "some", "none", "not all", OWN_START)


@dataclass(frozen=True, kw_only=True, eq=False)
class EquilibriumRecord(Record):
    """`type` is given where the eigenvalues alone do not tell it, as at a saddle-node.

    A pseudo-equilibrium has one infinite eigenvalue for each switch that it slides on: negative if that attracts.
    `errors` are those of the eigenvalues, if they differ. `singular` is given where they do not tell the stability.
    """

    stationary: ClassVar[bool] = True
    stem: ClassVar[str] = "E"

    type: str | None = None
    errors: Entry = None
    singular: Entry = None

    @property
    def attracts(self) -> str | None:
        return None if self.singular is None else SHARES[int(self.singular)]

    @property
    def slides(self) -> bool:
        """Whether it is a pseudo-equilibrium. In a large system, minus infinity only fills the rows of the spectrum."""
        return bool(np.isinf(self.spectrum).any()) and self.state.shape[-1] <= LARGEST_DENSE

    def description(self, on: str) -> str:
        if self.singular is not None:
            return "not isolated" if self.attracts == OWN_START else "singular"
        if self.type is not None:
            return str(self.type)
        values, prefix = self.spectrum, "pseudo-" * self.slides
        # Rounding splits a double real eigenvalue by the square root of the error.
        spirals = np.abs(values.imag) > np.sqrt(
            (self.accuracy if self.errors is None else self.errors) * np.nan_to_num(np.abs(values), posinf=0)
        )
        if self.critical:
            on_axis = np.abs(values.real) <= self.accuracy
            return "centre or weak focus" if spirals[on_axis].all() else "non-hyperbolic"
        if 0 < self.unstable < len(values):
            return prefix + ("saddle-focus" if spirals.any() else "saddle")
        return super().description(prefix + ("focus" if spirals.any() else "node"))


def equilibrium_record(
    state: Array, parameters: Array, spectrum: Array, noise: Any, errors: Array | None = None
) -> EquilibriumRecord:
    """Count the unstable and the critical eigenvalues, of one equilibrium or of a row each."""
    bound = np.asarray(noise)[..., None] if errors is None else errors
    unstable, critical = (spectrum.real > bound).sum(axis=-1), (~(np.abs(spectrum.real) > bound)).sum(axis=-1)
    return EquilibriumRecord(
        state=state,
        parameters=parameters,
        spectrum=spectrum,
        unstable=unstable,
        critical=critical,
        accuracy=noise,
        errors=errors,
    )
