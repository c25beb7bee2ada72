"""Small models that between them use every common kernel, for the process of `explorer/warming.py`."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from continuation.compiled.system import System
from continuation.library import explore
from continuation.models.model import Model
from continuation.problems.collocation.mesh import FEWEST_INTERVALS, Mesh
from continuation.problems.cycles.problem import Cycles

_LOWEST_PRIORITY = 19


def rehearse(mark: str, further: Callable[[], object] = list) -> None:
    """Compile, for as long as the file `mark` is there; remove it at the end. `further` does so for a higher
    package.
    """
    try:
        for _ in _stages(further):
            if not Path(mark).exists():
                break
    finally:
        Path(mark).unlink(missing_ok=True)


def _stages(further: Callable[[], object]) -> Iterator[None]:
    circles = {"x": "x*(p - x^2 - y^2) - y", "y": "y*(p - x^2 - y^2) + x"}
    flow = Model(equations=circles, parameters={"p": 1}, vary={"p": (-1, 2)})
    # The caller begins with equilibria, so cycles come first here.
    system, mesh = System(flow, flow.vary), Mesh(np.linspace(0, 1, FEWEST_INTERVALS + 1), np.zeros(2, bool))
    problem, circle = Cycles(system), np.exp(2j * np.pi * mesh.nodes)
    problem.converge(problem.guess(mesh, np.column_stack([circle.real, circle.imag]), 2 * np.pi, np.ones(1)))
    mesh.interpolate(np.zeros((len(mesh.nodes), 1)), mesh.nodes)
    yield
    if hasattr(os, "nice"):
        os.nice(_LOWEST_PRIORITY)
    yield
    further()
    for model in (
        Model(equations={"x": "q + p*x - x^3"}, parameters={"p": 1, "q": 0}, vary={"q": (-1, 1), "p": (-1, 2)}),
        Model(kind="map", equations={"x": "p*x*(1 - x)"}, parameters={"p": 2}, vary={"p": (2, 3.2)}),
        flow,
    ):
        yield
        explore(model, max_order=2)
