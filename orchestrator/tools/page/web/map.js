
// The map: the ground, cells, relays, interferers, and each mobile's path in the colour of the cell that served it.

const MOST_LABELLED_MOBILES = 12;
const MOST_LABELLED_CELLS = 21;
const LEAST_STEP_PIXELS = 3;
/** Until the user says otherwise, the map keeps to the chosen node's surroundings if that enlarges them this much. */
const CLOSE_UP_GAIN = 5;
let closeUp = null;

const endOf = node => node.path.at(-1) ?? node.start;
const isLarge = nodes => nodes.filter(node => node.section !== "ms").length > MOST_LABELLED_CELLS;
const positionAt = (node, moment) => valueAt(node.path, moment) ?? node.start;
const isSending = ({ active }, time) => time >= active[0] && time < active[1];

/** A node's path, cut wherever its serving cell changes, in steps of at least `step` metres. */
function legs(node, step) {
  const found = [];
  node.path.forEach((point, moment) => {
    const cell = valueAt(node.serving, moment);
    const leg = found.at(-1);
    const from = leg?.points.at(-1);
    if (leg?.cell === cell && Math.hypot(point[0] - from[0], point[1] - from[1]) < step) return;
    leg?.points.push(point);
    if (leg?.cell !== cell) found.push({ cell, points: [point] });
  });
  return found.filter(leg => leg.points.length > 1);
}

/** A node, the cells that served it or the mobiles that it served, and the nearest cells. */
function surroundings(nodes, chosen) {
  const distance = node => Math.hypot(...[0, 1].map(axis => endOf(node)[axis] - endOf(chosen)[axis]));
  const sites = [...new Map(nodes.filter(node => node.section !== "ms").map(node => [node.site, node])).values()];
  const nearest = sites.sort((a, b) => distance(a) - distance(b)).slice(0, 3);
  const met = nodes.filter(node => chosen.serving.includes(node.id) || node.serving.includes(chosen.id));
  return [chosen, ...nearest, ...met];
}

/** The centre and the pixels to a metre that show all of `nodes`. */
function fit(nodes, width, height) {
  const points = nodes.flatMap(node => [node.start, ...node.path]);
  const bounds = axis => points.reduce(
    ([least, most], point) => [Math.min(least, point[axis]), Math.max(most, point[axis])], [Infinity, -Infinity]);
  const [[west, east], [south, north]] = [bounds(0), bounds(1)];
  const scale = Math.max(1e-6,
    Math.min((0.85 * width - 20) / Math.max(east - west, 100), (height - 80) / Math.max(north - south, 100)));
  return { centre: [(west + east) / 2, (south + north) / 2], scale };
}

/** The ground as a canvas of a pixel a square: by "cells" or by "bands" of SINR. */
function groundLayer({ ground, nodes }, layer, place, scale) {
  const { columns, origin, step } = ground;
  const rows = ground.cells.length / columns;
  const canvas = html("canvas", { width: columns, height: rows });
  const pen = canvas.getContext("2d");
  ground[layer].forEach((value, index) => {
    if (value == null) return;
    pen.fillStyle = rgb(layer === "cells" ? nodes[value - 1].colour : ground.colours[value]);
    pen.fillRect(index % columns, rows - 1 - Math.floor(index / columns), 1, 1);
  });
  const [left, top] = place([origin[0], origin[1] + rows * step]);
  const box = { left, top, width: columns * step * scale, height: rows * step * scale };
  Object.entries(box).forEach(([key, pixels]) => (canvas.style[key] = `${pixels}px`));
  canvas.style.opacity = layer === "cells" ? 0.2 : 0.45;
  return canvas;
}

function groundKey({ ground: { edges, colours }, interferers }, layer) {
  const bands = colours.map((colour, band) =>
    [band ? `${edges[band - 1]}${band === edges.length ? " dB and over" : ""}` : `under ${edges[0]}`, rgb([...colour, "/ 0.55"])]);
  const basis = `From the link budget at the start, with every cell loaded${interferers.length ? " and every interferer on" : ""}.`;
  return layer ? [layer === "bands" ? colourKey(bands) : "", html("div", { class: "key" }, basis)] : [];
}

function drawMap(data, chosen, time) {
  const { nodes, interferers } = data;
  const [mobiles, cells] = [nodes.filter(node => node.section === "ms"), nodes.filter(node => node.section !== "ms")];
  byId("map").classList.toggle("large", isLarge(nodes));
  const layer = byId("layer").value;
  byId("map-key").replaceChildren(...groundKey(data, layer));
  const { clientWidth: width, clientHeight: height } = byId("map");
  const sources = interferers.map(source => ({ start: source.position, path: [] }));
  const [whole, near] = [[...nodes, ...sources], surroundings(nodes, chosen)].map(some => fit(some, width, height));
  const isClose = closeUp ?? near.scale > CLOSE_UP_GAIN * whole.scale;
  const { centre, scale } = isClose ? near : whole;
  const moment = momentAt(data.times, time);
  const at = node => positionAt(node, moment);
  const colour = id => (id == null ? "#9aa3af" : rgb(nodes[id - 1].colour));
  const place = ([x, y]) => [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
  const line = (ends, style) => svg("polyline", { points: ends.map(place).join(" "), fill: "none", ...style });

  const step = roundLength(120 / scale);
  const [originX, originY] = place([0, 0]);
  const across = (origin, length) => Array.from({ length: Math.ceil(length / (step * scale)) + 2 },
    (_, index) => origin % (step * scale) + index * step * scale);
  const grid = [...across(originX, width).map(x => `M${x} 0V${height}`), ...across(originY, height).map(y => `M0 ${y}H${width}`)];

  const few = mobiles.length <= MOST_LABELLED_MOBILES;
  const isCrowded = isLarge(nodes) && !isClose;
  const links = nodes.map(node => {
    const cell = nodes[(node.parent ?? valueAt(node.serving, moment)) - 1];
    if (!cell || !(few || node.parent || node === chosen || cell === chosen)) return null;
    const style = node.parent ? { "stroke-width": 2, "stroke-dasharray": "7 4" } : { "stroke-dasharray": "2 3" };
    return line([at(node), at(cell)], { stroke: colour(cell.id), opacity: 0.7, ...style });
  });
  const paths = nodes.flatMap(node => legs(node, LEAST_STEP_PIXELS / scale).map(leg => line(leg.points, {
    stroke: colour(leg.cell), "stroke-width": node === chosen ? 4 : few ? 2 : 1, "stroke-linecap": "round", opacity: 0.6,
  })));

  const marker = node => {
    const cell = node.section === "ms" ? valueAt(node.serving, moment) : node.id;
    const [fill, size] = [colour(cell), `scale(${isCrowded ? 0.5 : 1})`];
    const shape = node.section === "ms"
      ? svg("circle", { r: few ? 5.5 : 3.5, fill: cell == null ? "#fff" : fill, stroke: cell == null ? BAD : "#fff" })
      : node.azimuth != null ? svg("path", { d: "M0 0L17 -12A21 21 0 0 1 17 12Z", transform: `rotate(${-node.azimuth}) ${size}`, fill })
      : svg("path", { d: node.section === "bs" ? "M0 -13L11 8H-11Z" : "M0 -10L10 0L0 10L-10 0Z", transform: size, fill, stroke: "#fff" });
    const onclick = () => placing == null && pick(node.name);
    return svg("g", { class: "pick", transform: `translate(${place(at(node))})`, onclick },
      svg("title", {}, node.name),
      node === chosen && svg("circle", { r: node.section === "ms" ? 9 : 17, fill: "none", stroke: CURSOR, "stroke-width": 1.5 }),
      shape);
  };
  const crosses = interferers.map(source => svg("g", { class: "interferer", transform: `translate(${place(source.position)})` },
    svg("title", {}, `${source.name}: ${source.power_dbm} dBm from ${source.active[0]} s`),
    svg("path", { d: "M-6 -6L6 6M-6 6L6 -6", stroke: isSending(source, time) ? BAD : "#9aa3af", "stroke-width": 3 })));

  // A label is left out where it would cover one that matters more.
  const taken = [];
  const label = (text, position, drop, weight) => {
    const [x, y] = place(position);
    const [shown, half] = [clip(text, 24), 3.5 * Math.min(text.length, 24)];
    if (taken.some(other => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y - drop) < 13)) return null;
    taken.push({ x, y: y + drop, half });
    return svg("text", { class: "halo", x, y: y + drop, "text-anchor": "middle", "font-weight": weight, "pointer-events": "none" }, shown);
  };
  const name = node => (node.section === "ms" ? label(node.name, at(node), -12)
    : label(node.azimuth != null ? node.site : node.name, at(node), node.azimuth != null && !isCrowded ? 34 : 24, 600));
  const labels = [name(chosen), ...interferers.map(source => label(source.name, source.position, 20)),
    ...(isCrowded ? [] : cells.map(name)), ...(few ? mobiles.map(name) : [])];

  const onclick = event => {
    const { left, top } = byId("map").getBoundingClientRect();
    const offset = [event.clientX - left - width / 2, height / 2 - (event.clientY - top)];
    if (placing != null) placeAt(offset.map((pixels, axis) => centre[axis] + pixels / scale));
  };
  byId("map").replaceChildren(layer && groundLayer(data, layer, place, scale),
    svg("svg", { width, height, role: "img", "aria-label": "Map of the network", onclick },
      !layer && svg("path", { d: grid.join(""), stroke: GRID }), links, paths,
      cells.map(marker), mobiles.map(marker), crosses, labels,
      svg("path", { d: `M10 ${height - 14}v5h${step * scale}v-5`, fill: "none", stroke: FAINT }),
      svg("text", { class: "faint halo", x: 16, y: height - 15 }, step < 1000 ? `${step} m` : `${step / 1000} km`)));
  byId("zoom").hidden = near.scale <= whole.scale;
  byId("zoom").textContent = isClose ? "Show all" : `Around ${clip(chosen.name, 24)}`;
  byId("zoom").onclick = () => {
    closeUp = !isClose;
    drawMap(data, chosen, time);
  };
}
