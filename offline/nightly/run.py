"""A nightly run from end to end.

Nothing is written until all is worked out. Then the model is published, with its report inside, by
one rename; the report's files and the status follow. A run that is killed before the rename has
changed nothing. After it, the next run finds that it has the same inputs, and writes those files.
"""

import hashlib
import json
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from importlib.metadata import version as release
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from core.config.markets import MarketConfig
from core.config.settings import Config, NightlyConfig
from core.errors import FitError, InputError
from core.storage.archive.layout import Archive
from core.storage.locks import try_lock
from core.storage.model_store import REPORT, ModelStore, Published
from core.storage.nightly_status import NightlyStatus, Outcome, read_status, write_status
from core.times import LATEST, parse_utc, rfc3339, rfc3339_seconds
from offline.executors.executor import IN_PROCESS, Executor
from offline.executors.processes import Processes, cores
from offline.nightly.archive_reader import ArchiveIndex, Seen
from offline.nightly.candidate import Plan, Progress, make_candidate
from offline.nightly.document import NETWORK, report_document
from offline.nightly.leads import exported
from offline.report.files import encoded, latest_report, read_report, write_report
from offline.report.schema import (
    Heading,
    Report,
)

# With no more than these, starting processes takes longer than the work.
_FEW_BARS, _FEW_MARKETS = 50_000, 20


class Options(NamedTuple):
    until: int = LATEST
    is_warm: bool = True
    is_forced: bool = False


class Night(NamedTuple):
    outcome: Outcome
    message: str
    report: Report | None = None


def run_nightly(
    config: Config, options: Options, clock: Callable[[], int], progress: Progress
) -> Night:
    """Refit from the archive, publish if the gate agrees, and write the report and the status."""

    def now() -> str:
        return rfc3339_seconds(clock())

    archive = Archive(config.state)
    if not config.state.is_dir():
        raise InputError(f"there is no folder {config.state}; point --state at the service's")
    with try_lock(config.state / ".nightly.lock") as is_ours:
        if not is_ours:
            raise FitError(f"another nightly run is at work in {config.state}")
        started = now()
        try:
            with archive.reading(), threadpool_limits(1):  # as on the workers
                night = _night(config, archive, options, now, progress)
            if night.report:
                write_report(config.state, night.report, config.nightly.reports)
        except Exception as error:
            _record(config, Night("failed", str(error) or type(error).__name__), started, started)
            raise
        _record(config, night, started, now())
    return night


def _night(
    config: Config, archive: Archive, options: Options, now: Callable[[], str], progress: Progress
) -> Night:
    if not config.archive.enabled:
        raise InputError("a nightly run needs archive.enabled")
    store = ModelStore(config.state)
    newest, current = max(store.versions(), default=0), store.current_if_any()
    progress("Reading the archive")
    tick_days = config.nightly.tick_days or config.archive.tick_days
    index = ArchiveIndex(archive, options.until, config.calibration.max_years, tick_days)
    markets = _markets(config, index, current)
    seen = {name: found for name, c in markets.items() if (found := index.seen(name, c))}
    if not seen:
        return Night("failed", f"{archive.folder} has no data of any market yet")
    end = max(found.last for found in seen.values())
    if current and options.until < parse_utc(current.model.history_end):
        raise InputError(
            f"--until is before {current.model.history_end[:10]}, where the model's data ends"
        )

    with open_executor(config.nightly, index, len(markets)) as executor:
        inputs = _fingerprint(config, index, tick_days, seen)
        done = read_report(store.path(newest) / REPORT)
        # A lost cluster leaves a report without its network, which another run can make up.
        is_done = done and done.inputs == inputs and NETWORK not in done.lacks
        if is_done and options.is_warm and not options.is_forced:
            message = f"model {newest} was made from the same data and settings"
            return Night("unchanged", message, done)
        if config.nightly.dask:
            progress(f"Using Dask at {config.nightly.dask}, {executor.slots} jobs at a time")
        plan = Plan(
            config, index, markets, end, current, options.is_warm, options.is_forced, executor
        )
        return _refit(plan, newest, inputs, now, progress)


def _markets(
    config: Config, index: ArchiveIndex, current: Published | None
) -> dict[str, MarketConfig | None]:
    """The markets of the config and the current model, or else all those in the archive."""
    fitted = (
        {n: c for n, c in current.model.configs.items() if n not in current.model.guessed}
        if current
        else {}
    )
    known = index.given_configs | fitted | config.markets
    names = {*config.markets, *([*current.model.names, *current.model.left_out] if current else [])}
    names = names or {*index.ticked, *index.barred}
    return {name: known.get(name) for name in sorted(names - set(config.nightly.exclude))}


def open_executor(
    settings: NightlyConfig, index: ArchiveIndex, markets: int
) -> AbstractContextManager[Executor]:
    """Choose where the jobs run: on Dask, in a pool of processes, or in this process."""
    if settings.dask:
        try:
            from offline.executors.cluster import dask_cluster
        except ImportError as error:
            raise InputError(
                f"a run on Dask needs the dask extra ({error}); install Aftershock with it, as in "
                "pip install '.[dask]'"
            ) from error
        return dask_cluster(settings.dask)
    bars = sum(seen.rows for seen in index.barred.values())
    is_large = bool(index.ticked) or bars > _FEW_BARS or markets > _FEW_MARKETS
    count = min(settings.workers or (cores() if is_large else 1), markets)
    return closing(Processes(count)) if count > 1 else nullcontext(IN_PROCESS)


def _fingerprint(config: Config, index: ArchiveIndex, tick_days: int, seen: dict[str, Seen]) -> str:
    """Hash the data and settings that a run's results depend on, but not where it runs."""
    given = [piece.folder.name for piece in index.pieces]
    settings = config.model_dump(
        mode="json", include={*type(config.method).model_fields, "markets"}
    )
    named = [release("aftershock"), settings, config.nightly.exclude, tick_days, seen, given]
    named += [config.nightly.gmm, config.nightly.tested_markets]
    return hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()


def _refit(
    plan: Plan, newest: int, inputs: str, now: Callable[[], str], progress: Progress
) -> Night:
    store = ModelStore(plan.config.state)
    candidate = make_candidate(plan, progress)
    if candidate.objections:
        outcome: Outcome = "refused"
        message = "; ".join(candidate.objections)
    else:
        outcome, message = "published", f"model {newest + 1} is published"
        if pinned := store.pinned():
            message += f", but model {pinned} stays in use until `aftershock models release`"
    latest = max((market.scores.events.ts[-1] for market in candidate.markets), default=plan.end)
    heading = Heading(
        date=rfc3339(latest)[:10],
        written=now(),
        inputs=inputs,
        outcome=outcome,
        message=message,
        model=None if candidate.objections else newest + 1,
    )
    report = report_document(heading, plan, candidate, latest_report(plan.config.state), progress)

    if candidate.calibration and not candidate.objections:
        if max(store.versions(), default=0) != newest:
            raise FitError("another model was published during this run; run it again")
        fitted = candidate.calibration
        store.publish(fitted.model, fitted.recent, now(), encoded(report))
    return Night(outcome, message, report)


def _record(config: Config, night: Night, started: str, ended: str) -> None:
    """Update the status file that the service reads."""
    try:
        before = read_status(config.state)
    except InputError:
        before = None
    status = dict(before or {}) | {
        "started": started,
        "outcome": night.outcome,
        "message": night.message,
    }
    if night.report:
        status |= {"report": night.report.date, "leads": exported(night.report.network)}
        if night.outcome != "refused":
            status |= {"succeeded": ended, "model": night.report.model}
    write_status(config.state, NightlyStatus(**status))
