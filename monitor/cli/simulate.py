"""aftershock simulate"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from monitor.cli.options import ConfigPath, Json, State


def simulate(
    model: Annotated[
        Path | None,
        Option(help="JSON with baseline, branching and decay; else the published model."),
    ] = None,
    out: Annotated[Path, Option(help="The CSV file to write.")] = Path("simulated.csv"),
    end: Annotated[float, Option(help="How long to run, in the model's unit of time.")] = 5000.0,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 0,
    since: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], metavar="DATE", help="Write dates from here, a day a unit."),
    ] = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Draw events from a Hawkes model, and write them as time,type,mark."""
    from core.storage.model_store import ModelStore
    from monitor.cli.inputs import period, settings
    from monitor.cli.printing import print_json
    from offline.event_file import read_parameters, write_events
    from offline.hawkes.simulate import simulate_hawkes

    if model is None:
        published = ModelStore(settings(config, state=state).state).current().model
        hawkes, names = published.hawkes, published.names
    else:
        hawkes, names = read_parameters(model)
    drawn = simulate_hawkes(hawkes, end, seed=seed)
    write_events(out, names, drawn, period(since, None)[0] if since else None)

    counts = {name: times.size for name, times in zip(names, drawn[0], strict=True)}
    if json:
        print_json({"events": counts, "end": end, "seed": seed, "out": str(out)})
    else:
        print(f"Wrote {sum(counts.values())} simulated events from time 0 to {end:g} to {out}")
