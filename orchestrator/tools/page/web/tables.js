
// The heading, the tiles, and the report's tables.

/** Each table's sorting, kept while a live page redraws: a column and a sign. */
const sortings = new Map();
/** A table gains rows as it is scrolled, and keeps that length while a live page redraws. */
const ROWS_AT_ONCE = 100;
const lengths = new Map();

/** Columns are [heading, path, decimals]; text has no decimals, and "%" makes a percentage. */
const TABLES = {
  Cells: [["cell", "name"], ["mobiles", "connected", 0], ["DL Mbit/s", "dl_mbps", 2], ["UL Mbit/s", "ul_mbps", 2],
    ["DL bit/s/Hz", "dl_efficiency", 2], ["UL bit/s/Hz", "ul_efficiency", 2],
    ["DL fairness", "dl_fairness", 2], ["DL load", "dl_load", "%"], ["control", "control_overhead", "%"],
    ["DL first errors", "dl_harq.first_error_ratio", "%"], ["UL first errors", "ul_harq.first_error_ratio", "%"]],
  Relays: [["relay", "name"], ["state", "state"], ["entry frames", "entry_frames", 0], ["partitions", "partitions", 0],
    ["SINR dB", "dl_sinr_db", 1], ["PMAP errors", "pmap_errors", 0], ["CQICH words", "cqich_sent", 0],
    ["link losses", "link_losses", 0], ["problem", "problem"]],
  Mobiles: [["mobile", "name"], ["state", "state"], ["cell", "serving"], ["registered ms", "registered_ms", 0],
    ["mean SINR dB", "dl_sinr_db", 1], ["recent", "recent_sinr_db", 1], ["uplink", "ul_sinr_db", 1],
    ["power dBm", "tx_power_dbm", 1], ["advance µs", "timing_advance_us", 2],
    ["handovers", "handovers", 0], ["ping-pongs", "ping_pongs", 0], ["link losses", "link_losses", 0],
    ["outage ms", "outage_ms", 0], ["longest outage ms", "max_outage_ms", 1], ["problem", "problem"]],
  Flows: [["flow", "name"], ["mobile", "ms"], ["kind", "kind"], ["direction", "direction"],
    ["Mbit/s", "goodput_mbps", 3], ["sent", "sent", 0], ["delivered", "delivered", 0], ["lost", "lost", 0],
    ["in flight", "in_flight", 0], ["late", "late", 0], ["latency p50 ms", "latency_ms.p50", 1], ["p95", "latency_ms.p95", 1],
    ["max", "latency_ms.max", 1], ["longest stall ms", "max_stall_ms", 0], ["satisfied", "satisfied"]],
  Applications: [["flow", "name"], ["kind", "kind"], ["class", "class"], ["admitted", "admitted"], ["jitter ms", "jitter_ms", 1],
    ["MOS", "mos", 2], ["transfers", "transfers", 0], ["transfer p50 ms", "transfer_ms.p50", 0], ["p95", "transfer_ms.p95", 0],
    ["TCP segments resent", "tcp_retransmissions", 0], ["rebuffering", "rebuffer_ratio", "%"]],
  Problems: [["node", "name"], ["problem", "problem"], ["evidence", "problem_detail"]],
  Handovers: [["mobile", "node"], ["from", "from"], ["to", "to"], ["cause", "cause"], ["failure", "reason"],
    ["at ms", "t_ms", 1], ["interruption ms", "interruption_ms", 1]],
  Checks: [["", "verdict"], ["check", "name"], ["condition", "condition"], ["value", "value", "any"]],
};

const named = section => Object.entries(section).map(([name, row]) => ({ ...row, name }));
const dig = (row, path) => path.split(".").reduce((value, key) => value?.[key], row);

function table(title, rows, pick) {
  const columns = TABLES[title];
  const align = decimals => (decimals == null ? null : "number");
  const cell = (row, [, path, decimals]) => {
    const value = dig(row, path);
    if (path === "verdict") return html("td", { class: row.passed ? "good" : "bad" }, value);
    if (path === "condition" && row.cause) return html("td", {}, value, html("p", { class: "cause" }, row.cause));
    if (path === "problem" && value !== "none") return html("td", { class: "bad", title: row.problem_detail }, value);
    if (typeof value === "boolean" && decimals == null) return html("td", { class: value ? null : "bad" }, value ? "yes" : "no");
    const text = decimals === "%" ? percent(value)
      : typeof value !== "number" ? String(value ?? "–")
      : decimals === "any" ? String(Number(value.toFixed(4))) : fixed(value, decimals);
    return html("td", { class: align(decimals), title: path === "value" ? row.path : null }, text);
  };
  const body = html("tbody", {});
  const draw = () => {
    const [path, sign] = sortings.get(title) ?? [];
    const order = (a, b) => (typeof a === "number" && typeof b === "number" ? a - b
      : String(a ?? "").localeCompare(String(b ?? ""), "en", { numeric: true }));
    if (path) rows.sort((a, b) => sign * order(dig(a, path), dig(b, path)));
    body.replaceChildren();
    extend(lengths.get(title) ?? ROWS_AT_ONCE);
  };
  const extend = length => {
    lengths.set(title, length);
    body.append(...rows.slice(body.rows.length, length).map(row =>
      html("tr", pick ? { class: "pick", onclick: () => pick(row.ms ?? row.node ?? row.name) } : {},
        columns.map(column => cell(row, column)))));
  };
  const onscroll = ({ target }) => {
    if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) extend(body.rows.length + ROWS_AT_ONCE);
  };
  const sortBy = path => () => {
    const [before, sign] = sortings.get(title) ?? [];
    sortings.set(title, [path, before === path ? -sign : 1]);
    draw();
  };
  draw();
  const head = columns.map(([heading, path, decimals]) =>
    html("th", { class: align(decimals), onclick: sortBy(path) }, heading));
  return html("div", { class: "scroll", id: `table-${title}`, onscroll },
    html("table", {}, html("thead", {}, html("tr", {}, head)), body));
}

function drawTables({ report }, pick) {
  const rows = {
    Cells: [...named(report.bs), ...named(report.rs)],
    Relays: named(report.rs),
    Mobiles: named(report.ms),
    Flows: named(report.flow),
    Applications: named(report.flow),
    Handovers: [...report.handovers],
  };
  byId("tables").replaceChildren(...Object.entries(rows).filter(([, some]) => some.length).map(([title, some]) =>
    html("section", {}, html("h2", {}, title, html("small", {}, some.length)), table(title, some, pick))));
  const unserved = [...rows.Relays, ...rows.Mobiles].filter(node => node.problem !== "none");
  byId("problems").hidden = !unserved.length;
  byId("problems").replaceChildren(
    html("h2", {}, "Without service", html("small", {}, unserved.length)), table("Problems", unserved, pick));
  const checks = named(report.checks).map(check => ({ ...check, verdict: check.passed ? "pass" : "FAIL" }));
  checks.sort((a, b) => a.passed - b.passed);
  byId("checks").replaceChildren(checks.length ? table("Checks", checks) : note("The scenario has no checks."));
}

function drawHeading({ report, bandwidth_mhz, phase }, live) {
  const checks = Object.values(report.checks);
  const failed = checks.filter(check => !check.passed).length;
  const [mood, verdict] = live ? [phase === "Running" ? "live" : "", phase]
    : !report.complete ? ["", "Incomplete"]
    : failed ? ["bad", `${failed} of ${checks.length} checks failed`]
    : checks.length ? ["good", `${checks.length} of ${checks.length} checks passed`]
    : [report.total.unserved ? "" : "good", "Complete"];
  const warmup = report.warmup_s ? ` · rates leave out the first ${report.warmup_s} s` : "";
  document.title = `${report.scenario} · dot16`;
  byId("heading").replaceChildren(
    html("h1", {}, report.scenario),
    html("span", { class: "faint" }, `${fixed(report.emulated_s, 2)} s emulated · ${bandwidth_mhz} MHz · seed ${report.seed}${warmup}`),
    html("span", { class: `badge ${mood}` }, verdict));

  const { total, host } = report;
  const mobiles = Object.values(report.ms);
  const connected = mobiles.filter(mobile => mobile.state === "connected" && mobile.problem === "none");
  const tiles = [
    [`${connected.length} / ${mobiles.length}`, "mobiles connected"],
    [`${fixed(total.dl_mbps, 2)} / ${fixed(total.ul_mbps, 2)}`, "Mbit/s down / up"],
    [`${total.lost} / ${total.sent}`, `packets lost, ${total.in_flight} in flight`],
    [`${fixed(total.latency_ms.p95, 1)} ms`, "latency, 95th percentile"],
    [total.handovers, total.handovers ? `handovers, at most ${fixed(total.max_interruption_ms, 1)} ms` : "handovers"],
    [`${fixed(total.max_outage_ms, 0)} ms`, `longest outage; links lost: ${total.link_losses}`],
    ...(total.mos == null ? [] : [[fixed(total.mos, 2), "MOS of the worst call"]]),
    [`${host?.realtime_factor?.toPrecision(2) ?? "–"} ×`, "real time"],
  ];
  byId("tiles").replaceChildren(...tiles.map(([value, label]) =>
    html("div", { class: "tile" }, html("b", {}, value), html("span", {}, label))));
  byId("footer").replaceChildren(`dot16 · digest ${report.digest} · times are emulated · charts by uPlot`);
}
