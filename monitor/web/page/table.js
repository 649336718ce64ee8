// The table of markets, which sorts and filters.

import { dayOf, hasLivePrice } from "./day.js";
import { byId, html, show, svg } from "./dom.js";
import { NORMAL, drivers, level, moved, percent, signed, times } from "./wording.js";

let order = { title: "Stress", sign: -1 };

export function sortBy(title) {
  order = { title, sign: order.title === title ? -order.sign : ["Market", "Today", "Last return"].includes(title) ? 1 : -1 };
}

export function showTable(status, chosen) {
  const columns = columnsOf(status.markets);
  const key = (columns.find((column) => column.title === order.title) ?? columns[0]).key;
  const words = byId("filter").value.toLowerCase().split(/[\s,]+/).filter(Boolean);
  const isNamed = (name) => !words.length || words.some((word) => name.toLowerCase().includes(word));
  const markets = status.markets
    .filter((m) => isNamed(m.name) && (m.isTroubled || m.state !== NORMAL || !byId("troubled").checked))
    .sort((a, b) => compare(key(a), key(b)));
  const leftOut = Object.entries(status.left_out).filter(([name]) => isNamed(name));

  const rows = markets.map((market) => {
    const attributes = { "data-key": market.name, "data-market": market.name, "aria-current": market.name === chosen || undefined };
    return html("tr", attributes, ...columns.map((column) => {
      const classes = [column.tone?.(market), column.isWords && "words"].filter(Boolean).join(" ");
      return html("td", { class: classes }, column.cell(market));
    }));
  });
  const reasons = leftOut.map(([name, reason]) => html("tr", {},
    html("td", {}, name), html("td", { class: "faint words", colspan: columns.length - 1 }, `No model: ${reason}`)));
  const [shown, all] = [rows.length + reasons.length, status.markets.length + Object.keys(status.left_out).length];
  show(byId("count"), shown < all ? `${shown} of ${all}` : `${all}`);
  show(byId("columns"), ...columns.map(heading));
  show(byId("markets"), ...rows, ...reasons);
}

// What has no value comes last either way.
function compare(a, b) {
  if (a == null || b == null) return (a == null) - (b == null);
  return order.sign * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
}

function heading({ title, term, isWords }) {
  const sorted = title !== order.title ? undefined : order.sign > 0 ? "ascending" : "descending";
  const button = html("button", { class: "plain", "data-term": term, "data-sort": title }, title);
  return html("th", { "aria-sort": sorted, class: isWords ? "words" : undefined }, button);
}

function columnsOf(markets) {
  const figure = (title, term, key, said, tone) => ({ title, term, key, tone, cell: (m) => said(key(m)) });
  const alarmIf = (name) => (m) => m.alerts.has(name) && "alarm";
  const stateTone = (m) => m.state.tone;
  const horizons = Object.keys(markets[0]?.jump_probability ?? {});
  const lowest = Object.keys(markets[0]?.var ?? {}).slice(0, 1);
  const hasTicks = markets.some((m) => m.activity);
  const today = {
    title: "Today", term: "today", key: (m) => m.session.return, tone: (m) => dayOf(m).isBeyond && "alarm",
    cell: (m) => (dayOf(m).isBeyond ? "▼ " : "") + moved(m.session.return),
  };
  return [
    { title: "Market", term: "market", key: (m) => m.name, cell: (m) => html("button", { class: "plain" }, m.name) },
    { title: "State", term: "state", key: (m) => m.state.rank, cell: (m) => `${m.state.sign} ${m.state.word}`, tone: stateTone, isWords: true },
    ...(markets.some(hasLivePrice) ? [today] : []),
    figure("Stress", "stress", (m) => m.stress, times, stateTone),
    { title: "Trend", term: "sparkline", key: (m) => m.stress && m.stress - m.sparkline[0], cell: sparkline, tone: stateTone, isWords: true },
    ...horizons.slice(0, 2).map((h) => figure(`Jump in ${h}`, "jump", (m) => m.jump_probability[h], percent)),
    ...lowest.map((l) => figure(`${level(l)} VaR`, "var", (m) => m.var[l], percent)),
    {
      title: "Last return", term: "last", key: (m) => m.last?.return, tone: (m) => m.last?.exceeded && "alarm",
      cell: (m) => (m.last?.exceeded ? "▼ " : "") + signed(m.last?.return),
    },
    {
      title: "Exceeded", term: "exceedances", key: (m) => m.exceedances?.count, tone: alarmIf("VarBreachCluster"),
      cell: ({ exceedances: e, alerts }) => (e ? `${alerts.has("VarBreachCluster") ? "▲ " : ""}${e.count} / ${e.bars}` : "–"),
    },
    ...(hasTicks ? [figure("Pace", "pace", (m) => m.activity?.burst, times, alarmIf("ActivityBurst"))] : []),
    { title: "Driven by", term: "drivers", key: drivenBy, cell: drivenBy, tone: (m) => (m.alerts.has("FeedStale") ? "alarm" : "faint"), isWords: true },
  ];
}

function drivenBy(market) {
  if (market.alerts.has("FeedStale")) return "▲ its data is overdue";
  return market.waiting ?? drivers(market.sources, market.baseline, 2, market.name);
}

function sparkline({ sparkline: values, thresholds }) {
  const top = Math.max(thresholds?.fire ?? 1, ...values);
  const steps = values.map((value, n) => {
    const point = `${((84 * n) / Math.max(values.length - 1, 1)).toFixed(1)} ${(19 - (18 * value) / top).toFixed(1)}`;
    return value === null ? "" : `${values[n - 1] == null ? "M" : "L"}${point}`;
  });
  return svg("svg", { class: "sparkline", viewBox: "0 0 84 20", "aria-hidden": true }, svg("path", { d: steps.join("") }));
}
