"""Charts in HDF5. docs/file-format.md describes the layout."""

import io
from pathlib import Path

import h5py
import numpy as np

from continuation.diagram.chart import KINDS, Chart, Pixels, pixels_of
from continuation.diagram.diagram import VERSION
from continuation.models.toml_file import to_toml
from continuation.storage.atomic import PathLike, write_atomically
from continuation.storage.hdf5 import CHART_FORMAT, FORMAT_VERSION, LAYOUT, check_format, opened, stored_model, texts

_ARRAYS = ("kinds", "orders", "exponents", "rotations", "absent")


def save_chart(chart: Chart, path: PathLike, *, keep: bool = True) -> Path:
    """Write a chart. The file is built in memory and put in place in one step."""
    image, shape = io.BytesIO(), chart.orders.shape
    with h5py.File(image, "w", libver=LAYOUT, track_order=True) as root:
        root.attrs.update(format=CHART_FORMAT, format_version=FORMAT_VERSION, foldline_version=VERSION)
        root["model"], root["first"], root["second"] = to_toml(chart.model), *chart.axes.values()
        lists = {"log": chart.log, "species": chart.absent, "warnings": chart.warnings, "notes": chart.notes}
        for name, lines in (lists | {"kind_names": KINDS}).items():
            root[name] = texts(lines)
        for name, values in zip(_ARRAYS, pixels_of(chart).arrays()):
            packing = {"compression": "gzip", "compression_opts": 1, "fletcher32": True} if values.size else {}
            root.create_dataset(name, data=values.reshape(*shape, *values.shape[1:]), **packing)
    return write_atomically(path, image.getbuffer(), keep=keep)


def load_chart(path: PathLike) -> Chart:
    """Read a chart."""
    with opened(path) as root:
        check_format(root, CHART_FORMAT)
        model = stored_model(root)
        axes = dict(zip(model.vary, (root["first"][()], root["second"][()]), strict=True))
        log, species, warnings, notes, names = (
            tuple(root[name].asstr()[()]) for name in ("log", "species", "warnings", "notes", "kind_names")
        )
        count = len(root["first"]) * len(root["second"])
        pixels = Pixels(*(root[name][()].reshape(count, *root[name].shape[2:]) for name in _ARRAYS))
        pixels.codes = np.array([KINDS.index(name) for name in names], np.uint8)[pixels.codes]
        return Chart(model, axes, log, species, pixels, warnings, notes)
