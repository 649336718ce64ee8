"""What `causality` prints. `fit` prints its networks and VaR checks the same way."""

from collections.abc import Sequence

from monitor.cli.output.console import number, p_value, print_json, print_table
from offline.analysis.causality import CausalityReport, causality_document, window_profiles
from offline.analysis.var_checks import VarCheck
from offline.causality.connectedness import Connectedness
from offline.causality.events import EventCausality
from offline.causality.network import Link, Network
from offline.causality.risk import RiskCausality

_TITLES = {
    "q1": "Hong, Liu and Wang's one-way Q1, on VaR hits",
    "q2": "Hong, Liu and Wang's two-way Q2, on VaR hits",
    "regression": "Hong, Liu and Wang's regression test, on VaR hits",
    "qs": "Kwok's Q^s",
    "q": "Kwok's Q",
    "lr": "Likelihood ratios in the Hawkes model",
    "aci": "Feedback in the ACI(1,1) model",
    "var": "A VAR on binned counts",
}
_CAUTIONS = {
    "aci": "This test is a comparison. It gives false arrows unless the ACI model is true.",
    "var": "This test is a comparison. Its answer depends on the bin, and it gives false arrows.",
    "raw": "The raw forms are comparisons. They give false arrows, also against the true one.",
}
_WIDEST_TABLE = 12


def report_causality(report: CausalityReport, with_profile: bool, as_json: bool) -> None:
    network, table = report.network, report.connectedness
    profiled = window_profiles(network) if with_profile else {}
    if as_json:
        print_json(causality_document(report, profiled))
        return

    used = (
        f"{k.replace('_', ' ')} {f'{v:g}' if isinstance(v, float) else v}"
        for k, v in report.settings.items()
    )
    print("; ".join([_TITLES[network.test], *used]), end="\n\n")
    print_network(network)
    if caution := _CAUTIONS.get(network.test) or _CAUTIONS.get(report.settings.get("form", "")[:3]):
        print(caution)
    print("These tests show prediction, not cause.")
    for (source, target), (results, curve) in profiled.items():
        print(f"\n{source} -> {target} at other windows, and the residuals' cross-covariance:\n")
        print_table(
            ["Window", "Effect", "Statistic", "p"],
            (
                [f"{r.window:g}", f"{r.effect:.3f}", f"{r.statistic:.2f}", p_value(r.p_value)]
                for r in results
            ),
        )
        print()
        rows = zip(curve.lags, curve.values, curve.standard_errors, strict=True)
        print_table(
            ["Lag", "Covariance", "Std. error"], ([f"{v:.3g}" for v in row] for row in rows)
        )
    print_var_checks(report.var_checks)
    if table:
        _print_connectedness(table)


def print_network(network: Network) -> None:
    links, arrow = network.links, "<->" if network.test == "q2" else "->"
    extras = list(dict.fromkeys(name for link in links for name in _extras(link)))
    print_table(
        ["Pair", "Effect", "Statistic", *extras, "p", "q", "Verdict"],
        (
            [
                f"{link.source} {arrow} {link.target}" + (" *" if link.hours_overlap else ""),
                number(link.result.effect, ".3f"),
                number(link.result.statistic, ".2f"),
                *(_extras(link).get(name, "-") for name in extras),
                p_value(link.result.p_value),
                p_value(link.q_value),
                link.verdict,
            ]
            for link in links
        ),
    )
    print(
        "\nEffect: further events of the target for each of the source. A verdict rests on q, at "
        f"a false discovery rate of {100 * network.false_discovery:g}%."
    )
    if any(link.verdict == "leads" and link.result.effect < 0 for link in links):
        print("A lead with a negative effect predicts fewer events, at some lags or at all.")
    if any(link.hours_overlap for link in links):
        print("* Trading hours overlap, so the market that closes first may only seem to lead.")
    for link in links:
        if link.explained_by:
            others = ", ".join(link.explained_by)
            print(f"{link.source} -> {link.target} is not firm once {others} are allowed for.")
    reasons = {link.result.shortage: link for link in links if link.result.shortage}
    for reason, link in reasons.items():
        print(f"Not tested, as for {link.source} {arrow} {link.target}: {reason}.")


def print_var_checks(checks: Sequence[VarCheck]) -> None:
    if not checks:
        return
    print("\nThe VaR in this history. A small p says that its hits can be predicted:\n")
    print_table(
        ["Market", "Level", "Bars", "Hits", "DQ", "p"],
        (
            [
                *(c.market, f"{c.level:g}", str(c.bars), f"{c.hits / max(c.bars, 1):.2%}"),
                *(number(c.dq.statistic, ".1f"), p_value(c.dq.p_value)),
            ]
            for c in checks
        ),
    )
    if fitted := [(c, c.caviar, c.caviar_standard_errors or {}) for c in checks if c.caviar]:
        print("\nCAViaR's parameters, with their standard errors:\n")
        print_table(
            ["Market", "Level", *(name.capitalize() for name in fitted[0][1])],
            (
                [
                    c.market,
                    f"{c.level:g}",
                    *(f"{v:.3g} ({number(errors[k], '.2g')})" for k, v in values.items()),
                ]
                for c, values, errors in fitted
            ),
        )


def _extras(link: Link) -> dict[str, str]:
    if isinstance(result := link.result, RiskCausality):
        same_bar = number(result.same_bar_correlation, ".2f")
        return {"Same bar": same_bar, "Paper's p": p_value(result.asymptotic_p_value)}
    return {"Window": number(result.window, "g")} if isinstance(result, EventCausality) else {}


def _print_connectedness(table: Connectedness) -> None:
    print(
        f"\nDiebold-Yilmaz connectedness is {table.total:.1%}. Each row shares out that market's "
        f"{table.horizon}-step forecast variance, moves in the same bar included:\n"
    )
    shown = len(table.names) if len(table.names) <= _WIDEST_TABLE else 0
    sums = zip(table.from_others, table.to_others, table.net, strict=True)
    print_table(
        [
            "Market",
            *(f"from {name}" for name in table.names[:shown]),
            "From others",
            "To others",
            "Net",
        ],
        (
            [name, *(f"{value:.1%}" for value in (*row[:shown], *ends))]
            for name, row, ends in zip(table.names, table.shares, sums, strict=True)
        ),
    )
