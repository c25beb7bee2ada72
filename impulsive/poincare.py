"""The return map as users call it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.flows.trajectory import Outcome
from continuation.models import entries
from continuation.models.model import Model
from impulsive.engine.engine import Engine
from impulsive.engine.layout import COUNTED, RESTED
from impulsive.engine.runs import LAST_RULE, OUTCOME
from impulsive.orbits.return_map import check_memoryless
from impulsive.simulation import LONGEST_FLIGHT, OUTCOMES

# The derivatives of all jumps are kept until they are multiplied, so their number is bounded.
_MOST_JUMPS = 100_000


@dataclass(frozen=True)
class Return:
    """Where a state goes. Unless `outcome` is `completed`, the numbers are NaN.

    Attributes:
        state: just after the last impulse.
        time: of that impulse.
        jacobian: the derivative of `state` in the initial state, with the motion of the impulses' times included.
        sensitivities: its derivative in each parameter that was asked for.
    """

    outcome: Outcome
    state: dict[str, float]
    time: float
    jacobian: Array
    sensitivities: dict[str, Array]


class PoincareMap:
    """The map from just after one impulse to just after the next, with exact derivatives.

    If it `counts_last_rule`, which marks a section, the other impulses happen on the way.
    """

    def __init__(self, model: Model, tolerance: float, *, counts_last_rule: bool = False) -> None:
        self.model, self._tolerance = model, tolerance
        self._counted = len(model.impulses) - 1 if counts_last_rule else None
        check_memoryless(model)
        self._compiled: dict[tuple[str, ...], Engine] = {}

    def __call__(
        self, state: Mapping[str, Any], count: int = 1, *, time: float = 0.0, sensitivities: Iterable[str] = ()
    ) -> Return:
        """Follow `state`, from `time`, through `count` impulses or crossings of the section.

        `sensitivities` names parameters to differentiate in.
        """
        model, n = self.model, len(self.model.states)
        given = entries.table(state, "state", entries.number, model.states, "state")
        if len(given) < n:
            raise InputError(f"state: no value for {', '.join(name for name in model.states if name not in given)}")
        names = (sensitivities,) if isinstance(sensitivities, str) else tuple(sensitivities)
        engine = self._engine(names)
        point = engine.place(np.array([[given[name] for name in model.states]]), times=entries.number(time, "time"))
        left, made, total = entries.count(count, "count", _MOST_JUMPS), 0, np.eye(n + 1 + len(names))
        memory, why = engine.memory(), COUNTED
        while left and why == COUNTED:
            runs = engine.run(point, left, self._tolerance, LONGEST_FLIGHT, derivative=True, whole=False, memory=memory)
            for link in runs.jacobians[0]:
                total[: n + 1] = link @ total
            made += left
            left -= left if self._counted is None else int((runs.images[0, :, n + LAST_RULE] == self._counted).sum())
            why, image = int(runs.results[0, OUTCOME]), runs.images[0, -1].tolist()
            if left and made > _MOST_JUMPS:
                why, image, total = RESTED, [math.nan] * (n + 1), np.nan * total
        outcome = Outcome.NO_RETURN if OUTCOMES[why] is Outcome.STEP_LIMIT else OUTCOMES[why]
        return Return(
            outcome, dict(zip(model.states, image)), image[n], total[:n, :n], dict(zip(names, total[:n, n + 1 :].T))
        )

    def _engine(self, names: tuple[str, ...]) -> Engine:
        if names not in self._compiled:
            entries.table(dict.fromkeys(names, 0), "sensitivities", entries.number, self.model.parameters, "parameter")
            values = [self.model.parameters[name] for name in names]
            spans = {name: (value, value + (abs(value) or 1.0)) for name, value in zip(names, values)}
            self._compiled[names] = Engine(System(self.model, spans), hold=False)
        return self._compiled[names]

    def __repr__(self) -> str:
        return f"<PoincareMap of {self.model.name!r}>"
