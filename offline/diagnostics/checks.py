"""Tests that residuals are independent unit exponentials (Bowsher 3.2; Kwok, theorem 21)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from core.arrays import Floats, Ints
from offline.diagnostics.rescaled import Rescaled

MIN_RESIDUALS = 20

_LAGS, _QQ_POINTS = 15, 200
_KS_POINTS, _KS_DRAWS = 50, 1_999
_LEAST_VARIANCE = 0.2  # a direction that estimation has emptied further tests nothing


@dataclass(frozen=True)
class Check:
    """One test. Both numbers are NaN if there were too few residuals."""

    statistic: float = float("nan")
    p_value: float = float("nan")


@dataclass(frozen=True)
class ResidualChecks:
    """All but the two plain Ljung-Box tests allow for the parameters having been estimated."""

    residuals: Floats = field(repr=False)
    mean: float = float("nan")
    variance: float = float("nan")
    ljung_box: Check = Check()
    ljung_box_squares: Check = Check()
    portmanteau: Check = Check()
    excess_dispersion: Check = Check()
    kolmogorov_smirnov: Check = Check()

    @property
    def qq(self) -> tuple[Floats, Floats]:
        """Quantiles of the unit exponential and of the residuals, evenly spaced along the plot."""
        count = self.residuals.size
        expected = -np.log1p(-(np.arange(count) + 0.5) / count)
        wanted = np.linspace(0, expected.max(initial=0), _QQ_POINTS)
        kept = np.unique(np.searchsorted(expected, wanted)) if count > _QQ_POINTS else slice(None)
        return expected[kept], np.sort(self.residuals)[kept]


# Each type, with the residual that each of its events ends, or -1 for none.
Estimated = Sequence[tuple[Rescaled, Ints]]


def check_residuals(residuals: Floats, estimated: Estimated = ()) -> ResidualChecks:
    """Without `estimated`, the model is taken to have been fitted to other data."""
    if residuals.size < MIN_RESIDUALS or np.ptp(residuals) == 0:
        return ResidualChecks(residuals)
    lags = min(_LAGS, residuals.size // 5)
    return ResidualChecks(
        residuals=residuals,
        mean=float(residuals.mean()),
        variance=float(residuals.var(ddof=1)),
        ljung_box=_ljung_box(residuals, lags),
        ljung_box_squares=_ljung_box(residuals**2, lags),
        portmanteau=_portmanteau(residuals, lags, estimated),
        excess_dispersion=_dispersion(residuals, estimated),
        kolmogorov_smirnov=_kolmogorov_smirnov(residuals, estimated),
    )


def left_by_estimation(columns: Floats, estimated: Estimated) -> Floats:
    """The covariance of some statistics once the parameters have been fitted to the same events.

    Each statistic is an integral against dN - intensity dt, and `columns` holds its integrand at
    each residual's end. What the slopes of the log intensity explain of it is lost to the fit. This
    is theorem 21's V = I - X inverse(G) X', but each event brings the slopes of its own type: the
    printed G, with those of the pooled intensity, is the information only if there is one type.
    """
    if estimated:
        padded, count = np.vstack([columns, np.zeros(columns.shape[1])]), columns.shape[1]
        left = np.vstack(
            [
                _less(np.hstack([padded[rows], kind.shared_slopes.T]), kind.own_slopes.T)
                for kind, rows in estimated
                if rows.size
            ]
        )
        columns = _less(left[:, :count], left[:, count:])
    return columns.T @ columns


def alone(types: Sequence[Rescaled]) -> Iterator[Estimated]:
    """Each type, beside a stand-in for what the other types tell of the parameters they share."""
    lefts = [_less(kind.shared_slopes.T, kind.own_slopes.T) for kind in types]
    information = [left.T @ left for left in lefts]
    total = np.sum(information, axis=0)
    for kind, own in zip(types, information, strict=True):
        sizes, directions = np.linalg.eigh(total - own)
        slopes = directions * np.sqrt(np.maximum(sizes, 0))
        others = kind._replace(own_slopes=slopes[:0], shared_slopes=slopes)
        yield [(kind, np.arange(kind.times.size)), (others, np.full(sizes.size, -1))]


def _less(columns: Floats, regressors: Floats) -> Floats:
    regressors = regressors / np.maximum(np.linalg.norm(regressors, axis=0), np.finfo(float).tiny)
    inverse = np.linalg.pinv(regressors.T @ regressors, 1e-12, hermitian=True)
    return np.asarray(columns - regressors @ (inverse @ (regressors.T @ columns)))


def _ljung_box(series: Floats, lags: int) -> Check:
    """The Ljung-Box test.

    The one in statsmodels works out every lag, which takes minutes for a week of ticks.
    """
    centred, size = series - series.mean(), series.size
    correlations = [
        centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, lags + 1)
    ]
    statistic = (
        size * (size + 2) * np.sum(np.square(correlations) / (size - np.arange(1, lags + 1)))
    )
    return Check(float(statistic), float(stats.chi2.sf(statistic, lags)))


def _portmanteau(residuals: Floats, lags: int, estimated: Estimated) -> Check:
    scores = (residuals - residuals.mean()) / residuals.std()
    lagged = np.lib.stride_tricks.sliding_window_view(np.r_[np.zeros(lags), scores[:-1]], lags)
    variances, directions = np.linalg.eigh(left_by_estimation(lagged, estimated) / scores.size)
    if not (kept := variances > _LEAST_VARIANCE).any():
        return Check()
    statistic = np.sum((scores @ lagged @ directions[:, kept]) ** 2 / variances[kept]) / scores.size
    return Check(float(statistic), float(stats.chi2.sf(statistic, kept.sum())))


def _dispersion(residuals: Floats, estimated: Estimated) -> Check:
    """Engle and Russell's statistic, whose integrand is -2 times the residual so far."""
    statistic = np.sqrt(residuals.size / 8) * (residuals.var(ddof=1) - 1)
    share = left_by_estimation(residuals[:, None], estimated)[0, 0] / (residuals @ residuals)
    return Check(float(statistic), float(2 * stats.norm.sf(abs(statistic) / np.sqrt(share))))


def _kolmogorov_smirnov(residuals: Floats, estimated: Estimated) -> Check:
    """After a fit the usual p-value all but never rejects, so the distance's law is simulated."""
    plain = stats.kstest(residuals, "expon")
    if not estimated:
        return Check(float(plain.statistic), float(plain.pvalue))
    chances = np.arange(1, _KS_POINTS) / _KS_POINTS
    ahead = -np.log1p(-chances) - residuals[:, None]
    distance = np.abs((ahead >= 0).sum(axis=0) - chances * residuals.size).max()
    covariance = left_by_estimation(np.where(ahead >= 0, np.exp(-np.abs(ahead)), 0), estimated)
    variances, directions = np.linalg.eigh(covariance)
    normal = np.random.default_rng(0).normal(size=(_KS_DRAWS, chances.size))
    draws = np.abs(normal * np.sqrt(np.maximum(variances, 0)) @ directions.T).max(axis=1)
    return Check(float(plain.statistic), float((1 + np.sum(draws >= distance)) / (1 + _KS_DRAWS)))
