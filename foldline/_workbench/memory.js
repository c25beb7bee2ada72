// What the user has set up. It outlasts a reload of the page, and whatever replaces the model can be undone.
"use strict";

const FIELDS = ["catalog", "vary0", "low0", "high0", "vary1", "low1", "high1", "time"];
const MOST_UNDONE = 20;
// Earlier set-ups, the latest last.
let earlier = [];

const setUp = () => ({
  text: element("text").value, accepted, values: [...values], starts,
  fields: FIELDS.map((id) => element(id).value),
  view: areAxesChosen ? { names: axes().map((axis) => data.axes[axis]), logs: ["xlog", "ylog"].map((id) => element(id).checked) } : null,
});

function remember() {
  // If the browser has no room for all, the present matters most.
  for (const kept of [earlier, earlier.slice(-1), []]) {
    try {
      sessionStorage.setItem(TOKEN, JSON.stringify({ now: setUp(), earlier: kept }));
      break;
    } catch {
      continue;
    }
  }
  element("undo").disabled = !earlier.length;
}

function recalled() {
  const stored = JSON.parse(sessionStorage.getItem(TOKEN) ?? "null");
  earlier = stored?.earlier ?? [];
  return stored?.now;
}

function keepForUndo(before) {
  if (before.text.trim()) earlier = [...earlier, before].slice(-MOST_UNDONE);
}

// Put back the sliders and the ranges of a set-up, once its model has been read.
function restoreControls({ values: pairs, fields, starts: clicked }) {
  for (const [name, value] of pairs) if (values.has(name)) values.set(name, value);
  FIELDS.forEach((id, k) => { element(id).value = fields[k]; });
  for (const id of ["low1", "high1"]) element(id).disabled = !element("vary1").value;
  starts = clicked;
}
