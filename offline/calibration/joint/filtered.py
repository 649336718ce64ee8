"""The filter of section 6.1 of Ait-Sahalia et al., by which the engine runs a GMM fit.

The model's jumps cannot be seen, so a return beyond the mean size of a jump is taken for one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.config.method import Method
from core.errors import FitError
from core.stats.co_jumps import Groups
from core.stats.hawkes import HawkesModel
from offline.calibration.joint.by_moments import MomentFit
from offline.calibration.joint.jump_form import without_co_jumps
from offline.calibration.joint.jump_sample import JumpSample, jump_sample, trading_clock
from offline.calibration.markets.scored import ScoredMarket, run_scorer
from offline.calibration.markets.session import with_thresholds_of
from offline.diagnostics.diagnose import Diagnostics, diagnose
from offline.hawkes.likelihood import design_of, log_likelihood
from offline.hawkes.rescale import rescale
from offline.hawkes.standard_errors import StandardErrors

_FAR_OFF = 1.5  # the ratio of the jumps that the filter finds to the model's, either way
_MOST_JUMPING = 1 / 3  # of the bars


@dataclass(frozen=True)
class Filtered:
    """A GMM fit and the jumps that its filter finds. It reads like a `HawkesFit`."""

    moments: MomentFit
    markets: list[ScoredMarket]
    jumps: JumpSample
    co_jumps: Groups = ()

    @property
    def model(self) -> HawkesModel:
        return self.moments.hawkes

    @property
    def standard_errors(self) -> StandardErrors:
        return self.moments.standard_errors

    @property
    def names(self) -> tuple[str, ...]:
        return self.moments.fit.names

    @property
    def events(self) -> tuple[int, ...]:
        return tuple(target.events for target in self.jumps.sample.targets)

    @property
    def log_likelihood(self) -> float:
        designs = (design_of(self.model, self.jumps.sample, i) for i in range(len(self.names)))
        return sum(log_likelihood(d.target, d.terms, weights) for d, weights in designs)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.moments.fit.warnings, *self._mismatches())

    def _mismatches(self) -> Iterator[str]:
        for market, rate in zip(self.markets, self.model.mean_intensity, strict=True):
            ratio = np.nanmean(market.scores.jumps.scored) / (rate * market.bar_days)
            if not 1 / _FAR_OFF < ratio < _FAR_OFF:
                yield (
                    f"in {market.name} the filter finds {ratio:.2g} times as many jumps as the "
                    "model has, so its intensity, jump probabilities and horizon risk run "
                    + ("high" if ratio > 1 else "low")
                )

    @property
    def cautions(self) -> tuple[str, ...]:
        steady = "the model was fitted by GMM, so its volatility is constant and no two markets "
        return (steady + "jump at once", *self._mismatches())

    def diagnostics(self, seed: int = 0) -> Diagnostics:
        """Test the residuals.

        No parameter was fitted to these jumps, so no allowance is made for any.
        """
        rng, types = np.random.default_rng(seed), []
        for i, events in enumerate(self.events):
            rescaled, none = rescale(self.model, self.jumps.sample, i, rng), np.empty((0, events))
            types.append(rescaled._replace(own_slopes=none, shared_slopes=none))
        return diagnose(types, self.names, list(range(len(types))))


def filtered(moments: MomentFit, method: Method) -> Filtered:
    if not moments.fit.converged:
        raise FitError("the GMM fit did not converge, so nothing was published; raise gmm.starts")
    model, markets = moments.fit.model, []
    for market, fall, rise in zip(moments.markets, model.mean_fall, model.mean_rise, strict=True):
        assert market.bars is not None
        sizes = {"fall_threshold": float(fall), "rise_threshold": float(rise) or None}
        bars = market.bars.model_copy(update=sizes | {"within_bar": False})
        scores = run_scorer(market.config, bars, market.scores.events, method)[1]
        if (jumps := int(np.nansum(scores.jumps.scored))) < method.calibration.min_jumps:
            raise FitError(
                f"by GMM a jump of {market.name} is a fall of {fall:.1%}, of which it had {jumps}, "
                f"and calibration.min_jumps is {method.calibration.min_jumps}"
            )
        if (share := np.nanmean(scores.jumps.scored)) > _MOST_JUMPING:
            raise FitError(
                f"by GMM {share:.0%} of the bars of {market.name} are jumps, so a crisis "
                "would look calm. Nothing was published; calibrate by likelihood instead"
            )
        session = with_thresholds_of(market.session, market.config, bars, method)
        markets.append(replace(market, bars=bars, scores=scores, session=session))
    plain = method.hawkes.model_copy(update={"follow_volatility": False, "likelihood": "bar"})
    method = without_co_jumps(method.model_copy(update={"hawkes": plain}))
    return Filtered(moments, markets, jump_sample(markets, trading_clock(markets)[0], method))
