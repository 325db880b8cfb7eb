
// The map: cells, relays, and each mobile's path in the colour of the cell that served it.

const MOST_LABELLED_MOBILES = 12;
const LEAST_STEP_PIXELS = 3;
/** Until the user says otherwise, the map keeps to the chosen node's surroundings if that enlarges them this much. */
const CLOSE_UP_GAIN = 5;
let closeUp = null;

const endOf = node => node.path.at(-1) ?? node.start;

/** A round number of metres near `metres`. */
function roundLength(metres) {
  const power = 10 ** Math.floor(Math.log10(metres));
  return power * [5, 2, 1].find(step => step * power <= metres * 1.0001);
}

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
    Math.min((width - 120) / Math.max(east - west, 100), (height - 90) / Math.max(north - south, 100)));
  return { centre: [(west + east) / 2, (south + north) / 2], scale };
}

function drawMap({ nodes }, chosen, pick) {
  const { clientWidth: width, clientHeight: height } = byId("map");
  const [whole, near] = [nodes, surroundings(nodes, chosen)].map(some => fit(some, width, height));
  const isClose = closeUp ?? near.scale > CLOSE_UP_GAIN * whole.scale;
  const { centre, scale } = isClose ? near : whole;
  const toggle = () => {
    closeUp = !isClose;
    drawMap({ nodes }, chosen, pick);
  };
  const place = ([x, y]) => [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
  const line = (ends, style) => svg("polyline", { points: ends.map(place).join(" "), fill: "none", ...style });

  const step = roundLength(120 / scale);
  const [originX, originY] = place([0, 0]);
  const across = (origin, length) => Array.from({ length: Math.ceil(length / (step * scale)) + 2 },
    (_, index) => origin % (step * scale) + index * step * scale);
  const grid = [...across(originX, width).map(x => `M${x} 0V${height}`), ...across(originY, height).map(y => `M0 ${y}H${width}`)];

  const mobiles = nodes.filter(node => node.section === "ms");
  const few = mobiles.length <= MOST_LABELLED_MOBILES;
  const links = nodes.map(node => {
    const cell = nodes[(node.parent ?? node.serving.at(-1)) - 1];
    if (!cell || !(few || node.parent || node === chosen || cell === chosen)) return null;
    const style = node.parent ? { "stroke-width": 2, "stroke-dasharray": "7 4" } : { "stroke-dasharray": "2 3" };
    return line([endOf(node), endOf(cell)], { stroke: cellColour(cell.id), opacity: 0.55, ...style });
  });
  const paths = nodes.flatMap(node => legs(node, LEAST_STEP_PIXELS / scale).map(leg => line(leg.points, {
    stroke: cellColour(leg.cell), "stroke-width": node === chosen ? 4 : few ? 2 : 1, "stroke-linecap": "round", opacity: 0.6,
  })));

  const labelled = new Set();
  const marker = node => {
    const fill = cellColour(node.section === "ms" ? node.serving.at(-1) : node.id);
    const shape = node.section === "ms" ? svg("circle", { r: few ? 5.5 : 3.5, fill, stroke: "#fff" })
      : node.azimuth != null ? svg("path", { d: "M0 0L17 -12A21 21 0 0 1 17 12Z", transform: `rotate(${-node.azimuth})`, fill })
      : svg("path", { d: node.section === "bs" ? "M0 -13L11 8H-11Z" : "M0 -10L10 0L0 10L-10 0Z", fill, stroke: "#fff" });
    const label = node.azimuth != null ? node.site : node.name;
    const shown = (node.section !== "ms" || few || node === chosen) && !labelled.has(label);
    labelled.add(label);
    const y = node.section === "ms" ? -12 : node.azimuth != null ? 34 : 24;
    return svg("g", { class: "pick", transform: `translate(${place(endOf(node))})`, onclick: () => pick(node.name) },
      svg("title", {}, node.name),
      node === chosen && svg("circle", { r: node.section === "ms" ? 9 : 17, fill: "none", stroke: fill, "stroke-width": 2 }),
      shape,
      shown && svg("text", { class: "halo", y, "text-anchor": "middle", "font-weight": node.section === "ms" ? null : 600 },
        clip(label, 24)));
  };

  byId("map").replaceChildren(svg("svg", { width, height, role: "img", "aria-label": "Map of the network" },
    svg("path", { d: grid.join(""), stroke: GRID }), links, paths,
    mobiles.map(marker), nodes.filter(node => node.section !== "ms").map(marker),
    svg("path", { d: `M10 ${height - 14}v5h${step * scale}v-5`, fill: "none", stroke: FAINT }),
    svg("text", { class: "faint halo", x: 16, y: height - 15 }, step < 1000 ? `${step} m` : `${step / 1000} km`)));
  if (near.scale > whole.scale) {
    byId("map").append(html("button", { onclick: toggle }, isClose ? "Show all" : `Around ${clip(chosen.name, 24)}`));
  }
}
