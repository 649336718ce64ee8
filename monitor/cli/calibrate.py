"""aftershock calibrate"""

import time
from contextlib import suppress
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
    from offline.calibration.calibrate import Calibration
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
    from core.errors import InputError
    from core.model import hawkes_arguments
    from core.storage.archive.history import add_history
    from core.storage.archive.layout import Archive
    from core.storage.model_store import ModelStore
    from core.times import rfc3339_seconds
    from monitor.cli.arguments.inputs import period, read_history
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import note, note_left_out, print_json, working
    from monitor.cli.output.fit_json import fit_document
    from offline.calibration.calibrate import calibrate as run_calibration
    from offline.calibration.calibrate import window
    from offline.calibration.filtered import Filtered
    from offline.jump_diffusion.document import fit_document as gmm_document

    chosen = settings(config, state=state, calibration={"method": method})
    history = read_history(files, hints, chosen.markets)
    for name in chosen.markets.keys() - history.markets.keys():
        note(f"Warning: {name} is in the config but in none of the files, so it gets no model")
    note("Fitting. A first run also compiles the kernels, which can take a minute or two.")
    with working("Calibrating"):
        result = run_calibration(history, chosen.method, period(None, until)[1], note)
    if chosen.archive.enabled:
        used = window(history, chosen.calibration.max_years, period(None, until)[1])
        with working("Adding the history to the archive"):
            add_history(Archive(chosen.state), used.events, used.markets, used.spans)
    store = ModelStore(chosen.state)
    with suppress(InputError):
        if gone := sorted(set(store.current().model.names) - history.markets.keys()):
            note(
                f"Warning: the model before also had {', '.join(gone)}. This one does not, so they "
                "will not be watched; give their files too, or `aftershock models rollback`"
            )
    version = store.publish(result.model, result.recent, rfc3339_seconds(time.time_ns()))

    note_left_out(result.model.left_out)
    calendars = calendar_warnings(history.markets, time.time_ns())
    for warning in (*result.fit.warnings, *result.notes, *calendars):
        note(f"Warning: {warning}")
    if method and method != settings(config).calibration.method:
        note(f'Warning: a nightly run will undo --method unless calibration.method is "{method}"')
    if held := store.held():
        note(f"Warning: model {held} stays in use until `aftershock models release`")
    if json:
        model = result.model.model_dump(mode="json", exclude={"hawkes"})
        where = {"version": version, "path": str(store.path(version))}
        if isinstance(fit := result.fit, Filtered):
            fits = {"hawkes": hawkes_arguments(fit.model), "gmm": gmm_document(fit.moments.fit)}
        else:
            fits = {"hawkes": fit_document(fit)}
        print_json(where | model | fits | {"notes": result.notes})
    else:
        _describe(result)
        print(f"\nPublished model {version} in {store.path(version)}")


def _describe(result: "Calibration") -> None:
    from core.stats.co_jumps import membership
    from monitor.cli.output.console import print_table
    from monitor.cli.output.model import describe_model

    model = result.model
    describe_model(model)
    counts = zip(
        model.names, membership(len(model.names), model.groups) @ result.fit.events, strict=True
    )
    print("Jumps in the history: " + ", ".join(f"{name} {count:.0f}" for name, count in counts))
    if result.activities:
        print("\nTrades and mid-quote events:\n")
        print_table(
            ["Symbol", "Events", "Components", "Spillover", "Branching ratio", "Burst above"],
            (
                [
                    name,
                    ", ".join(
                        f"{n} {kind}" for kind, n in zip(a.fit.names, a.fit.events, strict=True)
                    ),
                    *next([str(c.components), c.spillover] for c in a.fit.compared if c.chosen),
                    f"{a.fit.model.spectral_radius:.2f}",
                    f"{a.model.burst.fire:.1f}x",
                ]
                for name, a in result.activities.items()
            ),
        )
