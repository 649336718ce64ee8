// The stretch of time that all the charts show: a span that follows the data, or a zoom that stays.

import { byId, html, show } from "./dom.js";

const [HOUR, DAY] = [3600e3, 86400e3];
const SPANS = { "15m": HOUR / 4, "1h": HOUR, "6h": 6 * HOUR, "1d": DAY, "1w": 7 * DAY, "1mo": 31 * DAY, "3mo": 92 * DAY, "1y": 366 * DAY, "5y": 1827 * DAY };

let span = null; // until one is chosen, it suits the data
let zoom = null;

export function chooseSpan(name) {
  [span, zoom] = [name, null];
}

export function zoomTo(range) {
  zoom = range;
}

// Gives the range to draw, and the pauses to cut out of it.
export function showSpans(times, isIntraday) {
  const [first, last] = [times[0] ?? 0, times.at(-1) ?? DAY];
  const offered = Object.keys(SPANS).filter((name) => SPANS[name] < last - first && (isIntraday || SPANS[name] > 7 * DAY));
  const current = [span ?? (isIntraday ? "1h" : "3mo")].find((name) => offered.includes(name)) ?? "All";
  const buttons = [...offered, "All"].map((name) => html("button", { "data-span": name, "aria-pressed": !zoom && name === current }, name));
  const back = zoom ? [html("button", { "data-span": current }, "Zoomed: follow live")] : [];
  show(byId("spans"), ...back, ...buttons);

  const start = times.find((time) => time >= last - (SPANS[current] ?? Infinity)) ?? first;
  const pauses = isIntraday ? pausesOf(times) : [];
  const open = pauses.reduce((left, [from, to]) => left - (from > start ? to - from : 0), last - start);
  return { range: zoom ?? [start, last + Math.max(0.012 * open, 1000)], pauses };
}

// Nights and weekends would otherwise fill most of an intraday chart.
function pausesOf(times) {
  const steps = times.slice(1).map((time, n) => time - times[n]);
  const usual = steps.toSorted((a, b) => a - b)[steps.length >> 1];
  return steps.flatMap((step, n) => (step > 2 * HOUR + 2 * usual ? [[times[n] + usual, times[n + 1] - usual]] : []));
}
