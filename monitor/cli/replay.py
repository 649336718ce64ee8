"""aftershock replay"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli.arguments.options import (
    FILES_HELP,
    ConfigPath,
    Json,
    Since,
    State,
    Until,
    reads_history,
)

if TYPE_CHECKING:
    from core.config.settings import Config
    from offline.history.hints import Hints
    from offline.replay.files import Replayed


@reads_history
def replay(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.", show_default=False)],
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE...", help=FILES_HELP, show_default=False)
    ] = None,
    archive: Annotated[
        bool, Option("--archive", help="Instead of files, the archive, under the models that ran.")
    ] = False,
    since: Since = None,
    until: Until = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Run files or the archive through the engine, and write the gauges and the alerts."""
    from monitor.cli.arguments.inputs import period
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json, working
    from offline.replay.files import write_replay

    if archive == bool(files):
        raise InputError("give either FILE... or --archive")
    chosen, span = settings(config, state=state), period(since, until)
    replayed, about = _of_files(files, hints, chosen, span) if files else _of_archive(chosen, span)
    with working(f"Writing to {out}"):
        write_replay(replayed, out)

    gauges, session, alerts = replayed
    fired = Counter(alert.name for alert in alerts if alert.status == "firing")
    start, end = (gauges if len(gauges) else session)["time"].iloc[[0, -1]]
    if json:
        counts = {"rows": len(gauges), "session_rows": len(session)}
        print_json(
            about | counts | {"start": start, "end": end, "episodes": fired, "out": str(out)}
        )
    else:
        episodes = ", ".join(f"{count} {name}" for name, count in fired.most_common()) or "none"
        print(f"Replayed {len(gauges)} rows, {start[:10]} to {end[:10]}. Alerts: {episodes}.")
        print(f"Wrote {out / 'gauges.csv'} and {out / 'alerts.jsonl'}")
        if len(session):
            print(f"Wrote {len(session)} rows of the day in progress to {out / 'session.csv'}")


def _of_archive(chosen: "Config", span: tuple[int, int]) -> tuple["Replayed", dict[str, object]]:
    from monitor.cli.output.console import note, working
    from offline.replay.archive import replay_archive
    from offline.replay.files import Replayed, joined, tables_of

    parts: list[Replayed] = []
    with working("Replaying the archive"):
        for step in replay_archive(chosen, note):
            if step.output and (
                step.output.events.size or step.output.session.ts.size or not parts
            ):
                gauges, session, alerts = tables_of(step.engine, step.output)
                parts.append(Replayed(gauges.assign(model=step.version), session, alerts))
            elif parts:
                parts[-1].alerts.extend(step.alerts)
    if not parts or not any(map(len, (replayed := joined(parts, *span))[:2])):
        raise InputError("the archive holds no finished bar in that period")
    return replayed, {}


def _of_files(
    files: list[Path], hints: "Hints", chosen: "Config", span: tuple[int, int]
) -> tuple["Replayed", dict[str, object]]:
    import numpy as np

    from core.engine.scoring.returns import AFTER_GAP, OUTSIDE_HOURS
    from core.engine.ticks.cleaning import ODDITIES
    from core.storage.model_store import ModelStore
    from core.times import EARLIEST, LATEST, parse_utc, rfc3339
    from monitor.cli.arguments.inputs import read_for_model
    from monitor.cli.arguments.settings import note_unapplied
    from monitor.cli.output.console import note, note_unmatched, working
    from offline.replay.files import joined, tables_of
    from offline.replay.files import replay as run_replay

    published = ModelStore(chosen.state).current()
    model = published.model
    note_unapplied(chosen, model)
    first, last = span
    history = read_for_model(files, hints, chosen.markets, model, last)
    with working(f"Replaying {history.events.size:,} events"):
        engine, output = run_replay(published, history, chosen.gauges.horizons, first)
    rows = output.readings
    if not rows.ts.size + output.session.ts.size:
        raise InputError("the files hold no finished bar in that period")

    note_unmatched(history.markets, model.names, "stress")
    for n in np.flatnonzero(rows.spacing == AFTER_GAP)[:5]:
        note(f"{model.names[rows.market[n]]} warms up anew after a gap, at {rfc3339(rows.ts[n])}")
    if outside := int(np.sum(rows.spacing == OUTSIDE_HOURS)):
        note(f"{outside} bars lie outside their market's hours, and were not scored")
    odd = {name: int(n) for name, n in zip(ODDITIES, output.oddities.sum(axis=0), strict=True) if n}
    if odd:
        note("Ticks that needed care: " + ", ".join(f"{n} {name}" for name, n in odd.items()))
    if rows.ts.size and rows.ts[0] <= parse_utc(model.history_end):
        note(f"Rows through {model.history_end[:10]} are no forecasts: the model was fitted later")

    replayed = joined([tables_of(engine, output)], EARLIEST, LATEST)
    return replayed, {"model": published.version, "odd_ticks": odd}
