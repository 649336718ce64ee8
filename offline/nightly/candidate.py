"""Refits every market in the archive, joins them in a candidate, and puts it through the gate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from core.config.markets import MarketConfig
from core.config.settings import Config
from core.engine.output import Output
from core.errors import FitError
from core.storage.model_store import ModelStore, Published
from core.times import DAY, parse_utc
from offline.calibration.calibrate import Calibration, join_markets
from offline.calibration.markets.scored import ScoredMarket, under_model
from offline.executors.executor import Executor
from offline.nightly import gate
from offline.nightly.archive_reader import ArchiveIndex
from offline.nightly.comparison import Comparison
from offline.nightly.symbol import Job, Refit, refit_symbol
from offline.nightly.symbol_gate import Earlier

Progress = Callable[[str], None]

_SURE_OF_HOURS = 21 * DAY  # of data; with less, a market's hours are worked out again next night


@dataclass(frozen=True)
class Plan:
    """What one nightly run is to fit, and with what. `run_nightly` makes it."""

    config: Config
    index: ArchiveIndex
    markets: dict[str, MarketConfig | None]  # None where the data must say
    end: int
    current: Published | None
    is_warm: bool
    is_forced: bool
    executor: Executor

    @property
    def tolerance(self) -> float:
        return float("inf") if self.is_forced else self.config.nightly.tolerance

    @property
    def window(self) -> tuple[int, int]:
        """The span of time that every market's window and the current model's history cover."""
        starts = [parse_utc(self.current.model.history_start)] if self.current else []
        starts += [
            self.index.window(name, config, self.end)[0] for name, config in self.markets.items()
        ]
        return max(starts), self.end


@dataclass(frozen=True)
class Candidate:
    """The model that a run proposes, with the gate's verdict on it."""

    refits: list[Refit]
    objections: list[str]  # with any, it is refused
    trial: gate.Trial | None
    calibration: Calibration | None = None  # None if no sound model could be fitted
    comparisons: list[Comparison] = field(default_factory=list)  # of all markets together
    recent: Output | None = None  # its readings on the latest data

    @property
    def markets(self) -> list[ScoredMarket]:
        return [refit.market for refit in self.refits if refit.market]


def make_candidate(plan: Plan, progress: Progress) -> Candidate:
    method, current = plan.config.method, plan.current.model if plan.current else None
    trial = gate.plan_trial(ModelStore(plan.config.state), plan.current, plan.window)
    refits = _refit_symbols(plan, trial, progress)
    candidate = Candidate(refits, gate.symbol_objections(refits, current), trial)
    if not (markets := candidate.markets):
        reasons = "; ".join(f"{refit.name}: {refit.reason}" for refit in refits[:3])
        return replace(candidate, objections=[f"no market can be modelled. {reasons}"])

    progress(f"Fitting the jump model of {len(markets)} markets")
    left_out = {refit.name: refit.reason or "" for refit in refits if not refit.market}
    left_out |= dict.fromkeys(plan.config.nightly.exclude, "it is in nightly.exclude")
    spans = [refit.span for refit in refits if refit.market and refit.span]
    span = (min(first for first, _ in spans), max(last for _, last in spans))
    start = current if plan.is_warm and current and current.method.hawkes == method.hawkes else None
    try:
        fitted = join_markets(markets, left_out, method, span, start)
    except FitError as error:
        return replace(candidate, objections=[*candidate.objections, str(error)])
    guessed = [
        r.name for r in refits if r.assumed and r.span and r.span[1] - r.span[0] < _SURE_OF_HOURS
    ]
    fitted = replace(fitted, model=fitted.model.model_copy(update={"guessed": tuple(guessed)}))

    progress("Comparing it with the current model" if current else "Running it on the latest data")
    old_end = parse_utc(current.history_end) if current else plan.end
    recent = gate.Recent(markets, min(old_end, trial.cut if trial else old_end))
    output, forecasts = recent.run(fitted.model)
    found = []
    if trial:
        found.append(
            gate.compare_on_unseen(
                recent, refits, trial, fitted.model, plan.tolerance, plan.is_warm
            )
        )
    if current:
        found.append(gate.compare_on_earlier(recent, forecasts, current, plan.tolerance))
    comparisons = [comparison for comparison in found if comparison]
    objections = candidate.objections + [c.complaint for c in comparisons if c.is_worse]
    return Candidate(refits, objections, trial, fitted, comparisons, output)


def _refit_symbols(plan: Plan, trial: gate.Trial | None, progress: Progress) -> list[Refit]:
    jobs = [
        Job(
            rows=plan.index.of(name, config, plan.end, plan.current),
            config=config,
            method=plan.config.method,
            current=Earlier.of(plan.current.model if plan.current else None, name),
            rival=Earlier.of(trial.rival.model if trial else None, name),
            cut=trial.cut if trial else None,
            tolerance=plan.tolerance,
            is_warm=plan.is_warm,
        )
        for name, config in plan.markets.items()
    ]
    refits: dict[int, Refit] = {}
    sent = (
        job if plan.executor.sees_our_files else replace(job, rows=job.rows.without_files())
        for job in jobs
    )
    for n, outcome in plan.executor.run(refit_symbol, sent):
        if isinstance(outcome, Exception):
            why = f"its refit failed ({type(outcome).__name__}: {outcome})"
            outcome = Refit(jobs[n].rows.name, "left out", why, span=jobs[n].rows.window)
        refit = refits[n] = outcome if outcome.market else _on_stored_rows(plan, jobs[n], outcome)
        why = f", because {refit.reason}" if refit.reason else ""
        progress(f"[{len(refits)}/{len(jobs)}] {refit.name}: {refit.status}{why}")
    return [refits[n] for n in range(len(jobs))]


def _on_stored_rows(plan: Plan, job: Job, failed: Refit) -> Refit:
    """If a market's archived rows are unusable, keep its old model on that model's own rows."""
    if not (plan.current and job.current and failed.span):
        return failed
    old, events = (
        job.current.market,
        plan.current.history.renamed(plan.current.model.names, [failed.name]),
    )
    if events.size and job.current.fits(job.config or old.config, job.method):
        with suppress(FitError):
            span = (int(events.ts[0]), int(events.ts[-1]))
            market = under_model(old.model_copy(update={"ticks": None}), span, events, job.method)
            return replace(
                failed, status="kept", market=replace(market, ticks=old.ticks), span=span
            )
    return failed
