"""Diagrams in HDF5. docs/file-format.md describes the layout."""

import contextlib
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from continuation.diagram.branch import Branch, End
from continuation.diagram.diagram import Diagram, Tools
from continuation.diagram.graph import node_at
from continuation.diagram.kinds import Kind, On
from continuation.diagram.orbit_diagram import OrbitDiagram
from continuation.diagram.record import Record
from continuation.diagram.regions import Region, from_survey
from continuation.diagram.solution import Family, SpecialPoint
from continuation.diagram.survey import Survey
from continuation.errors import InputError
from continuation.models.equations import tolerantly
from continuation.models.model import Model
from continuation.models.toml_file import from_toml, to_toml
from continuation.storage.atomic import write_atomically
from normal_forms.result import Criticality

FORMAT = "foldline-diagram"
SWEEP_FORMAT = "foldline-sweep"
CHART_FORMAT = "foldline-chart"
FORMAT_VERSION = 3

# HDF5 1.10's layout has checksums on its own structure, and stores a one-chunk array without an index.
LAYOUT = ("v110", "v110")
# An array with fewer entries is one chunk, and needs no index. A larger one is split, so that a part can be read alone.
_CHUNKED_FROM = 2**20

_MISTAKEN = {
    FORMAT: "it holds one diagram, not a sweep or a chart",
    CHART_FORMAT: "it holds a chart; open it with foldline.load(path), or with `foldline plot`",
    SWEEP_FORMAT: "it holds a sweep, not one diagram; open it with foldline.Sweep(path), or with `foldline export`",
}
_WORDS: dict[str, Any] = {str(word): word for word in (*Kind, *On, *Criticality)}


def save(diagram: Diagram, path: str | os.PathLike[str], *, keep: bool = True) -> Path:
    """Write a diagram. The file is built in memory and put in place in one step."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LAYOUT, track_order=True) as file:
        write_diagram(file, diagram)
    return write_atomically(path, image.getbuffer(), keep=keep)


def load(path: str | os.PathLike[str], tools: Tools) -> Diagram:
    """Read a diagram."""
    with opened(path) as file:
        return read_diagram(file, tools)


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Open a file for reading, and turn whatever is wrong with it into an `InputError`."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        if not h5py.is_hdf5(path):
            raise InputError("not a Foldline file: it is not an HDF5 file")
        with h5py.File(path, "r") as file:
            yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except BlockingIOError:
        raise InputError(f"{path}: the file is locked by a program that has it open; close it there") from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: the file is damaged or cannot be read ({error})") from None


def write_diagram(root: h5py.Group, diagram: Diagram) -> None:
    """Write a diagram into an empty group."""
    root.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, foldline_version=diagram.version)
    root["model"], root["settings"] = to_toml(diagram.model), json.dumps(diagram.settings)
    for name, lines in (("states", diagram.model.states), ("warnings", diagram.warnings), ("notes", diagram.notes)):
        root[name] = texts(lines)
    points = root.create_group("points", track_order=True)
    for point in diagram.points():
        group = _write_entries(points, point.label, point.family, point.record)
        group.attrs.update(
            kind=str(point.kind), error=point.error, criticality=str(point.criticality or ""), note=point.note
        )
        group.attrs.update(
            coefficient_names=texts(point.coefficients),
            coefficients=np.array(list(point.coefficients.values()), float),
        )
    branches, edges = root.create_group("branches", track_order=True), []
    for branch in diagram.branches:
        group = _write_entries(branches, branch.label, branch.family, branch.records)
        group.attrs.update(
            end_reasons=texts(end.reason for end in branch.ends),
            point_labels=texts(point.label for point in branch.points.values()),
            point_indices=np.array(list(branch.points), np.int64),
        )
        edges += [
            (node_at(branch, s.first), node_at(branch, s.last), branch.label, s.first, s.last, str(s.stability))
            for s in branch.segments
        ]
    text = h5py.string_dtype()
    columns = [
        ("source", text),
        ("target", text),
        ("branch", text),
        ("first", "i8"),
        ("last", "i8"),
        ("stability", text),
    ]
    root["edges"] = np.array(edges, dtype=columns)
    if diagram.survey is not None:
        root["survey/places"], root["survey/stable"] = diagram.survey.places, texts(diagram.survey.stable)
    if diagram.survey is not None or diagram.regions:
        regions = root.create_group("regions", track_order=True)
        for region in diagram.regions:
            _write_array(regions, str(region.number), region.outline)
            regions[str(region.number)].attrs.update(
                place=list(region.parameters.values()), attractors=region.attractors
            )
    for number, line in enumerate(diagram.sampled_boundaries):
        _write_array(root.require_group("sampled_boundaries"), f"{number:05d}", line)
    if (scan := diagram.orbit_diagram) is not None:
        group = root.create_group("orbit_diagram")
        group["values"], group["lyapunov"] = scan.values, scan.lyapunov
        group["fates"] = texts(scan.fates)
        for name, entry in (("on_section", scan.on_section), ("final", scan.final)):
            if entry is not None:
                group[name] = entry
        group.create_dataset("points", data=np.stack(list(scan.state.values()), axis=-1), compression="gzip")


def read_diagram(root: h5py.Group, tools: Tools) -> Diagram:
    """Read the diagram in a group."""
    check_format(root, FORMAT)
    model = stored_model(root)
    points = {label: _read_point(group, label, model, tools) for label, group in root["points"].items()}
    branches = tuple(_read_branch(group, label, model, tools, points) for label, group in root["branches"].items())
    warnings, notes = (tuple(root[name].asstr()[()]) for name in ("warnings", "notes"))
    settings = json.loads(root["settings"].asstr()[()])
    scan = None
    if (group := root.get("orbit_diagram")) is not None:
        state = dict(zip(model.states, np.moveaxis(group["points"][()], -1, 0)))
        marks, final = (group[name][()] if name in group else None for name in ("on_section", "final"))
        fates = tuple(group["fates"].asstr()[()]) if "fates" in group else ()
        scan = OrbitDiagram(group["values"][()], state, group["lyapunov"][()], marks, fates, final)
    survey = Survey(root["survey/places"][()], tuple(root["survey/stable"].asstr()[()])) if "survey" in root else None
    version = root.attrs["foldline_version"]
    if "regions" in root or survey is None:
        regions = tuple(
            Region(int(name), dict(zip(model.vary, item.attrs["place"].tolist())), item.attrs["attractors"], item[()])
            for name, item in root.get("regions", {}).items()
        )
    else:
        regions = from_survey(branches, model.vary, survey)
    return Diagram(
        model, branches, tuple(points.values()), tools, warnings, notes, settings, version, scan, survey, regions,
        tuple(line[()] for line in root.get("sampled_boundaries", {}).values()),
    )  # fmt: skip


def stored_model(root: h5py.Group) -> Model:
    """Read the model in a group, even one with a guard that is refused today. Only running it then fails."""
    with tolerantly():
        return from_toml(root["model"].asstr()[()])


def check_format(root: h5py.Group, wanted: str) -> None:
    """Refuse a group that holds something else, or that a later Foldline wrote in a format of its own."""
    found = str(root.attrs.get("format"))
    if found != wanted:
        raise InputError(_MISTAKEN.get(found, "not a Foldline file: it is an HDF5 file with other contents"))
    if (version := int(root.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"written in format version {version}, but this Foldline reads only up to version {FORMAT_VERSION}; "
            "upgrade Foldline"
        )


def format_of(path: str | os.PathLike[str]) -> str:
    """Tell the file of a diagram from that of a sweep or a chart."""
    with opened(path) as file:
        return str(file.attrs.get("format"))


def texts(lines: Iterable[str]) -> Any:
    """Return an array of strings. HDF5 can hold neither a zero byte nor half of a surrogate pair."""
    clean = [str(line).replace("\0", " ").encode(errors="replace").decode() for line in lines]
    return np.array(clean, dtype=h5py.string_dtype())


def _write_entries(parent: h5py.Group, label: str, family: Family, record: Record) -> h5py.Group:
    group = parent.create_group(label, track_order=True)
    group.attrs.update(
        on=str(family.on),
        order=family.order or 0,
        condition=str(family.condition or ""),
        parameter_names=texts(family.free),
        fixed_names=texts(family.fixed),
        fixed_values=np.array(list(family.fixed.values()), float),
    )
    if family.scale is not None:
        group.attrs["scale"] = family.scale
    for name, entry in record.entries().items():
        if isinstance(entry, list):
            ragged = group.create_group(name)
            _write_array(ragged, "values", np.concatenate(entry))
            _write_array(ragged, "offsets", np.cumsum([0, *map(len, entry)]))
        else:
            _write_array(group, name, entry)
    return group


def _write_array(group: h5py.Group, name: str, data: Any) -> None:
    """Write numbers with a checksum, so that damage is noticed and not read as a result. A scalar cannot have one."""
    if np.ndim(data) and np.size(data) and np.asarray(data).dtype.kind in "biufc":
        group.create_dataset(
            name, data=data, chunks=np.shape(data) if np.size(data) < _CHUNKED_FROM else True, fletcher32=True
        )
    else:
        group[name] = data


def _read_entries(group: h5py.Group, model: Model, tools: Tools) -> tuple[Family, Record]:
    attrs = group.attrs
    fixed = dict(zip(attrs["fixed_names"], attrs["fixed_values"].tolist()))
    if any(model.parameters[name] != value for name, value in fixed.items()):
        model = model.replace(parameters=fixed)
    on, condition = (_WORDS.get(attrs[key], attrs[key]) for key in ("on", "condition"))
    family = Family(
        on,
        model,
        tuple(attrs["parameter_names"]),
        tuple(model.vary),
        int(attrs["order"]) or None,
        condition or None,
        attrs.get("scale"),
    )
    entries = {
        name: np.split(item["values"][()], item["offsets"][1:-1]) if isinstance(item, h5py.Group) else item[()]
        for name, item in group.items()
    }
    if missing := {"parameters", "state", "spectrum", "unstable", "critical", "accuracy"} - entries.keys():
        raise KeyError(f"{group.name} lacks {', '.join(sorted(missing))}")
    for name, width in (("state", len(model.states)), ("parameters", len(family.free))):
        if np.shape(entries[name])[-1:] != (width,):
            raise ValueError(f"{group.name}/{name} does not have {width} columns")
    return family, tools.record_type(on, model).from_entries(entries)


def _read_point(group: h5py.Group, label: str, model: Model, tools: Tools) -> SpecialPoint:
    attrs = group.attrs
    coefficients = dict(zip(attrs["coefficient_names"], attrs["coefficients"].tolist()))
    kind, criticality = (_WORDS.get(attrs[key], attrs[key]) for key in ("kind", "criticality"))
    family, record = _read_entries(group, model, tools)
    error = float(attrs["error"])
    return SpecialPoint(family, record, kind, error, coefficients, criticality or None, attrs["note"], label)


def _read_branch(
    group: h5py.Group, label: str, model: Model, tools: Tools, points: Mapping[str, SpecialPoint]
) -> Branch:
    family, columns = _read_entries(group, model, tools)
    if len({len(column) for column in columns.entries().values()}) != 1:
        raise ValueError(f"the arrays of {group.name} differ in length")
    on_it = {int(i): points[name] for i, name in zip(group.attrs["point_indices"], group.attrs["point_labels"])}
    if not all(0 <= i < len(columns.state) for i in on_it):
        raise ValueError(f"a special point of {group.name} lies beyond its ends")
    first, last = (
        End(reason, on_it[i].label if i in on_it else None)
        for reason, i in zip(group.attrs["end_reasons"], (0, len(columns.state) - 1))
    )
    return Branch(family, columns, (first, last), on_it, label)
