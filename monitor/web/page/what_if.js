// Asks the service what a shock to the chosen market would do.

import { byId, html, show } from "./dom.js";
import { counted, level, minute, percent, sentence } from "./wording.js";

const MOST_MARKETS = 6;
const QUICK_PATHS = 2000; // for models on which all of them would take a minute

let shocked = null;

export function offerShock(market) {
  if (market.name === shocked?.name) return;
  shocked = market;
  const [verb, size, unit] = !market.bar ? ["has an event of mark", 1, ""] : ["moves", market.bar === "1d" ? -7 : -2, "%"];
  show(byId("verb"), verb);
  show(byId("unit"), unit);
  byId("size").value = size;
  show(byId("response"), note("Simulates how every market's jump risk and VaR would respond from the present state, and for how long."));
}

export async function simulateShock(isLarge) {
  const market = shocked;
  const button = byId("shock").querySelector("button");
  const shock = `${market.name}=${byId("size").value}${market.bar ? "%" : ""}`;
  button.disabled = true;
  show(byId("response"), note("Simulating…"));
  let parts;
  try {
    const answer = await (await fetch(`api/v1/risk?${new URLSearchParams({ shock, ...(isLarge && { paths: QUICK_PATHS }) })}`)).json();
    parts = answer.error ? [note(sentence(answer.error), "alarm")] : [...described(answer)];
  } catch {
    parts = [note("The service did not answer.", "alarm")];
  }
  button.disabled = false;
  if (market === shocked) show(byId("response"), ...parts);
}

const note = (text, tone = "faint") => html("p", { class: tone }, text);

const first = ({ value, error }) => ({ value: value[0], error: error[0] });
const rise = ([without, withIt]) => withIt.value - without.value;
const margin = ({ error }) => html("small", {}, error >= 0.0005 ? ` ±${(100 * error).toFixed(1)}` : "");

function* described(answer) {
  const [[name, shock]] = Object.entries(answer.shocks);
  const what = shock.is_event ? `An event of mark ${shock.size}` : `A move of ${level(shock.size).replace("-", "−")}`;
  yield note(`${what} in ${name}, as of ${minute(answer.time)} UTC, ${shock.is_jump ? "is a jump" : "is no jump"}.`, "");

  const lowest = Object.keys(answer.with.markets[name].var)[0];
  const both = (figure) => [answer.without, answer.with].map(figure);
  const rows = (key, figure) => Object.keys(answer.lasts)
    .filter((market) => answer.lasts[market][key])
    .map((market) => [market, both((side) => figure(side, market)), fading(answer, market, key)])
    .sort(([, a], [, b]) => rise(b) - rise(a))
    .slice(0, MOST_MARKETS);
  const portfolios = Object.keys(answer.with.portfolios).filter((p) => !answer.unvalued[p])
    .map((p) => [`Portfolio ${p}`, both((side) => side.portfolios[p].var[lowest]), ""]);

  yield* table("Chance of a jump in the next bar", "jump", rows("jump_probability", (side, m) => first(side.by_bar[m].jump_probability)));
  yield* table(`${level(lowest)} VaR over ${answer.horizon}`, "horizon", [...rows("var", (side, m) => side.markets[m].var[lowest]), ...portfolios]);
  const part = Object.keys(answer.lasts).length > MOST_MARKETS ? ` The ${MOST_MARKETS} largest rises are shown.` : "";
  yield note(`From ${answer.paths.toLocaleString("en")} simulated paths; ± is their standard error.${part}`);
  for (const caution of answer.cautions) yield note(sentence(caution));
}

function* table(title, term, rows) {
  if (!rows.length) return;
  const head = html("tr", {}, ...["", "Without", "With it"].map((text) => html("th", {}, text)), html("th", { "data-term": "fades" }, "Half gone"));
  yield html("h3", { "data-term": term }, title);
  yield html("table", {}, head, ...rows.map(([name, [without, withIt], fades]) => html("tr", {},
    html("td", {}, name), html("td", {}, percent(without.value)),
    html("td", {}, html("b", {}, percent(withIt.value)), margin(withIt)), html("td", { class: "faint" }, fades))));
}

function fading(answer, market, key) {
  const { followed, [key]: { half } } = answer.lasts[market];
  const barDays = answer.with.by_bar[market].bar_days;
  const said = (days) => counted(Math.round(days / barDays), barDays === 1 ? "day" : "bar");
  return half === 0 ? "no rise" : half === null ? `over ${said(followed)}` : said(half);
}
