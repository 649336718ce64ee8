"""aftershock fit"""

from typing import Annotated

from typer import Option

from core.errors import FitError, InputError
from monitor.cli import options as o


def fit(
    files: o.Files,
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
    since: o.Since = None,
    until: o.Until = None,
    start: o.Start = None,
    end: o.End = None,
    seed: o.Seed = 0,
    config: o.ConfigPath = None,
    json: o.Json = False,
) -> None:
    """Fit the Hawkes model to files, and print it with its tests, publishing nothing."""
    from monitor.cli.fit_report import MOST_TYPES, report_aci, report_fit
    from monitor.cli.inputs import groups, read_data, settings
    from monitor.cli.printing import note
    from offline.files.causality import Evidence, Question, aci_of
    from offline.files.fit import fit_files
    from offline.files.plain import PlainEvents
    from offline.files.ratios import ratio_network

    hawkes = {"decay": decay, "components": components, "mark_power": mark_power}
    chosen = settings(
        config,
        hawkes=hawkes | {"likelihood": likelihood, "co_jumps": groups(co_jumps)},
        jumps={"detector": detector, "side": side},
        var={"model": var},
    )
    data, by_date = read_data(files, chosen.markets, (since, until), (start, end)), clock == "dates"
    if isinstance(data, PlainEvents) and end is None:
        raise InputError(
            "the times are plain numbers, so pass --end with the time at which observation ended "
            f"(the last event is at {data.end:.10g})"
        )
    if aci:
        found = Evidence(data, chosen.method, Question(by_date=by_date)).streams
        if len(found.streams) != 2:
            raise InputError(f"--aci takes two streams, but the files give {len(found.streams)}")
        pair = aci_of(found, *found.streams)
        report_aci(pair, found.unit, json)
        converged = pair.converged
    else:
        result = fit_files(data, chosen.method, by_date, note)
        for name, reason in result.left_out.items():
            note(f"Warning: {name} is left out, because {reason}")
        for text in result.notes:
            note(f"Warning: {text}")
        ratios, converged = None, result.hawkes.converged
        if converged and 1 < len(result.hawkes.names) <= MOST_TYPES:
            ratios = ratio_network(result.hawkes, data, chosen.causality.false_discovery, {})
        report_fit(result, ratios, seed, json)
    if not converged:
        raise FitError("the fit did not converge")
