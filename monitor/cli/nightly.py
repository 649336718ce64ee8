"""aftershock nightly"""

import time
from contextlib import suppress
from datetime import datetime
from typing import Annotated

from typer import Option

from core.errors import FitError
from monitor.cli.arguments.options import ConfigPath, Json, State


def nightly(
    until: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], metavar="DATE", help="Use data up to this date, in UTC."),
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Search from scratch, not from the current model.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Publish a sound model even if it forecasts worse.")
    ] = False,
    dask: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the fits and tests."),
    ] = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Refit from the archive, run the tests, gate, publish and write the report."""
    from core.storage.nightly_status import report_path
    from monitor.cli.arguments.inputs import period
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import note, print_json
    from offline.nightly.run import Options, run_nightly

    def progress(text: str) -> None:
        with suppress(BrokenPipeError):  # the service that launched us may have died
            note(f"{time.monotonic() - began:4.0f} s  {text}")

    chosen, began = settings(config, state=state, nightly={"dask": dask}), time.monotonic()
    options = Options(period(None, until)[1], is_warm=not fresh, is_forced=force)
    night = run_nightly(chosen, options, time.time_ns, progress)
    report = night.report
    changes, attention = (report.changes, report.attention) if report else ([], [])
    path = str(report_path(chosen.state, report.date, "html")) if report else None
    if json:
        result = {"outcome": night.outcome, "message": night.message, "report": path}
        model = report.model if report else None
        print_json(result | {"model": model, "changes": changes, "attention": attention})
    elif night.outcome != "unchanged":
        for title, lines in (("Changed", changes), ("Needs a look", attention)):
            if lines:
                print(f"{title}:", *lines, sep="\n  ")
    if night.outcome in ("refused", "failed"):
        where = f" See {path}" if path else ""
        raise FitError(f"nothing was published, because {night.message}.{where}")
    if not json:
        print(f"{night.message[0].upper()}{night.message[1:]}. The report is {path}")
