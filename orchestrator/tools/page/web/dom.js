
// Building elements. Text only ever enters the page as text nodes, so a name cannot become markup.

const DOWN = "#2463d6";
const UP = "#e07b12";
const GRID = "#e9ecf1";
const FAINT = "#66707e";
const CELL_COLOURS = ["#2463d6", "#0f9d76", "#c2418c", "#e07b12", "#7c55d9", "#0e9bbd", "#a3831a", "#d0453b"];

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
const cellColour = id => (id == null ? "#9aa3af" : CELL_COLOURS[(id - 1) % CELL_COLOURS.length]);
const clip = (text, length) => (text.length > length ? `${text.slice(0, Math.max(length - 1, 0))}…` : text);
const colourKey = entries =>
  html("div", { class: "key" }, entries.map(([label, colour]) => {
    const swatch = html("i", {});
    swatch.style.background = colour;
    return html("span", {}, swatch, label);
  }));

/** A series' value at a moment. A series ends early if its last value holds from there on. */
const valueAt = (series, moment) => series[Math.min(moment, series.length - 1)] ?? null;
