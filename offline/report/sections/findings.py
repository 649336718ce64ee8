"""The top of the report, in sentences: what changed, and what needs a look."""

from collections import defaultdict
from collections.abc import Iterator
from math import exp

from core.model import Model
from core.wording import listed
from offline.report.schema import (
    FitSection,
    Report,
)

_MOST_NAMED = 8
_MOVED = 0.2  # of a parameter that has no interval
_NEAR_CRITICAL, _REJECTS = 0.9, 0.01
_SILENT_DAYS = 2
_WILD = 0.6  # a log return
_LINK_MOVED = 0.05


def changes(
    report: Report, before: Report | None, old: Model | None, new: Model | None
) -> list[str]:
    """What differs from the last report (`before`) and from the model in use (`old`)."""
    found = [*_model_changes(old, new), *_moved(report.fit)] if new and report.fit else []
    if before:
        names = [market["name"] for market in report.markets]
        gone = [m["name"] for m in before.markets if m["name"] not in names]
        if gone := [name for name in gone if not (old and name in old.names)]:
            found.append(f"Markets gone since the last run: {listed(gone)}.")
        found += [*_link_changes(report, before), *_zone_changes(report, before)]
    return found


def attention(report: Report) -> list[str]:
    """What a reader should look into, the gravest first."""
    found = [f"The candidate was refused: {why}." for why in report.gate["objections"]]
    for market in report.markets:
        if market["status"] != "refitted":
            what = "keeps its old parameters" if market["status"] == "kept" else "has no model"
            found.append(f"{market['name']} {what}, because {market['reason']}.")
    gate = report.gate
    joint = {c["data"] for c in gate["comparisons"] if c["market"] is None}
    if report.fit and gate["unseen_after"] and "unseen" not in joint:
        found.append("No trial fit could be compared on unseen data, so that check was not made.")
    if report.fit and (high := report.fit["stress"]["high_at_end"]):
        levels = [f"{name} {high[name]:.1f}" for name in sorted(high, key=lambda n: -high[n])]
        found.append(f"Stress ends above its alert level, in times normal: {listed(levels)}.")
    found += [*_var_findings(report), *_data_findings(report)]
    found += _assumptions(report)
    if report.fit:
        found += _fit_findings(report.fit)
    if report.network and (count := report.network["untested_markets"]):
        found.append(f"{count} markets were not tested for leads; raise nightly.tested_markets.")
    return found


def _model_changes(old: Model | None, new: Model) -> Iterator[str]:
    if old is None:
        yield f"This is the first model, of {listed(new.names)}."
        return
    if old.history_end != new.history_end:
        ends = [model.history_end[:16].replace("T", " ") for model in (new, old)]
        yield f"The data now runs to {ends[0]} UTC, from {ends[1]}."
    for what, ours, theirs in (("added", new, old), ("removed", old, new)):
        if names := [
            kind.name
            for kind in ours.jump_types
            if kind.name not in [k.name for k in theirs.jump_types]
        ]:
            yield f"Markets or co-jumps {what}: {listed(names)}."
    for section, values in new.method:
        for key, value in values:
            if (was := getattr(getattr(old.method, section), key)) != value:
                yield f"{section}.{key} is now {_setting(value)}, and was {_setting(was)}."


def _moved(fit: FitSection) -> Iterator[str]:
    moved = []
    for row in fit["parameters"]:
        if (was := row["previous"]) is None or row["group"] == "detail":
            continue
        if row["low"] is not None and row["high"] is not None:
            has_moved = not row["low"] <= was <= row["high"]
        else:
            least = _LINK_MOVED if row["group"] in ("link", "system") else 0
            has_moved = abs(row["estimate"] - was) > max(_MOVED * abs(was), least)
        if has_moved:
            moved.append(f"{row['name']}: {row['estimate']:.3g}, from {was:.3g}.")
    yield from moved[:_MOST_NAMED]
    if len(moved) > _MOST_NAMED:
        yield f"{len(moved) - _MOST_NAMED} more parameters have moved; see their table."


def _link_changes(report: Report, before: Report) -> Iterator[str]:
    now, then = _leads(report), _leads(before)
    for what, ours, theirs in (("New leads", now, then), ("Leads no longer found", then, now)):
        if names := [name for name in ours if name not in theirs]:
            yield f"{what}: {listed(names)}."


def _leads(report: Report) -> list[str]:
    links = report.network["links"] if report.network else []
    return [f"{k['source']} → {k['target']}" for k in links if k["verdict"] == "leads"]


def _zone_changes(report: Report, before: Report) -> Iterator[str]:
    now, then = (_zones(r) for r in (report, before))
    if moved := [
        f"{name} {then[name]} to {zone}"
        for name, zone in now.items()
        if then.get(name, zone) != zone
    ]:
        yield f"VaR lights: {listed(moved)}."


def _zones(report: Report) -> dict[str, str]:
    return {
        f"{market['name']} at {100 * row['level']:g}%": row["zone"]
        for market in report.markets
        for row in market.get("var", [])
    }


def _var_findings(report: Report) -> Iterator[str]:
    zones = _zones(report)
    if red := [name for name, zone in zones.items() if zone == "red"]:
        yield f"VaR is much too low, in the red zone, for {listed(red)}."
    if yellow := [name for name, zone in zones.items() if zone == "yellow"]:
        chance = ""
        if len(zones) >= 20:
            chance = f"; chance alone would put up to {len(zones) / 10:.0f} there"
        yield f"VaR is in the yellow zone for {listed(yellow)}{chance}."


def _data_findings(report: Report) -> Iterator[str]:
    if rejected := [f"{r['last_day']:,} {r['reason']}" for r in report.rejected if r["last_day"]]:
        yield f"Messages were rejected in the last day: {listed(rejected)}."
    known = {m["name"]: m["quality"] for m in report.markets if "quality" in m}
    silent = [
        f"{name} since {quality['last'][:10]}"
        for name, quality in known.items()
        if quality["data"] != "events" and quality["silent_days"] >= _SILENT_DAYS
    ]
    if silent:
        yield f"No data has come for {listed(silent)}."
    if bad := [f"{name} at {time[:16]}" for name, q in known.items() for time in q["bad_bars"]]:
        yield f"Left out as bad prints, being far from the bars on both sides: {listed(bad)}."
    wild = [
        f"{name} {exp(size):.3g}-fold at {at[:16]}"
        for name, quality in known.items()
        if (size := abs(quality.get("largest_return") or 0)) > _WILD
        and (at := quality["largest_at"])
    ]
    if wild:
        yield f"A price moved as a split or a bad print would: {listed(wild)}."


def _assumptions(report: Report) -> Iterator[str]:
    alike = defaultdict(list)
    for market in report.markets:
        if market["assumed"]:
            alike[market["assumed"].removeprefix(f"{market['name']}: ")].append(market["name"])
    yield from (f"Assumed for {listed(names)}: {what}." for what, names in alike.items())


def _fit_findings(fit: FitSection) -> Iterator[str]:
    if (radius := fit["branching_ratio"]) > _NEAR_CRITICAL:
        yield f"The branching ratio is {radius:.2f}. At 1 the model would explode, and be refused."
    tests = [
        (r["name"], p) for r in fit["residuals"] for p in r["p_values"].values() if p is not None
    ]
    if rejected := list(dict.fromkeys(name for name, p in tests if p < _REJECTS / len(tests))):
        yield f"The residuals reject the jump model for {listed(rejected)}."
    notes = [note for note in fit["notes"] if "repeat a time" not in note]  # dates always tie
    yield from (f"Note: {note}." for note in notes[: 2 * _MOST_NAMED])
    if len(notes) > 2 * _MOST_NAMED:
        yield f"There are {len(notes) - 2 * _MOST_NAMED} more such notes in the JSON."


def _setting(value: object) -> str:
    return "unset" if value is None else str(list(value) if isinstance(value, tuple) else value)
