"""The rows of a sweep: from a grid, a seeded random sample, or a table."""

import itertools
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from continuation.arrays import Array
from continuation.errors import InputError, shorten
from continuation.models import entries
from continuation.models.model import Model
from foldline._sweeps.spreadsheet import read_rows

Row = dict[str, float]

MOST_ROWS = 1_000_000


def from_grid(model: Model, grid: object) -> list[Row]:
    """Return every combination of the values; the last parameter changes fastest."""
    values = entries.table(grid, "grid", _values, model.parameters, "parameter")
    if (count := math.prod(map(len, values.values()))) > MOST_ROWS:
        raise InputError(f"grid: {count:,} rows are more than the limit of {MOST_ROWS:,}")
    return [dict(zip(values, combination)) for combination in itertools.product(*values.values())]


def from_sample(model: Model, sample: object, count: object, seed: object) -> list[Row]:
    """Draw independent values, by their quantiles. A larger count adds rows and leaves the earlier ones as they are."""
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: expected a whole number from 0 up, not {shorten(seed)}")
    laws = entries.table(sample, "sample", _law, model.parameters, "parameter")
    shares = np.random.default_rng(int(seed)).random((entries.count(count, "count", MOST_ROWS), len(laws)))
    columns = [_values(quantile(column), f"sample {name}") for (name, quantile), column in zip(laws.items(), shares.T)]
    return [dict(zip(laws, values)) for values in zip(*columns)]


def from_table(model: Model, rows: Any) -> list[Row]:
    """Read a CSV file, a pandas frame, a mapping of columns, or a list with one mapping for each row."""
    if isinstance(rows, str | os.PathLike):
        return read_rows(Path(rows), model.parameters)
    if hasattr(rows, "columns") and hasattr(rows, "to_dict"):
        rows = rows.to_dict("records")
    elif isinstance(rows, Mapping):
        columns = entries.table(rows, "rows", _values, model.parameters, "parameter")
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("rows: the columns differ in length; for every combination of values, use grid")
        rows = [dict(zip(columns, values)) for values in zip(*columns.values())]
    if not isinstance(rows, Iterable):
        raise InputError(f"rows: expected a CSV file, a frame or a list of dictionaries, not {shorten(rows)}")
    given = [
        entries.table(row, f"rows[{i}]", entries.number, model.parameters, "parameter") for i, row in enumerate(rows)
    ]
    names = dict.fromkeys(name for row in given for name in row)
    return [{name: row.get(name, model.parameters[name]) for name in names} for row in given]


def row_names(rows: Any) -> list[str]:
    """Return the names of a frame's rows, unless they only count them."""
    index = list(rows.index) if hasattr(rows, "columns") and hasattr(rows, "index") else []
    return [] if index == list(range(len(index))) else list(map(str, index))


def _values(values: Any, place: str) -> list[float]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise InputError(f"{place}: expected a list of values, not {shorten(values)}")
    return [entries.number(value, place) for value in values]


def _law(law: Any, place: str) -> Any:
    """Return the quantile function of a SciPy distribution, or of the uniform one on a range."""
    if quantile := getattr(law, "ppf", None) or getattr(law, "icdf", None):
        return quantile
    low, high = entries.interval(law, place)

    def uniform(shares: Array) -> Array:
        return low + (high - low) * shares

    return uniform
