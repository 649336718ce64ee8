"""aftershock calibrate"""

import time
from typing import TYPE_CHECKING

from monitor.cli.arguments.options import (
    ConfigPath,
    Files,
    FitMethod,
    Json,
    State,
    Until,
    reads_history,
)

if TYPE_CHECKING:
    from offline.history.hints import Hints


@reads_history
def calibrate(
    files: Files,
    method: FitMethod = None,
    until: Until = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Fit a model to history, and publish it."""
    from core.calendars.sessions import calendar_warnings
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.inputs import period, read_history
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import note, note_left_out, print_json, working
    from monitor.cli.output.model import describe_calibration
    from offline.calibration.publish import publication_document, publish_calibration

    chosen = settings(config, state=state, calibration={"method": method})
    history = read_history(files, hints, chosen.markets)
    for name in chosen.markets.keys() - history.markets.keys():
        note(f"Warning: {name} is in the config but in none of the files, so it gets no model")
    note("Fitting. A first run also compiles the kernels, which can take a minute or two.")
    with working("Calibrating") as stage:
        published = publish_calibration(history, chosen, period(None, until)[1], note, stage)

    result = published.calibration
    if published.dropped:
        note(
            f"Warning: the model before also had {', '.join(published.dropped)}. This one does "
            "not, so they will not be watched; give their files too, or "
            "`aftershock models rollback`"
        )
    note_left_out(result.model.left_out)
    calendars = calendar_warnings(history.markets, time.time_ns())
    for warning in (*result.fit.warnings, *result.notes, *calendars):
        note(f"Warning: {warning}")
    if method and method != settings(config).calibration.method:
        note(f'Warning: a nightly run will undo --method unless calibration.method is "{method}"')
    if pinned := ModelStore(chosen.state).pinned():
        note(f"Warning: model {pinned} stays in use until `aftershock models release`")
    if json:
        print_json(publication_document(published))
    else:
        describe_calibration(result)
        print(f"\nPublished model {published.version} in {published.path}")
