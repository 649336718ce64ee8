"""aftershock risk"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from monitor.cli.arguments.options import ConfigPath, Json, State, Until, reads_history

if TYPE_CHECKING:
    from offline.history.hints import Hints


@reads_history
def risk(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="FILE...",
            help="History to take the state from; else the service's checkpoint, or the model's.",
            show_default=False,
        ),
    ] = None,
    shock: Annotated[
        list[str] | None,
        Option(metavar="MARKET=SIZE", help="Instead, the response to a move such as SPX=-7%."),
    ] = None,
    horizon: Annotated[str | None, Option(help="In trading time, such as 10d.")] = None,
    until: Until = None,
    paths: Annotated[int | None, Option(help="How many to simulate.")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same result.")] = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Show how bad the next days can be, given the jumps so far."""
    from core.risk.assessment import assess
    from core.risk.document import response_document, risk_document
    from core.risk.scenarios import Scenarios
    from core.risk.what_if import read_shocks, what_if
    from monitor.cli.arguments.inputs import period
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json, working
    from monitor.cli.output.risk import print_response, print_risk
    from monitor.cli.risk_start import find_start

    chosen = settings(config, state=state, risk={"horizon": horizon, "paths": paths, "seed": seed})
    published, start = find_start(chosen, files or [], hints, period(None, until)[1])
    with working("Simulating the days ahead"):
        scenarios = Scenarios(published.model, published.history)
        if shock:
            shocks = read_shocks(shock, published.model)
            document = response_document(what_if(scenarios, start, chosen.risk, shocks))
        else:
            document = risk_document(assess(scenarios, start, chosen.risk))
    (print_json if json else print_response if shock else print_risk)(document)
