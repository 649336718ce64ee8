// The top of the page: is anything wrong, where, from where, and can these numbers be trusted?

import { byId, html, show } from "./dom.js";
import { NORMAL, STRESSED, counted, drivers, duration, minute, moved, sentence, stateOf, times } from "./wording.js";

const MOST_NAMED = 4;
const OLD_HISTORY_MS = 30 * 86400e3;

export function showHeadline(status) {
  const firing = (name) => status.firing.filter((alert) => alert.name === name);
  const overdue = firing("FeedStale");
  const outage = status.feed.problem ?? overdue.find((alert) => alert.market === "all")?.summary;
  const state = stateOf(status.system, firing("SystemStress").length > 0);

  // Without data, stress decays, so calm would be a guess.
  const isBlind = outage && state.rank <= NORMAL.rank;
  // One market can crash while the system as a whole reads normal.
  const hasMoved = firing("LargeMove").length > 0 && state !== STRESSED && !isBlind;
  const word = hasMoved ? "Large move" : isBlind ? "No fresh data" : status.model ? state.word : "No model yet";
  byId("headline").className = `wide ${hasMoved ? "alarm" : isBlind ? "faint" : state.tone}`;
  show(byId("level"), word);
  show(byId("system"), "System stress ", html("b", {}, times(status.system.stress)), " its mean");
  document.title = `${word}${status.firing.length ? ` (${status.firing.length})` : ""} · Aftershock`;

  show(byId("where"), ...where(status.markets, isBlind));
  show(byId("from"), origin(status));
  show(byId("time"), ...dataTime(status));
  show(byId("feed"), feed(status, outage, overdue));
  show(byId("model"), ...model(status, firing("ModelStale").length > 0));
  show(byId("label"), status.label ?? "");
  byId("report").hidden = !status.nightly?.report;
  showBanner(outage ?? status.waiting, Boolean(outage));
}

export function showLost(since) {
  const age = since ? `; these numbers are ${duration((Date.now() - since) / 1000)} old` : "";
  showBanner(`the service is not answering${age}`, true);
  show(byId("level"), "No connection");
  show(byId("feed"), mark("faint", "○ Unknown"));
  document.title = "No connection · Aftershock";
}

export function showBanner(text, isUrgent) {
  Object.assign(byId("banner"), { hidden: !text, className: isUrgent ? "urgent" : "" });
  show(byId("banner"), text ? sentence(text) : "");
}

const mark = (tone, text) => html("b", { class: tone }, text);

function where(markets, isBlind) {
  const size = (m) => Math.abs(m.largeMove ?? 0);
  const reading = (m) => (size(m) ? `${m.largeMove < 0 ? "▼" : "▲"}\u00a0${moved(m.largeMove)}` : times(m.stress));
  const troubled = markets.filter((m) => m.isTroubled).sort((a, b) => size(b) - size(a) || b.state.rank - a.state.rank || b.stress - a.stress);
  const unread = markets.filter((m) => m.stress === null).length;
  const named = troubled.slice(0, MOST_NAMED).flatMap((m, place) => [
    place ? ", " : "",
    html("button", { class: `plain ${size(m) ? "alarm" : m.state.tone}`, "data-market": m.name }, html("b", {}, m.name), ` ${reading(m)}`),
  ]);
  const more = troubled.length > MOST_NAMED ? ` and ${troubled.length - MOST_NAMED} more` : "";
  if (unread === markets.length && !markets.some(size)) return ["No market has a reading"];
  const calm = isBlind ? "Not known" : `${counted(markets.length - unread, "market")} normal`;
  return [...(named.length ? named : [calm]), more, unread ? `; ${unread} without a reading` : ""];
}

function origin({ system, markets }) {
  if (system.stress === null) return "–";
  const sources = system.sources.map((source) => ({ ...source, name: `jumps in ${source.name}` }));
  const follows_volatility = markets.some((m) => m.baseline.follows_volatility);
  return drivers(sources, { share: system.baseline_share, follows_volatility }, 3);
}

function dataTime({ last_event, wall_time, live }) {
  if (!last_event) return ["No event yet"];
  const age = duration((new Date(wall_time) - new Date(last_event)) / 1000);
  return [html("b", {}, `${minute(last_event)} UTC`), " ", live ? `${age} ago` : mark("raised", "◆ Replay, not live")];
}

function feed(status, outage, overdue) {
  if (outage) return mark("alarm", status.feed.problem ? "▲ Down" : "▲ Stale");
  if (overdue.length) return mark("alarm", `▲ ${counted(overdue.length, "market")} overdue`);
  if (status.feed.notice) return mark("raised", `◆ ${sentence(status.feed.notice).slice(0, -1)}`);
  const isClosed = status.live && !status.markets.some((m) => m.is_open);
  return mark("calm", isClosed ? "● Connected; markets closed" : "● Connected");
}

function model({ model: running, live, wall_time }, isStale) {
  if (!running) return [mark("raised", "◆ None yet")];
  const age = running.published ? `, ${duration(running.age_seconds)} old` : "";
  const about = ` no. ${running.version}, fitted to ${running.history_end.slice(0, 10)}${age}`;
  if (isStale) return [mark("alarm", "▲ Stale"), about];
  const isBehind = live && new Date(wall_time) - new Date(running.history_end) > OLD_HISTORY_MS;
  return [isBehind ? mark("raised", "◆ Old history") : mark("calm", "● Fresh"), about];
}
