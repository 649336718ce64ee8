// Explains each term on hover, on focus and on a tap.

import { byId } from "./dom.js";

const TERMS = {
  system: "Expected jumps in all markets, over their long-run mean. A jump is a loss, or a move, beyond the market's threshold. 1× is the long-run mean; most days are below it.",
  where: "The markets that are not normal, or have an alert, with large moves first, and then the most stressed.",
  drivers: "What accounts for the jump intensity: a market's recent jumps, or the baseline, which is named volatility where it moves with that. It shows what predicts, not what causes.",
  time: "The time of the latest event, in UTC. A replay is old data being played, and every figure is as of this time.",
  feed: "Whether Kafka can be read, and each market's data comes when its trading hours promise. Without data, stress decays and reads too low.",
  model: "The running model, the end of the history that it was fitted to, and how long ago it was published or last found up to date.",
  day: "Each market's change in price since its previous close, the overnight gap included. The bar runs to the left for a loss, and the heavy mark is the day's VaR.",
  dayVar: "Value at risk of the whole day: the fall from the previous close that the day's close passes with this chance.",
  closesAsJump: "The chance that the session ends beyond the market's jump threshold, given the move so far and the hours that are left.",
  today: "The change in price since the previous close, while the market is open and has live prices. ▼ marks a loss beyond the day's VaR.",
  chart: "Jump intensity over its long-run mean, in UTC. Shading is a system alert. Below, ticks are jumps and bars are each market's alerts. Drag to zoom; double-click to go back.",
  network: "An arrow's width and number are the share of its target's jump intensity that comes from its source's jumps, now. A dashed link may be chance. A thin grey one is idle.",
  market: "Choose a row to see that market below.",
  state: "Stressed: above the market's alert threshold, or its alert is still on. Elevated: above the level at which that alert ends.",
  stress: "The market's jump intensity, which is its expected jumps a trading day, over its long-run mean.",
  sparkline: "Stress over about the last 60 bars. The top is the alert threshold, or the peak if that is higher.",
  jump: "The chance of at least one jump within this much trading time.",
  var: "Value at risk: the loss, as a log return, that the next bar passes with this chance.",
  last: "The log return of the latest bar. ▼ marks a loss beyond its VaR.",
  exceedances: "Losses beyond VaR, out of the latest bars, at most 250. Marked ▲ while they cluster.",
  pace: "Trades or quotes over about the last minute, against what is usual at this time of day.",
  rate: "Expected at this instant. In brackets, against what is usual at this time of day.",
  volatility: "Annualised, at the present rate of mid-quote moves.",
  returns: "Each bar's log return, and the VaR that was forecast before it. Before the service first ran, both are from the model's own history.",
  split: "Expected jumps a trading day, stacked by what accounts for them: the baseline, the market's own jumps, and those of each source.",
  activity: "Expected trades and mid-quote moves a second, as each bar ended.",
  shock: "Supposes one more bar with this move, and simulates the days ahead with it and without. The shock's own loss is not in the VaR.",
  fades: "Trading time until half of the rise in a single bar's figure is gone.",
  horizon: "Simulated loss over the whole horizon, as a share of value.",
};

function explain({ target }) {
  const tip = byId("tip");
  const term = target.closest?.("[data-term]");
  tip.hidden = !term;
  if (!term) return;
  tip.textContent = TERMS[term.dataset.term];
  tip.style.left = "0";
  const { left, top, bottom } = term.getBoundingClientRect();
  const fitsBelow = bottom + tip.offsetHeight + 8 < innerHeight;
  tip.style.left = `${Math.max(Math.min(left, document.documentElement.clientWidth - tip.offsetWidth - 8), 8)}px`;
  tip.style.top = `${fitsBelow ? bottom + 6 : top - tip.offsetHeight - 6}px`;
}

export function learnAlerts(rules) {
  for (const { name, meaning } of rules) TERMS[name] = meaning;
}

export function explainTerms() {
  for (const term of document.querySelectorAll("[data-term]")) term.tabIndex = 0;
  for (const event of ["pointerover", "focusin"]) document.addEventListener(event, explain);
  for (const event of ["wheel", "touchmove", "keydown"]) document.addEventListener(event, () => (byId("tip").hidden = true));
}
