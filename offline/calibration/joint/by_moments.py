"""Fits the jump-diffusion to scored markets, and puts it in the engine's units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from core.arrays import Floats
from core.config.method import Method
from core.errors import FitError, InputError
from core.model import Diffusion
from core.stats.hawkes import HawkesModel
from core.times import TRADING_DAYS_A_YEAR
from offline.calibration.joint.jump_sample import trading_clock
from offline.calibration.joint.moment_panel import moment_panel
from offline.calibration.markets.scored import ScoredMarket
from offline.hawkes.standard_errors import StandardErrors
from offline.jump_diffusion.document import fit_document
from offline.jump_diffusion.fit import MOST_MARKETS, fit_jump_diffusion
from offline.jump_diffusion.result import JumpDiffusionFit


@dataclass(frozen=True)
class MomentFit:
    """A GMM fit of scored markets.

    `fit` is in years, as in the paper; the rest is in trading days or bars.
    """

    fit: JumpDiffusionFit
    markets: list[ScoredMarket]
    left_out: dict[str, str]
    delay: Floats

    @property
    def hawkes(self) -> HawkesModel:
        arrivals = self.fit.model.arrivals
        daily = (arrivals.baseline / TRADING_DAYS_A_YEAR, arrivals.decay / TRADING_DAYS_A_YEAR)
        shared = HawkesModel(daily[0], arrivals.branching, daily[1], mark_power=0)
        return shared.thinned(self._own_days)

    @property
    def standard_errors(self) -> StandardErrors:
        errors, shape = self.fit.standard_errors, self.fit.model.arrivals.decay.shape
        baseline = errors.baseline * self._own_days / TRADING_DAYS_A_YEAR
        branching, unknown = errors.branching * self._own_days[:, None], np.full(shape, np.nan)
        return StandardErrors(
            baseline=baseline,
            baseline_at_knots=baseline[:, None],
            branching=branching,
            component_branching=branching[..., None],
            decay=np.broadcast_to(errors.decay[:, None, None] / TRADING_DAYS_A_YEAR, shape),
            spillover=unknown,
            spillover_decay=unknown,
            mark_power=np.nan,
        )

    @property
    def diffusion(self) -> Diffusion:
        model, step = self.fit.model, self.fit.step
        return Diffusion(
            drift=tuple(model.drift * step),
            volatility=tuple(model.volatility * np.sqrt(step)),
            correlation=tuple(map(tuple, model.correlation)),
            mean_fall=tuple(model.mean_fall),
            mean_rise=tuple(model.mean_rise),
            fall_probability=tuple(model.fall_probability),
        )

    @property
    def _own_days(self) -> Floats:
        """The engine's rates are for a day of the market's own, whose session may be short."""
        return np.array([self.fit.step * TRADING_DAYS_A_YEAR / m.bar_days for m in self.markets])


def fit_moments(markets: Sequence[ScoredMarket], method: Method) -> MomentFit:
    settings, known = method.gmm, [market.name for market in markets]
    if unknown := {*settings.markets, *(n for link in settings.absent for n in link)} - {*known}:
        raise FitError(
            f"the settings of gmm name {', '.join(sorted(unknown))}, but the markets that can be "
            f"modelled are {', '.join(known)}"
        )
    if method.jumps.side == "up":
        raise InputError('GMM takes jumps.side "down" or "both"')
    left_out = {m.name: "GMM needs returns, and it sends events" for m in markets if not m.bars}
    left_out |= {
        n: "it is not in gmm.markets" for n in known if n not in (settings.markets or known)
    }
    chosen = [market for market in markets if market.name not in left_out]
    if not 1 <= len(chosen) <= MOST_MARKETS:
        raise FitError(
            f"GMM fits from 1 to {MOST_MARKETS} markets that have returns, and there are "
            f"{len(chosen)}" + ("; choose with gmm.markets" if chosen else "")
        )
    returns, delay = moment_panel(chosen, settings.sequencing)
    days = chosen[0].config.intraday_ns / trading_clock(chosen)[1] or 1.0
    try:
        fit = fit_jump_diffusion(
            returns,
            step=days / TRADING_DAYS_A_YEAR,
            lags=settings.lags,
            cutoff=None if settings.cutoff == "none" else settings.cutoff,
            weights=settings.weights,
            decay=settings.decay,
            baseline=settings.baseline,
            side=method.jumps.side,
            links=[[(s.name, t.name) not in settings.absent for s in chosen] for t in chosen],
            delay=delay,
            starts=settings.starts,
        )
    except InputError as error:  # for a nightly run, too short a history is no fault
        raise FitError(f"GMM cannot be used: {error}") from error
    return MomentFit(fit, chosen, left_out, delay)


def moment_fit_document(found: MomentFit) -> dict[str, Any]:
    """The fit as the JSON that `fit --method gmm` prints, without its Wald tests."""
    extras = {"time_unit": "year", "delay": found.delay, "left_out": found.left_out}
    return fit_document(found.fit) | extras
