"""The forecasts of a jump that a desk would have anyway."""

import warnings

import numpy as np
from arch import arch_model
from scipy import optimize, signal

from core.arrays import Floats
from core.config.method import Method
from core.engine.stress.tail_hazard import skewed_t_cdf
from core.model import BarModel

RIVALS = ("constant", "ewma", "gjr_garch")
_NORMAL = 1e6  # degrees of freedom


def rival_forecasts(
    returns: Floats, jumped: Floats, trained: int, bars: BarModel, method: Method
) -> tuple[dict[str, Floats], Floats]:
    """Each one's chance of a jump in each bar, and EWMA's variance, all known before the bar.

    They are fitted to the first `trained` returns, which have the time of day taken out.
    """
    frequency, scale = float(jumped[:trained].mean()), float(returns[:trained].std())
    model = arch_model(returns[:trained] / scale, p=1, o=1, q=1, dist="t", rescale=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that stopped short is still the rival's best
        mean, omega, alpha, gamma, beta, freedom = model.fit(disp="off", show_warning=False).params
    shocks, weight = returns - mean * scale, method.var.ewma_persistence
    garch = _carried(omega * scale**2 + (alpha + gamma * (shocks < 0)) * shocks**2, beta, scale**2)
    ewma = _carried((1 - weight) * returns**2, weight, scale**2)

    def tail(variance: Floats, drift: float, degrees: float) -> Floats:
        def beyond(fall: float, rise: float) -> Floats:
            edges = np.array([[-fall - drift], [drift - rise]]) / np.sqrt(variance + 1e-300)
            return np.asarray(skewed_t_cdf(edges, np.array(degrees), np.array(0.0)).sum(axis=0))

        side = method.jumps.side
        if method.jumps.detector == "quantile" and not bars.within_bar:
            return beyond(bars.fall_threshold or np.inf, bars.rise_threshold or np.inf)
        # These jumps are no plain tail of the return. The rival gets the threshold that fits.
        sides = np.where([side != "up", side != "down"], scale, np.inf)
        found = optimize.minimize_scalar(
            lambda size: (beyond(*size * sides)[:trained].mean() - frequency) ** 2,
            bounds=(0.01, 30),
        )
        return beyond(*found.x * sides)

    constant = np.full(returns.size, frequency)
    chances = (constant, tail(ewma, 0.0, _NORMAL), tail(garch, mean * scale, freedom))
    return dict(zip(RIVALS, chances, strict=True)), ewma


def _carried(news: Floats, persistence: float, start: float) -> Floats:
    return np.asarray(signal.lfilter([0, 1], [1, -persistence], news, zi=[start])[0])
