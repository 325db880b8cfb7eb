
// Putting the page together, choosing a node and a time, and following a live run.

const REFRESH_MS = 2000;

const readData = page => JSON.parse(page.getElementById("data").textContent);
let data = readData(document);
let live = !data.report.complete && location.protocol.startsWith("http");
const address = new URLSearchParams(location.hash.slice(1));
let chosenName = address.get("node") ?? data.nodes[data.detail?.node - 1]?.name;
/** The cursor's time in seconds. While it is null, the cursor keeps to the end of the run. */
let cursorTime = null;

/** The node in the address, or else a mobile without service or the one with the most handovers. */
function chosenNode() {
  const eventful = mobile => (mobile.problem === "none" ? mobile.handovers : Infinity);
  const interest = node => (node.section === "ms" ? eventful(data.report.ms[node.name]) : -1);
  return data.nodes.find(node => node.name === chosenName)
    ?? data.nodes.reduce((best, node) => (interest(node) > interest(best) ? node : best));
}

function updateAddress() {
  history.replaceState(null, "", `#${new URLSearchParams({ node: chosenName, ...(cursorTime != null && { t: cursorTime }) })}`);
}

/** The start of the frame nearest to `seconds`, or null from the end of the run on. */
function frameTime(seconds) {
  const time = Number((Math.round(Math.max(seconds, 0) / FRAME_S) * FRAME_S).toFixed(3));
  return time < data.report.emulated_s ? time : null;
}

function setCursor(seconds) {
  cursorTime = frameTime(seconds);
  updateAddress();
  [...plots.network, ...plots.node].forEach(plot => plot.redraw(false));
  drawMoment();
}

function drawMoment() {
  const [node, end] = [chosenNode(), data.report.emulated_s];
  const time = cursorTime ?? end;
  byId("cursor").max = byId("seconds").max = end;
  byId("cursor").value = time;
  if (document.activeElement !== byId("seconds")) byId("seconds").value = time.toFixed(3);
  drawReadout(data, node, time);
  drawFrame(data, node, time, cursorTime == null);
  drawSpectrum(data, node, time);
  drawHarq(data, node, time);
  drawConstellations(data, node, time);
  drawMap(data, node, time);
}

function pick(name) {
  chosenName = name;
  updateAddress();
  drawNode();
  byId("ladder").scrollTop = 0;
}

function drawNode() {
  const node = chosenNode();
  const row = data.report[node.section][node.name];
  chosenName = node.name;
  if (byId("picker").value !== node.name) byId("picker").value = node.name;
  byId("about").replaceChildren(node.section === "ms"
    ? `${row.state}${row.serving ? ` to ${row.serving}` : ""}`
    : `${row.on_air ? "on" : "off"} the air, serving ${row.connected}`,
    row.problem_detail ? html("span", { class: "cause" }, ` · ${row.problem}: ${row.problem_detail}`) : "");
  drawNodeCharts(data, node);
  drawLadder(data, node);
  drawControls(data, node, live);
  drawMoment();
}

function drawAll() {
  const scrolled = [...document.querySelectorAll(".scroll")].map(({ id, scrollTop }) => [id, scrollTop]);
  const pageTop = scrollY;
  drawHeading(data, live);
  drawTables(data, name => {
    pick(name);
    byId("charts").scrollIntoView({ block: "center" });
  });
  drawNetworkChart(data);
  drawDistributions(data);
  if (data.nodes.length) drawNode();
  scrolled.forEach(([id, top]) => top && byId(id)?.scrollTo(0, top));
  scrollTo(scrollX, pageTop);
}

/** Fetches the page again for its data. */
async function refresh() {
  try {
    const response = await fetch(location.pathname, { cache: "no-store" });
    data = readData(new DOMParser().parseFromString(await response.text(), "text/html"));
    live = !data.report.complete;
    drawAll();
  } catch {
    byId("heading").lastChild.replaceWith(html("span", { class: "badge" }, "The run no longer answers"));
  }
}

/** A large run is asked less often, so that watching does not slow it. */
async function follow() {
  const began = performance.now();
  await refresh();
  if (live) setTimeout(follow, Math.max(REFRESH_MS, 10 * (performance.now() - began)));
}

for (const [label, section] of [["Mobiles", "ms"], ["Relays", "rs"], ["Cells", "bs"]]) {
  const names = data.nodes.filter(node => node.section === section).map(node => node.name);
  if (names.length) byId("picker").append(html("optgroup", { label }, names.map(value => html("option", { value }, value))));
}
byId("picker").onchange = event => pick(event.target.value);
// With one cell, the best cell is the same everywhere.
if (data.nodes.filter(node => node.section !== "ms").length === 1) byId("layer").value = "bands";
byId("layer").onchange = drawMoment;
byId("cursor").oninput = byId("seconds").onchange = event => setCursor(event.target.valueAsNumber);
byId("earlier").onclick = () => setCursor((cursorTime ?? data.report.emulated_s) - FRAME_S);
byId("later").onclick = () => setCursor((cursorTime ?? data.report.emulated_s) + FRAME_S);
cursorTime = frameTime(parseFloat(address.get("t") ?? (data.detail?.window[1] < data.report.emulated_s ? data.detail.window[1] : "")));
setUpControls(data);
addEventListener("resize", drawAll);
drawAll();
if (live) setTimeout(follow, REFRESH_MS);
