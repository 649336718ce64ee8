// Polls the service, and hands what it says to each part of the page.

import { episodesOf, showEpisodes, showFiring } from "./alerts.js";
import { showDay } from "./day.js";
import { byId, show } from "./dom.js";
import { showBanner, showHeadline, showLost } from "./headline.js";
import { drawMarket, showMarket } from "./market.js";
import { showNetwork } from "./network.js";
import { mayDraw } from "./plot.js";
import { drawStress } from "./stress_chart.js";
import { showTable, sortBy } from "./table.js";
import { explainTerms, learnAlerts } from "./terms.js";
import { followTheme } from "./theme.js";
import { chooseSpan, showSpans } from "./timeline.js";
import { offerShock, simulateShock } from "./what_if.js";
import { ELEVATED, stateOf } from "./wording.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;
const MANY_MARKETS = 20;

let status = null;
let heardAt = null;
let past = null; // the documents that change only with the data, and what they were fetched for
let isDrawn = false;
let chosen = new URLSearchParams(location.hash.slice(1)).get("market");

const isIntraday = () => status.markets.some(({ bar }) => bar && bar !== "1d");

async function get(route) {
  const response = await fetch(`api/v1/${route}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${route}: HTTP ${response.status}`);
  return response.json();
}

async function fetchAll() {
  const news = await get("status");
  learnAlerts(news.alert_rules);
  const alertsOf = Map.groupBy(news.firing, (alert) => alert.market);
  for (const market of news.markets) {
    market.alerts = new Set(alertsOf.get(market.name)?.map((alert) => alert.name));
    // The move now, or the day's bar once the session has closed.
    const move = alertsOf.get(market.name)?.find((alert) => alert.name === "LargeMove");
    market.largeMove = move && (market.session.return ?? (market.bar === "1d" ? market.last?.return : null) ?? move.value);
    market.state = stateOf(market, market.alerts.has("JumpCluster"), Boolean(move));
    market.isTroubled = market.state.rank >= ELEVATED.rank || market.alerts.size > 0;
  }
  if (!news.markets.some((market) => market.name === chosen)) {
    chosen = news.markets.toSorted((a, b) => b.stress - a.stress)[0]?.name;
  }
  const key = JSON.stringify([news.history_revision, chosen]);
  if (key !== past?.key) {
    const detail = chosen && get(`market?${new URLSearchParams({ name: chosen })}`);
    const [history, { alerts }, market] = await Promise.all([get("history"), get("alerts"), detail]);
    [past, isDrawn] = [{ key, history, market, episodes: episodesOf(alerts, news.firing) }, false];
  }
  [status, heardAt] = [news, Date.now()];
}

async function render() {
  if (!status) return;
  const market = status.markets.find(({ name }) => name === chosen);
  for (const part of document.querySelectorAll(".modelled")) part.hidden = !status.model;
  for (const name of document.querySelectorAll(".chosen")) show(name, chosen ?? "the chosen market");
  byId("market").hidden = !market;
  showFiring(status.firing);
  showDay(status);
  showTable(status, chosen);
  showNetwork(status.markets, chosen);
  showEpisodes(past.episodes, chosen);
  if (market) {
    showMarket(market);
    offerShock(market);
  }
  if (isDrawn || !mayDraw()) return;
  isDrawn = true;
  const period = showSpans(past.history.time_ms, isIntraday());
  if (status.model) await drawStress(status, past.history, past.episodes, period);
  if (market && past.market?.name === chosen) await drawMarket(past.market, status.markets, period);
}

async function refresh() {
  const isHeard = await fetchAll().then(() => true, () => false);
  document.body.classList.toggle("offline", !isHeard);
  if (!isHeard) return showLost(heardAt);
  try {
    showHeadline(status);
    await render();
  } catch (error) {
    showBanner(`the page could not be drawn (${error.message}), so parts of it are old; reload it`, true);
    throw error;
  }
}

// A slow device rests as long as it worked. Choosing a market cuts the rest short.
let wake = () => {};

async function poll() {
  for (;;) {
    const [began, asked] = [performance.now(), chosen];
    await refresh().catch(reportError);
    if (asked && asked !== chosen) continue;
    await new Promise((resolve) => setTimeout((wake = resolve), Math.max(REFRESH_MS, performance.now() - began)));
  }
}

function redraw() {
  isDrawn = false;
  render();
}

function choose(name) {
  chosen = name;
  history.replaceState(null, "", `#${new URLSearchParams({ market: name })}`);
  render();
  wake();
  document.querySelector("#market .plot:not([hidden])")?.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

document.addEventListener("click", ({ target }) => {
  const { market, sort, span } = target.closest("[data-market], [data-sort], [data-span]")?.dataset ?? {};
  if (market) choose(market);
  if (sort) {
    sortBy(sort);
    render();
  }
  if (span) {
    chooseSpan(span);
    redraw();
  }
});
for (const id of ["filter", "troubled", "only-chosen"]) byId(id).addEventListener("input", render);
byId("shock").addEventListener("submit", (event) => {
  event.preventDefault();
  simulateShock(isIntraday() || status.markets.length > MANY_MARKETS);
});
addEventListener("redraw", redraw);

explainTerms();
followTheme();
poll();
