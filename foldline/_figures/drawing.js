// Drawing a diagram, for the exported page and for the workbench. Its data come from page.py; users' text reaches the
// page only through textContent or inert().
"use strict";

const element = (id) => document.getElementById(id);
const CONFIG = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const MOST_LABELS = 16;
let data = null, chosen = null, areAxesChosen = false;

// Plotly reads tags and entities in its labels.
const inert = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (value) => (Math.abs(value) >= 1e7 ? value.toExponential() : String(value));
const figure = (value, digits = 7) => (value === null ? "undefined" : rounded(Number(value.toPrecision(digits))));
const cell = (row, column) => row[row.length > 1 ? column : 0];
const sort = (branch, i) => (branch.curve ? branch.title : `${branch.stability[i]} ${branch.title}`);
const axes = () => [Number(element("x").value), Number(element("y").value)];
const stateOf = (axis) => (axis >= data.varied && axis < data.varied + data.states.length ? axis - data.varied : -1);

function axisStyle(title, more = {}) {
  const style = { zeroline: false, showline: true, ticks: "outside", gridcolor: "#f0f0f0", exponentformat: "power" };
  return { title: { text: inert(title), standoff: 6 }, automargin: true, ...style, ...more };
}

const floats = (text) => new Float32Array(Uint8Array.from(atob(text), (sign) => sign.charCodeAt(0)).buffer);

// Return the times, and then each state, of a packed profile.
function unpack(text) {
  const numbers = Array.from(floats(text));
  const width = data.states.length + 1;
  return Array.from({ length: width }, (_, column) => numbers.filter((_, i) => i % width === column));
}

// Strokes come as traces whose coordinates are packed. Plotly's time goes by the trace, so those that look alike are joined.
function strokeTraces(strokes) {
  const groups = new Map(), named = new Set();
  for (const { x, y, ...style } of strokes) {
    const key = JSON.stringify(style), { name } = style;
    if (!groups.has(key)) {
      const showlegend = Boolean(name) && !named.has(name) && Boolean(named.add(name));
      groups.set(key, { ...style, x: [], y: [], name: inert(name ?? ""), legendgroup: name ?? "", showlegend, hoverinfo: "skip" });
    }
    const trace = groups.get(key);
    [trace.x, trace.y] = [trace.x.concat(Array.from(floats(x)), NaN), trace.y.concat(Array.from(floats(y)), NaN)];
  }
  return [...groups.values()];
}

function branchTraces(branch, number, [x, y], plane) {
  const across = branch.values[x], up = branch.values[y];
  const trace = (style) => ({
    ...structuredClone(style), x: [], y: [], customdata: [], hoverinfo: "text", hovertext: [], showlegend: false, legendgroup: branch.group,
  });
  const add = (line, u, v, i) => {
    line.x.push(u);
    line.y.push(v);
    line.customdata.push([number, i]);
    line.hovertext.push(u === null || v === null ? "" : hover(`${branch.label}: ${sort(branch, i)}`, u, v));
  };
  if (inPhaseSpace(branch, x, y)) {
    const stride = Math.ceil(branch.profiles.length / 24);
    return branch.profiles.flatMap((packed, i) => {
      if (i % stride) return [];
      const columns = unpack(packed), line = trace(data.styles[branch.stability[i]]);
      Object.assign(line.line, { color: branch.colour, width: 0.8 });
      columns[0].forEach((_, k) => add(line, columns[stateOf(x) + 1][k], columns[stateOf(y) + 1][k], i));
      return [line];
    });
  }
  const count = Math.max(across[0].length, up[0].length);
  return (plane ? branch.inPlane : branch.stretches).map(([first, last, style]) => {
    const line = trace(style);
    for (let column = 0; column < count; column++) {
      for (let i = first; i <= last; i++) add(line, cell(across[i], column), cell(up[i], column), i);
      add(line, null, null, last);
    }
    return line;
  });
}

function inPhaseSpace(branch, x, y) {
  return branch.on === "cycle" && stateOf(x) >= 0 && stateOf(y) >= 0;
}

function hover(heading, u, v) {
  const [x, y] = axes();
  return [heading, `${data.axes[x]} = ${figure(u)}`, `${data.axes[y]} = ${figure(v)}`].map(inert).join("<br>");
}

// Return where solution i of a branch is marked: on its top curve or, in phase space, at the start of its cycle.
function place(branch, i, [x, y]) {
  if (inPhaseSpace(branch, x, y)) return [x, y].map((axis) => unpack(branch.profiles[i])[stateOf(axis) + 1][0]);
  const up = branch.values[y][i];
  const top = Math.max(0, up.indexOf(Math.max(...up)));
  return [cell(branch.values[x][i], top), cell(up, top)];
}

// With only parameters on the axes, the branches of one parameter are level lines that say nothing.
const isPlane = (view) => view.every((axis) => axis < data.varied) && data.branches.some((branch) => branch.curve);

function pointTraces(shown, view) {
  const places = new Map();
  for (const [number, branch] of shown) {
    branch.points.forEach(([i, label], k) => {
      if (!places.has(label) && (!isPlane(view) || branch.marked?.[k])) places.set(label, [number, i, place(branch, i, view)]);
    });
  }
  const named = labelled(places);
  const traces = new Map();
  for (const [label, [number, i, [u, v]]] of places) {
    const point = data.points[label];
    if (!traces.has(point.kind)) {
      traces.set(point.kind, {
        x: [], y: [], text: [], hovertext: [], customdata: [], name: inert(point.words), mode: "markers+text",
        textposition: "top right", hoverinfo: "text", meta: "points",
        marker: point.marker,
      });
    }
    const trace = traces.get(point.kind);
    trace.x.push(u);
    trace.y.push(v);
    trace.text.push(named.has(label) ? inert(label) : "");
    trace.hovertext.push(hover(`${label}: ${point.words}`, u, v));
    trace.customdata.push([number, i, label]);
  }
  return [...traces.values()];
}

// Choose the labels that have room in the present view, lowest orders first. Zooming in reveals the others.
function labelled(places) {
  const layout = element("diagram")._fullLayout, taken = new Map();
  if (!layout || !element("labels").checked) return taken;
  const order = (label) => data.points[label].order || 0;
  for (const label of [...places.keys()].sort((a, b) => order(a) - order(b))) {
    const [u, v] = places.get(label)[2];
    const left = layout.xaxis.d2p(u), top = layout.yaxis.d2p(v);
    const inside = left >= 0 && left <= layout.xaxis._length && top >= 0 && top <= layout.yaxis._length;
    const apart = [...taken.values()].every(([l, t]) => Math.abs(l - left) > 30 || Math.abs(t - top) > 14);
    if (inside && apart && (taken.size < MOST_LABELS || order(label) < 2)) taken.set(label, [left, top]);
  }
  return taken;
}

// One line of empty strokes with round ends draws far faster than as many markers.
function scanTraces([x, y]) {
  if (!data.scan || !data.scan[x] || !data.scan[y]) return [];
  const dots = (values) => values.flatMap((value) => [value, value, null]);
  const line = { color: "#999", width: 1.5, simplify: false };
  return [{ x: dots(data.scan[x]), y: dots(data.scan[y]), mode: "lines", line, name: "attractor", hoverinfo: "skip" }];
}

// Each region is filled.
function regionTraces([x, y]) {
  const named = new Set();
  const fills = data.regions.map(({ outline, colour, attractors }) => ({
    x: outline[x], y: outline[y], mode: "none", fill: "toself", fillcolor: colour, hoverinfo: "skip", meta: "region",
    name: inert(attractors), legendgroup: `region ${attractors}`, showlegend: !named.has(attractors) && Boolean(named.add(attractors)),
  }));
  const sampled = data.sampled.map((line, k) => ({
    ...data.styles.sampled, x: line[x], y: line[y], hoverinfo: "skip", name: "sampled boundary", legendgroup: "sampled", showlegend: !k,
  }));
  return [...fills, ...sampled];
}

// A region's number stands on a white disc: in the region, or beside it with a line.
function numberTraces([x, y]) {
  const each = (part) => data.numbers.map(part), leaders = (axis) => data.numbers.flatMap(([, from, to]) => [from[axis], to[axis], null]);
  return [{ x: leaders(x), y: leaders(y), mode: "lines", line: { color: "#595959", width: 0.7 }, hoverinfo: "skip", showlegend: false }, {
    x: each(([, , at]) => at[x]), y: each(([, , at]) => at[y]), text: each(([number]) => String(number)), mode: "markers+text", meta: "numbers",
    marker: { size: 21, color: "white", line: { color: "#808080", width: 0.7 } }, textfont: { size: 12, color: "black" }, showlegend: false,
    hovertext: each(([n]) => inert(`region ${n}: ${data.regions.find(({ number }) => number === n).attractors}`)), hoverinfo: "text",
  }];
}

function inView(view) {
  const second = data.varied > 1 && view.includes(1);
  return [...data.branches.entries()].filter(([, b]) => (b.main || second) && view.every((axis) => b.values[axis]));
}

function ringTrace(view) {
  const seen = chosen && inView(view).some(([number]) => number === chosen[0]);
  const [u, v] = seen ? place(data.branches[chosen[0]], chosen[1], view) : [null, null];
  const marker = { symbol: "circle-open", size: 18, color: "#d00", line: { width: 2 } };
  return { x: [u], y: [v], mode: "markers", marker, hoverinfo: "skip", showlegend: false };
}

async function draw() {
  const view = axes(), shown = inView(view);
  const plane = isPlane(view), lines = shown.filter(([, branch]) => branch.curve || !plane), hasRegions = plane && view[0] !== view[1];
  const keys = data.keys[plane ? "plane" : "slice"].map(([name, style]) => ({ ...style, x: [null], y: [null], name: inert(name), legendgroup: name }));
  const scale = (id, range) => (
    element(id).checked ? { type: "log", range: range?.[0] > 0 ? range.map(Math.log10) : null } : { type: "linear", range: range?.slice() });
  const ranges = view.map((axis, k) => (axis < data.varied || (k && !view[0] && data.branches.some((b) => !b.curve)) ? data.ranges[axis] : null));
  const layout = {
    xaxis: axisStyle(data.axes[view[0]], scale("xlog", ranges[0])), yaxis: axisStyle(data.axes[view[1]], scale("ylog", ranges[1])),
    margin: { t: 30, r: 10, b: 45, l: 60 }, hovermode: "closest", showlegend: true, uirevision: [data.axes, view, element("xlog").checked, element("ylog").checked, data.epoch].join(),
    legend: { tracegroupgap: 0, ...(element("diagram").clientWidth < 560 && { orientation: "h", y: -0.2 }) },
  };
  const traces = [
    ...(hasRegions ? regionTraces(view) : []), ...scanTraces(view), ...keys, ...lines.flatMap(([n, branch]) => branchTraces(branch, n, view, plane)),
    ...(hasRegions ? numberTraces(view) : []),
  ];
  await Plotly.react("diagram", [...traces, ...pointTraces(shown, view), ringTrace(view)], layout, CONFIG);
  await relabel();
  await drawExponents();
}

// The largest Lyapunov exponent stands below the orbit diagram, on the same stretch of the parameter.
function drawExponents() {
  element("exponents").hidden = !data.exponents || axes()[0] !== 0 || isPlane(axes());
  if (element("exponents").hidden) return null;
  const { xaxis, _size: { l, r } } = element("diagram")._fullLayout;
  return Plotly.react("exponents", strokeTraces(data.exponents.strokes), {
    xaxis: axisStyle("", { type: xaxis.type, range: xaxis.range.slice(), automargin: false }), showlegend: false,
    yaxis: axisStyle("exponent", { range: data.exponents.range, zeroline: true, automargin: false }), margin: { t: 4, b: 24, l, r },
  }, { ...CONFIG, staticPlot: true });
}

function relabel() {
  const which = element("diagram").data.flatMap((trace, i) => (trace.meta === "points" ? [i] : []));
  const text = pointTraces(inView(axes()), axes()).map((trace) => trace.text);
  return which.some((i, k) => String(element("diagram").data[i].text) !== String(text[k])) ? Plotly.restyle("diagram", { text }, which) : null;
}

function facts(branch, i, point) {
  const rows = [];
  data.axes.forEach((name, axis) => {
    const values = branch.values[axis] && branch.values[axis][i];
    if (!values || (point && name === "period")) return;
    const ends = [...new Set([Math.min(...values), Math.max(...values)])];
    rows.push([name, values.includes(null) ? "undefined" : ends.map((v) => figure(v, axis < data.varied ? 10 : 6)).join(" to ")]);
  });
  if (!point) return rows;
  if (point.error !== null) rows.splice(data.varied, 0, ["error", point.error.toExponential(0)]);
  if (point.period) rows.push(["period", figure(point.period)]);
  if (point.criticality) rows.push(["criticality", point.criticality]);
  return [...rows, ...Object.entries(point.coefficients).map(([name, value]) => [name, figure(value, 6)])];
}

async function choose(number, i, label) {
  const branch = data.branches[number];
  const point = data.points[label ?? branch.points.find(([index]) => index === i)?.[1]];
  if (point) [number, i] = home(point.label);
  chosen = [number, i, point];
  const own = data.branches[number];
  element("heading").textContent = point
    ? `${point.label}: ${point.words} on ${point.on}${point.order > 1 ? ` of order ${point.order}` : ""}`
    : `${own.label}[${i}]: ${sort(own, i)}`;
  element("note").textContent = point ? point.note : "";
  element("facts").replaceChildren(...facts(own, i, point).flatMap((pair) => pair.map((textContent, k) => (
    Object.assign(document.createElement(k ? "dd" : "dt"), { textContent })))));
  for (const row of pointRows()) row.classList.toggle("chosen", row.cells[0].textContent === point?.label);
  const ring = ringTrace(axes());
  await Plotly.restyle("diagram", { x: [ring.x], y: [ring.y] }, [element("diagram").data.length - 1]);
  element("diagram").dispatchEvent(new CustomEvent("chosen", { detail: point }));
  await drawOrbit();
  await drawSpectrum((point ? point.spectrum : own.spectrum[i]).filter(([re]) => re !== null), (point || own).on);
}

// Return the branch and the index of a special point, preferring the branch that it was found on.
function home(label) {
  const point = data.points[label];
  const places = data.branches.flatMap((b, n) => b.points.filter((at) => at[1] === label).map(([i]) => [n, i]));
  return places.find(([n]) => data.branches[n].on === point.on && data.branches[n].order === point.order) || places[0];
}

function drawOrbit() {
  if (!chosen) return null;
  const [number, i, point] = chosen, branch = data.branches[number];
  const packed = point?.flights || branch.profiles[i];
  element("orbit").hidden = element("views").hidden = !packed;
  if (!packed) return null;
  const [times, ...states] = unpack(packed);
  const style = { mode: branch.on === "cycle" || point?.flights ? "lines" : "markers", line: { width: 1.5 } };
  const [first, second] = element("view").value.split(",").map(Number);
  const trace = { ...style, x: first < 0 ? times : states[first], y: states[second], marker: { color: branch.colour } };
  const layout = {
    xaxis: axisStyle(first < 0 ? data.clock : data.states[first]), yaxis: axisStyle(data.states[second]),
    margin: { t: 10, r: 10, b: 40, l: 55 },
  };
  return Plotly.react("orbit", point?.flights ? withJumps(trace, times) : [trace], layout, { ...CONFIG, displayModeBar: false });
}

// Cut a trace where the time stands still, and draw those jumps dotted.
function withJumps(trace, times) {
  const jump = (k) => times[k + 1] === times[k];
  const flights = (values) => values.flatMap((value, k) => (jump(k) ? [value, null] : [value]));
  const jumps = (values) => values.flatMap((value, k) => (jump(k) ? [value, values[k + 1], null] : []));
  const part = (cut, dash) => ({ ...trace, x: cut(trace.x), y: cut(trace.y), line: { dash, width: 1.5 }, showlegend: false });
  return [part(flights, "solid"), part(jumps, "dot")];
}

function drawSpectrum(values, on) {
  const flow = on === "equilibrium", line = { color: "#888", width: 1 };
  const border = flow
    ? { type: "line", x0: 0, x1: 0, y0: 0, y1: 1, yref: "paper", line }
    : { type: "circle", x0: -1, x1: 1, y0: -1, y1: 1, line };
  // A large multiplier would shrink the unit circle to nothing, so it is drawn at the edge.
  const shrink = values.map(([re, im]) => (flow ? 1 : Math.min(1, 2 / Math.hypot(re, im))));
  const text = values.map(([re, im]) => figure(re) + (im ? ` ${im < 0 ? "−" : "+"} ${figure(Math.abs(im))}i` : ""));
  const trace = {
    x: values.map(([re], k) => re * shrink[k]), y: values.map(([, im], k) => im * shrink[k]), hovertext: text,
    text: values.map(([re, im], k) => (shrink[k] < 1 ? figure(Math.hypot(re, im), 3) : "")), textposition: "top center",
    mode: "markers+text", hoverinfo: "text", cliponaxis: false,
    marker: { color: "#D55E00", size: 8, symbol: shrink.map((share) => (share < 1 ? "x" : "circle")) },
  };
  // Left to itself, the axis would blow up the rounding error in the real part of a critical eigenvalue.
  const room = 0.2 * Math.max(...values.map(([re, im]) => Math.hypot(re, im)), 1e-6);
  const range = [Math.min(0, ...trace.x) - room, Math.max(0, ...trace.x) + room];
  const layout = {
    xaxis: axisStyle(`${flow ? "eigenvalues" : "multipliers"}: real part`, flow ? { range } : {}), shapes: [border],
    yaxis: axisStyle("imaginary part", flow ? {} : { scaleanchor: "x" }), margin: { t: 10, r: 10, b: 40, l: 55 },
  };
  return Plotly.react("spectrum", [trace], layout, { ...CONFIG, displayModeBar: false });
}

// Solutions lie densely round a special point, so a click on one that is under its marker means the point.
function snapped(hit) {
  const distance = (u, v) => Math.hypot(hit.xaxis.d2p(u) - hit.xaxis.d2p(hit.x), hit.yaxis.d2p(v) - hit.yaxis.d2p(hit.y));
  const near = element("diagram").data.filter((trace) => trace.meta === "points")
    .flatMap((trace) => trace.customdata.map((target, k) => [distance(trace.x[k], trace.y[k]), target]))
    .filter(([pixels]) => pixels < 6).sort((a, b) => a[0] - b[0]);
  return hit.data.meta !== "points" && near.length ? near[0][1] : hit.customdata;
}

function pointRows() {
  return document.querySelectorAll("#points tbody tr");
}

// Fill a menu with pairs of a text and a value. It keeps its choice if it is to `stay` and still has that text.
function fill(id, options, first, stay) {
  const before = stay && options.find(([text]) => text === element(id).selectedOptions[0]?.text);
  element(id).replaceChildren(...options.map(([text, value]) => new Option(text, value)));
  element(id).value = String(before ? before[1] : first ?? options[0]?.[1]);
}

function listen() {
  for (const id of ["x", "y", "xlog", "ylog"]) {
    element(id).addEventListener("change", () => {
      areAxesChosen = true;
      return draw();
    });
  }
  element("labels").addEventListener("change", relabel);
  matchMedia("(max-width: 600px)").addEventListener("change", draw);  // The legend moves below a narrow figure.
  element("view").addEventListener("change", drawOrbit);
  element("points").addEventListener("click", ({ target }) => {
    const label = target.closest("tbody tr")?.cells[0].textContent;
    if (label) choose(...home(label), label).then(() => element("heading").scrollIntoView({ block: "nearest" }));
  });
  element("diagram").on("plotly_click", ({ points: [hit] }) => hit.customdata && choose(...snapped(hit)));
  element("diagram").on("plotly_relayout", () => [relabel(), drawExponents()]);
}

// Draw a diagram. If it is to `stay` as the one before, the axes that the user chose are kept.
async function show(next, stay = false) {
  const isFirst = data === null, few = next.states.slice(0, 4);
  [data, chosen] = [next, null];
  ["x", "y"].forEach((id, k) => fill(id, data.axes.map((name, axis) => [name, axis]), data.first[k], stay));
  if (!stay) ["xlog", "ylog"].forEach((id, k) => { element(id).checked = data.logs[data.first[k]]; });
  fill("view", [
    ...few.flatMap((a, j) => few.slice(j + 1).map((b, k) => [`${b} against ${a}`, [j, j + 1 + k]])),
    ...data.states.map((name, j) => [`${name} against ${data.clock}`, [-1, j]]),
  ], null, stay);
  await draw();
  if (isFirst) listen();
}

function chooseFirst() {
  const [first] = Object.keys(data.points);
  return first ? choose(...home(first), first) : null;
}
