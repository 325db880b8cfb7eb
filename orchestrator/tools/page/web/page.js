
// Putting the page together, choosing a node, and following a live run.

const REFRESH_MS = 2000;

const readData = page => JSON.parse(page.getElementById("data").textContent);
let data = readData(document);
let live = !data.report.complete && location.protocol.startsWith("http");
let chosenName = new URLSearchParams(location.hash.slice(1)).get("node");

/** The node in the address, or else a mobile without service or the one with the most handovers. */
function chosenNode() {
  const eventful = mobile => (mobile.problem === "none" ? mobile.handovers : Infinity);
  const interest = node => (node.section === "ms" ? eventful(data.report.ms[node.name]) : -1);
  return data.nodes.find(node => node.name === chosenName)
    ?? data.nodes.reduce((best, node) => (interest(node) > interest(best) ? node : best));
}

function pick(name) {
  chosenName = name;
  history.replaceState(null, "", `#${new URLSearchParams({ node: name })}`);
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
  drawFrame(data, node);
  drawConstellations(data, node);
  drawLadder(data, node);
  drawMap(data, node, pick);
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
  if (data.nodes.length) drawNode();
  scrolled.forEach(([id, top]) => top && byId(id)?.scrollTo(0, top));
  scrollTo(scrollX, pageTop);
}

/** Fetches the page again for its data. A large run is asked less often, so that watching does not slow it. */
async function follow() {
  const began = performance.now();
  try {
    const response = await fetch(location.pathname, { cache: "no-store" });
    data = readData(new DOMParser().parseFromString(await response.text(), "text/html"));
    live = !data.report.complete;
    drawAll();
  } catch {
    byId("heading").lastChild.replaceWith(html("span", { class: "badge" }, "The run no longer answers"));
  }
  if (live) setTimeout(follow, Math.max(REFRESH_MS, 10 * (performance.now() - began)));
}

for (const [label, section] of [["Mobiles", "ms"], ["Relays", "rs"], ["Cells", "bs"]]) {
  const names = data.nodes.filter(node => node.section === section).map(node => node.name);
  if (names.length) byId("picker").append(html("optgroup", { label }, names.map(value => html("option", { value }, value))));
}
byId("picker").onchange = event => pick(event.target.value);
addEventListener("resize", drawAll);
drawAll();
if (live) setTimeout(follow, REFRESH_MS);
