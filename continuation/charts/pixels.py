"""Running a model from its start at many values of two parameters, and saying where each run ends."""

import numpy as np

from continuation.arrays import Array
from continuation.attractors.ends import IRREGULAR, Effort, Fate
from continuation.attractors.engine import ends_of
from continuation.attractors.rotation import locked_rotations, rotation_numbers, strongest_frequencies
from continuation.attractors.sampling import orders_of
from continuation.attractors.starts import calibrate, own_starts
from continuation.budget import Budget
from continuation.compiled.system import System
from continuation.diagram.chart import KINDS, NoAttractor, Pixels
from continuation.diagram.kinds import Behaviour
from continuation.models.model import Model, guarded
from continuation.problems.base.plugins import Plugins

# The error of a step. It shifts a boundary by far less than a pixel, and takes about half the steps of the usual one.
_TOLERANCE = 1e-6
# The work after which a pixel is left unsettled, about a hundredth of a second. Only a pixel very near to a
# bifurcation or a resonance needs more.
_PIXEL_WORK = 1.2e4
# Chaos must last for two stretches of this many steps. That gives its exponent to about the step between two colours.
_PATIENCE = 1000.0
# A rotation number is sought from the first number of returns, which gives five digits, and else from the second.
_ROTATION_RETURNS = (256, 1024)
_KINDS = {
    Fate.RESTS: Behaviour.EQUILIBRIUM, Fate.PERIODIC: Behaviour.PERIODIC, Fate.CHAOTIC: Behaviour.CHAOTIC,
    Fate.QUASI_PERIODIC: Behaviour.QUASI_PERIODIC, Fate.UNBOUNDED: NoAttractor.ESCAPE, Fate.LEAVES: NoAttractor.ESCAPE,
    Fate.COLLAPSES: NoAttractor.COLLAPSE, Fate.UNSETTLED: NoAttractor.UNSETTLED,
}  # fmt: skip


class PixelRunner:
    """Computes the pixels of a model that has been prepared, and whose `vary` holds both parameters."""

    def __init__(self, plugins: Plugins, model: Model) -> None:
        self.system = system = System(model, model.vary)
        system.check_finite()
        for plugin in plugins.suited(model):
            plugin.check(system)
        self.runner = plugins.runner(system, tolerance=_TOLERANCE)
        calibrate(self.runner)
        self.effort = Effort(Effort.costing(self.runner, _PIXEL_WORK).steps, _PATIENCE)
        self.species = tuple(name for name, is_rare in zip(model.states, system.rare) if is_rare)

    def __call__(self, free: Array) -> tuple[Pixels, float]:
        """Return the pixels at rows of values of the parameters, and the work that they took."""
        runner, pixels, budget = self.runner, Pixels.pending(len(free), len(self.species)), Budget()
        with guarded(self.system.model), budget.in_force():
            ends = ends_of(runner, runner.start(self.system.place(own_starts(self.system, free), free)), self.effort)
            for fate, kind in _KINDS.items():
                pixels.codes[ends.have(fate)] = KINDS.index(kind)
            is_settled = ends.have(Fate.RESTS, Fate.PERIODIC, *IRREGULAR)
            pixels.exponents[is_settled] = ends.exponents[is_settled]
            pixels.absent[is_settled] = ends.absent[is_settled][:, self.system.rare]
            periodic, tori = (np.flatnonzero(ends.have(fate)) for fate in (Fate.PERIODIC, Fate.QUASI_PERIODIC))
            pixels.orders[periodic] = orders_of(runner, ends[periodic])
            pixels.rotations[periodic] = locked_rotations(runner, ends[periodic])
            pixels.rotations[tori] = rotation_numbers(runner, ends[tori], _ROTATION_RETURNS)
            # Beside a resonance the returns are slow to fill their circle, and only the main frequency shows.
            if len(tori := tori[np.isnan(pixels.rotations[tori])]):
                pixels.rotations[tori] = strongest_frequencies(runner, ends[tori], _ROTATION_RETURNS[-1])
        return pixels, budget.done
