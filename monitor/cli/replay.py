"""aftershock replay"""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.options import ConfigPath, Files, Json, Since, State, Until


def replay(
    files: Files,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.", show_default=False)],
    since: Since = None,
    until: Until = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
) -> None:
    """Run files through the engine, and write gauges.csv and alerts.jsonl."""
    import numpy as np

    from core.engine.returns import AFTER_GAP, OUTSIDE_HOURS
    from core.engine.ticks.cleaning import ODDITIES
    from core.storage.model_store import ModelStore
    from core.times import EARLIEST, parse_utc, rfc3339
    from monitor.cli.inputs import note_unapplied, period, read_history, settings
    from monitor.cli.printing import note, print_json
    from offline.replay import replay as run_replay
    from offline.replay import write_replay

    chosen = settings(config, state=state)
    published = ModelStore(chosen.state).current()
    model = published.model
    note_unapplied(chosen, model)
    first, last = period(since, until)
    history = read_history(files, chosen.markets | model.configs).between(EARLIEST, last)
    if history.events.size == 0:
        raise InputError("the files have no rows up to --until")
    engine, output = run_replay(published, history, chosen.gauges.horizons, first)
    rows = output.readings
    if not rows.ts.size:
        raise InputError("the files hold no finished bar in that period")
    write_replay(engine, output, out)

    for name in sorted(history.markets.keys() - set(model.names)):
        note(f"Warning: {name} has no model, so its rows were left out")
    for name in sorted(set(model.names) - history.markets.keys()):
        note(f"Warning: {name} is in the model but not in the files, so stress may read too low")
    for n in np.flatnonzero(rows.spacing == AFTER_GAP)[:5]:
        note(f"{model.names[rows.market[n]]} warms up anew after a gap, at {rfc3339(rows.ts[n])}")
    if outside := int(np.sum(rows.spacing == OUTSIDE_HOURS)):
        note(f"{outside} bars lie outside their market's hours, and were not scored")
    odd = {name: int(n) for name, n in zip(ODDITIES, output.oddities.sum(axis=0), strict=True) if n}
    if odd:
        note("Ticks that needed care: " + ", ".join(f"{n} {name}" for name, n in odd.items()))
    if rows.ts[0] <= parse_utc(model.history_end):
        note(f"Rows through {model.history_end[:10]} are no forecasts: the model was fitted later")

    fired = Counter(alert.name for alert in output.alerts if alert.status == "firing")
    start, end = rfc3339(rows.ts[0]), rfc3339(rows.ts[-1])
    if json:
        result = {"model": published.version, "rows": rows.ts.size, "start": start, "end": end}
        print_json(result | {"episodes": fired, "odd_ticks": odd, "out": str(out)})
    else:
        episodes = ", ".join(f"{count} {name}" for name, count in fired.most_common()) or "none"
        print(f"Replayed {rows.ts.size} rows, {start[:10]} to {end[:10]}. Alerts: {episodes}.")
        print(f"Wrote {out / 'gauges.csv'} and {out / 'alerts.jsonl'}")
