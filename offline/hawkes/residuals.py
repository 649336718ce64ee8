"""Residuals of the session model, and Bowsher's tests of them (his section 3.2)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from core.arrays import Floats
from core.hawkes import HawkesModel
from offline.hawkes.likelihood import Source
from offline.hawkes.targets import SessionTarget
from offline.hawkes.traces import session_terms

_LAGS = 15


@dataclass(frozen=True)
class Diagnostics:
    """Under a true model the residuals are independent unit exponentials. Tests are (value, p)."""

    mean: float
    variance: float
    ljung_box: tuple[float, float]
    ljung_box_squares: tuple[float, float]
    excess_dispersion: tuple[float, float]
    kolmogorov_smirnov: tuple[float, float]


def rescaled_times(
    model: HawkesModel, sources: tuple[Source, ...], i: int, target: SessionTarget
) -> Floats:
    """The integral of type i's intensity up to each of its events. Differences are residuals."""
    total = model.baseline_at_knots[i] @ target.baseline_integrals(target.times)
    for (j, k), weight in np.ndenumerate(model.component_branching[i]):
        shape = np.array(
            [p[i, j, k] for p in (model.decay, model.spillover, model.spillover_decay)]
        )
        times, impacts = sources[j].times, sources[j].marks ** model.mark_power
        total += weight * session_terms(times, impacts, shape, target.times, target.bounds)[2]
    return np.asarray(total)


def diagnose(residuals: Floats) -> Diagnostics:
    from statsmodels.stats.diagnostic import acorr_ljungbox  # slow to import, and seldom needed

    def ljung_box(series: Floats) -> tuple[float, float]:
        statistic, p_value = acorr_ljungbox(series, lags=[_LAGS]).iloc[0]
        return float(statistic), float(p_value)

    variance = float(residuals.var(ddof=1))
    dispersion = float(np.sqrt(residuals.size / 8) * (variance - 1))
    distance = stats.kstest(residuals, "expon")
    return Diagnostics(
        mean=float(residuals.mean()),
        variance=variance,
        ljung_box=ljung_box(residuals),
        ljung_box_squares=ljung_box(residuals**2),
        excess_dispersion=(dispersion, float(2 * stats.norm.sf(abs(dispersion)))),
        kolmogorov_smirnov=(float(distance.statistic), float(distance.pvalue)),
    )
