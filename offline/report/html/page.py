"""Draws a report as one HTML file that needs no network.

`_sections` lists the parts of the page from top to bottom, and a function for each follows it.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

from plotly.offline import get_plotlyjs

from offline.report.html import charts, tables
from offline.report.html.markup import Html, chart, folded, joined, number, p_value, table, tag
from offline.report.html.network_chart import MOST_ARROWS, arrows, network_chart
from offline.report.schema import (
    DriftPoint,
    FitSection,
    GateSection,
    GmmSection,
    Interval,
    MarketSection,
    NetworkSection,
    Report,
    Residuals,
    StressSection,
)

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; script-src 'unsafe-inline';
    style-src 'unsafe-inline'">
<link rel="icon" href="data:,">"""
_TESTS = {
    "q1": "whether one market's VaR breaches predict another's (Hong, Liu and Wang's Q1)",
    "qs": "whether one market's jumps predict another's (Kwok's test, on residuals)",
}


def report_page(report: Report) -> str:
    title = f"Aftershock nightly report, {report.date}"
    style = tag("style", Html(Path(__file__).with_name("page.css").read_text()))
    head = tag("head", Html(_HEAD), tag("title", title), style, tag("script", Html(get_plotlyjs())))
    body = tag("body", tag("h1", title), *_sections(report))
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'


def _sections(report: Report) -> Iterator[Html]:
    yield _outcome(report)
    yield _section("What changed", _bullets(report.changes, "Nothing of note."))
    yield _section("What needs a look", _bullets(report.attention, "Nothing."))
    yield _section("Who leads whom", *_network(report.network))
    if fit := report.fit:
        yield _branching(fit)
        yield _parameters(fit, report.drift)
        if gmm := report.gmm:
            yield _section("GMM beside the likelihood", *_gmm(gmm))
        yield _stress(fit["stress"])
        yield _residuals(fit, report.markets)
        yield _spectra(fit)
    if any(market.get("var") for market in report.markets):
        yield _var(report)
    yield _section(
        "Data quality",
        _note(
            "Over the whole window. A gap is a run of missing bars, and an unchanged bar has a "
            "return of zero. Late rows came after a later one, and are used. Unusable rows are "
            "repeats, bad prints, or of another kind than the market's."
        ),
        tables.quality_table(report.markets),
        *_oddities(report),
    )
    yield _section("The gate", *_gate(report.gate))


def _outcome(report: Report) -> Html:
    fit, current, message = report.fit, report.current_model, report.message
    if report.outcome == "published":
        headline = message[0].upper() + message[1:]
    else:
        headline = f"Refused: model {current} stays in use" if current else "There is no model yet"
    span = f"Fitted to {fit['history_start'][:10]} through {report.date}. " if fit else None
    is_rejected = fit and report.outcome == "refused"
    return tag(
        "section",
        tag("h2", headline),
        _note(
            span,
            "The charts are of the refused candidate. " if is_rejected else None,
            f"Written {report.written[:16].replace('T', ' ')} UTC.",
        ),
        kind=f"outcome {report.outcome}",
    )


def _network(network: NetworkSection | None) -> Iterator[Html | None]:
    if network is None:
        yield _note("There was no test; that takes two markets.")
        return
    found, links = arrows(network), network["links"]
    leads = sum(link["verdict"] == "leads" for link in found)
    share = network["connectedness"]
    yield tag(
        "p",
        f"{leads} of {len(links):,} pairs lead, ",
        f"at a false discovery rate of {100 * network['false_discovery']:g}%.",
        f" Other markets account for {share:.0%} of forecast variance (Diebold and Yilmaz)."
        if share
        else None,
        f" The {MOST_ARROWS} firmest arrows are drawn." if len(found) > MOST_ARROWS else None,
    )
    key = (
        " A thicker arrow has a larger effect, and a grey one may be indirect. It is dashed where "
        "trading hours overlap, so that the market which closes first may only seem to lead."
    )
    yield _note(
        f"The test is {_TESTS[network['test']]}. It shows prediction, not cause.",
        key if found else None,
    )
    yield chart(network_chart(network))
    yield folded("The pairs, firmest first", tables.link_table(links))


def _branching(fit: FitSection) -> Html:
    beyond = " This is over and above what each market's own volatility foretells."
    return _section(
        "Branching",
        _note(
            "Further jumps that one average jump sets off directly.",
            beyond if fit["follows_volatility"] else None,
            " Markets joined by + jump at once; here and in the QQ plots, a member's own name "
            "then stands for its jumps alone."
            if fit["has_co_jumps"]
            else None,
        ),
        chart(charts.heat_map(fit)),
    )


def _parameters(fit: FitSection, runs: Sequence[DriftPoint]) -> Html:
    drift = chart(charts.drift_chart(runs)) if runs else None
    about = "One point for each model, with its 95% interval where a nightly run gave one."
    if runs and not runs[-1]["model"]:
        about += " The orange one was refused."
    return _section(
        "Parameters",
        _note(f"The largest effects, up to {charts.MOST_LINKS}."),
        chart(charts.interval_chart(fit)),
        folded("All parameters", tables.parameter_table(fit["parameters"])),
        tag("h3", "Drift"),
        _note(about if drift else "That takes two models."),
        drift,
    )


def _gmm(gmm: GmmSection) -> Iterator[Html]:
    j, used = gmm["j_test"], {"gmm": "GMM", "likelihood": "likelihood"}[gmm["candidate"]]
    yield tag(
        "p",
        f"The model is the {used} fit. ",
        "The likelihood counts returns past a threshold, over and above what volatility foretells. "
        "GMM takes volatility as constant and its jumps as of any size, so all clustering counts "
        "as excitation, and its branching is higher. It counts a next-day reaction across time "
        "zones as correlation, where the likelihood has a link.",
        kind="note",
    )
    yield table(
        ["Parameter", "Likelihood", "95% interval", "GMM", "95% interval"],
        (
            [r["name"], *_interval_cells(r["likelihood"]), *_interval_cells(r["gmm"])]
            for r in gmm["compared"]
        ),
    )
    yield tag("h3", "Tests of the GMM fit")
    how = "bootstrap" if gmm["resamples"] else "chi-square"
    tests = [
        (t["null"].replace("_", " ").capitalize(), f"Wald, {how}", t) for t in gmm["wald_tests"]
    ]
    yield table(
        ["Null", "Test", "Statistic", "p"],
        (
            [null, kind, number(test["statistic"], ".1f"), p_value(test["p_value"])]
            for null, kind, test in [*tests, ("The model is right", "J, chi-square", j)]
        ),
        words=2,
    )
    if gmm["warnings"]:
        yield tag("ul", *(tag("li", f"{text[0].upper()}{text[1:]}.") for text in gmm["warnings"]))
    rows = (
        [r["name"], number(r["estimate"]), number(r["standard_error"])] for r in gmm["estimates"]
    )
    yield folded(
        "All GMM estimates, in years", table(["Parameter", "Estimate", "Std. error"], rows)
    )


def _interval_cells(found: Interval | None) -> list[str]:
    if found is None:
        return [number(None), ""]
    estimate, low, high = found
    return [number(estimate), "" if None in (low, high) else f"{number(low)} to {number(high)}"]


def _stress(stress: StressSection) -> Html:
    return _section(
        "Stress history",
        _note(
            "Jump intensity over its long-run mean, as this model reads the latest data, for the "
            "markets most stressed of late. An alert needs stress above the dotted line that also "
            "outlasts the next close. It is read after each bar or event, in UTC.",
            " Closed hours are left out of the axis." if stress["is_intraday"] else None,
        ),
        chart(charts.stress_chart(stress)),
    )


def _residuals(fit: FitSection, markets: Sequence[MarketSection]) -> Html:
    activity: list[Residuals] = [
        {**found, "name": f"{market['name']} {found['name']}s"}
        for market in markets
        if "activity" in market
        for found in market["activity"]["residuals"]
    ]
    parts = [
        _note(
            "If a model is right, the intensity integrated between events is exponential, and the "
            "points lie on the line. The last few always stray. A small p says that it is wrong."
        )
    ]
    for title, residuals in (("Jumps", fit["residuals"]), ("Trades and quotes", activity)):
        if tested := [r for r in residuals if r["mean"] is not None]:
            worst = sorted(tested, key=lambda r: min(p or 0 for p in r["p_values"].values()))
            is_cut = len(tested) > charts.MOST_PANELS
            shown = chart(charts.qq_chart(worst[: charts.MOST_PANELS] if is_cut else tested))
            parts += [
                tag("h3", title, f": the {charts.MOST_PANELS} that fit worst" if is_cut else None),
                joined([shown, folded("The tests", tables.residual_table(residuals))]),
            ]
    if len(parts) == 1:
        parts.append(_note("There are too few events."))
    return _section("QQ plots", *parts)


def _spectra(fit: FitSection) -> Html:
    if fit["spectrum"] is None:
        return _section("Power spectra", _note("These are left out for so many markets."))
    moving = " Clustering that comes from volatility is not in it."
    is_cut = len(fit["spectrum"]["power"]) > charts.MOST_SPECTRA
    return _section(
        "Power spectra",
        _note(
            "The model's Bartlett spectrum. ",
            "A curve rises above 1 at the periods over which jumps cluster.",
            moving if fit["follows_volatility"] else None,
            f" The {charts.MOST_SPECTRA} highest are drawn." if is_cut else None,
        ),
        chart(charts.spectrum_chart(fit["spectrum"])),
    )


def _var(report: Report) -> Html:
    current = report.current_model
    whose = f"model {current}, which was in use" if current else "the new model"
    return _section(
        "VaR traffic lights",
        _note(
            f"The latest bars, scored anew under {whose}; it may have been fitted to them. "
            "The zones are "
            "the Basel Committee's: a right VaR is yellow in up to one window of ten, and red in "
            "one of thousands."
        ),
        tables.var_table(report.markets),
    )


def _oddities(report: Report) -> Iterator[Html]:
    if any("odd_ticks" in market.get("quality", {}) for market in report.markets):
        yield folded("Ticks that needed care", tables.oddity_table(report.markets))
    yield tag("h3", "Rejected messages")
    if report.rejected:
        yield _note("Of those that the archive still keeps.")
    yield tables.rejected_table(report.rejected) if report.rejected else _note("None.")


def _gate(gate: GateSection) -> Iterator[Html]:
    if not gate["comparisons"]:
        yield _note("Nothing could be compared. A model must still converge and be stationary.")
        return
    limit = gate["tolerance"]
    unseen = gate["unseen_after"] and (
        f"Unseen: the same fit made only to {gate['unseen_after'][:16].replace('T', ' ')} UTC, "
        f"against model {gate['rival_model']}, on what came after. "
    )
    yield _note(
        unseen,
        "Earlier: the candidate against the current model, on data from before the new. ",
        "This run was forced, so all pass."
        if limit is None
        else f"Worse is a loss over {limit:.0%} higher, with p under 0.05.",
    )
    yield tables.gate_table(gate["comparisons"])


def _section(title: str, *parts: str | None) -> Html:
    return tag("section", tag("h2", title), *parts)


def _note(*parts: str | None) -> Html:
    return tag("p", *parts, kind="note")


def _bullets(items: Sequence[str], otherwise: str) -> Html:
    return tag("ul", *(tag("li", item) for item in items)) if items else _note(otherwise)
