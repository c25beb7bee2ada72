"""Models in, diagrams out and back."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from catalog import index
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten
from continuation.models.model import Model
from continuation.models.toml_file import read_toml

PathLike = str | os.PathLike[str]
ModelLike = Model | str | os.PathLike[str]


def read_model(source: PathLike, *, preset: str | None = None) -> Model:
    """Read a model file, or a model of the catalog by its name; with the values of `preset`, if one is named."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, a model file or a catalog name, not {shorten(source)}")
    path = Path(source)
    is_name = not path.suffix and len(path.parts) == 1 and not os.path.isfile(path)
    model = index.read(str(path)) if is_name else read_toml(path)
    return model if preset is None else model.preset(preset)


def as_model(model: ModelLike, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Model:
    """Read `model` if need be, and apply the changes that are not None."""
    model = model if isinstance(model, Model) else read_model(model)
    changes = {key: value for key, value in {"parameters": parameters, **changes}.items() if value is not None}
    return model.replace(**changes) if changes else model


def save(diagram: Diagram, path: PathLike) -> Path:
    """Write a diagram to an HDF5 file. If that fails, an earlier file of the same name is left whole."""
    from continuation.storage import hdf5

    if not isinstance(diagram, Diagram):
        raise InputError(f"save() takes a diagram and then a path, not {shorten(diagram)}")
    return hdf5.save(diagram, path)


def load(path: PathLike) -> Diagram:
    """Read a diagram from an HDF5 file. It holds its model, so it can be continued."""
    from continuation.storage import hdf5

    return hdf5.load(path)
