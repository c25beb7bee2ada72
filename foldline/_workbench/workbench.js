// The workbench: what each control asks of the server, and what is done with the answers.
"use strict";

// Typing must pause for so many milliseconds before the text is read.
const TYPING = 350;
// A run that takes longer than so many gets a Stop button, and a portrait of its own.
const SLOW = 300;
const diagramTasks = newest(300), modelTasks = newest(0);
// `epoch` counts the models that were opened. Within one, the user's zoom and choice of axes are kept. `requests` counts
// the changes that make what is on the screen stale.
let epoch = 0, requests = 0, typing = null, isStopped = false;
// The diagram from which a curve was followed, the axes to put back after a reload, and the chart on the screen.
let departure = null, wantedView = null, chart = null;
// The catalog's entry that the text came from.
let chosenEntry = "";

const list = (id, texts) => element(id).replaceChildren(...texts.map((text) => made("li", {}, text)));

function drawTable([header, ...rows]) {
  const row = (tag) => (cells) => made("tr", {}, ...cells.map((text) => made(tag, {}, text)));
  const table = made("table", {}, made("thead", {}, row("th")(header)), made("tbody", {}, ...rows.map(row("td"))));
  element("points").replaceChildren(rows.length ? table : "No special points.");
}

function offerActions() {
  const isWhole = isCurrent() && Boolean(shown.result);
  for (const button of element("downloads").children) {
    button.disabled = button.dataset.file === "model.toml" ? !model || element("text").value !== accepted : !isWhole;
  }
  element("follow").disabled = !isWhole;
  element("back").hidden = !departure;
  element("chart").hidden = variedNames().length < 2;
}

// Grey all that was computed. Each part turns black again when it has been computed anew.
function makeStale() {
  requests += 1;
  departure = null;
  clearTimeout(resting);
  for (const id of ["branches", "warnings", "dynamics", "charted"]) element(id).classList.add("stale");
  offerActions();
}

async function drawDiagram(message, request) {
  const { diagram, vary, table, warnings, notes } = message;
  const isSame = shown?.epoch === epoch && String(Object.keys(shown.vary)) === String(Object.keys(vary)), isFirst = data === null;
  areAxesChosen &&= isSame;
  shown = { vary, epoch, request, message, label: isSame ? chosen?.[2]?.label ?? shown.label : null };
  list("warnings", warnings.map((text) => `Warning: ${text}`));
  list("notes", notes);
  drawTable(table);
  for (const id of ["branches", "warnings"]) element(id).classList.toggle("stale", !isCurrent());
  element("charted").hidden ||= element("charted").classList.contains("stale");
  await show({ ...diagram, epoch: [epoch, Object.values(vary)].join() }, areAxesChosen);
  if (wantedView?.names.every((name) => data.axes.includes(name))) {
    ["x", "y"].forEach((id, k) => {
      element(id).value = data.axes.indexOf(wantedView.names[k]);
      element(`${id}log`).checked = wantedView.logs[k];
    });
    [areAxesChosen, wantedView] = [true, null];
    await draw();
  }
  if (isFirst) element("diagram").on("plotly_afterplot", placeCursor);
  element("details").hidden = !Object.hasOwn(data.points, shown.label);
  element("diagram").dispatchEvent(new Event("drawn"));
}

function showChart() {
  const views = Object.keys(chart.views);
  if (String(views) !== String([...element("by").options].map(({ value }) => value))) fill("by", views.map((name) => [name, name]), null, true);
  return drawChart("pixels", chart, element("by").value, (words) => { element("pixel").textContent = words; });
}

// `request` is the count of changes at which the task was asked for.
async function receive(message, request) {
  if (message.progress) element("status").textContent = message.progress;
  if (message.diagram) await drawDiagram(message, request);
  if (message.chart && request === requests) {
    chart = message.chart;
    Object.assign(element("charted"), { hidden: false, className: "" });
    await showChart();
  }
  if (message.result) {
    shown.result = message.result;
    if (isCurrent()) followCursor();
    if (!element("details").hidden) await choose(...home(shown.label), shown.label);
  }
  if (message.error) say("failure", message.error);
  offerActions();
}

async function compute(task, body) {
  const began = performance.now(), request = requests;
  isStopped = false;
  say("failure", null);
  element("status").textContent = "computing…";
  document.body.dataset.state = "busy";
  const slow = setTimeout(() => {
    element("stop").hidden = document.body.dataset.state !== "busy";
    if (task === "explore" && request === requests) followCursor();
  }, SLOW);
  const isLast = await diagramTasks(task, body, (message) => receive(message, request));
  clearTimeout(slow);
  if (isLast) rest(isStopped ? "stopped" : element("failure").hidden ? `${((performance.now() - began) / 1000).toFixed(2)} s` : "");
}

function rest(status) {
  element("stop").hidden = true;
  element("status").textContent = status;
  document.body.dataset.state = "ready";
}

function explore() {
  if (!model || element("text").value !== accepted) return null;
  makeStale();
  return compute("explore", asked());
}

// The slider of a varied parameter moves the cursor; any other moves the diagram.
const changed = (name) => (isCurrent() && Object.hasOwn(shown.vary, name) ? followCursor() : explore());

function take(next, text, edited, saved) {
  epoch += !edited;
  if (!edited || String(model?.states) !== String(next.states)) [starts, hovered] = [[], new Map()];
  adopt(next, text, edited);
  if (saved) restoreControls(saved);
  drawSliders(changed);
  remember();
}

function read(edited) {
  const text = element("text").value;
  return modelTasks("read", { text }, (message) => {
    if (text !== element("text").value) return;
    if (message.error) mark(message.error, message.place);
    if (!message.model) return;
    take(message.model, text, edited);
    explore();
  });
}

// Go back to a set-up: first to the last model that it had read, and then to its text, which may have a mistake.
async function restore(saved) {
  makeStale();
  element("text").value = saved.text;
  wantedView = saved.view;
  if (saved.accepted) await modelTasks("read", { text: saved.accepted }, ({ model: next }) => next && take(next, saved.accepted, false, saved));
  return saved.text === accepted ? explore() : read(true);
}

// Open a catalog model, a preset or a file. A stored diagram comes with its model, and is shown as it is.
async function load(request) {
  let isText = false;
  const before = { ...setUp(), fields: [chosenEntry, ...setUp().fields.slice(1)] };
  say("failure", null);
  await modelTasks("open", request, async (message) => {
    if (message.text !== undefined) {
      keepForUndo(before);
      [element("text").value, isText, chosenEntry] = [message.text, !message.model, request.catalog ?? (request.preset ? chosenEntry : "")];
      makeStale();
    }
    element("catalog").value = chosenEntry;
    if (message.model) {
      await diagramTasks(null);
      if (document.body.dataset.state === "busy") await fetch(address("/stop"), { method: "POST" });
      take(message.model, message.text, false);
      rest("stored diagram");
    }
    await receive(message, requests);
  });
  remember();
  if (isText) await read(false);
}

// Return the options with which a figure shows what is on the screen.
function viewOnScreen() {
  const { xaxis, yaxis } = element("diagram")._fullLayout, [x, y] = axes().map((axis) => data.axes[axis]);
  const [xlim, ylim] = [xaxis, yaxis].map((axis) => axis.range.map((end) => (axis.type === "log" ? 10 ** end : end)));
  const log = ["x", "y"].filter((id) => element(`${id}log`).checked).join("") || "none";
  return { x, y, xlim, ylim, log, labels: element("labels").checked };
}

async function download(name) {
  const request = name === "model.toml" ? { name, ...asked() } : { name, result: shown.result, view: viewOnScreen() };
  for await (const { file, error } of messages("download", request)) {
    if (error) say("failure", error);
    if (!file) continue;
    const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(file.content), (sign) => sign.charCodeAt(0))]));
    made("a", { href, download: file.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}

function offerToFollow({ detail: point }) {
  const others = [...values.keys()].filter((name) => !Object.hasOwn(shown.vary, name)), before = element("second").value;
  element("details").hidden = false;
  element("onward").hidden = !point || data.varied > 1 || !others.length;
  fill("second", others.map((name) => [name, name]), null, true);
  if (element("second").value !== before) offerRange(2, element("second").value);
}

async function follow() {
  const from = shown;
  await compute("follow", { result: shown.result, label: chosen[2].label, vary: { [element("second").value]: rangeIn(2) } });
  if (shown !== from && from.request === requests) departure = from;
  offerActions();
}

async function goBack() {
  const { message, result, request } = departure;
  departure = null;
  await receive({ ...message, result }, request);
}

function pickPixel(event) {
  const place = !element("charted").classList.contains("stale") && under(element("pixels"), event);
  if (!place) return;
  chart.axes.forEach(({ name }, k) => setValue(name, place[k]));
  followCursor();
}

function start() {
  const on = (id, event, action) => element(id).addEventListener(event, action);
  const goTo = (saved) => {
    [chosenEntry] = saved.fields;
    return restore(saved);
  };
  element("catalog").append(...JSON.parse(element("names").textContent).map((name) => new Option(name, name)));
  for (const form of document.forms) form.addEventListener("submit", (event) => event.preventDefault());
  on("catalog", "change", ({ target }) => target.value && load({ catalog: target.value }));
  on("preset", "change", ({ target }) => target.value && load({ text: accepted, preset: target.value }));
  on("file", "change", async ({ target }) => {
    if (target.files.length) await load(target.files[0]);
    target.value = "";
  });
  on("undo", "click", () => goTo(earlier.pop()).then(remember));
  on("text", "input", () => {
    makeStale();
    element("marks").replaceChildren();
    clearTimeout(typing);
    typing = setTimeout(() => read(true), TYPING);
  });
  on("text", "scroll", ({ target }) => element("marks").scrollTo(target.scrollLeft, target.scrollTop));
  for (const k of [0, 1]) on(`vary${k}`, "change", ({ target }) => offerRange(k, target.value));
  on("ranges", "change", () => {
    drawSliders(changed);
    explore();
  });
  on("second", "change", ({ target }) => offerRange(2, target.value));
  on("follow", "click", follow);
  on("back", "click", goBack);
  on("diagram", "chosen", offerToFollow);
  on("run", "click", explore);
  on("chart", "click", () => compute("chart", asked()));
  on("by", "change", showChart);
  on("pixels", "click", pickPixel);
  on("stop", "click", () => {
    isStopped = true;
    return fetch(address("/stop"), { method: "POST" });
  });
  on("downloads", "click", ({ target }) => target.dataset.file && download(target.dataset.file));
  listenToDynamics();
  const saved = recalled();
  // Until a model has been put back, the empty controls must not replace what was saved.
  for (const event of ["input", "change", "click"]) document.addEventListener(event, () => (model || event === "input") && remember());
  offerActions();
  return saved?.text ? goTo(saved) : load({});
}

start();
