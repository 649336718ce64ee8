"""What `fit` prints."""

from typing import Any

from monitor.cli.output.causality import network_document, print_network, print_var_checks
from monitor.cli.output.console import (
    number,
    p_value,
    print_json,
    print_table,
    public_fields,
    working,
)
from monitor.cli.output.fit_json import diagnostics_document, fit_document, spectrum_document
from offline.analysis.fit import FileFit
from offline.calibration.by_moments import MomentFit
from offline.causality.aci_fit import AciFit
from offline.causality.network import Network
from offline.hawkes.result import HawkesFit
from offline.hawkes.spectrum import Spectrum
from offline.jump_diffusion.document import fit_document as gmm_document
from offline.jump_diffusion.document import wald_tests

MOST_TYPES = 8  # for the tables that have a row for each pair


def report_fit(result: FileFit, ratios: Network | None, seed: int, as_json: bool) -> None:
    fit = result.hawkes
    spectrum = fit.spectrum() if fit.stationary and len(fit.names) <= MOST_TYPES else None
    if as_json:
        activity = {
            name: fit_document(a.fit)
            | {"diagnostics": diagnostics_document(a.fit.diagnostics(seed))}
            for name, a in result.activities.items()
        }
        extras = {
            "time_unit": result.time_unit,
            "likelihood_ratios": ratios and network_document(ratios)["links"],
            "spectrum": spectrum and spectrum_document(spectrum),
            "diagnostics": diagnostics_document(fit.diagnostics(seed)),
            "tails": {name: tail and dict(tail) for name, tail in result.tails.items()},
            "var_checks": result.var_checks,
            "left_out": result.left_out,
            "activity": activity,
        }
        print_json(fit_document(fit) | extras)
        return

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
    tests = {pair: fit.feedback(*pair) for pair in (fit.names, fit.names[::-1])}
    if as_json:
        document = public_fields(fit) | vars(fit.model) | {"time_unit": unit}
        del document["model"]
        feedback = [{"source": s, "target": t} | vars(test) for (s, t), test in tests.items()]
        diagnostics = diagnostics_document(fit.diagnostics())
        print_json(document | {"feedback": feedback, "diagnostics": diagnostics})
        return
    print(f"{fit.summary()}\n\nRates are per {unit}.\n")
    print_table(
        ["Feedback", "Likelihood ratio", "p"],
        (
            [" -> ".join(pair), number(t.statistic, ".2f"), p_value(t.p_value)]
            for pair, t in tests.items()
        ),
    )
    print(f"\n{fit.diagnostics().summary()}")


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


def report_gmm(found: MomentFit, resamples: int, seed: int, as_json: bool) -> None:
    fit = found.fit
    if as_json:
        extras = {"time_unit": "year", "delay": found.delay, "left_out": found.left_out}
        print_json(gmm_document(fit) | extras | {"wald_tests": _wald_tests(found, resamples, seed)})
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
