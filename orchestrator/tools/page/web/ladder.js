
// One node's events as a message ladder.

const MOST_LANES = 3;
const ROW = 22;

/** Events that are something sent (1) or heard (-1) over the air, with the label of their arrow. */
const ARROWS = {
  synced: [-1, "SCH"],
  bch_read: [-1, "BCH"],
  code_sent: [1, "ranging code"],
  code_detected: [-1, "ranging code"],
  message_sent: [1],
  message_received: [-1],
  paged: [-1, "page"],
  ranging_codeword: [1, "ranging codeword"],
  dla_message1: [-1, "DLA message 1"],
  ula_message: [1, "ULA"],
  dla_message2: [-1, "DLA message 2"],
  probe: [1, "probe"],
  traffic_preamble: [1, "traffic preamble"],
  rng_req: [1, "RNG_REQ"],
  rng_rsp2: [-1, "RNG_RSP2"],
};
const UNDETAILED = new Set(["t_ms", "node", "event", "message", "peer", "do", "live"]);
const SETBACKS = /lost|failed|left|refused|backoff|released/;

const UNITS = { hz: "Hz", dbm: "dBm", db: "dB", us: "µs", ms: "ms" };

/** A field of an event in words, with the unit that its name ends in. */
function detail([key, value]) {
  const words = key.split("_");
  if (typeof value !== "number") return `${words.join(" ")} ${value}`;
  const unit = UNITS[words.at(-1)];
  if (unit === "Hz" && value > 1e8) return `${value / 1e6} MHz`;
  return [...(unit ? words.slice(0, -1) : words), Number(value.toFixed(1)), unit ?? []].flat().join(" ");
}

/** Whether a relay's event is with its mobiles, and not with its parent. */
const isOfOwnCell = ({ event }) => event.startsWith("message") || event === "code_detected";

/** The other end of each event. A mobile learns whom it spoke to only later, so that is read backwards. */
function peersOf(node, nodes) {
  let known = null;
  const peers = [...node.events].reverse().map(event => {
    if (node.section === "ms") return (known = event.peer ?? event.cell ?? (event.event === "handover" ? event.to : known));
    return event.peer ?? (isOfOwnCell(event) ? null : nodes[node.parent - 1]?.name);
  });
  return peers.reverse();
}

function drawLadder({ nodes }, node) {
  const holder = byId("ladder");
  if (!node.events.length) return holder.replaceChildren(note("This node has logged no event."));
  const peers = peersOf(node, nodes);
  const spoken = peers.filter((_, index) => node.events[index].event in ARROWS);
  const names = [...new Set(spoken.filter(peer => peer != null))];
  const lanes = names.slice(0, MOST_LANES - 1);
  if (names.length > MOST_LANES || spoken.some(peer => peer == null)) lanes.push(node.section === "ms" ? "cells" : "others");
  else lanes.push(...names.slice(MOST_LANES - 1));

  const width = Math.max(holder.clientWidth - 16, 640);
  const own = 100;
  const laneX = lane => own + 165 + lane * 72;
  const detailX = laneX(Math.max(lanes.length - 1, 0)) + 24;
  const rows = node.events.map((event, index) => {
    const details = Object.entries(event).filter(([key, value]) => !UNDETAILED.has(key) && value != null)
      .map(detail).join(", ");
    const [direction, label = event.message] = ARROWS[event.event] ?? [];
    let mark;
    if (direction) {
      const far = laneX(lanes.includes(peers[index]) ? lanes.indexOf(peers[index]) : lanes.length - 1);
      const [tail, head] = direction > 0 ? [own, far] : [far, own];
      const isCell = node.section === "bs" || (node.section === "rs" && isOfOwnCell(event));
      const colour = direction > 0 === isCell ? DOWN : UP;
      mark = [
        svg("path", { d: `M${tail} 3H${head}l${-7 * direction} -3.5v7l${7 * direction} -3.5`, stroke: colour, fill: colour }),
        svg("text", { x: own + 14, y: -1 }, label),
      ];
    } else {
      const colour = SETBACKS.test(event.event) ? BAD : event.do ? FAINT : "#15803d";
      mark = [
        svg("circle", { cx: own, cy: -3, r: 4, fill: colour }),
        svg("text", { class: "halo", x: own + 14, y: 1, "font-weight": 600 },
          event.do ? `${event.live ? "live" : "script"}: ${event.do}` : event.event.replaceAll("_", " ")),
      ];
    }
    return svg("g", { transform: `translate(0 ${(index + 1 + (index >= (node.gap ?? Infinity))) * ROW - 6})` },
      svg("title", {}, details),
      svg("text", { class: "faint", x: own - 14, y: 1, "text-anchor": "end" }, fixed(event.t_ms, 1)),
      mark,
      svg("text", { class: "faint", x: detailX, y: 1 }, clip(details, Math.floor((width - detailX) / 6.4))));
  });

  const height = (rows.length + 1 + (node.gap != null)) * ROW;
  const lifelines = [own, ...lanes.map((_, lane) => laneX(lane))];
  holder.replaceChildren(
    svg("svg", { class: "lanes", width, height: ROW },
      svg("text", { class: "faint", x: 20, y: 14 }, "ms"),
      [node.name, ...lanes].map((name, lane) =>
        svg("text", { x: lifelines[lane], y: 14, "text-anchor": "middle" }, svg("title", {}, name), clip(name, 10)))),
    svg("svg", { width, height },
      svg("path", { d: lifelines.map(x => `M${x} 0V${height}`).join(""), stroke: "#c5ccd6" }),
      rows,
      node.gap != null && svg("text", { class: "faint halo", x: own + 14, y: (node.gap + 1) * ROW - 5 },
        "⋮  events.jsonl has the events between")));
}
