"""The report's tables."""

from collections.abc import Sequence

from offline.report.html.markup import Html, number, p_value, table, tag
from offline.report.schema import (
    ComparisonRow,
    LinkRow,
    MarketSection,
    ParameterRow,
    QualitySection,
    RejectedRow,
    Residuals,
)

_MOST_LINKS, _MOST_COMPARISONS = 400, 200


def gate_table(comparisons: Sequence[ComparisonRow]) -> Html:
    ordered = sorted(comparisons, key=lambda c: (not c["is_worse"], c["market"] is not None))
    return table(
        ["What", "Market", "Data", "Forecasts", "Change in loss", "p", "Verdict"],
        (
            [
                c["subject"][0].upper() + c["subject"][1:],
                c["market"] or "all",
                c["data"],
                f"{c['rows']:,}",
                f"{c['excess_loss']:+.1%}",
                p_value(c["p_value"] if abs(c["excess_loss"]) >= 0.0005 else None),
                tag("span", "worse", kind="worse") if c["is_worse"] else "passes",
            ]
            for c in ordered[:_MOST_COMPARISONS]
        ),
        words=3,
    )


def link_table(links: Sequence[LinkRow]) -> Html:
    return table(
        ["Pair", "Verdict", "Hours", "Effect", "Statistic", "p", "q"],
        (
            [
                f"{k['source']} → {k['target']}",
                k["verdict"],
                {True: "overlap", False: "apart", None: ""}[k["hours_overlap"]],
                number(k["effect"], ".3f"),
                number(k["statistic"], ".1f"),
                p_value(k["p_value"]),
                p_value(k["q_value"]),
            ]
            for k in links[:_MOST_LINKS]
        ),
        words=3,
    )


def parameter_table(parameters: Sequence[ParameterRow]) -> Html:
    return table(
        ["Parameter", "Estimate", "95% from", "to", "The model before"],
        (
            [p["name"], *map(number, (p["estimate"], p["low"], p["high"], p["previous"]))]
            for p in parameters
        ),
    )


def residual_table(residuals: Sequence[Residuals]) -> Html:
    return table(
        ["Residuals of", "Count", "Mean", "p: independent", "p: right variance", "p: exponential"],
        (
            [
                r["name"],
                f"{r['count']:,}",
                number(r["mean"], ".3f"),
                *map(p_value, r["p_values"].values()),
            ]
            for r in residuals
        ),
    )


def var_table(markets: Sequence[MarketSection]) -> Html:
    """One row for each market and level, the worst zone first."""
    rows = [(market["name"], row) for market in markets for row in market.get("var", [])]
    rows.sort(key=lambda entry: ("red", "yellow", "green").index(entry[1]["zone"]))
    return table(
        [
            "Market",
            "VaR",
            "Zone",
            "Bars",
            "Breaches",
            "Expected",
            "p: right rate",
            "p: independent",
        ],
        (
            [
                name,
                f"{100 * row['level']:g}%",
                tag("span", row["zone"], kind=f"light {row['zone']}"),
                str(row["bars"]),
                str(row["breaches"]),
                f"{row['level'] * row['bars']:.1f}",
                p_value(row["kupiec_p_value"]),
                p_value(row["christoffersen_p_value"]),
            ]
            for name, row in rows
        ),
        words=3,
    )


def quality_table(markets: Sequence[MarketSection]) -> Html:
    heads = ("Rows", "Bars", "Jumps", "Gaps", "Unchanged", "Bars out of hours", "Late", "Unusable")
    return table(
        ["Market", "Status", "From", "To", *heads, "Largest log return"],
        (
            [
                m["name"],
                m["status"]
                if m["status"] == "refitted"
                else tag("span", m["status"], kind="worse"),
                *_quality_cells(m.get("quality")),
            ]
            for m in sorted(markets, key=lambda m: m["status"] == "refitted")
        ),
        words=2,
    )


def _quality_cells(quality: QualitySection | None) -> list[str]:
    if quality is None:
        return ["", "", *[number(None)] * 9]
    counts = (
        quality["rows"],
        quality.get("bars"),
        quality.get("jumps"),
        quality.get("gaps"),
        quality.get("unchanged"),
        quality.get("outside_hours"),
        quality["late"],
        quality["unusable"],
    )
    return [
        quality["first"][:10],
        quality["last"][:10],
        *(number(count, ",") for count in counts),
        number(quality.get("largest_return"), "+.1%"),
    ]


def oddity_table(markets: Sequence[MarketSection]) -> Html:
    counts = {m["name"]: odd for m in markets if (odd := m.get("quality", {}).get("odd_ticks"))}
    heads = [kind.replace("_", " ").capitalize() for kind in next(iter(counts.values()))]
    rows = ([name, *(f"{count:,}" for count in odd.values())] for name, odd in counts.items())
    return table(["Market", *heads], rows)


def rejected_table(reasons: Sequence[RejectedRow]) -> Html:
    return table(
        ["Reason", "The latest", "In the last day", "Kept"],
        ([r["reason"], r["latest"], f"{r['last_day']:,}", f"{r['kept']:,}"] for r in reasons),
        words=2,
    )
