"""Finding a catalog model by its name."""

from pathlib import Path

from continuation.errors import InputError, suggestion
from continuation.models.model import Model
from continuation.models.toml_file import read_toml


def model_files() -> dict[str, Path]:
    """Return the catalog: each name with its model file."""
    return {path.stem: path for path in sorted((Path(__file__).parent / "models").glob("*.toml"))}


def read(name: str) -> Model:
    """Read a catalog model."""
    files = model_files()
    if name not in files:
        raise InputError(f"'{name}' is neither a file nor a catalog model{suggestion(name, files)}")
    return read_toml(files[name])
