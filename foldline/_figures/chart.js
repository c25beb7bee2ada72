// Drawing a chart, for the exported page and for the workbench. Its data come from chart_page.py.
"use strict";

const DASHES = ["solid", "dash", "dot"];

// Return the rows of a packed array of pixels.
function pixelRows(chart, text) {
  const numbers = floats(text), width = chart.axes[0].values.length;
  return chart.axes[1].values.map((_, j) => Array.from(numbers.subarray(j * width, (j + 1) * width)));
}

// Return a function that says in words what the pixel (i, j) holds.
function pixelWords(chart) {
  const { codes, orders, exponents, rotations } = Object.fromEntries(Object.entries(chart.pixels).map(([name, text]) => [name, floats(text)]));
  const absent = Object.entries(chart.absent).map(([name, text]) => [name, floats(text)]);
  return (i, j) => {
    const k = j * chart.axes[0].values.length + i, lacking = absent.filter(([, where]) => where[k]).map(([name]) => name);
    return [
      chart.axes.map(({ name, values }, axis) => `${name} = ${figure(values[axis ? j : i], 5)}`).join(", "),
      chart.kinds[codes[k]] + (orders[k] ? ` of order ${orders[k]}` : "") + (lacking.length ? ` without ${lacking.join(", ")}` : ""),
      Number.isFinite(exponents[k]) && `exponent ${figure(exponents[k], 3)}`,
      rotations[k] > 0 && `rotation number ${figure(rotations[k], 4)}`,
    ].filter(Boolean).join("; ");
  };
}

// Draw a chart in the element `id`, coloured `by` one of its views. `tell` is given the words for the pixel under the pointer.
async function drawChart(id, chart, by, tell) {
  const view = chart.views[by] ?? chart.views.period, [across, up] = chart.axes, count = view.key.length;
  const base = { x: across.values, y: up.values, type: "heatmap", hoverinfo: "none" };
  const steps = view.key.flatMap(([, colour], k) => [[k / count, colour], [(k + 1) / count, colour]]);
  const traces = [
    view.scale && {
      ...base, z: pixelRows(chart, view.scale.values), zmin: view.scale.low, zmax: view.scale.high, colorscale: view.scale.stops,
      colorbar: { title: { text: view.scale.label, side: "right" }, len: 0.6, y: 0, yanchor: "bottom", thickness: 14 },
    },
    count && { ...base, z: pixelRows(chart, view.classes), zmin: -0.5, zmax: count - 0.5, colorscale: steps, showscale: false },
    ...view.key.map(([name, color]) => (
      { x: [null], y: [null], mode: "markers", name, marker: { color, symbol: "square", size: 13, line: { width: 0.5, color: "#777" } } })),
    ...view.outlines.map(([name, where], k) => ({
      ...base, type: "contour", z: pixelRows(chart, where), name: inert(name), showlegend: true, showscale: false, hoverinfo: "skip",
      contours: { coloring: "none", start: 0.5, end: 0.5, size: 1 }, line: { color: "#555", width: 1.5, dash: DASHES[k] },
    })),
  ].filter(Boolean);
  const style = ({ name, values, log }) => axisStyle(name, {
    type: log ? "log" : "linear", showgrid: false, range: [values[0], values.at(-1)].map((end) => (log ? Math.log10(end) : end)),
  });
  const layout = {
    xaxis: style(across), yaxis: style(up), margin: { t: 30, r: 10, b: 45, l: 60 }, showlegend: true,
    legend: { itemclick: false, itemdoubleclick: false }, uirevision: chart.axes.map(({ name, values }) => [name, values[0], values.at(-1)]).join(),
  };
  const drawn = await Plotly.react(id, traces, layout, CONFIG), words = pixelWords(chart);
  drawn.removeAllListeners("plotly_hover");
  drawn.on("plotly_hover", ({ points: [{ pointNumber: [j, i] }] }) => tell(words(i, j)));
  return drawn;
}
