"""aftershock fit"""

from dataclasses import astuple
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import FitError, InputError
from monitor.cli.options import ConfigPath, Files, Json, Since, Until

if TYPE_CHECKING:
    from offline.file_fit import FileFit


class Clock(StrEnum):
    TRADING = "trading"
    DATES = "dates"


def fit(
    files: Files,
    decay: Annotated[str | None, Option(help="shared, target, pair, or a number.")] = None,
    components: Annotated[int | None, Option(help="Exponentials in each kernel.")] = None,
    mark_power: Annotated[str | None, Option(help="0, 1, another number, or estimate.")] = None,
    likelihood: Annotated[str | None, Option(help="For jumps in bars: bar or exact.")] = None,
    detector: Annotated[
        str | None, Option(help="quantile, fixed, open_to_low, var or lee_mykland.")
    ] = None,
    side: Annotated[str | None, Option(help="down, up or both.")] = None,
    clock: Annotated[
        Clock, Option(help="Trading hours, or the rank of the date as in Kunitomo et al.")
    ] = Clock.TRADING,
    since: Since = None,
    until: Until = None,
    start: Annotated[float | None, Option(help="For plain times: when observation began.")] = None,
    end: Annotated[float | None, Option(help="For plain times: when it ended.")] = None,
    config: ConfigPath = None,
    json: Json = False,
) -> None:
    """Fit the Hawkes model to files and print it, publishing nothing."""
    from monitor.cli.fit_report import fit_document
    from monitor.cli.inputs import noted, period, settings
    from monitor.cli.printing import note, print_json
    from offline.file_fit import fit_history, fit_plain_events
    from offline.history.load import history_of
    from offline.history.series import read_series

    hawkes = {"decay": decay, "components": components, "mark_power": mark_power}
    chosen = settings(
        config,
        hawkes=hawkes | {"likelihood": likelihood},
        jumps={"detector": detector, "side": side},
    )
    found = [series for path in files for series in read_series(path)]
    if any(series.stamps.style == "plain" for series in found):
        if since or until:
            raise InputError("these times are plain numbers: use --start and --end, not dates")
        result = fit_plain_events(found, start, end, chosen.hawkes)
    else:
        if start is not None or end is not None:
            raise InputError("these times are dates: use --since and --until, not --start or --end")
        history = noted(history_of(found, chosen.markets)).between(*period(since, until))
        result = fit_history(history, chosen.method, clock == Clock.DATES, note)

    for name, reason in result.left_out.items():
        note(f"Warning: {name} is left out, because {reason}")
    for text in result.notes:
        note(f"Warning: {text}")
    if json:
        tails = {name: tail and dict(tail) for name, tail in result.tails.items()}
        extras = {"time_unit": result.time_unit, "tails": tails, "left_out": result.left_out}
        activity = {
            name: fit_document(fitted.fit) | {"diagnostics": fitted.diagnostics()}
            for name, fitted in result.activities.items()
        }
        print_json(fit_document(result.hawkes) | extras | {"activity": activity})
    else:
        _describe(result)
    if not result.hawkes.converged:
        raise FitError("the fit did not converge")


def _describe(result: "FileFit") -> None:
    from monitor.cli.printing import number, print_table

    print(f"{result.hawkes.summary()}\n\nRates are per {result.time_unit}.")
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
    for name, fitted in result.activities.items():
        print(f"\nThe activity of {name}, in trading hours. {fitted.fit.summary()}\n")
        print_table(
            ["Residuals", "Mean", "Variance", "Ljung-Box", "Of squares", "Dispersion", "KS"],
            (
                [
                    kind,
                    f"{mean:.3f}",
                    f"{variance:.3f}",
                    *(f"{v:.3g} (p {p:.2g})" for v, p in tests),
                ]
                for kind, found in fitted.diagnostics().items()
                for mean, variance, *tests in [astuple(found)]
            ),
        )
