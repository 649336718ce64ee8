// Who is exciting whom, now. Markets stand on a ring in the order of their names, so they stay put.

import { byId, show, svg } from "./dom.js";
import { ELEVATED, share, times } from "./wording.js";

const MOST_NODES = 12;
const MOST_LINKS = 16;
const MOST_LABELS = 6;
const LEAST_SHARE = 0.03;

export function showNetwork(markets, chosen) {
  const shown = involved(markets, chosen);
  const nodes = new Map(shown.map((market, n) => [market.name, placed(market, n, shown.length)]));
  const links = shown.flatMap(linksInto).filter((link) => nodes.has(link.source));
  const live = links.filter((link) => link.share).sort((a, b) => b.weight - a.weight).slice(0, MOST_LINKS);
  const isRoomy = shown.length <= MOST_NODES / 2;
  const idle = isRoomy ? links.filter((link) => !link.share) : [];
  const arrows = [...idle.map((link) => arrow(link, nodes, false)), ...live.map((link, n) => arrow(link, nodes, isRoomy && n < MOST_LABELS))];
  show(byId("network"), svg("g", {}, ...arrows), svg("g", {}, ...[...nodes.values()].map((node) => dot(node, chosen))));

  const part = shown.length < markets.length ? ` Shown: the chosen market, the most stressed and their sources, ${shown.length} of ${markets.length}.` : "";
  const key = live.length ? "Share of each market's jump risk, by source." : "No market's jumps are driving another's. Grey links are idle.";
  show(byId("network-note"), key + part);
}

function linksInto(target) {
  const live = target.sources.filter((s) => s.name !== target.name && s.share >= LEAST_SHARE);
  const idle = [...new Set([...target.follows, ...target.linked])].filter((name) => !live.some((s) => s.name === name)).map((name) => ({ name, share: 0 }));
  return [...live, ...idle].map((s) => ({ source: s.name, target, share: s.share, weight: s.share * target.stress }));
}

function involved(markets, chosen) {
  const ranked = markets.toSorted((a, b) => (b.name === chosen) - (a.name === chosen) || b.stress - a.stress);
  const withSources = (m) => [m.name, ...linksInto(m).filter((link) => link.share).slice(0, 3).map((link) => link.source)];
  const names = new Set([...new Set(ranked.flatMap(withSources))].slice(0, MOST_NODES));
  return markets.filter((market) => names.has(market.name));
}

function placed(market, n, count) {
  const angle = (2 * Math.PI * n) / count - Math.PI / 2;
  const reach = count === 1 ? 0 : 1;
  const radius = Math.min(7 + 4 * Math.sqrt(market.stress ?? 0), count > 6 ? 15 : 24);
  const [x, y] = [122 * reach * Math.cos(angle), 112 * reach * Math.sin(angle) + (count === 3 ? 22 : 0)];
  return { market, x, y, radius, isAtSide: Math.abs(Math.cos(angle)) > (count > 6 ? 0.4 : 0.9) };
}

function dot({ market, x, y, radius, isAtSide }, chosen) {
  const name = market.name.length > 10 ? `${market.name.slice(0, 9)}…` : market.name;
  const [labelX, labelY] = isAtSide ? [x + Math.sign(x) * (radius + 4), y - 2] : [x, y < -1 ? y - radius - 7 : y + radius + 15];
  const anchor = !isAtSide ? "middle" : x > 0 ? "start" : "end";
  const figure = svg("tspan", isAtSide ? { x: labelX, dy: 13 } : { dx: 4 }, times(market.stress));
  return svg("g", { class: `node ${market.state.tone}${market.name === chosen ? " picked" : ""}`, "data-key": market.name, "data-market": market.name },
    svg("title", {}, `${market.name}: ${market.state.word}`),
    svg("circle", { cx: x, cy: y, r: radius }),
    svg("text", { x: labelX, y: labelY, "text-anchor": anchor }, svg("tspan", { "font-weight": 600 }, name), figure));
}

// Each bends to its own right, so that those of a pair do not overlap.
function arrow(link, nodes, hasLabel) {
  const [from, to] = [nodes.get(link.source), nodes.get(link.target.name)];
  const bend = { x: (from.x + to.x) / 2 - 0.16 * (to.y - from.y), y: (from.y + to.y) / 2 + 0.16 * (to.x - from.x) };
  const towardsBend = ({ x, y }, distance) => {
    const part = distance / Math.hypot(bend.x - x, bend.y - y);
    return { x: x + part * (bend.x - x), y: y + part * (bend.y - y) };
  };
  const width = 1 + (nodes.size > MOST_NODES / 2 ? 3.5 : 7) * link.share;
  const [start, tip, end] = [towardsBend(from, from.radius + 2), towardsBend(to, to.radius + 2), towardsBend(to, to.radius + 9 + width)];
  const wing = (side) => `${end.x + 0.6 * side * (tip.y - end.y)},${end.y - 0.6 * side * (tip.x - end.x)}`;
  const aside = (8 + width) / Math.hypot(to.x - from.x, to.y - from.y);
  const middle = {
    x: (start.x + 2 * bend.x + end.x) / 4 - 1.6 * aside * (to.y - from.y),
    y: (start.y + 2 * bend.y + end.y) / 4 + aside * (to.x - from.x) + 4,
  };
  const tone = !link.share ? "idle" : link.target.state.rank >= ELEVATED.rank ? link.target.state.tone : "faint";
  const isKnown = link.target.follows.includes(link.source);
  const meaning = link.share ? `${share(link.share)} of its jump risk${isKnown ? "" : ", by a link that may be chance"}` : "idle";
  return svg("g", { class: `link ${tone}${isKnown ? "" : " unsure"}` },
    svg("title", {}, `${link.source} → ${link.target.name}: ${meaning}`),
    svg("path", { class: "line", d: `M${start.x} ${start.y}Q${bend.x} ${bend.y} ${end.x} ${end.y}`, "stroke-width": width }),
    svg("polygon", { class: "head", points: `${tip.x},${tip.y} ${wing(1)} ${wing(-1)}` }),
    svg("text", { ...middle, "text-anchor": "middle" }, hasLabel ? share(link.share) : ""));
}
