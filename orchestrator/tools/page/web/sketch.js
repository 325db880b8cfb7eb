// Small line plots whose x is not time: distributions and spectra.

/** About `count` round values from `least` to `most`. */
function ticksOver([least, most], count) {
  const step = roundLength(1.6 * (most - least) / count);
  const first = Math.ceil(least / step - 1e-9);
  return Array.from({ length: Math.floor(most / step + 1e-9) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(6)));
}

/** Draws `lines`, each with a `label`, a `colour` and `points`. With `logX`, x is drawn by decades. */
function sketch(holder, lines, { xLabel, yLabel, yRange, logX = false }) {
  const scaled = logX ? Math.log10 : value => value;
  const shown = lines.filter(line => line.points.length);
  const xs = shown.flatMap(line => line.points.map(point => scaled(point[0])));
  const [least, most] = [Math.min(...xs), Math.max(...xs)];
  const room = 0.03 * (most - least) || 0.1 * Math.abs(most) || 1;
  const xRange = logX ? [Math.floor(least), Math.floor(most) + 1] : [least - room, most + room];
  const [width, height, left, top, right] = [holder.clientWidth, 130, 52, 8, 16];
  const x = value => left + (value - xRange[0]) / (xRange[1] - xRange[0]) * (width - left - right);
  const y = value => top + (yRange[1] - value) / (yRange[1] - yRange[0]) * height;
  const between = xRange[1] - xRange[0] <= 2 ? [1, 2, 5] : [1];
  const decades = () => ticksOver(xRange, 10).filter(Number.isInteger)
    .flatMap(decade => between.map(times => decade + Math.log10(times))).filter(tick => tick <= xRange[1]);
  const [xTicks, yTicks] = [logX ? decades() : ticksOver(xRange, 5), ticksOver(yRange, 5)];
  const label = (attributes, text) => svg("text", { class: "faint", "text-anchor": "middle", ...attributes }, text);
  holder.replaceChildren(
    svg("svg", { width, height: top + height + 34 },
      svg("path", { stroke: GRID, d: [...xTicks.map(tick => `M${x(tick)} ${top}v${height}`), ...yTicks.map(tick => `M${left} ${y(tick)}H${width - right}`)].join("") }),
      xTicks.map(tick => label({ x: x(tick), y: top + height + 14 }, logX ? Number((10 ** tick).toPrecision(1)) : tick)),
      yTicks.map(tick => label({ x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, tick)),
      label({ x: (left + width - right) / 2, y: top + height + 30 }, xLabel),
      label({ transform: `translate(11 ${top + height / 2}) rotate(-90)` }, yLabel),
      shown.map(({ points, colour }) =>
        svg("polyline", { points: points.map(point => [x(scaled(point[0])), y(point[1])]).join(" "), fill: "none", stroke: colour, "stroke-width": 1.5 }))),
    colourKey(shown.map(line => [line.label, line.colour])));
}

/** The steps of the share of `values` that lie at or below each of them. */
const steps = values => values.filter(value => value != null).sort((a, b) => a - b)
  .flatMap((value, index, all) => [[value, index / all.length], [value, (index + 1) / all.length]]);

function drawDistributions({ report, latencies }) {
  const goodputs = direction => {
    const sums = new Map();
    for (const flow of Object.values(report.flow).filter(flow => flow.direction === direction && flow.satisfied != null)) {
      sums.set(flow.ms, (sums.get(flow.ms) ?? 0) + (flow.goodput_mbps ?? 0));
    }
    return [...sums.values()];
  };
  const mobiles = Object.values(report.ms);
  const all = [
    ["Throughput", [goodputs("down"), goodputs("up")], ["down", "up"], { xLabel: "Mbit/s", yLabel: "share of mobiles" }],
    ["SINR", [mobiles.map(mobile => mobile.dl_sinr_db), mobiles.map(mobile => mobile.ul_sinr_db)], ["down, mean", "up, latest"],
      { xLabel: "dB", yLabel: "share of mobiles" }],
    ["Latency", latencies.map(some => some.filter(ms => ms > 0)), ["down", "up"], { xLabel: "ms", yLabel: "share of packets", logX: true }],
  ];
  const holders = all.map(() => html("div", {}));
  byId("distributions").replaceChildren(...all.map(([title], index) =>
    html("section", {}, html("h2", {}, title, html("small", {}, "cumulative distribution")), holders[index])));
  all.forEach(([, values, labels, axes], index) => {
    const lines = [DOWN, UP].map((colour, direction) => ({ label: labels[direction], colour, points: steps(values[direction]) }));
    if (lines.some(line => line.points.length)) sketch(holders[index], lines, { ...axes, yRange: [0, 1] });
    else holders[index].append(note("Nothing has been measured."));
  });
}
