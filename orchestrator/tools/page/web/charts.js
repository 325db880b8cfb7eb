
// Time series.

/** Throughput is averaged over at least this many seconds. */
const RATE_WINDOW = 0.2;
const plots = { network: [], node: [] };

/** Mbit/s at each moment, from a function that gives the bytes so far. */
function rates(times, bytesAt) {
  const totals = times.map((_, moment) => bytesAt(moment));
  const back = Math.max(1, Math.round(RATE_WINDOW / (times[1] - times[0] || 1)));
  return times.map((time, moment) => {
    const from = Math.max(0, moment - back);
    return moment ? (totals[moment] - totals[from]) * 8e-6 / (time - times[from]) : 0;
  });
}

const throughputLines = (times, nodes) => [["down", DOWN], ["up", UP]].map(([label, stroke], direction) => ({
  label,
  stroke,
  fill: `${stroke}14`,
  values: rates(times, moment => nodes.reduce((sum, node) => sum + valueAt(node.bytes[direction], moment), 0)),
}));

/** Draws `lines` over time. `marks` are the times of handovers, and `outages` says of each moment if it is shaded. */
function chart(holder, times, lines, { decimals, range, marks = [], outages = [], height = 150 }) {
  const axis = { stroke: FAINT, font: "11px system-ui, sans-serif", grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
  const drawMarks = plot => {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    const x = time => Math.round(plot.valToPos(time, "x", true));
    ctx.fillStyle = `${BAD}18`;
    outages.forEach((isOut, moment) => isOut
      && ctx.fillRect(x(times[moment]), bbox.top, x(times[moment + 1] ?? times[moment]) - x(times[moment]), bbox.height));
    ctx.fillStyle = CURSOR;
    if (cursorTime != null) ctx.fillRect(x(cursorTime), bbox.top, devicePixelRatio, bbox.height);
    ctx.strokeStyle = FAINT;
    ctx.lineWidth = devicePixelRatio;
    ctx.setLineDash([4, 4]);
    ctx.beginPath();
    for (const time of marks.filter(time => time >= plot.scales.x.min && time <= plot.scales.x.max)) {
      ctx.moveTo(plot.valToPos(time, "x", true), bbox.top);
      ctx.lineTo(plot.valToPos(time, "x", true), bbox.top + bbox.height);
    }
    ctx.stroke();
    ctx.restore();
  };
  return new uPlot({
    width: holder.clientWidth,
    height,
    padding: [8, 18, 0, 0],
    cursor: { sync: { key: "time" } },
    scales: { x: { time: false }, y: { range } },
    axes: [{ ...axis, size: 24, values: (_, ticks) => ticks.map(tick => `${tick} s`) }, { ...axis, size: 40, space: 24 }],
    series: [
      { label: "time", value: (_, time) => fixed(time, 2) },
      ...lines.map(({ values, ...line }) =>
        ({ width: 1.5, points: { show: false }, value: (_, value) => fixed(value, decimals), ...line })),
    ],
    hooks: {
      draw: [drawMarks],
      init: [plot => plot.over.addEventListener("click", () => setCursor(plot.posToVal(plot.cursor.left, "x")))],
    },
  }, [times, ...lines.map(line => line.values)], holder);
}

const RATE_SCALE = { decimals: 2, range: (_, least, most) => [0, 1.1 * most || 1] };

function drawNetworkChart({ times, nodes }) {
  plots.network.forEach(plot => plot.destroy());
  const mobiles = nodes.filter(node => node.section === "ms");
  plots.network = [chart(byId("network"), times, throughputLines(times, mobiles), { ...RATE_SCALE, height: isLarge(nodes) ? 300 : 150 })];
}

function drawNodeCharts({ times, nodes, report }, node) {
  const entered = node.serving.findIndex(id => id != null);
  const outages = times.map((_, moment) => entered >= 0 && moment > entered && valueAt(node.serving, moment) == null);
  const over = series => times.map((_, moment) => (outages[moment] ? null : valueAt(series, moment)));
  const stepped = uPlot.paths.stepped({ align: 1 });
  const charts = [["Throughput", "Mbit/s", throughputLines(times, [node]).map(line => ({ ...line, values: over(line.values) })), RATE_SCALE]];
  if (node.section !== "bs") {
    const range = (_, least, most) => [5 * Math.floor((least ?? 0) / 5 - 0.2), 5 * Math.ceil((most ?? 20) / 5 + 0.2)];
    const lines = [{ label: "down", stroke: DOWN, values: over(node.sinr) }, { label: "up", stroke: UP, values: over(node.ul_sinr) }];
    charts.push(["SINR", "dB", lines.slice(0, node.section === "ms" ? 2 : 1), { decimals: 1, range }]);
  }
  if (node.section === "ms") {
    const lines = [["down", DOWN], ["up", UP]].map(([label, stroke], direction) =>
      ({ label, stroke, paths: stepped, values: over(node.mcs[direction]) }));
    charts.push(["MCS", "index", lines, { decimals: 0, range: [0, 16] }]);
  } else {
    const values = times.map((_, moment) => nodes.filter(other => valueAt(other.serving, moment) === node.id).length);
    const range = (_, least, most) => [0, Math.max(4, most + 1)];
    charts.push(["Mobiles", "served", [{ label: "mobiles", stroke: DOWN, paths: stepped, values }], { decimals: 0, range }]);
  }
  const marks = report.handovers
    .filter(handover => handover.event === "handover" && handover.node === node.name)
    .map(handover => handover.t_ms / 1000);
  const hints = [marks.length && "dashes: handovers", outages.includes(true) && "red: no service"].filter(Boolean);

  plots.node.forEach(plot => plot.destroy());
  const holders = charts.map(() => html("div", {}));
  byId("charts").replaceChildren(...charts.map(([title, unit], index) => html("section", {},
    html("h2", {}, title, html("small", {}, [unit, ...hints].join("; "))), holders[index])));
  plots.node = charts.map(([, , lines, scale], index) => chart(holders[index], times, lines, { ...scale, marks, outages }));
}
