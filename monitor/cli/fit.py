"""aftershock fit"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from core.errors import FitError, InputError
from monitor.cli.arguments import options as o
from monitor.cli.arguments.options import reads_history

if TYPE_CHECKING:
    from core.config.method import Method
    from core.config.settings import Config
    from offline.analysis.numeric_times import PlainEvents
    from offline.history.hints import Hints
    from offline.history.load import History


@reads_history
def fit(
    files: o.Files,
    method: o.FitMethod = None,
    decay: o.Decay = None,
    components: o.Components = None,
    mark_power: o.MarkPower = None,
    co_jumps: o.CoJumps = None,
    likelihood: o.Likelihood = None,
    detector: o.Detector = None,
    side: o.Side = None,
    var: o.VarModel = None,
    clock: o.Clock = o.ClockName.TRADING,
    aci: Annotated[
        bool, Option("--aci", help="Instead, the ACI(1,1) model of two streams.")
    ] = False,
    baseline: Annotated[str | None, Option(help="For GMM: shared or target.")] = None,
    cutoff: Annotated[
        str | None, Option(help="For GMM: the fall beyond which returns count; or auto or none.")
    ] = None,
    weights: Annotated[str | None, Option(help="For GMM: diagonal or full.")] = None,
    sequencing: Annotated[str | None, Option(help="For GMM: closes, opens or none.")] = None,
    absent: Annotated[
        list[str] | None, Option(metavar="FROM:TO", help="For GMM: a link to hold at zero.")
    ] = None,
    resamples: Annotated[
        int | None, Option(help="For GMM: the most for each Wald test; 0 for none.")
    ] = None,
    since: o.Since = None,
    until: o.Until = None,
    start: o.Start = None,
    end: o.End = None,
    seed: o.Seed = 0,
    config: o.ConfigPath = None,
    json: o.Json = False,
    *,
    hints: "Hints",
) -> None:
    """Fit the Hawkes model to files, and print it with its tests, publishing nothing."""
    from monitor.cli.arguments.inputs import groups, links, read_data
    from monitor.cli.arguments.settings import given, settings
    from offline.analysis.numeric_times import PlainEvents

    hawkes = {"components": components, "mark_power": mark_power, "likelihood": likelihood}
    hawkes |= {"co_jumps": groups(co_jumps)}
    gmm: dict[str, Any] = {
        "baseline": baseline,
        "cutoff": cutoff,
        "weights": weights,
        "sequencing": sequencing,
    }
    gmm |= {"absent": links(absent), "resamples": resamples}
    method = settings(config, calibration={"method": method}).calibration.method
    others = {"detector": detector, "var": var, "aci": aci or None}
    others |= {"clock": clock if clock == "dates" else None}
    not_for_aci = hawkes | {"decay": decay} if aci else {}
    if unused := given(hawkes | others if method == "gmm" else gmm | not_for_aci):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
        chosen_by = "--aci" if aci and method != "gmm" else f"--method {method}"
        raise InputError(f"{flags} cannot go with {chosen_by}")
    chosen = settings(
        config,
        calibration={"method": method},
        **{"gmm": gmm | {"decay": decay}}
        if method == "gmm"
        else {"hawkes": hawkes | {"decay": decay}},
        jumps={"detector": detector, "side": side},
        var={"model": var},
    )
    data = read_data(files, hints, chosen.markets, (since, until), (start, end))
    by_date = clock == "dates"
    if isinstance(data, PlainEvents) and method == "gmm":
        raise InputError("GMM needs prices or returns, and these files hold events")
    if isinstance(data, PlainEvents) and end is None:
        raise InputError(
            "the times are plain numbers, so pass --end with the time at which observation ended "
            f"(the last event is at {data.end:.10g})"
        )
    if method == "gmm" and not isinstance(data, PlainEvents):
        converged = _by_gmm(data, chosen.method, seed, json)
    elif aci:
        converged = _aci(data, chosen.method, by_date, json)
    else:
        converged = _by_likelihood(data, chosen, by_date, seed, json)
    if not converged:
        raise FitError("the fit did not converge")


def _by_likelihood(
    data: "History | PlainEvents", config: "Config", by_date: bool, seed: int, as_json: bool
) -> bool:
    from monitor.cli.output.console import note, note_left_out, working
    from monitor.cli.output.fit import report_fit
    from offline.analysis.fit import fit_files, link_tests

    with working("Fitting"):
        result = fit_files(data, config.method, by_date, note)
    note_left_out(result.left_out)
    for text in result.notes:
        note(f"Warning: {text}")
    with working("Refitting without each link"):
        ratios = link_tests(result, data, config.causality)
    report_fit(result, ratios, seed, as_json)
    return result.hawkes.converged


def _aci(data: "History | PlainEvents", method: "Method", by_date: bool, as_json: bool) -> bool:
    from monitor.cli.output.console import working
    from monitor.cli.output.fit import report_aci
    from offline.analysis.causality import fit_files_aci

    with working("Fitting the ACI model"):
        found, unit = fit_files_aci(data, method, by_date)
    report_aci(found, unit, as_json)
    return found.converged


def _by_gmm(history: "History", method: "Method", seed: int, as_json: bool) -> bool:
    from monitor.cli.output.console import note, note_left_out, working
    from monitor.cli.output.fit import report_gmm
    from offline.analysis.fit import fit_files_gmm

    with working("Fitting by moments"):
        found, left_out = fit_files_gmm(history, method)
    note_left_out(left_out)
    if resamples := method.gmm.resamples:
        note(f"Each Wald test refits up to {resamples} drawn histories; --resamples 0 skips that.")
    report_gmm(found, resamples, seed, as_json)
    return found.fit.converged
