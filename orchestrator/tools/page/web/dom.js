
// Building elements. Text only ever enters the page as text nodes, so a name cannot become markup.

const DOWN = "#2463d6";
const UP = "#e07b12";
const GRID = "#e9ecf1";
const FAINT = "#66707e";
const CURSOR = "#1b2430";
const BAD = "#c0262d";

const byId = id => document.getElementById(id);
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[key] = value;
    else if (value != null) element.setAttribute(key, value);
  }
  element.append(...children.flat(2).filter(child => child != null && child !== false));
  return element;
}

const note = text => html("p", { class: "faint" }, text);
const fixed = (value, decimals) => (value == null ? "–" : value.toFixed(decimals));
const percent = share => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
const rgb = parts => `rgb(${parts.join(" ")})`;
const clip = (text, length) => (text.length > length ? `${text.slice(0, Math.max(length - 1, 0))}…` : text);
const colourKey = entries =>
  html("div", { class: "key" }, entries.map(([label, colour]) => {
    const swatch = html("i", {});
    swatch.style.background = colour;
    return html("span", {}, swatch, label);
  }));

/** A series' value at a moment. A series ends early if its last value holds from there on. */
const valueAt = (series, moment) => series[Math.min(moment, series.length - 1)] ?? null;

/** A round number near `length`, and not above it. */
function roundLength(length) {
  const power = 10 ** Math.floor(Math.log10(length));
  return power * [5, 2, 1].find(step => step * power <= length * 1.0001);
}
