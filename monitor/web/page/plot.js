// What the charts have in common.

import { byId, html, show } from "./dom.js";
import { zoomTo } from "./timeline.js";

// Okabe and Ito's colours, which stay distinct under colour blindness.
const SERIES = ["#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b8a800"];

export const MOST_COLOURED = SERIES.length;
export const seriesColour = (n) => SERIES[n % SERIES.length];
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
// As a number, Plotly would read a time in the browser's zone.
export const at = (time) => new Date(time).toISOString().slice(0, 23);
// Plotly reads a few HTML tags in its labels, and fills in what follows a percent sign.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%", "&#37;");

// The values within the range, and one on either side, so that an axis can fit what is seen.
export function visible(times, values, [from, to]) {
  return values.filter((value, n) => value !== null && (times[n + 1] ?? Infinity) > from && (times[n - 1] ?? -Infinity) < to);
}

export const highest = (values, least) => values.reduce((a, b) => Math.max(a, b), least);
export const axis = (more) => ({ gridcolor: colour("rule"), zeroline: false, fixedrange: true, ...more });

let isDragging = false;
addEventListener("pointerdown", ({ target }) => (isDragging = Boolean(target.closest?.(".plot"))), true);
for (const end of ["pointerup", "pointercancel", "blur"]) addEventListener(end, () => (isDragging = false), true);

// Drawing would break off a zoom that is being dragged out.
export const mayDraw = () => !isDragging;

export async function draw(id, traces, { range, pauses }, layout) {
  const chart = byId(id);
  const isNew = !chart.data;
  const isTouch = matchMedia("(pointer: coarse)").matches; // where a drag must scroll the page
  showKey(id, traces);
  await Plotly.react(chart, traces.map((trace) => ({ ...trace, name: plain(trace.name) })), {
    margin: { l: 52, r: 6, t: 4, b: 32 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: colour("faint"), family: "system-ui, sans-serif", size: 11 },
    dragmode: isTouch ? false : "zoom",
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("quiet"), font: { color: colour("text") } },
    showlegend: false,
    ...layout,
    xaxis: axis({
      type: "date", fixedrange: false, range: range.map(at), hoverformat: "%Y-%m-%d %H:%M UTC",
      rangebreaks: pauses.map((bounds) => ({ bounds: bounds.map(at) })), ...layout.xaxis,
    }),
  }, { responsive: true, displayModeBar: false, doubleClick: "autosize", showTips: false });
  if (isNew) chart.on("plotly_relayout", zoomed);
}

// Plotly's own legend would take most of a chart's height on a phone.
function showKey(id, traces) {
  const entries = traces.filter((trace) => trace.sign).map(({ name, sign, line, marker }) => {
    const color = line?.color ?? marker.color;
    return html("span", {}, html("b", { style: `color: ${color}` }, sign), name);
  });
  show(byId(`${id}-key`), ...entries);
}

function zoomed(change) {
  const ends = [0, 1].map((end) => change[`xaxis.range[${end}]`]);
  if (!ends.some(Boolean) && !change["xaxis.autorange"]) return;
  // Plotly leaves out the parts of a time that are zero.
  const parsed = (text) => Date.parse(`${text.replace(" ", "T")}${"0000-01-01T00:00:00".slice(text.length)}Z`);
  zoomTo(ends.every(Boolean) ? ends.map(parsed) : null);
  dispatchEvent(new Event("redraw"));
}
