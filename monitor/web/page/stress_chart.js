// Stress over time, above a lane for each market with its jumps and its alert episodes.

import { MOST_COLOURED, at, axis, colour, draw, highest, plain, seriesColour, visible } from "./plot.js";
import { counted, minute, signed } from "./wording.js";

export function drawStress(status, history, episodes, period) {
  const x = history.time_ms.map(at);
  const isWide = status.markets.length > MOST_COLOURED;
  // Steps, since a slope up to a jump would look like foresight.
  const line = (name, y, color, width) => ({ x, y, name, sign: "━", mode: "lines", line: { color, width, shape: "hv" }, hovertemplate: "%{y:.1f}×" });
  const lines = isWide
    ? [line("Most stressed market", history.highest, colour("quiet"), 1)]
    : history.markets.map((market, n) => line(market.name, market.stress, seriesColour(n), 1.1));
  lines.push(line("System", history.system, colour("text"), 2.2));

  const lanes = [...history.markets.map((market) => market.name), ...(isWide ? [null] : [])];
  const laneOf = (name) => (lanes.includes(name) ? lanes.indexOf(name) : lanes.length - 1);
  const [first, last] = [history.time_ms[0], history.time_ms.at(-1)];
  const spans = episodes
    .map((episode) => ({ ...episode, from: Date.parse(episode.started), to: episode.ending ? Date.parse(episode.ending.time) : last }))
    .filter(({ from, to }) => to >= first && from <= last);

  const threshold = status.system.thresholds.fire;
  const top = highest(lines.flatMap(({ y }) => visible(history.time_ms, y, period.range)), threshold);
  const lanesEnd = 0.042 * lanes.length + 0.02;
  const system = spans.filter((span) => span.name === "SystemStress");
  const inLanes = status.alert_rules.filter(({ about }) => !["system", "feeds"].includes(about)).map(({ name }) => name);
  const ofMarkets = spans.filter((span) => inLanes.includes(span.name));
  return draw("chart", [...lines, episodeBars(ofMarkets, laneOf), jumpTicks(history.jumps, laneOf)], period, {
    hoverdistance: 3,
    xaxis: { anchor: "y2" },
    yaxis: axis({ domain: [lanesEnd + 0.05, 1], range: [0, 1.08 * top], ticksuffix: "×" }),
    yaxis2: axis({
      domain: [0, lanesEnd], range: [lanes.length - 0.5, -0.5], tickfont: { size: 10 }, automargin: true,
      tickvals: lanes.map((_, n) => n), ticktext: lanes.map((name) => plain(name?.slice(0, 14) ?? "others")),
    }),
    shapes: [
      ...system.map(({ from, to }) => ({
        type: "rect", yref: "y domain", y0: 0, y1: 1, x0: at(from), x1: at(to),
        layer: "below", line: { width: 0 }, fillcolor: colour("alarm"), opacity: 0.14,
      })),
      {
        type: "line", xref: "paper", x0: 0, x1: 1, y0: threshold, y1: threshold,
        line: { color: colour("alarm"), width: 1, dash: "dot" },
        label: { text: "system alert", textposition: "start", font: { color: colour("alarm") } },
      },
    ],
  });
}

function episodeBars(spans, laneOf) {
  const said = (span) => plain(`${span.name} in ${span.market}, from ${minute(span.started)}`);
  return {
    name: "Market alert", sign: "■", yaxis: "y2", mode: "lines", opacity: 0.5, line: { color: colour("alarm"), width: 8 },
    x: spans.flatMap(({ from, to }) => [at(from), at(to), null]),
    y: spans.flatMap(({ market }) => [laneOf(market), laneOf(market), null]),
    text: spans.flatMap((span) => [said(span), said(span), null]),
    hovertemplate: "%{text}<extra></extra>",
  };
}

// Where markets share a lane, a tick is thicker the more of them jumped.
function jumpTicks(jumps, laneOf) {
  const ticks = [...Map.groupBy(jumps.time_ms.keys(), (n) => `${jumps.time_ms[n]} ${laneOf(jumps.market[n])}`).values()];
  const said = ([n, ...more]) =>
    more.length ? counted(more.length + 1, "jump") : plain(`Jump in ${jumps.market[n]} ${signed(jumps.return[n]).replace("–", "")}`);
  return {
    name: "Jump", sign: "❘", yaxis: "y2", mode: "markers",
    marker: { symbol: "line-ns", size: 7, color: colour("text"), line: { color: colour("text"), width: ticks.map((tick) => Math.min(0.9 + 0.1 * tick.length, 4)) } },
    x: ticks.map(([n]) => at(jumps.time_ms[n])),
    y: ticks.map(([n]) => laneOf(jumps.market[n])),
    text: ticks.map(said),
    hovertemplate: "%{text}<extra></extra>",
  };
}
