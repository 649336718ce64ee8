"""What `fit` prints, as text or JSON, for each of its three models: Hawkes, ACI and GMM."""

from typing import Any

from monitor.cli.output.causality import print_network, print_var_checks
from monitor.cli.output.console import (
    number,
    p_value,
    print_json,
    print_table,
    working,
)
from offline.analysis.fit import MOST_TYPES, FileFit, file_fit_document
from offline.calibration.joint.by_moments import MomentFit, moment_fit_document
from offline.causality.comparisons.aci_fit import AciFit, aci_document
from offline.causality.network import Network
from offline.hawkes.result import HawkesFit
from offline.hawkes.spectrum import Spectrum
from offline.jump_diffusion.document import wald_tests


def report_fit(result: FileFit, ratios: Network | None, seed: int, as_json: bool) -> None:
    if as_json:
        print_json(file_fit_document(result, ratios, seed))
        return
    fit, spectrum = result.hawkes, result.spectrum()
    print(f"{fit.summary()}\n\nRates are per {result.time_unit}.")
    if ratios:
        title = "; from a co-jump, of instantaneous non-causality" if fit.co_jumps else ""
        print(f"\nLikelihood-ratio tests of Granger non-causality{title}:\n")
        print_network(ratios)
    elif len(fit.names) > MOST_TYPES:
        print("`aftershock causality --test lr` gives the likelihood ratios of so many types.")
    if spectrum and len(fit.names) > 1:
        _print_power(fit, spectrum)
    print(f"\n{fit.diagnostics(seed).summary()}")
    _print_tails(result)
    print_var_checks(result.var_checks)
    for name, fitted in result.activities.items():
        print(f"\nThe activity of {name}, in trading hours. {fitted.fit.summary()}\n")
        print(fitted.fit.diagnostics(seed).summary())


def report_aci(fit: AciFit, unit: str, as_json: bool) -> None:
    if as_json:
        print_json(aci_document(fit, unit))
        return
    tests = {pair: fit.feedback(*pair) for pair in (fit.names, fit.names[::-1])}
    print(f"{fit.summary()}\n\nRates are per {unit}.\n")
    print_table(
        ["Feedback", "Likelihood ratio", "p"],
        (
            [" -> ".join(pair), number(t.statistic, ".2f"), p_value(t.p_value)]
            for pair, t in tests.items()
        ),
    )
    print(f"\n{fit.diagnostics().summary()}")


def report_gmm(found: MomentFit, resamples: int, seed: int, as_json: bool) -> None:
    fit = found.fit
    if as_json:
        print_json(moment_fit_document(found) | {"wald_tests": _wald_tests(found, resamples, seed)})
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


def _print_power(fit: HawkesFit, spectrum: Spectrum) -> None:
    print("\nWhere each market's long-run variation in jumps starts (power at frequency 0):\n")
    rows = zip(fit.names, spectrum.relative_power[0], spectrum.instantaneous_power[0], strict=False)
    print_table(
        ["Market", *(f"from {name}" for name in fit.names)],
        ([name, *(number(v, ".1%") for v in (*alone, *shared))] for name, alone, shared in rows),
    )


def _print_tails(result: FileFit) -> None:
    if tails := {name: tail for name, tail in result.tails.items() if tail}:
        print("\nGeneralised Pareto tails of the jumps' excess over their threshold:\n")
        print_table(
            ["Market", "Jumps", "Scale", "Std. error", "Shape", "Std. error", "Log-likelihood"],
            (
                [
                    name,
                    str(tail.events),
                    *(number(value, ".5f") for value in (tail.scale, tail.scale_error)),
                    *(number(value, ".4f") for value in (tail.shape, tail.shape_error)),
                    f"{tail.log_likelihood:.2f}",
                ]
                for name, tail in tails.items()
            ),
        )


def _wald_tests(found: MomentFit, resamples: int, seed: int) -> list[dict[str, Any]]:
    with working("Running the Wald tests"):
        return wald_tests(found.fit, resamples, seed)
