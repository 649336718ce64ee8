// Numbers, times and states as the page says them.

const NONE = "–";
const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

export const fixed = (value, digits, unit = "") =>
  value == null ? NONE : `${value.toFixed(digits).replace("-", "−")}${unit}`;
export const times = (value) => fixed(value, value < 100 ? 1 : 0, "×");
export const percent = (value) => (value == null ? NONE : fixed(100 * value, Math.abs(value) < 0.01 ? 2 : 1, "%"));
export const signed = (value) => (value == null ? NONE : (value > 0 ? "+" : "") + fixed(100 * value, 2, "%"));
// A log return as the change in price, which is how alerts and screens quote a day's move.
export const moved = (value) => signed(value == null ? null : Math.expm1(value));
export const price = (value) => value?.toLocaleString("en", { maximumSignificantDigits: 6 }) ?? "";
export const share = (value) => `${Math.round(100 * value)}%`;
export const level = (value) => `${+(100 * value).toFixed(4)}%`;
export const minute = (time) => `${time.slice(0, 10)} ${time.slice(11, 16)}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? UNITS.at(-1);
  return `${Math.max(Math.round(seconds / size), 0)} ${unit}`;
}

const NO_READING = { word: "No reading", sign: "○", tone: "faint", rank: 0 };
export const NORMAL = { word: "Normal", sign: "●", tone: "calm", rank: 1 };
export const ELEVATED = { word: "Elevated", sign: "◆", tone: "raised", rank: 2 };
export const STRESSED = { word: "Stressed", sign: "▲", tone: "alarm", rank: 3 };
const LARGE_MOVE = { word: "Large move", sign: "■", tone: "alarm", rank: 3 };

// Stress that the next close will take away fires no alert, but is above the threshold all the same.
export function stateOf({ stress, thresholds }, isFiring, hasMoved = false) {
  if (stress != null && (isFiring || stress > thresholds.fire)) return STRESSED;
  if (hasMoved) return LARGE_MOVE;
  if (stress == null) return NO_READING;
  return stress > thresholds.resolve ? ELEVATED : NORMAL;
}

// The largest parts of an intensity, as "SPX 45%".
export function drivers(sources, baseline, most, own = null) {
  const rest = { name: baseline.follows_volatility ? "volatility" : "baseline", share: baseline.share };
  return [...sources.map((s) => (s.name === own ? { ...s, name: "own jumps" } : s)), rest]
    .filter((part) => part.share >= 0.02)
    .sort((a, b) => b.share - a.share)
    .slice(0, most)
    .map((part) => `${part.name}\u00a0${share(part.share)}`)
    .join(", ");
}
