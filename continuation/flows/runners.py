"""The choice of a runner for a model without switches or impulses."""

from typing import Protocol

from continuation.compiled.system import System
from continuation.errors import InputError
from continuation.flows.delayed import DelayRunner
from continuation.flows.maps import MapRunner
from continuation.flows.runner import TOLERANCE, Runner
from continuation.flows.smooth import FlowRunner
from continuation.models.model import has_delayed_events


class RunnerOf(Protocol):
    """A function that returns the runner of a system, with the settings that `Runner` describes."""

    def __call__(self, system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> Runner: ...


def plain_runner(system: System, *, tolerance: float = TOLERANCE, hold: bool = True, way: int = 1) -> Runner:
    """Return the runner of a map, a delay equation or a smooth flow."""
    if has_delayed_events(system.model):
        raise InputError(f"'{system.model.name}' has delays and switches or impulses; it needs the package foldline")
    sort = MapRunner if system.model.kind == "map" else DelayRunner if system.equations.delays else FlowRunner
    return sort(system, tolerance=tolerance, hold=hold, way=way)
