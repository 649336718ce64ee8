// The day so far: each market's move since its previous close, against its VaR for the day.

import { byId, html, show, svg } from "./dom.js";
import { counted, level, moved, percent, price } from "./wording.js";

const MOST_SHOWN = 8;
// The gauge has no change at ZERO, and the VaR at VAR_WIDTH to the left of that.
const [WIDTH, ZERO, VAR_WIDTH] = [200, 140, 60];

export const hasLivePrice = (market) => market.session.return !== null;

// At the lowest level. `used` is the loss as a multiple of the day's VaR, which a cold market lacks.
export function dayOf({ session }) {
  const [tail, limit] = Object.entries(session.var)[0];
  return { tail, limit, used: limit && -session.return / limit, isBeyond: session.var_exceeded[tail] === 1 };
}

export function showDay({ markets }) {
  const priced = markets.filter((market) => market.bar);
  const live = priced.filter(hasLivePrice);
  const urgency = (market) => [market.alerts.has("LargeMove"), Math.abs(dayOf(market).used)];
  const worst = new Set(live.toSorted((a, b) => urgency(b)[0] - urgency(a)[0] || urgency(b)[1] - urgency(a)[1]).slice(0, MOST_SHOWN));
  // In the model's order, so that a tile stays in its place while prices move.
  const shown = live.length && priced.length <= MOST_SHOWN ? priced : live.filter((market) => worst.has(market));
  byId("day").hidden = !priced.length;
  show(byId("day-note"), note(priced, live, shown));
  show(byId("days"), ...shown.map(tile));
}

function note(priced, live, shown) {
  if (!live.length) return priced.some((market) => market.is_open) ? "no market has a live price" : "all markets are closed";
  if (shown.length === priced.length) return "since the previous close";
  const which = shown.length < live.length ? `the ${shown.length} largest moves of ` : "";
  return `${which}${counted(live.length, "market")} with live prices, out of ${priced.length}`;
}

function tile(market) {
  const name = html("button", { class: "plain", "data-market": market.name }, html("b", {}, market.name));
  const framed = (tone, ...parts) => html("li", { "data-key": market.name, class: tone }, ...parts);
  if (!hasLivePrice(market)) {
    return framed("faint", html("p", {}, name), html("p", {}, market.is_open ? "○ Open, with no live price" : "○ Closed"));
  }
  const { session, alerts } = market;
  const { tail, limit, used, isBeyond } = dayOf(market);
  const [tone, verdict] = verdictOf(alerts, limit, isBeyond);
  return framed(tone,
    html("p", {}, name, html("span", { class: "faint" }, price(session.price)), html("strong", {}, moved(session.return))),
    limit === null ? "" : gauge(used),
    html("p", {}, html("span", {}, verdict),
      limit === null ? "" : html("span", { class: "faint", "data-term": "dayVar" }, `${level(tail)} VaR ${moved(-limit)}`)),
    html("p", { class: "faint" }, html("span", { "data-term": "closesAsJump" }, "Closes as a jump"), html("span", {}, chance(session.jump_probability))));
}

function verdictOf(alerts, limit, isBeyond) {
  if (alerts.has("FeedStale")) return ["alarm", "▲ Price is old"];
  if (isBeyond) return ["alarm", "▼ Beyond VaR"];
  if (alerts.has("LargeMove")) return ["raised", "◆ Large move"];
  return limit === null ? ["faint", "○ No VaR yet"] : ["calm", "● Within VaR"];
}

// Nothing is certain before the close.
const chance = (value) => (value > 0.999 ? "> 99.9%" : value !== null && value < 0.001 ? "< 0.1%" : percent(value));

// A bar from no change, to the left for a loss. It ends in a point if it runs off the scale.
function gauge(used) {
  const wanted = ZERO - VAR_WIDTH * used;
  const end = Math.min(Math.max(wanted, 0), WIDTH);
  const shoulder = end + 6 * Math.sign(end - wanted);
  const mark = (name, x) => svg("path", { class: name, d: `M${x} 0V16` });
  return svg("svg", { class: "gauge", viewBox: `0 0 ${WIDTH} 16`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("rect", { y: 4, width: WIDTH, height: 8 }),
    svg("path", { class: "move", d: `M${ZERO} 4H${shoulder.toFixed(1)}L${end.toFixed(1)} 8L${shoulder.toFixed(1)} 12H${ZERO}Z` }),
    mark("zero", ZERO), mark("limit", ZERO - VAR_WIDTH));
}
