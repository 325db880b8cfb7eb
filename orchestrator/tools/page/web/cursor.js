// The time cursor: how the chosen node stood at one time, what it heard, and its HARQ processes.

const FRAME_S = 0.005;
/** The HARQ chart spans so many frames, and has rows for so many processes. */
const HARQ_FRAMES = 40;
const MOST_PROCESSES = 24;
/** The readout lists the node's events within this many seconds. */
const NEAR_S = 0.1;

/** The index of the last of the rising `times` that is not after `time`, or 0. */
const momentAt = (times, time) => Math.max(0, times.findLastIndex(at => at <= time + 1e-6));

/** Of things with `seconds`, the one nearest to `time`. */
const nearest = (items, time) =>
  items.reduce((best, item) => (best && Math.abs(best.seconds - time) <= Math.abs(item.seconds - time) ? best : item), null);

function drawReadout({ times, nodes, interferers }, node, time) {
  const moment = momentAt(times, time);
  const at = series => valueAt(series, moment);
  const rate = some => throughputLines(times, some).map(line => fixed(line.values[moment], 2)).join(" / ");
  const served = cell => nodes.filter(other => at(other.serving) === cell.id).length;
  const facts = [["Mbit/s down / up", rate([node])]];
  if (node.section === "ms") {
    const cell = nodes[at(node.serving) - 1];
    facts.unshift(["cell", cell?.name ?? "no service"]);
    if (cell) {
      facts.push(["SINR dB down / up", `${fixed(at(node.sinr), 1)} / ${fixed(at(node.ul_sinr), 1)}`],
        ["MCS down / up", node.mcs.map(series => fixed(at(series), 0)).join(" / ")],
        ["its cell", `${served(cell)} served, ${rate([cell])} Mbit/s`],
        ["distance", `${Math.round(Math.hypot(...[0, 1].map(axis => positionAt(node, moment)[axis] - positionAt(cell, moment)[axis])))} m`]);
    }
  } else {
    facts.push(["mobiles served", served(node)]);
    if (node.section === "rs") facts.push(["SINR dB from its parent", fixed(at(node.sinr), 1)]);
  }
  const sending = interferers.filter(source => isSending(source, time)).map(source => source.name);
  if (sending.length) facts.push(["interferers sending", clip(sending.join(", "), 60)]);
  const events = node.events.filter(event => Math.abs(event.t_ms / 1000 - time) <= NEAR_S && !(event.event in ARROWS));
  const words = [...new Set(events.map(event => (event.do ?? event.event).replaceAll("_", " ")))];
  if (words.length) facts.push([`within ${1000 * NEAR_S} ms`, words.join(", ")]);
  byId("readout").replaceChildren(html("h2", {}, `At ${fixed(time, 3)} s`),
    html("dl", {}, facts.map(([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value)))));
}

/** Why the detail has nothing of this node at this time, if it has not. */
function lackOfDetail({ detail, nodes }, node, time) {
  if (!detail) return `To keep this, run again with --detail ${node.name}.`;
  const [from, to] = detail.window;
  if (detail.node === node.id && time >= from && time <= to) return null;
  return `It is kept for ${nodes[detail.node - 1].name}, from ${from} s to ${to} s.`;
}

function drawSpectrum(data, node, time) {
  const lack = lackOfDetail(data, node, time);
  const halves = lack ? [] : data.detail.spectra.map(all => all[momentAt(all.map(half => half.seconds), time)]);
  if (!halves.some(Boolean)) return byId("spectrum").replaceChildren(note(lack ?? "The node has heard nothing yet."));
  const { span_mhz: span, spectra } = data.detail;
  const bins = halves.find(Boolean).dbm.length;
  const lines = [["during the downlink", DOWN], ["during the uplink", UP]].map(([label, colour], half) =>
    ({ label, colour, points: halves[half]?.dbm.map((dbm, bin) => [(bin / bins - 0.5) * span, dbm]) ?? [] }));
  // One scale for the whole window, so that a change shows as the cursor moves.
  const levels = spectra.flat().flatMap(half => [Math.min(...half.dbm), Math.max(...half.dbm)]);
  const yRange = [10 * Math.floor(Math.min(...levels) / 10), 10 * Math.floor(Math.max(...levels) / 10 + 1)];
  sketch(byId("spectrum"), lines, { xLabel: "MHz from the carrier", yLabel: `dBm in ${Math.round(1000 * span / bins)} kHz`, yRange });
}

function drawHarq(data, node, time) {
  const holder = byId("harq");
  const lack = lackOfDetail(data, node, time);
  if (lack) return holder.replaceChildren(note(lack));
  const span = HARQ_FRAMES * FRAME_S;
  const from = Math.max(data.detail.window[0], Math.min(time - span / 2, data.detail.window[1] - span));
  const processes = new Map();
  for (const [seconds, mobile, direction, acid, count, mcs] of data.detail.attempts) {
    const name = `${node.section === "ms" ? "" : clip(data.nodes[mobile - 1].name, 10)} ${direction ? "UL" : "DL"} ${acid}`;
    if (seconds < from || seconds >= from + span) continue;
    if (!processes.has(name)) processes.set(name, []);
    processes.get(name).push({ seconds, count, mcs });
  }
  if (!processes.size) return holder.replaceChildren(note(`No burst was assigned from ${fixed(from, 3)} s to ${fixed(from + span, 3)} s.`));

  const names = [...processes.keys()].sort().slice(0, MOST_PROCESSES);
  const [width, left, row] = [holder.clientWidth, node.section === "ms" ? 36 : 100, 16];
  const [column, height] = [(width - left) / HARQ_FRAMES, names.length * row];
  const x = seconds => left + Math.floor((seconds - from) / FRAME_S + 1e-6) * column;
  const rows = names.map((name, index) => svg("g", { transform: `translate(0 ${index * row})` },
    svg("text", { class: "faint", x: left - 5, y: 12, "text-anchor": "end" }, name),
    svg("rect", { x: left, y: 1, width: width - left, height: row - 2, fill: "#f3f5f8" }),
    processes.get(name).map(({ seconds, count, mcs }) => svg("g", { class: count > 1 ? "again" : "first" },
      svg("title", {}, `${fixed(seconds, 3)} s: transmission ${count}, MCS ${mcs}`),
      svg("rect", { x: x(seconds), y: 1, width: Math.max(column - 1, 1), height: row - 2, fill: REGIONS[count > 1 ? "retransmission" : "data"][1] }),
      count > 1 && svg("text", { x: x(seconds) + column / 2, y: 12, "text-anchor": "middle", "font-size": 10 }, count)))));
  holder.replaceChildren(
    svg("svg", { width, height: height + 18 }, rows,
      svg("path", { d: `M${x(time) + column / 2} 0V${height}`, stroke: CURSOR }),
      svg("text", { class: "faint", x: left, y: height + 13 }, `${fixed(from, 3)} s`),
      svg("text", { class: "faint", x: width, y: height + 13, "text-anchor": "end" }, `${fixed(from + span, 3)} s`)),
    colourKey([["first transmission", REGIONS.data[1]], ["sent again", REGIONS.retransmission[1]]]),
    processes.size > names.length ? note(`and ${processes.size - names.length} more processes`) : "");
}
