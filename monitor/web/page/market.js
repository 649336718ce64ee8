// The chosen market: returns against VaR, its intensity by source, and its trades and quotes.

import { byId, html, show } from "./dom.js";
import { MOST_COLOURED, at, axis, colour, draw, highest, seriesColour, visible } from "./plot.js";
import { fixed, level, percent, times } from "./wording.js";

export function showMarket(market) {
  const state = market.waiting ?? `${market.state.word.toLowerCase()}, ${times(market.stress)} its mean`;
  const what = market.bar ? `${market.bar} bars, ${market.is_open ? "open" : "closed"}` : "events";
  show(byId("market-state"), `${state} · ${what}`);
  reveal("returns", market.bar);
  reveal("split", market.thresholds);
  reveal("activity", market.activity);
  if (!market.activity) return;

  const { trade, quote, burst, spot_volatility } = market.activity;
  const rate = ({ intensity, relative }) => (intensity === null ? "–" : `${fixed(intensity, 2)} (${times(relative)})`);
  const figures = [
    ["Pace", "pace", times(burst)],
    ["Trades a second", "rate", rate(trade)],
    ["Quote moves a second", "rate", rate(quote)],
    ["Spot volatility", "volatility", percent(spot_volatility)],
  ];
  show(byId("activity-now"), ...figures.map(([name, term, value]) =>
    html("div", {}, html("dt", { "data-term": term }, name), html("dd", {}, html("b", {}, value)))));
}

function reveal(chart, isShown) {
  for (const part of document.querySelectorAll(`h3[data-term=${chart}], #${chart}, #${chart}-key, #${chart}-now`)) part.hidden = !isShown;
}

export async function drawMarket({ name, bars, intensity }, markets, period) {
  if (!byId("returns").hidden) await drawReturns(bars, period);
  if (!byId("split").hidden) await drawSplit(intensity, markets.find((m) => m.name === name), markets.map((m) => m.name), period);
  if (!byId("activity").hidden && bars.trade_intensity) await drawActivity(bars, period);
}

function drawReturns(bars, period) {
  const x = bars.time_ms.map(at);
  const limit = bars.var.map((loss) => loss && -loss);
  const marked = (name, sign, flags, marker) => ({
    name, sign, marker, mode: "markers", hovertemplate: `${name}<extra></extra>`,
    x: x.filter((_, n) => flags[n]), y: bars.return.filter((_, n) => flags[n]),
  });
  const seen = [bars.return, limit].flatMap((values) => visible(bars.time_ms, values, period.range));
  const [top, bottom] = [highest(seen, 1e-4), -highest(seen.map((value) => -value), 1e-4)];
  return draw("returns", [
    // Stems from zero, as one line: bars would vanish where they are thinner than a pixel.
    {
      name: "Return", sign: "❘", mode: "lines", line: { color: colour("faint"), width: seen.length < 300 ? 3 : 1.2 }, hoverinfo: "skip",
      x: x.flatMap((time) => [time, time, null]), y: bars.return.flatMap((value) => [0, value, null]),
    },
    { name: "Return", x, y: bars.return, mode: "none", hovertemplate: "%{y:+.2%}" },
    { name: `${level(bars.level)} VaR`, sign: "━", x, y: limit, mode: "lines", line: { color: colour("calm"), width: 1.5, shape: "hvh" }, hovertemplate: "%{y:.2%}" },
    marked("Jump", "○", bars.jump, { symbol: "circle-open", size: 8, color: colour("text") }),
    marked("Beyond VaR", "▼", bars.exceeded, { symbol: "triangle-down", size: 9, color: colour("alarm") }),
  ], period, { hoverdistance: 3, yaxis: axis({ range: [1.15 * bottom, 1.1 * top], tickformat: ".2~%" }) });
}

function drawSplit(split, market, names, period) {
  const x = split.time_ms.map(at);
  // Few markets keep the colours that they have above.
  const colourOf = (name, rank) => seriesColour(names.length > MOST_COLOURED ? rank : names.indexOf(name));
  const parts = [
    [market.baseline.follows_volatility ? "Baseline, from volatility" : "Baseline", split.baseline, colour("quiet")],
    ["Own jumps", split.own, colour("faint")],
    ...split.sources.map(({ name, values }, rank) => [name, values, colourOf(name, rank)]),
    ...(split.others.some((value) => value > 1e-6) ? [["Other markets", split.others, colour("text")]] : []),
  ];
  const total = x.map((_, n) => parts.reduce((sum, [, values]) => sum + values[n], 0));
  const top = highest(visible(split.time_ms, total, period.range), split.mean);
  const mean = { name: "Long-run mean", sign: "┈", x: [x[0], x.at(-1)], y: [split.mean, split.mean], mode: "lines", hoverinfo: "skip", line: { color: colour("text"), width: 1, dash: "dot" } };
  return draw("split", [
    ...parts.map(([name, y, color]) => ({
      name, sign: "■", x, y, stackgroup: "all", mode: "lines", line: { width: 0, color, shape: "hv" }, fillcolor: color, hovertemplate: "%{y:.3~r}",
    })),
    mean,
  ], period, { yaxis: axis({ range: [0, 1.08 * top] }) });
}

function drawActivity(bars, period) {
  const x = bars.time_ms.map(at);
  const lines = [["Trades", bars.trade_intensity], ["Mid-quote moves", bars.quote_intensity]]
    .map(([name, y], n) => ({ name, sign: "━", x, y, mode: "lines", line: { color: seriesColour(n), width: 1.3 }, hovertemplate: "%{y:.2f}" }));
  const top = highest(lines.flatMap(({ y }) => visible(bars.time_ms, y, period.range)), 0.01);
  return draw("activity", lines, period, { yaxis: axis({ range: [0, 1.08 * top] }) });
}
