"""Finding a catalog model by its name, among our own files, the user's, and those that other packages add."""

import os
from importlib import metadata
from pathlib import Path
from types import ModuleType

from continuation.errors import InputError, shorten, suggestion
from continuation.models.model import Model
from continuation.models.toml_file import read_toml

ENTRY_POINTS = "foldline.models"
#: The environment variable that names folders of the user's own models, as PATH names those of programs.
USER_FOLDERS = "FOLDLINE_MODELS"
_USER_SUFFIXES = (".toml", ".txt", ".tex")
_OWN = Path(__file__).parent / "models"


def scan() -> tuple[dict[str, Path], list[str]]:
    """Return each name with its model file, and what went wrong with other packages' entries. No name is replaced."""
    files, problems = _files(_OWN), []
    for folder in (Path(each).expanduser() for each in os.environ.get(USER_FOLDERS, "").split(os.pathsep) if each):
        if not folder.is_dir():
            problems.append(f"{USER_FOLDERS} names {folder}, which is no folder")
        for path in (path for suffix in _USER_SUFFIXES for path in sorted(folder.glob(f"*{suffix}"))):
            if files.setdefault(path.stem, path) != path:
                problems.append(f"{USER_FOLDERS} offers {path}, whose name is taken")
    try:
        entries = sorted(metadata.entry_points(group=ENTRY_POINTS), key=lambda entry: (entry.name, entry.value))
    except (OSError, TypeError, ValueError) as error:
        return files, [*problems, f"the entry points of the installed packages cannot be read: {error}"]
    for entry in entries:
        place = f"the entry point '{entry.name} = {entry.value}'"
        try:
            offered = _offered(entry.load())
        except (Exception, SystemExit) as error:  # Importing another package can raise anything.
            problems.append(f"{place} failed: {type(error).__name__}: {error}")
            continue
        for name, path in offered.items():
            if files.setdefault(name, path) != path:
                problems.append(f"{place} offers '{name}', a name that is taken")
    return files, problems


def locate(name: str) -> Path:
    """Return the file of a catalog model. Other packages are imported only if it is not one of our own."""
    if name in (own := _files(_OWN)):
        return own[name]
    files, problems = scan()
    if name not in files:
        remarks = "".join(f"\n    {problem}" for problem in problems)
        raise InputError(f"'{name}' is neither a file nor a catalog model{suggestion(name, files)}{remarks}")
    return files[name]


def names() -> list[str]:
    """Return the names of the catalog's models, with those that other packages add."""
    return list(scan()[0])


def load(name: str, *, preset: str | None = None) -> Model:
    """Read a catalog model; with the values of `preset`, if given."""
    if not isinstance(name, str):
        raise InputError(f"expected the name of a catalog model, not {shorten(name)}")
    model = read_toml(locate(name))
    return model if preset is None else model.preset(preset)


def _offered(target: object) -> dict[str, Path]:
    """Return the model files of a package, or of the path to a folder or a file."""
    places = list(getattr(target, "__path__", [target])) if isinstance(target, ModuleType) else [target]
    if not all(isinstance(place, str | os.PathLike) for place in places):
        raise TypeError("it must name a package, or a path to a folder or a model file")
    files = {name: path for place in places for name, path in _files(Path(str(place))).items()}
    if not files:
        raise FileNotFoundError("it holds no .toml file")
    return files


def _files(place: Path) -> dict[str, Path]:
    return {path.stem: path for path in ([place] if place.is_file() else sorted(place.glob("*.toml")))}
