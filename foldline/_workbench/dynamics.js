// The cursor on the diagram, and what follows it: the portrait, the time series, the attractors and the basins.
"use strict";

const MOST_STARTS = 12;
// The cursor must rest for so many milliseconds before attractors and basins are sought, which take every core.
const RESTING = 700;
const QUIET = { ...CONFIG, displayModeBar: false };
const portraitTasks = newest(400), analysisTasks = newest(0);
// `shown` is the diagram on the screen: its ranges, and the server's key once it is whole. `hovered` holds the values
// under the pointer, which move the cursor but no parameter.
let shown = null, starts = [], picture = null, hovered = new Map(), resting = null;

const clamp = (value, [low, high]) => Math.min(Math.max(value, low), high);
const cursorIn = (ranges) => Object.fromEntries(Object.entries(ranges).map(([name, ends]) => (
  [name, clamp(hovered.get(name) ?? values.get(name) ?? ends[0], ends.map(Number).sort((a, b) => a - b))])));
const isCurrent = () => shown?.request === requests;

// Return the coordinates under the pointer; null if it is outside the axes.
function under(plot, { clientX, clientY }) {
  const layout = plot._fullLayout, box = plot.getBoundingClientRect();
  if (!layout?.xaxis) return null;
  const pixels = [[layout.xaxis, clientX - box.left], [layout.yaxis, clientY - box.top]].map(([axis, at]) => [axis, at - axis._offset]);
  return pixels.every(([axis, at]) => at >= 0 && at <= axis._length) ? pixels.map(([axis, at]) => Number(axis.p2d(at).toPrecision(4))) : null;
}

// The cursor lies over the plot, so that moving it redraws nothing.
function placeCursor() {
  const layout = element("diagram")._fullLayout, cursor = element("cursor"), [x, y] = axes();
  cursor.hidden = !shown || !layout || x >= data.varied;
  if (cursor.hidden) return;
  const at = Object.values(cursorIn(shown.vary)), { xaxis, yaxis } = layout, isSpot = y < data.varied, left = xaxis.d2p(at[x]);
  cursor.hidden = !(left >= 0 && left <= xaxis._length);
  cursor.className = isSpot ? "spot" : "";
  Object.assign(cursor.style, {
    left: `${xaxis._offset + left}px`, top: `${yaxis._offset + (isSpot ? yaxis.d2p(at[y]) : 0)}px`, height: isSpot ? "" : `${yaxis._length}px`,
  });
}

// Only a click, which `pins` the cursor, sets the parameters.
function moveCursor(event, pins) {
  const place = isCurrent() && under(element("diagram"), event);
  const moved = axes().flatMap((axis, k) => (place && axis < data.varied ? [[data.axes[axis], place[k]]] : []));
  for (const [name, value] of moved) pins ? setValue(name, clamp(value, shown.vary[name])) : hovered.set(name, value);
  if (moved.length) followCursor();
}

function basinTraces(basins) {
  if (!basins) return [];
  const count = basins.key.length, colorscale = basins.key.flatMap(([, colour], k) => [[k / count, colour], [(k + 1) / count, colour]]);
  return [{
    type: "heatmap", x: basins.axes[0].values, y: basins.axes[1].values, z: pixelRows(basins, basins.fates), zmin: -0.5, zmax: count - 0.5,
    colorscale, showscale: false, opacity: 0.6, hoverinfo: "skip",
  }];
}

// The margins are fixed, since measuring the labels would take longer than drawing.
const fixedAxis = (title, range) => axisStyle(title, { range: range?.slice(), automargin: false });
const LEGEND = { orientation: "h", font: { size: 11 }, tracegroupgap: 0 };

function drawPlane(basins) {
  const { titles, limits, strokes } = picture;
  element("fates").replaceChildren(...(basins?.key ?? []).map(([words, colour]) => {
    const item = made("li", {}, words);
    item.style.borderColor = colour;
    return item;
  }));
  return Plotly.react("portrait", [...basinTraces(basins), ...strokeTraces(strokes)], {
    xaxis: fixedAxis(titles[0], limits[0]), yaxis: fixedAxis(titles[1], limits[1]), uirevision: [epoch, titles].join(), showlegend: true,
    margin: { t: 8, r: 8, b: 135, l: 55, autoexpand: false }, legend: { ...LEGEND, y: -0.16, yanchor: "top" }, hovermode: false,
  }, QUIET);
}

async function drawPortrait(next) {
  const stay = String(picture?.states) === String(next.states), { states } = (picture = next);
  if (!stay) ["across", "up"].forEach((id, k) => fill(id, states.map((name) => [name, name]), picture.axes[k]));
  element("across").hidden = element("up").hidden = states.length < 3;
  element("where").textContent = `Portrait at ${Object.entries(picture.at).map(([name, value]) => `${name} = ${figure(value)}`).join(", ")}`;
  element("remark").textContent = ["Click to start a trajectory", ...picture.notes].join("; ");
  await drawPlane();
  await Plotly.react("series", strokeTraces(picture.series), {
    xaxis: fixedAxis(picture.clock), yaxis: fixedAxis(""), showlegend: true, hovermode: false,
    margin: { t: 26, r: 8, b: 42, l: 55, autoexpand: false }, legend: { ...LEGEND, y: 1, yanchor: "bottom" },
  }, QUIET);
  element("portrait").dispatchEvent(new Event("drawn"));
}

function analyse(request) {
  const own = picture, { xaxis, yaxis } = element("portrait")._fullLayout;
  const box = element("basins").checked ? Object.fromEntries(picture.axes.map((name, k) => [name, [xaxis, yaxis][k].range])) : null;
  return analysisTasks("attractors", { ...request, box }, async ({ attractors, basins, error }) => {
    if (own !== picture || element("dynamics").classList.contains("stale")) return;
    if (attractors) element("attractors").textContent = attractors.join("\n");
    if (error) element("attractors").textContent = error;
    if (attractors || error) element("attractors").classList.remove("stale");
    if (basins) await drawPlane(basins);
  });
}

// While there is no finished diagram, the portrait is computed from the model alone.
function followCursor() {
  placeCursor();
  clearTimeout(resting);
  element("attractors").classList.add("stale");
  if (!model || element("text").value !== accepted) return;
  const source = isCurrent() && shown.result ? { result: shown.result, at: cursorIn(shown.vary) } : { ...asked(), at: cursorIn(varied()) };
  const request = { ...source, starts, time: element("time").value, axes: ["across", "up"].map((id) => element(id).value) }, own = requests;
  portraitTasks("portrait", request, async (message) => {
    if (own !== requests) return;
    if (message.error || message.portrait) element("dynamics").classList.toggle("stale", Boolean(message.error));
    if (!message.portrait) {
      element("remark").textContent = message.error ?? message.progress ?? "";
      return;
    }
    await drawPortrait(message.portrait);
    clearTimeout(resting);
    if (source.result || !element("charted").hidden) resting = setTimeout(() => analyse(source), RESTING);
  });
}

function listenToDynamics() {
  element("diagram").addEventListener("mousemove", (event) => {
    if (shown && data.varied === 1 && element("hover").checked && !event.buttons) moveCursor(event, false);
  });
  element("diagram").addEventListener("click", (event) => {
    if (under(element("diagram"), event)) element("hover").checked = false;
    moveCursor(event, true);
  });
  element("portrait").addEventListener("click", (event) => {
    const place = picture && under(element("portrait"), event);
    if (!place) return;
    starts = [...starts, Object.fromEntries(picture.axes.map((name, k) => [name, place[k]]))].slice(-MOST_STARTS);
    followCursor();
  });
  element("clear").addEventListener("click", () => {
    starts = [];
    followCursor();
  });
  for (const id of ["across", "up", "time", "basins"]) element(id).addEventListener("change", followCursor);
}
