
// Snapshots of the air: how a cell used a frame, and the symbols that mobiles received.

const REGIONS = {
  bch: ["BCH", "#1b2430"],
  control: ["control", "#9aa3af"],
  ranging: ["ranging", "#c2418c"],
  broadcast: ["broadcast", "#7c55d9"],
  data: ["data", "#8db4f5"],
  retransmission: ["retransmission", "#f3b268"],
  relay: ["relay zone", "#63c7a9"],
};
const MODULATIONS = { 1: "BPSK", 2: "QPSK", 4: "16QAM", 6: "64QAM" };
const SUBFRAMES = 8;

/** The sampled frame nearest to the cursor, or without a cursor the latest with data in it. */
function drawFrame({ nodes, times }, node, time, isLatest) {
  const served = node.serving.slice(0, momentAt(times, time) + 1);
  const cell = node.section === "ms" ? nodes[(served.findLast(id => id != null) ?? 1) - 1] : node;
  const frames = cell?.snapshots ?? [];
  const frame = (isLatest && frames.findLast(one => one.regions.some(region => region.kind === "data"))) || nearest(frames, time);
  byId("frame-title").replaceChildren("Resource map",
    html("small", {}, frame?.regions ? `units by subframe; ${cell.name} at ${fixed(frame.seconds, 3)} s` : ""));
  if (!frame?.regions) return byId("frame").replaceChildren(note("No frame has been sampled."));

  const [width, height, left, top] = [byId("frame").clientWidth, 150, 26, 6];
  const [column, row] = [(width - left) / SUBFRAMES, height / frame.lrus];
  const box = (subframe, first, count) =>
    ({ x: left + subframe * column + 1, y: top + height - (first + count) * row, width: Math.max(column - 2, 0), height: count * row });
  const subframes = Array.from({ length: SUBFRAMES }, (_, subframe) => [
    svg("rect", { ...box(subframe, 0, frame.lrus), fill: "#f3f5f8" }),
    svg("text", { class: "faint", x: left + (subframe + 0.5) * column, y: top + height + 15, "text-anchor": "middle" },
      subframe < frame.dl_subframes ? `DL ${subframe}` : `UL ${subframe - frame.dl_subframes}`),
  ]);
  const regions = frame.regions.map(({ subframe, first, count, kind, node: id }) => {
    const [label, fill] = REGIONS[kind] ?? [kind, FAINT];
    const [area, owner] = [box(subframe, first, count), nodes[id - 1]?.name];
    return svg("g", {},
      svg("title", {}, `${label}${owner ? `, ${owner}` : ""}: units ${first} to ${first + count - 1}`),
      svg("rect", { ...area, fill, stroke: "#fff", "stroke-width": 0.7 }),
      owner && area.height > 11 && svg("text",
        { x: area.x + area.width / 2, y: area.y + area.height / 2 + 3.5, "text-anchor": "middle", "font-size": 10 },
        clip(owner, Math.floor(column / 6))));
  });
  const ticks = [0, frame.lrus / 2, frame.lrus].map(unit =>
    svg("text", { class: "faint", x: left - 4, y: top + height - unit * row + 4, "text-anchor": "end" }, unit));
  const used = Object.keys(REGIONS).filter(kind => frame.regions.some(region => region.kind === kind));
  byId("frame").replaceChildren(
    svg("svg", { width, height: top + height + 20 }, subframes, regions, ticks),
    colourKey(used.map(kind => REGIONS[kind])));
}

/** The chosen mobile first, then those that the chosen cell serves, then others. */
function drawConstellations({ nodes, times }, chosen, time) {
  const moment = momentAt(times, time);
  const rank = node => (node === chosen ? 0 : valueAt(node.serving, moment) === chosen.id ? 1 : 2);
  const shown = nodes.filter(node => node.snapshots[0]?.points).sort((a, b) => rank(a) - rank(b)).slice(0, 3)
    // A mobile reads a frame once its downlink has passed.
    .map(node => ({ name: node.name, ...nearest(node.snapshots, time + FRAME_S / 2) }));
  const figures = shown.map(({ name, points, bits, seconds }) => html("figure", {},
    svg("svg", { viewBox: "-1.6 -1.6 3.2 3.2" },
      svg("path", { d: "M-1.6 0H1.6M0 -1.6V1.6M-1.6 -1.6H1.6V1.6H-1.6Z", fill: "none", stroke: "#d5dae2", "stroke-width": 0.02 }),
      points.map(([i, q]) => svg("circle", { cx: i, cy: -q, r: 0.028, fill: DOWN, opacity: 0.7 }))),
    html("figcaption", {}, name, html("small", {}, `${MODULATIONS[bits] ?? `${bits} bits`}, ${fixed(Math.floor(seconds / FRAME_S) * FRAME_S, 3)} s`))));
  byId("constellations").replaceChildren(...(figures.length ? figures : [note("No burst has been sampled.")]));
}
