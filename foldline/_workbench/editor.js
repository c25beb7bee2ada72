// The model: its text, its typeset equations, and the controls of its parameters.
"use strict";

const MATHML = "http://www.w3.org/1998/Math/MathML";
const TAGS = new Set(["math", "mrow", "mi", "mn", "mo", "mfrac", "msup", "msub", "msubsup", "msqrt", "mspace", "mtext", "mover"]);
const ATTRIBUTES = ["stretchy", "fence", "form", "width", "mathvariant"];
// `model` is the last that was read without a mistake, from the text `accepted`. `values` are those of the sliders.
let model = null, accepted = "", values = new Map();

function typeset([tag, attributes, text, children]) {
  const node = document.createElementNS(MATHML, TAGS.has(tag) ? tag : "mrow");
  for (const name of ATTRIBUTES) if (name in attributes) node.setAttribute(name, attributes[name]);
  node.append(text, ...children.map(typeset));
  return node;
}

// Mark a stretch of the text, whose ends count characters as Python does.
function mark(message, place) {
  const signs = [...element("text").value], [begin, end] = place ?? [0, 0], part = (a, b) => signs.slice(a, b).join("");
  element("marks").replaceChildren(...(place ? [part(0, begin), made("mark", {}, part(begin, end)), part(end)] : []));
  say("mistake", message);
  const spot = element("marks").querySelector("mark"), text = element("text");
  if (spot && document.activeElement !== text) text.scrollTo(spot.offsetLeft - 150, spot.offsetTop - 80);
  element("marks").scrollTo(text.scrollLeft, text.scrollTop);
}

// Without a range of its own, a parameter goes from a `share` of its value to twice that value.
function rangeOf(name, share = 0) {
  const own = model.vary.find(([other]) => other === name), value = values.get(name);
  return own ? own.slice(1) : value ? [share * value, 2 * value].sort((a, b) => a - b) : [0, 1];
}

// A range to vary stops short of zero, where most models degenerate.
function offerRange(k, name) {
  const ends = name ? rangeOf(name, 0.5) : ["", ""];
  ["low", "high"].forEach((id, i) => Object.assign(element(id + k), { value: ends[i], disabled: !name }));
}

const rangeIn = (k) => [element(`low${k}`).value, element(`high${k}`).value];
const variedNames = () => [...new Set([0, 1].map((k) => element(`vary${k}`).value).filter(Boolean))];
const varied = () => Object.fromEntries(variedNames().map((name, k) => [name, rangeIn(k)]));
const asked = () => ({ text: accepted, parameters: Object.fromEntries(values), vary: varied() });

function setValue(name, value) {
  values.set(name, value);
  hovered.delete(name);
  for (const input of element("sliders").querySelectorAll("input")) {
    if (input.dataset.name !== name || Number(input.value) === value) continue;
    if (input.type === "range") Object.assign(input, { min: Math.min(input.min, value), max: Math.max(input.max, value) });
    input.value = value;
  }
}

function drawSliders(changed) {
  element("sliders").replaceChildren(...[...values].flatMap(([name, value]) => {
    const ends = varied()[name]?.map(Number) ?? rangeOf(name), title = Object.hasOwn(model.meanings, name) ? model.meanings[name] : name;
    const inputs = [
      made("input", { type: "range", min: Math.min(ends[0], value), max: Math.max(ends[1], value), step: "any", value }),
      made("input", { type: "number", step: "any", value }),
    ];
    inputs[0].classList.toggle("varied", variedNames().includes(name));
    for (const input of inputs) {
      Object.assign(input, { ariaLabel: name, title }).dataset.name = name;
      input.addEventListener(input.type === "range" ? "input" : "change", () => {
        if (!Number.isFinite(input.valueAsNumber)) return;
        setValue(name, input.type === "range" ? Number(input.valueAsNumber.toPrecision(4)) : input.valueAsNumber);
        changed(name);
      });
    }
    return [made("label", { title }, name), ...inputs];
  }));
}

// Take a model that was read. While it is `edited`, a slider or a range stays where it is, unless the text changes it.
function adopt(next, text, edited) {
  const before = new Map(edited && model ? model.parameters : []), names = next.parameters.map(([name]) => [name, name]);
  const sameRanges = edited && model && String(model.vary) === String(next.vary) && variedNames().length
    && variedNames().every((name) => names.some(([other]) => other === name));
  values = new Map(next.parameters.map(([name, value]) => [name, before.get(name) === value ? values.get(name) : value]));
  [model, accepted] = [next, text];
  document.title = element("name").textContent = model.name;
  element("equations").replaceChildren(
    ...model.equations.map(([tree, when]) => made("div", {}, typeset(tree), " ", made("span", {}, when))),
    model.more ? `and ${model.more} more` : "",
  );
  fill("preset", [["Preset…", ""], ...model.presets.map((name) => [name, name])]);
  element("preset").hidden = !model.presets.length;
  fill("vary0", names, model.vary[0]?.[0], sameRanges);
  fill("vary1", [["no second", ""], ...names], model.vary[1]?.[0], sameRanges);
  if (!sameRanges) for (const k of [0, 1]) offerRange(k, element(`vary${k}`).value);
  mark(null);
}
