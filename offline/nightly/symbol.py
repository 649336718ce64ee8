"""One symbol's share of a nightly run. It reads no other's data, and so can run anywhere."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from core.config import Method
from core.errors import FitError, InputError
from core.events import Batch
from core.market_config import MarketConfig
from core.model import ActivityModel, MarketModel, Model
from core.times import NEVER, parse_utc
from offline.calibration.activity import ActivityFit, fit_activity
from offline.calibration.activity_sample import activity_sample
from offline.calibration.scored import ScoredMarket, run_scorer, score_market, under_model
from offline.hawkes.likelihood import design_of, log_likelihood
from offline.history.markets import infer_streamed
from offline.nightly.comparison import Comparison, Data, compare, var_losses
from offline.nightly.holdings import Holding
from offline.report.by_market import activity_section, quality_section, var_section

Status = Literal["refitted", "kept", "left out"]


class Earlier(NamedTuple):
    """A market as a published model has it."""

    market: MarketModel
    method: Method
    end: int

    @classmethod
    def of(cls, model: Model | None, name: str) -> "Earlier | None":
        if model is None or name not in model.names:
            return None
        return cls(
            model.markets[model.names.index(name)], model.method, parse_utc(model.history_end)
        )

    def fits(self, config: MarketConfig, method: Method) -> bool:
        """Whether its parameters mean the same under these settings."""
        return (self.market.config, self.method.var.levels, self.method.jumps) == (
            config,
            method.var.levels,
            method.jumps,
        )


@dataclass(frozen=True)
class Job:
    holding: Holding
    config: MarketConfig | None  # None to work it out from the data
    method: Method
    current: Earlier | None
    rival: Earlier | None  # saw nothing after `cut`
    cut: int | None
    tolerance: float
    is_warm: bool


@dataclass(frozen=True)
class Refit:
    name: str
    status: Status
    reason: str | None = None  # why it was not refitted
    market: ScoredMarket | None = None
    trial: ScoredMarket | None = None  # fitted only as far as the cut
    span: tuple[int, int] | None = None  # of its rows
    comparisons: list[Comparison] = field(default_factory=list)
    sections: dict[str, Any] = field(default_factory=dict)  # of the report
    assumed: str | None = None


def refit_symbol(job: Job) -> Refit:
    name, config, assumed = job.holding.name, job.config, None
    try:
        if config is None:
            config, assumed = infer_streamed(name, job.holding.read().events)
    except InputError as error:
        return Refit(name, "left out", str(error))
    rows = job.holding.read(config.data)
    events = rows.events
    if events.size == 0:
        return Refit(name, "left out", "the archive has no rows of it in the window")
    # Silence up to the window's end is an observation, unless bars are what is missing.
    span = (
        int(events.ts[0]),
        int(events.ts[-1] if config.data == "bars" else job.holding.window[1]),
    )

    comparisons: list[Comparison] = []
    try:
        result = _refitted(job, config, events, span, comparisons)
    except FitError as error:
        result = _kept(job, config, events, span, str(error))
    sections: dict[str, Any] = {
        "quality": quality_section(config, rows, result.market, job.holding.window[1])
    }
    if result.market and result.market.bars:
        sections |= {"var": _served_var(job, result.market)}
    return replace(
        result,
        span=(int(events.ts[0]), int(events.ts[-1])),
        comparisons=comparisons,
        sections=result.sections | sections,
        assumed=assumed,
    )


def _refitted(
    job: Job, config: MarketConfig, events: Batch, span: tuple[int, int], found: list[Comparison]
) -> Refit:
    current, rival = (
        e if e and e.market.config == config else None for e in (job.current, job.rival)
    )
    start = current.market if current and job.is_warm else None
    if current and current.method.activity != job.method.activity and start and start.ticks:
        start = start.model_copy(update={"ticks": None})
    market, activity = _fitted(job, config, events, span, start)
    if current and current.market.activity and activity is None:
        raise FitError(market.notes[-1])

    trial = None
    if rival and job.cut is not None:
        with suppress(FitError):
            before = events.take(events.ts <= job.cut)
            trial = _fitted(job, config, before, (span[0], min(span[1], job.cut)), start)[0]
    if rival and trial and job.cut is not None:
        found += _compare_var(job, market, trial, rival, "unseen", (job.cut, span[1]))
        found += _compare_activity(job, trial, rival, events.take(events.ts > job.cut))
    if current:
        found += _compare_var(job, market, market, current, "earlier", (NEVER, current.end))
    if worse := [comparison.complaint for comparison in found if comparison.is_worse]:
        raise FitError(worse[0])
    sections = {"activity": activity_section(activity)} if activity else {}
    return Refit(market.name, "refitted", market=market, trial=trial, sections=sections)


def _fitted(
    job: Job, config: MarketConfig, events: Batch, span: tuple[int, int], start: MarketModel | None
) -> tuple[ScoredMarket, ActivityFit | None]:
    var = start.bars.var if start and start.bars else None
    market = score_market(job.holding.name, config, span, events, job.method, var)
    if market.ticks is None:
        return market, None
    try:
        fit = fit_activity(
            config, market.ticks, events, job.method, start.activity if start else None
        )
    except FitError as error:
        return replace(
            market, notes=[*market.notes, f"its activity cannot be modelled: {error}"]
        ), None
    return replace(market.with_activity(fit.model), notes=market.notes + fit.notes), fit


def _kept(job: Job, config: MarketConfig, events: Batch, span: tuple[int, int], why: str) -> Refit:
    name = job.holding.name
    if job.current is None or not job.current.fits(config, job.method):
        return Refit(name, "left out", why)
    try:
        market = under_model(job.current.market, span, events, job.method)
    except FitError as error:
        return Refit(name, "left out", str(error))
    trial = None
    if job.cut is not None:
        with suppress(FitError):
            before = events.take(events.ts <= job.cut)
            trial = under_model(
                job.current.market, (span[0], min(span[1], job.cut)), before, job.method
            )
    return Refit(name, "kept", why, market, trial)


def _compare_var(
    job: Job,
    market: ScoredMarket,
    ours: ScoredMarket,
    theirs: Earlier,
    data: Data,
    span: tuple[int, int],
) -> list[Comparison]:
    shared = sorted(set(job.method.var.levels) & set(theirs.method.var.levels))
    if market.bars is None or not shared:
        return []
    mine, other = (
        var_losses(
            run_scorer(market.config, bars, market.scores.events, method)[1],
            method.var.levels,
            shared,
        )
        for bars, method in ((ours.bars, job.method), (theirs.market.bars, theirs.method))
    )
    return [
        *filter(None, [compare([(mine, other)], span, job.tolerance, ("VaR", market.name, data))])
    ]


def _compare_activity(
    job: Job, trial: ScoredMarket, rival: Earlier, ticks: Batch
) -> list[Comparison]:
    """Events are so many that any material difference is a sure one."""
    models = (trial.ticks and trial.ticks.activity, rival.market.activity)
    if not (trial.ticks and isinstance(models[0], ActivityModel) and models[1] and ticks.size):
        return []
    try:
        found = activity_sample(trial.config, trial.ticks, ticks, job.method)
    except FitError:
        return []
    if not found.types == models[0].types == models[1].types:
        return []
    values = []
    for model in (models[0], models[1]):
        scale = found.typical_size / model.typical_size
        sample = replace(
            found.sample,
            sources=tuple(
                s._replace(marks=s.marks * scale ** (kind == "trade"))
                for s, kind in zip(found.sample.sources, found.types, strict=True)
            ),
            targets=tuple(replace(t, knots=model.hawkes.knots) for t in found.sample.targets),  # type: ignore[call-arg]
        )
        designs = [design_of(model.hawkes, sample, i) for i in range(len(sample.targets))]
        values.append(sum(log_likelihood(d.target, d.terms, weights) for d, weights in designs))
    if not np.isfinite(values).all():
        return []
    rows = sum(target.events for target in found.sample.targets)
    excess = float(
        np.expm1(min((values[1] - values[0]) / rows, 10))
    )  # in the likelihood of each event
    return [
        Comparison(
            subject="activity model",
            market=trial.name,
            data="unseen",
            rows=rows,
            excess_loss=excess,
            p_value=None,
            is_worse=excess > job.tolerance,
        )
    ]


def _served_var(job: Job, market: ScoredMarket) -> list[dict[str, Any]]:
    """By the model that was in use, if there was one."""
    if job.current is None or job.current.market.config != market.config:
        return var_section(market.scores, job.method)
    method = job.current.method
    return var_section(
        run_scorer(market.config, job.current.market.bars, market.scores.events, method)[1], method
    )
