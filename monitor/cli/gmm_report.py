"""What `fit --method gmm` prints."""

from typing import Any

from monitor.cli.printing import number, p_value, print_json, print_table
from monitor.cli.status import working
from offline.calibration.by_moments import MomentFit
from offline.jump_diffusion.document import fit_document, wald_tests


def report_gmm(found: MomentFit, resamples: int, seed: int, as_json: bool) -> None:
    fit = found.fit
    if as_json:
        extras = {"time_unit": "year", "delay": found.delay, "left_out": found.left_out}
        print_json(fit_document(fit) | extras | {"wald_tests": _wald_tests(found, resamples, seed)})
        return
    print(f"{fit.summary()}\n\nRates are per year of 252 trading days.", flush=True)
    for name, row in zip(fit.names, found.delay, strict=True):
        for bars, when in ((1, "a day later"), (0.5, "half the same day and half the next")):
            if sources := [s for s, delay in zip(fit.names, row, strict=True) if delay == bars]:
                print(f"{name} closes before {', '.join(sources)}, so it can react {when}.")
    if tests := _wald_tests(found, resamples, seed):
        print("\nWald tests:\n")
        print_table(
            ["Null", "Statistic", "Restrictions", "Bootstrap p", "Chi-square p"],
            (
                [
                    test["null"].replace("_", " "),
                    number(test["statistic"], ".1f"),
                    str(test["degrees_of_freedom"]),
                    p_value(test["p_value"]) if resamples else "-",
                    p_value(test["asymptotic_p_value"]),
                ]
                for test in tests
            ),
        )


def _wald_tests(found: MomentFit, resamples: int, seed: int) -> list[dict[str, Any]]:
    with working("Running the Wald tests"):
        return wald_tests(found.fit, resamples, seed)
