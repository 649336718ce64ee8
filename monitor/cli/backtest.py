"""aftershock backtest"""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments.options import ConfigPath, Files, Json, Since, Until, reads_history

if TYPE_CHECKING:
    from offline.history.hints import Hints


@reads_history
def backtest(
    files: Files,
    split: Annotated[
        datetime,
        Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first date to score, in UTC."),
    ],
    refit: Annotated[
        str | None, Option(help="Refit at this interval, such as 365d; else the model is frozen.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Write the reliability plot to this HTML file.")
    ] = None,
    since: Since = None,
    until: Until = None,
    config: ConfigPath = None,
    json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Score jump forecasts and alerts out of sample, beside GARCH and EWMA, publishing nothing."""
    from core.storage.files import write_atomically
    from core.times import DAY, duration_ns
    from monitor.cli.arguments.inputs import between_dates, period, read_history
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.backtest import print_scores
    from monitor.cli.output.console import note, print_json, working
    from offline.backtest.plot import reliability_page
    from offline.backtest.run import run_backtest
    from offline.backtest.scores import score

    chosen, interval = settings(config), None if refit is None else duration_ns(refit)
    if interval is not None and (interval == 0 or interval % DAY):
        raise InputError(f"--refit must be a whole number of days, such as 30d, not {refit}")
    history = between_dates(read_history(files, hints, chosen.markets), since, until)
    with working("Backtesting"):
        record = run_backtest(history, chosen.method, period(split, None)[0], interval, note)
        scores = score(record)
    for text in record.notes:
        note(f"Warning: {text}")
    if json:
        print_json(
            vars(scores)
            | {"mean_skill": scores.mean_skill, "fits": record.fits, "notes": record.notes}
        )
    else:
        print_scores(scores)
    if plot:
        write_atomically(plot, reliability_page(scores).encode())
        note(f"Wrote {plot}")
