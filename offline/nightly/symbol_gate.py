"""The part of the gate that one symbol's data decides: its VaR and its activity model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.config.markets import MarketConfig
from core.config.method import Method
from core.errors import FitError
from core.events import Batch
from core.model import ActivityModel, MarketModel, Model
from core.times import DAY, NEVER, parse_utc
from offline.calibration.markets.activity_sample import ActivitySample, activity_sample
from offline.calibration.markets.scored import ScoredMarket, run_scorer
from offline.hawkes.likelihood import Sample, design_of, log_likelihood
from offline.hawkes.targets import SessionTarget
from offline.nightly.comparison import Comparison, Data, compare, var_losses


class Earlier(NamedTuple):
    """A market as a published model has it."""

    market: MarketModel
    method: Method
    end: int  # of the data that it was fitted to

    @classmethod
    def of(cls, model: Model | None, name: str) -> "Earlier | None":
        if model is None or name not in model.names:
            return None
        market = model.markets[model.names.index(name)]
        end = (market.bars.fitted_until if market.bars else None) or parse_utc(model.history_end)
        return cls(market, model.method, end)

    def fits(self, config: MarketConfig, method: Method) -> bool:
        """Whether its parameters mean the same under these settings."""
        ours, theirs = (
            (m.var.levels, m.jumps, m.calibration.method) for m in (self.method, method)
        )
        return self.market.config == config and ours == theirs


class Judge(NamedTuple):
    """Compares one symbol's new VaR and activity model with earlier ones, on its events.

    `refit_symbol` calls it.
    """

    events: Batch  # its ticks, as archived
    bars: Batch
    method: Method
    tolerance: float

    def on_unseen(self, trial: ScoredMarket, rival: Earlier, cut: int) -> Iterator[Comparison]:
        yield from self._var(trial, rival, "unseen", (cut, int(self.bars.ts[-1])))
        yield from self._activity(trial, rival, "unseen", self.events.take(self.events.ts > cut))

    def on_earlier(self, market: ScoredMarket, current: Earlier) -> Iterator[Comparison]:
        yield from self._var(market, current, "earlier", (NEVER, current.end))
        if (before := self.events.ts[self.events.ts <= current.end]).size:
            last_day = (self.events.ts <= before[-1]) & (self.events.ts > before[-1] - DAY)
            yield from self._activity(market, current, "earlier", self.events.take(last_day))

    def _var(
        self, ours: ScoredMarket, theirs: Earlier, data: Data, span: tuple[int, int]
    ) -> Iterator[Comparison]:
        shared = sorted(set(self.method.var.levels) & set(theirs.method.var.levels))
        if ours.bars is None or not shared:
            return
        mine, other = (
            var_losses(
                run_scorer(ours.config, model, self.bars, method)[1], method.var.levels, shared
            )
            for model, method in ((ours.bars, self.method), (theirs.market.bars, theirs.method))
        )
        if found := compare([(mine, other)], span, self.tolerance, ("VaR", ours.name, data)):
            yield found

    def _activity(
        self, ours: ScoredMarket, theirs: Earlier, data: Data, ticks: Batch
    ) -> Iterator[Comparison]:
        """Compare the activity models.

        There are so many events that any material difference is significant.
        """
        if not (ours.ticks and ours.ticks.activity and theirs.market.activity and ticks.size):
            return
        mine, other = ours.ticks.activity, theirs.market.activity
        try:
            found = activity_sample(ours.config, ours.ticks, ticks, self.method)
        except FitError:
            return
        if found.types == mine.types == other.types:
            rows = sum(target.events for target in found.sample.targets)
            lost = (_log_likelihood(other, found) - _log_likelihood(mine, found)) / rows
            if np.isfinite(lost):
                excess = float(np.expm1(min(lost, 10)))
                yield Comparison(
                    subject="activity model",
                    market=ours.name,
                    data=data,
                    rows=rows,
                    excess_loss=excess,
                    p_value=None,
                    is_worse=excess > self.tolerance,
                )


def _log_likelihood(model: ActivityModel, found: ActivitySample) -> float:
    scales = [found.typical_size / model.typical_size if k == "trade" else 1 for k in found.types]
    sources = zip(found.sample.sources, scales, strict=True)
    targets = [target for target in found.sample.targets if isinstance(target, SessionTarget)]
    sample = Sample(
        tuple(source._replace(marks=source.marks * scale) for source, scale in sources),
        tuple(replace(target, knots=np.asarray(model.hawkes.knots)) for target in targets),
    )
    designs = (design_of(model.hawkes, sample, i) for i in range(len(targets)))
    return sum(log_likelihood(design.target, design.terms, weights) for design, weights in designs)
