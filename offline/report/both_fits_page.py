"""Draws the GMM fit beside the likelihood's."""

from collections.abc import Iterator, Sequence

from offline.report.markup import Html, folded, number, p_value, table, tag
from offline.report.section import Section

_EMPTY = "\N{EN DASH}"


def gmm_parts(gmm: Section) -> Iterator[Html]:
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
        ([r["name"], *_cells(r["likelihood"]), *_cells(r["gmm"])] for r in gmm["compared"]),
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


def _cells(found: Sequence[float | None] | None) -> list[str]:
    if found is None:
        return [_EMPTY, ""]
    estimate, low, high = found
    return [number(estimate), "" if None in (low, high) else f"{number(low)} to {number(high)}"]
