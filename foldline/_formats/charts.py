"""A chart as a table, and in summary."""

from typing import Any

import numpy as np

from continuation.diagram.chart import Chart
from foldline._formats.tables import Table, join


def chart_table(chart: Chart) -> Table:
    """One row for each pixel."""
    places = np.meshgrid(*chart.axes.values(), indexing="ij")
    last: Table = {
        "kind": chart.kinds.ravel().tolist(),
        "order": [order or None for order in chart.orders.ravel().tolist()],
        "exponent": chart.exponents.ravel().tolist(),
        "rotation": chart.rotations.ravel().tolist(),
    }
    last |= {f"absent.{name}": where.ravel().tolist() for name, where in chart.absent.items()}
    return join({}, {"parameters": {name: each.ravel().tolist() for name, each in zip(chart.axes, places)}}, last)


def chart_summary(chart: Chart) -> dict[str, Any]:
    """Return the share of each kind of pixel, and what is said of the chart."""
    kinds, counts = np.unique(chart.kinds, return_counts=True)
    return {
        "model": chart.model.name,
        "vary": dict(chart.model.vary),
        "grid": chart.kinds.shape,
        "shares": dict(zip(kinds.tolist(), (counts / chart.kinds.size).tolist())),
        "complete": chart.complete,
        "warnings": chart.warnings,
        "notes": chart.notes,
    }
