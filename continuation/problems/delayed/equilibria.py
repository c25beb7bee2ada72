"""Equilibria of a delay equation. They are those of the flow without delays; only their spectra differ.

The test functions are the real parts of the rightmost characteristic roots, cut off at the depth down to which all
roots are known. So they are continuous, however roots come and go further left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.delays import DelayedField
from continuation.compiled.system import System
from continuation.diagram.record import Record
from continuation.follower.curve import Sample, guess
from continuation.problems.delayed.characteristic import MANY_UNSTABLE, Spectrum
from continuation.problems.delayed.expansion import DelayedExpansion, linearised_at
from continuation.problems.equilibria.problem import DenseEquilibria
from continuation.problems.equilibria.record import EquilibriumRecord, equilibrium_record

#: So many roots are watched.
ROOTS = 128
# The root that holds a conserved total is known to this share.
_HELD = 1e-6
# A normal form resolves the frequencies of the roots whose real parts are below this share of the depth.
_NEAR_AXIS = 1e-3
_UNDETERMINED = "undetermined, as it lies on a switch or the delay is too long for all roots to be found"


@dataclass(frozen=True, kw_only=True, eq=False)
class DelayedRecord(EquilibriumRecord):
    """The `spectrum` holds the rightmost roots. Along a branch, minus infinity fills the rows that have fewer."""

    def description(self, on: str) -> str:
        """The roots that decide the type are the unstable and the critical ones, and the first that is stable."""
        if self.critical == ROOTS:
            return "saddle-focus" if self.unstable else _UNDETERMINED
        values = self.spectrum[np.isfinite(self.spectrum)]
        stable = values.real[values.real < -self.accuracy]
        leading = values[values.real >= (stable.max() if len(stable) else -np.inf)]
        return EquilibriumRecord.description(replace(self, spectrum=leading), on)


def delayed_record(record: EquilibriumRecord) -> DelayedRecord:
    """Return a record, stacked or not, without the columns that hold no root."""
    used = np.isfinite(np.atleast_2d(record.spectrum)).any(axis=0)
    return DelayedRecord.from_entries(record.entries() | {"spectrum": record.spectrum[..., used]})


def _uncounted(record: EquilibriumRecord) -> EquilibriumRecord:
    """Where not all unstable roots are known, any may be critical, but one that is unstable tells the stability."""
    if not (is_blind := np.isinf(record.accuracy)).any():
        return record
    return replace(
        record, unstable=np.where(is_blind, np.minimum(record.unstable, 1), record.unstable),
        critical=np.where(is_blind, ROOTS, record.critical), accuracy=record.errors[..., 0], errors=None,
    )  # fmt: skip


def uncounted_notes(records: Record, watched: int, solutions: str, values: str) -> list[str]:
    """Do `Problem.notes` for a branch on which all the `watched` roots or multipliers are critical in places."""
    note = f"no special points were sought where the unstable {values} of {solutions} could not all be counted"
    return [note] * bool((records.critical >= watched).any())


def roots_at(delayed: DelayedField, inputs: Array, units: Array) -> Spectrum:
    """Return the rightmost roots of an equilibrium, without those that only hold conserved totals."""
    spectrum, system = linearised_at(delayed, inputs, units).spectrum, delayed.system
    if delayed.is_on_switch(inputs):
        return spectrum._replace(values=np.zeros(0, complex), complete=False)
    gaps = np.abs(spectrum.values / system.restoring_rate + 1)
    held = np.argsort(gaps)[: system.held]
    values = np.delete(spectrum.values, held[gaps[held] < _HELD])
    return spectrum._replace(values=values[:ROOTS], complete=spectrum.complete and (values.real > 0).sum() < ROOTS - 2)


def padded(spectrum: Spectrum) -> tuple[Array, Array]:
    """Return `ROOTS` roots, and their test functions."""
    values = np.full(ROOTS, -np.inf, complex)
    values[: len(spectrum.values)] = spectrum.values
    return values, np.maximum(values.real, -spectrum.depth)


def expansion_at(delayed: DelayedField, inputs: Array, scale: Array, values: Array) -> DelayedExpansion:
    """Return the expansion at an equilibrium with the roots `values`."""
    distances = np.abs(values.real)
    near = distances <= distances.min(initial=np.inf) + _NEAR_AXIS / linearised_at(delayed, inputs, scale[:-1]).length
    return DelayedExpansion(delayed, inputs, scale, float(np.abs(values[near].imag).max(initial=0.0)))


def bare(origin: Sample) -> Sample:
    """Return an origin without its spectrum, for the corrector of the flow without delays."""
    return replace(guess(origin.u, origin.weights, origin.frame), tangent=origin.tangent, bend=origin.bend)


class DelayedEquilibria(DenseEquilibria):
    """A sample whose unstable roots are not all known has test functions without signs, and the branch goes on."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.delayed = DelayedField(system)

    def advance(self, origin: Sample, step: float, tolerance: float | None = None) -> Sample | None:
        if (sample := super().advance(bare(origin), step, tolerance)) is None:
            return None
        spectrum = roots_at(self.delayed, self.system.place(sample.u[:-1], sample.u[-1:]), 1 / sample.weights[:-1])
        sample.spectrum, sample.tests = padded(spectrum)
        sample.noise, sample.data = max(sample.noise, spectrum.noise), None
        if not spectrum.complete or (spectrum.values.real > sample.noise).sum() > MANY_UNSTABLE:
            sample.noise, sample.data = np.inf, np.full(ROOTS, sample.noise)
        return sample

    def notes(self, records: Record) -> list[str]:
        return uncounted_notes(records, ROOTS, "equilibria", "roots")

    def expansion(self, sample: Sample) -> DelayedExpansion:
        inputs, scale = self.system.place(sample.u[:-1], sample.u[-1:]), self.box.units(sample.u)
        return expansion_at(self.delayed, inputs, scale, roots_at(self.delayed, inputs, scale[:-1]).values)

    def record(self, sample: Sample) -> EquilibriumRecord:
        return delayed_record(_uncounted(super().record(sample)))

    def tabulate(self, samples: Sequence[Any]) -> EquilibriumRecord:
        return delayed_record(_uncounted(super().tabulate(samples)))


def with_roots(system: System, record: EquilibriumRecord) -> EquilibriumRecord:
    """Give an equilibrium of the flow without delays its characteristic roots."""
    if record.singular is not None:
        return record
    spectrum = roots_at(
        DelayedField(system), system.place(record.state), np.maximum(np.abs(record.state), system.scale)
    )
    new = equilibrium_record(record.state, record.parameters, spectrum.values, max(spectrum.noise, record.accuracy))
    if not spectrum.complete and not new.unstable:
        new = replace(new, critical=1, type=_UNDETERMINED)
    return delayed_record(
        replace(new, type="saddle-node") if record.type == "saddle-node" and new.critical == 1 else new
    )
