"use strict";

// Okabe and Ito's colours, which stay distinct under colour blindness.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999"];
const REFRESH_MS = 1000;
const HOUR_MS = 3600 * 1000;
const RECENT_ALERTS = 50;

const byId = (id) => document.getElementById(id);
const cssColour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const fixed = (value, digits, unit = "") => (value === null ? "–" : `${value.toFixed(digits)}${unit}`);
const percent = (value) => (value === null ? "–" : fixed(100 * value, value < 0.01 ? 2 : 1, "%"));
const utc = (time) => `${time.slice(0, 10)} ${time.slice(11, 16)} UTC`;
const chartTime = (time) => new Date(time).toISOString().slice(0, 23);
// Plotly reads a few HTML tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

function element(tag, text, className = "", title = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className, title });
}

function level(stress, thresholds, isFiring) {
  if (stress === null) return { word: "No reading", className: "faint" };
  if (isFiring) return { word: "Stressed", className: "alarm" };
  if (stress > thresholds.resolve) return { word: "Elevated", className: "raised" };
  return { word: "Normal", className: "calm" };
}

function showBanner(text, isAlarm) {
  const sentence = text ? `${text[0].toUpperCase()}${text.slice(1)}.` : "";
  Object.assign(byId("banner"), { textContent: sentence, hidden: !text, className: isAlarm ? "alarm" : "" });
}

function showHeadline(status) {
  const { stress, thresholds } = status.system;
  const isFiring = status.firing.some((alert) => alert.name === "SystemStress");
  const { word, className } = level(stress, thresholds, isFiring);
  const count = status.firing.length;
  byId("headline").className = className;
  byId("level").textContent = word;
  byId("system").textContent =
    (stress === null ? "" : `System stress is ${stress.toFixed(1)} times its long-run mean. `) +
    `${count || "No"} alert${count === 1 ? "" : "s"} firing.`;
  byId("clock").textContent =
    `${status.live ? "Live" : "Historical data"} · last event ` +
    `${status.last_event ? utc(status.last_event) : "none yet"} · ` +
    (status.model ? `model ${status.model.version}, fitted to ${status.model.history_end.slice(0, 10)}` : "no model");
  byId("report").hidden = !status.nightly?.report;
  Object.assign(byId("label"), { textContent: status.label, hidden: !status.label });
  showBanner(status.feed.problem ?? status.feed.notice ?? status.waiting, status.feed.problem !== null);
}

function showMarkets(status) {
  const horizons = Object.keys(status.markets[0]?.jump_probability ?? {});
  const levels = Object.keys(status.markets[0]?.var ?? {});
  const columns = [
    ["Market", ""],
    ["Stress", "Jump intensity over its long-run mean"],
    ...horizons.map((h) => [`Jump in ${h}`, `Chance of a jump within ${h} of trading time`]),
    ...levels.map((l) => [`VaR ${+(100 * l).toFixed(4)}%`, "Loss that the next bar passes with this chance"]),
    ["Driven by", "Shares of the intensity that each market's jumps, and its own volatility, account for"],
  ];
  byId("columns").replaceChildren(...columns.map(([name, title]) => element("th", name, "", title)));

  const rows = [...status.markets].sort((a, b) => (b.stress ?? -1) - (a.stress ?? -1)).map((market) => {
    const isFiring = status.firing.some((a) => a.name === "JumpCluster" && a.market === market.name);
    const { className } = level(market.stress, market.thresholds, isFiring);
    const volatility = market.baseline.follows_volatility ? [{ name: "volatility", share: market.baseline.share }] : [];
    const drivers = [...market.sources, ...volatility].sort((a, b) => b.share - a.share);
    const sources = drivers.slice(0, 3).map((s) => `${s.name} ${Math.round(100 * s.share)}%`);
    return [
      element("td", market.name),
      element("td", fixed(market.stress, 1, "×"), className),
      ...horizons.map((h) => element("td", percent(market.jump_probability[h]))),
      ...levels.map((l) => element("td", percent(market.var[l]))),
      element("td", market.waiting ?? (sources.join(", ") || "no recent jumps"), "faint"),
    ];
  });
  for (const [name, reason] of Object.entries(status.left_out)) {
    const note = Object.assign(element("td", `No model: ${reason}`, "faint"), { colSpan: columns.length - 1 });
    rows.push([element("td", name), note]);
  }
  showRows("markets", rows);
}

function showActivity(status) {
  const rows = status.markets.filter((market) => market.activity).map(({ name, activity, is_open }) => {
    const isFiring = status.firing.some((a) => a.name === "ActivityBurst" && a.market === name);
    const rate = ({ intensity, relative }) =>
      intensity === null ? "–" : `${fixed(intensity, 2)} (${fixed(relative, 1, "×")})`;
    const state = !is_open ? "closed" : activity.burst === null ? "no reading yet" : isFiring ? "burst" : "open";
    return [
      element("td", name),
      element("td", fixed(activity.burst, 1, "×"), isFiring ? "alarm" : ""),
      element("td", rate(activity.trade)),
      element("td", rate(activity.quote)),
      element("td", percent(activity.spot_volatility)),
      element("td", state, "faint"),
    ];
  });
  byId("activity").hidden = rows.length === 0;
  showRows("symbols", rows);
}

function showRows(id, rows) {
  byId(id).replaceChildren(...rows.map((cells) => {
    const row = document.createElement("tr");
    row.append(...cells);
    return row;
  }));
}

function showAlerts(id, alerts, whenEmpty) {
  const items = alerts.map((alert) => {
    const isFiring = alert.status === "firing";
    const where = alert.source ? `${alert.source} → ${alert.market}` : alert.market;
    const item = document.createElement("li");
    item.append(
      element("strong", `${alert.name} · ${where}`, isFiring ? "alarm" : "calm"),
      element("small", `${isFiring ? "fired" : "resolved"} ${utc(alert.time)}`),
      element("p", alert.summary),
    );
    return item;
  });
  byId(id).replaceChildren(...(items.length ? items : [element("li", whenEmpty, "faint")]));
}

function systemEpisodes(alerts, status, times) {
  const ended = alerts.filter((a) => a.status === "resolved").map((a) => [a, a.time]);
  const open = status.firing.map((a) => [a, times.at(-1)]);
  return [...ended, ...open]
    .filter(([alert, end]) => alert.name === "SystemStress" && new Date(end) >= times[0])
    .map(([alert, end]) => ({
      type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
      x0: chartTime(Math.max(new Date(alert.started), times[0])), x1: chartTime(end),
      fillcolor: "rgba(213, 94, 0, 0.13)",
    }));
}

// The long pauses in intraday data, which would otherwise fill most of the chart.
function nights(times) {
  const steps = times.slice(1).map((time, i) => time - times[i]);
  const usual = [...steps].sort((a, b) => a - b)[steps.length >> 1];
  if (!(usual < HOUR_MS)) return [];
  return steps
    .flatMap((step, i) => (step > 2 * HOUR_MS ? [[times[i] + usual, times[i + 1] - usual]] : []))
    .map((bounds) => ({ bounds: bounds.map(chartTime) }));
}

function drawChart(history, alerts, status) {
  byId("chart").parentElement.hidden = !status.model;
  if (!status.model) return null;
  const x = history.time_ms.map(chartTime);
  const line = (name, y, color, width) => ({
    x, y, name: plain(name), mode: "lines", line: { color, width }, hovertemplate: "%{y:.1f}×",
  });
  const traces = history.markets.map((m, i) => line(m.name, m.stress, COLOURS[i], 1));
  traces.push(line("All markets", history.system, cssColour("--text"), 2));
  const threshold = status.system.thresholds.fire;
  const axis = { gridcolor: cssColour("--rule"), zeroline: false };
  return Plotly.react("chart", traces, {
    uirevision: "keep zoom",
    margin: { l: 44, r: 8, t: 8, b: 36 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { color: cssColour("--faint"), family: "system-ui, sans-serif" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: cssColour("--card") },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis, type: "date", rangebreaks: nights(history.time_ms) },
    yaxis: { ...axis, rangemode: "tozero", ticksuffix: "×" },
    shapes: [
      ...systemEpisodes(alerts, status, history.time_ms),
      {
        type: "line", xref: "paper", x0: 0, x1: 1, y0: threshold, y1: threshold,
        line: { color: cssColour("--alarm"), width: 1, dash: "dot" },
        label: { text: "system alert", textposition: "start", font: { color: cssColour("--alarm") } },
      },
    ],
  }, { responsive: true, displayModeBar: false });
}

async function get(name) {
  const response = await fetch(`api/v1/${name}`, { signal: AbortSignal.timeout(10 * REFRESH_MS) });
  if (!response.ok) throw new Error(`${name}: HTTP ${response.status}`);
  return response.json();
}

let drawnRevision = null;

async function refresh() {
  try {
    const status = await get("status");
    if (status.revision !== drawnRevision) {
      const [history, { alerts }] = await Promise.all([get("history"), get("alerts")]);
      await drawChart(history, alerts, status);
      showAlerts("firing", [...status.firing].sort((a, b) => b.time.localeCompare(a.time)), "Nothing is firing.");
      showAlerts("recent", alerts.slice(0, RECENT_ALERTS), "None yet.");
      drawnRevision = status.revision;
    }
    showHeadline(status);
    showMarkets(status);
    showActivity(status);
    document.body.classList.remove("offline");
  } catch (error) {
    drawnRevision = null;
    document.body.classList.add("offline");
    showBanner(`the service is not answering (${error.message}), so these numbers are old`, true);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();
