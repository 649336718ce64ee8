"""aftershock calibrate"""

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
    result = run_calibration(history, chosen.method, period(None, until)[1])
    store = ModelStore(chosen.state)
    version = store.publish(result.model, result.recent)

    for name, reason in result.model.left_out.items():
        note(f"Warning: {name} is left out, because {reason}")
    for warning in result.fit.warnings:
        note(f"Warning: {warning}")
    if json:
        model = result.model.model_dump(mode="json", exclude={"hawkes"})
        where = {"version": version, "path": str(store.path(version))}
        print_json(where | model | {"hawkes": fit_document(result.fit)})
    else:
        _describe(result)
        print(f"\nPublished model {version} in {store.path(version)}")


def _describe(result: "Calibration") -> None:
    import numpy as np

    from monitor.cli.printing import number, print_table

    model, hawkes = result.model, result.fit.model
    print(f"Fitted to {model.history_start[:10]} through {model.history_end[:10]}\n")
    print_table(
        ["Market", "Jumps", "Fall that is a jump", "Fires above", "Resolves below"],
        (
            [
                market.name,
                str(events),
                number(market.bars.fall_threshold if market.bars else None, ".2%"),
                f"{market.stress.fire:.1f}x",
                f"{market.stress.resolve:.1f}x",
            ]
            for market, events in zip(model.markets, result.fit.events, strict=True)
        ),
    )
    if len(model.names) <= 10:
        print("\nFurther jumps that one average jump sets off directly:\n")
        open_share = np.array([[market.open_share] for market in model.markets])
        rows = zip(model.names, open_share * hawkes.mean_offspring, strict=True)
        print_table(
            ["In", *(f"from {name}" for name in model.names)],
            ([name, *(f"{value:.2f}" for value in row)] for name, row in rows),
        )
    half_lives = np.unique(np.log(2) / hawkes.decay[hawkes.component_branching > 0])
    if half_lives.size:
        shown = " to ".join(dict.fromkeys(f"{h:.3g}" for h in half_lives[[0, -1]]))
        print(f"\nHalf-life {shown} trading days; spectral radius {hawkes.spectral_radius:.2f}")
