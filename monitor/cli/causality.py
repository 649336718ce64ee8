"""aftershock causality"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments import options as o
from monitor.cli.arguments.options import reads_history

if TYPE_CHECKING:
    from offline.history.hints import Hints

_TESTS = (
    "On VaR hits: q1, q2 or regression. On jumps, events or ticks: qs, q, lr, aci or var. "
    "Else q1 for prices, and qs for events or one symbol's ticks."
)


@reads_history
def causality(
    files: o.Files,
    test: Annotated[str | None, Option(help=_TESTS)] = None,
    lags: Annotated[int | None, Option(help="In bars; for var, in bins.")] = None,
    kernel: Annotated[
        str | None, Option(help="daniell, bartlett, parzen, quadratic_spectral or truncated.")
    ] = None,
    level: Annotated[float | None, Option(help="Of the VaR; else the config's highest.")] = None,
    var: o.VarModel = None,
    window: Annotated[
        str | None, Option(help="For qs and q: the lags that count, such as 10s or 5d.")
    ] = None,
    smoothing: Annotated[str | None, Option(help="For q: else 0.3 windows.")] = None,
    intensity: Annotated[str | None, Option(help="Own history: parametric or kernel.")] = None,
    form: Annotated[str | None, Option(help="residual, or Kwok's raw or raw_poisson.")] = None,
    period: Annotated[
        float | None, Option(help="For plain times: the length of a day, to allow for its pattern.")
    ] = None,
    profile: Annotated[
        bool, Option("--profile", help="For qs and q: add other windows and the cross-covariance.")
    ] = False,
    bin: Annotated[str | None, Option(help="The width in which events are counted.")] = None,
    false_discovery: Annotated[
        float | None, Option(help="The share of false arrows allowed.")
    ] = None,
    decay: o.Decay = None,
    components: o.Components = None,
    mark_power: o.MarkPower = None,
    co_jumps: o.CoJumps = None,
    likelihood: o.Likelihood = None,
    detector: o.Detector = None,
    side: o.Side = None,
    clock: o.Clock = o.ClockName.TRADING,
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
    """Test which market leads which, for every pair in the files."""
    from monitor.cli.arguments.inputs import groups, read_data
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.causality import report_causality
    from monitor.cli.output.console import note, working
    from offline.analysis.causality import run_causality
    from offline.analysis.causality_data import CausalityData, CausalityOptions
    from offline.analysis.numeric_times import PlainEvents

    hawkes = {"decay": decay, "components": components, "mark_power": mark_power}
    hawkes |= {"likelihood": likelihood, "co_jumps": groups(co_jumps)}
    chosen = settings(
        config,
        hawkes=hawkes,
        jumps={"detector": detector, "side": side},
        var={"model": var, "levels": None if level is None else [level]},
        causality={"kernel": kernel, "false_discovery": false_discovery},
    )
    source = read_data(files, hints, chosen.markets, (since, until), (start, end))
    if isinstance(source, PlainEvents) and end is None:
        note(f"Assumed that observation ended with the last event, at {source.end:.10g}; see --end")
    options = CausalityOptions(
        test, lags, window, smoothing, intensity, form, period, bin, clock == "dates", seed
    )
    data = CausalityData(source, chosen.method, options)

    on_streams = {"window": window, "smoothing": smoothing, "intensity": intensity, "form": form}
    read_by: dict[str, Mapping[str, object]] = {
        "q1 q2": {"kernel": kernel},
        "q1 q2 regression": {"level": level},
        "q1 q2 regression lr": {"var": var},
        "q1 q2 regression var": {"lags": lags},
        "qs q": on_streams | {"period": period, "profile": profile or None},
        "qs q lr aci var": {
            "detector": detector,
            "side": side,
            "bin": bin,
            "clock": clock == "dates" or None,
        },
        "lr": hawkes,
    }
    for tests, read in read_by.items():
        given = [name.replace("_", "-") for name, value in read.items() if value is not None]
        if given and data.test not in tests.split():
            others = " or ".join(tests.split())
            raise InputError(f"--{given[0]} has no meaning for {data.test}; use --test {others}")

    with working(f"Testing each pair with {data.test}"):
        report = run_causality(data)
    for text in report.notes:
        note(f"Warning: {text}")
    report_causality(report, profile, json)
