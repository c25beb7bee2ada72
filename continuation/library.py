"""The functions of the package, for flows and maps. Their namesakes in `foldline` describe every argument."""

import os
import pathlib
import warnings
from collections.abc import Mapping
from typing import Any, Unpack

from continuation.compiled.system import System
from continuation.diagram.attractor import Attractor
from continuation.diagram.branch import Branch
from continuation.diagram.chart import Chart
from continuation.diagram.diagram import Diagram
from continuation.diagram.solution import Solution
from continuation.errors import InputError, shorten
from continuation.explorer.reduction.prepare import prepared
from continuation.explorer.run import Options, explore_with
from continuation.explorer.single import follow_with
from continuation.models.external.placeholders import is_external
from continuation.models.model import Model, changed, guarded
from continuation.models.toml_file import to_toml
from continuation.problems import custom
from continuation.problems.base.attractors import Request, attractors_of
from continuation.problems.base.plugins import Plugins
from continuation.problems.connections.plugin import ConnectionPlugin
from continuation.problems.cycles.plugin import CyclePlugin
from continuation.problems.delayed.plugin import DelayedCyclePlugin, DelayedEquilibriumPlugin
from continuation.problems.equilibria.plugin import EquilibriumPlugin, equilibria_of
from continuation.problems.orbits.census import fixed_points
from continuation.problems.orbits.plugin import OrbitPlugin
from continuation.storage.atomic import PathLike, write_atomically

PLUGINS = Plugins(
    (
        custom.CustomPlugin(), EquilibriumPlugin(), CyclePlugin(), ConnectionPlugin(), OrbitPlugin(),
        DelayedEquilibriumPlugin(), DelayedCyclePlugin(),
    )
)  # fmt: skip


def explore(
    model: Model | custom.Problem, vary: Mapping[str, Any] | None = None, **options: Unpack[Options]
) -> Diagram:
    """Find every branch and special point of a flow, a map or a `Problem` as a parameter varies."""
    return explore_with(
        PLUGINS, custom.model_of(model) if isinstance(model, custom.Problem) else model, vary, **options
    )


def follow(start: Solution, vary: Mapping[str, Any] | None = None, *, max_step: float | None = None) -> Branch:
    """Follow one branch from a solution: the branch that is born there, if it is a point where one is."""
    return follow_with(PLUGINS, start, vary, max_step)


def equilibria(model: Model, *, parameters: Mapping[str, Any] | None = None) -> list[Solution]:
    """Find the equilibria in the domain at fixed parameters, each with its eigenvalues and `type`."""
    return equilibria_with(PLUGINS, model, parameters)


def save(subject: Diagram | Chart | Model, path: PathLike) -> pathlib.Path:
    """Write a diagram or a chart as HDF5, or a model as TOML. If that fails, an earlier file is left whole."""
    if not isinstance(subject, Diagram | Chart | Model) or not isinstance(path, str | os.PathLike):
        raise InputError(f"save() takes a diagram or a model and then a path, not {shorten((subject, path))}")
    if isinstance(subject, Diagram):
        from continuation.storage import hdf5

        return hdf5.save(subject, path)
    if isinstance(subject, Chart):
        from continuation.storage.charts import save_chart

        return save_chart(subject, path)
    check_model_suffix(path)
    if is_external(subject.equations.values()):
        raise InputError(f"'{subject.name}' has no equations to write: its Python function was not traced")
    return write_atomically(path, to_toml(subject).encode(), is_model=True)


def check_model_suffix(path: PathLike) -> None:
    """Refuse a name under which a model file would be taken for something else."""
    if pathlib.Path(path).suffix.lower() != ".toml":
        raise InputError(f"{path}: a model is written as TOML; give a name that ends in .toml")


def load(path: PathLike) -> Diagram:
    """Read a diagram from an HDF5 file. To continue one with impulses or switches, use `foldline.load`."""
    from continuation.storage import hdf5

    return hdf5.load(path, PLUGINS)


def attractors_with(plugins: Plugins, model: Model, request: Request) -> list[Attractor]:
    """Do what `foldline.attractors` describes."""
    with guarded(model):
        ready, doubts = prepared(plugins, model.replace(vary={}))
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        return attractors_of(plugins.suited(ready), plugins.runner, ready, request)


def equilibria_with(plugins: Plugins, model: Model, parameters: Mapping[str, Any] | None) -> list[Solution]:
    """Do what `foldline.equilibria` describes."""
    model = changed(model, parameters)
    if model.kind == "map":
        with guarded(model):
            return fixed_points(System(model))
    flow = model.replace(impulses=[], presets={}) if model.impulses else model
    with guarded(model):
        ready, doubts = prepared(plugins, flow.replace(vary={}))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return equilibria_of(
        plugins, System(ready.replace(vary={k: v for k, v in model.vary.items() if k in ready.parameters}))
    )
