// The firing alerts, and the history of episodes.

import { byId, html, show } from "./dom.js";
import { counted, duration, minute, moved } from "./wording.js";

const MOST_LISTED = 200;

// One for each id, the latest to begin first. `ending` is its resolving record, if it has one.
export function episodesOf(records, firing) {
  const byAlert = new Map();
  for (const alert of [...records, ...firing]) {
    const known = byAlert.get(alert.id) ?? alert;
    byAlert.set(alert.id, alert.status === "firing" ? { ...alert, ending: known.ending } : { ...known, ending: alert });
  }
  return [...byAlert.values()].sort((a, b) => b.started.localeCompare(a.started));
}

export function showFiring(firing) {
  const isCritical = (alert) => alert.severity === "critical";
  const isMove = (alert) => alert.name === "LargeMove";
  const sorted = firing.toSorted((a, b) => isCritical(b) - isCritical(a) || isMove(b) - isMove(a) || b.started.localeCompare(a.started));
  const title = firing.length ? `▲ ${counted(firing.length, "alert")} firing` : "● No alerts firing";
  byId("firing-title").className = firing.length ? "alarm" : "calm";
  show(byId("firing-title"), title);
  show(byId("firing"), ...sorted.map((alert) => item(alert, `since ${minute(alert.started)}`, sorted.length <= 2)));
}

export function showEpisodes(episodes, chosen) {
  const only = byId("only-chosen").checked;
  const listed = episodes.filter((e) => !only || e.market === chosen || e.source === chosen).slice(0, MOST_LISTED);
  const items = listed.map((episode) => {
    const lasted = episode.ending && duration((new Date(episode.ending.time) - new Date(episode.started)) / 1000);
    return item(episode, `${minute(episode.started)} · ${lasted ?? "firing"}`, false);
  });
  show(byId("recent"), ...(items.length ? items : [html("li", { class: "faint" }, "None yet.")]));
}

function item(alert, when, isOpen) {
  const where = alert.source ? `${alert.source} → ${alert.market}` : alert.market;
  const tone = alert.ending ? "faint" : "alarm";
  const head = html("summary", {},
    html("span", { class: tone, "data-term": alert.name }, alert.name),
    html("b", {}, alert.market === "all" ? "" : where),
    alert.name === "LargeMove" && alert.status === "firing" ? `fired at ${moved(alert.value)}` : "",
    html("small", {}, when));
  const texts = new Set([alert.summary, alert.ending?.summary].filter(Boolean));
  const details = html("details", { open: isOpen ? "" : undefined }, head, ...[...texts].map((text) => html("p", {}, text)));
  return html("li", { "data-key": `${alert.id} ${isOpen}` }, details);
}
