"""Models in, diagrams out and back."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from catalog import index
from continuation.diagram.diagram import Diagram
from continuation.errors import InputError, shorten
from continuation.importers.formats import read_any
from continuation.models.external import is_external
from continuation.models.model import Model
from continuation.models.toml_file import to_toml
from continuation.storage.atomic import write_atomically

PathLike = str | os.PathLike[str]
ModelLike = Model | str | os.PathLike[str]


def read_model(source: PathLike, *, preset: str | None = None) -> Model:
    """Read a TOML, XPPAUT or SBML file, or a catalog model by its name; with the values of `preset`, if given."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, a model file or a catalog name, not {shorten(source)}")
    path = Path(source)
    is_name = not path.suffix and len(path.parts) == 1 and not os.path.isfile(path)
    model = index.read(str(path)) if is_name else read_any(path)
    return model if preset is None else model.preset(preset)


def as_model(model: ModelLike, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Model:
    """Read `model` if need be, and apply the changes that are not None."""
    model = model if isinstance(model, Model) else read_model(model)
    changes = {key: value for key, value in {"parameters": parameters, **changes}.items() if value is not None}
    return model.replace(**changes) if changes else model


def save(subject: Diagram | Model, path: PathLike) -> Path:
    """Write a diagram as HDF5, or a model as TOML. If that fails, an earlier file of the same name is left whole."""
    if not isinstance(subject, Diagram | Model) or not isinstance(path, str | os.PathLike):
        raise InputError(f"save() takes a diagram or a model and then a path, not {shorten((subject, path))}")
    if isinstance(subject, Diagram):
        from continuation.storage import hdf5

        return hdf5.save(subject, path)
    check_model_suffix(path)
    if is_external(subject.equations.values()):
        raise InputError(f"'{subject.name}' has no equations to write: its Python function was not traced")
    return write_atomically(path, to_toml(subject).encode())


def check_model_suffix(path: PathLike) -> None:
    """Refuse a name under which a model file would be taken for something else."""
    if Path(path).suffix.lower() != ".toml":
        raise InputError(f"{path}: a model is written as TOML; give a name that ends in .toml")


def load(path: PathLike) -> Diagram:
    """Read a diagram from an HDF5 file. It holds its model, so it can be continued."""
    from continuation.storage import hdf5

    return hdf5.load(path)
