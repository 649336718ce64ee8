"""aftershock calibrate"""

import time
from typing import TYPE_CHECKING

from monitor.cli.options import ConfigPath, Files, Json, State, Until

if TYPE_CHECKING:
    from offline.calibration.calibrate import Calibration


def calibrate(
    files: Files,
    until: Until = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Fit a model to history, and publish it."""
    from core.sessions import calendar_warnings
    from core.storage.model_store import ModelStore
    from monitor.cli.fit_report import fit_document
    from monitor.cli.inputs import period, read_history, settings
    from monitor.cli.printing import note, print_json
    from offline.calibration.calibrate import calibrate as run_calibration

    chosen = settings(config, state=state)
    history = read_history(files, chosen.markets)
    for name in chosen.markets.keys() - history.markets.keys():
        note(f"Warning: {name} is in the config but in none of the files, so it gets no model")
    note("Fitting. A first run also compiles the kernels, which takes about half a minute.")
    result = run_calibration(history, chosen.method, period(None, until)[1], note)
    store = ModelStore(chosen.state)
    version = store.publish(result.model, result.recent)

    for name, reason in result.model.left_out.items():
        note(f"Warning: {name} is left out, because {reason}")
    calendars = calendar_warnings(history.markets, time.time_ns())
    for warning in (*result.fit.warnings, *result.notes, *calendars):
        note(f"Warning: {warning}")
    if json:
        model = result.model.model_dump(mode="json", exclude={"hawkes"})
        where = {"version": version, "path": str(store.path(version))}
        print_json(where | model | {"hawkes": fit_document(result.fit), "notes": result.notes})
    else:
        _describe(result)
        print(f"\nPublished model {version} in {store.path(version)}")


def _describe(result: "Calibration") -> None:
    import numpy as np

    from core.co_jumps import membership
    from monitor.cli.printing import number, print_table

    model, hawkes = result.model, result.model.continuous_hawkes
    counts = membership(len(model.markets), model.groups) @ result.fit.events
    print(f"Fitted to {model.history_start[:10]} through {model.history_end[:10]}\n")
    print_table(
        ["Market", "Jumps", "Fall that is a jump", "Fires above", "Resolves below", "Follows"],
        (
            [
                market.name,
                f"{events:.0f}",
                number(market.bars.fall_threshold if market.bars else None, ".2%"),
                f"{market.stress.fire:.1f}x",
                f"{market.stress.resolve:.1f}x",
                ", ".join(market.sources) or "-",
            ]
            for market, events in zip(model.markets, counts, strict=True)
        ),
    )
    types = result.fit.names
    if model.co_jumps:
        found = list(zip(types, result.fit.events, strict=True))[len(model.markets) :]
        print("\nCo-jumps, each a type of its own: " + ", ".join(f"{n} ({c})" for n, c in found))
    if len(types) <= 10:
        print("\nFurther jumps that one average jump sets off directly:\n")
        rows = zip(types, hawkes.mean_offspring, strict=True)
        print_table(
            ["In", *(f"from {name}" for name in types)],
            ([name, *(f"{value:.2f}" for value in row)] for name, row in rows),
        )
    half_lives = np.unique(np.log(2) / hawkes.decay[hawkes.component_branching > 0])
    if half_lives.size:
        shown = " to ".join(dict.fromkeys(f"{h:.3g}" for h in half_lives[[0, -1]]))
        print(f"\nHalf-life {shown} trading days; branching ratio {hawkes.spectral_radius:.2f}")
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
