"""Kwok's Q and Q^s as the thesis defines them, with normal p-values.

They are here for comparison: they find a source guilty of what the target does to it. The printed
variances disagree in scale, so these are derived. Both statistics are built from

    sum over pairs of filter(target's time - source's time - lag)

whose covariance between lags is T times the filter's autocorrelation, convolved with both streams'
autocovariances. Those are a spike at zero for Poisson streams.
"""

import numpy as np
from scipy import linalg, signal, stats

from core.arrays import Floats
from core.stats.lag_weights import lag_weights
from offline.causality.event_statistics.residual_form import Bandwidths, EventTest, Outcome
from offline.causality.streams import Stream
from offline.hawkes.targets import BarTarget

_MEMORY = 10  # of the autocovariances, in windows
_SHARE_OF_SPAN = 0.25  # at most


def raw_test(
    streams: tuple[Stream, Stream],
    bandwidths: Bandwidths,
    test: EventTest,
    intensity_bandwidth: float,
    is_poisson: bool,
) -> Outcome:
    start, end = max(s.target.start for s in streams), min(s.target.end for s in streams)
    times = [t[(t >= start) & (t <= end)] - start for t in (s.target.times for s in streams)]
    span, window = end - start, bandwidths.window
    cell = bandwidths.cell(span, sum(t.size for t in times), smoothed=test == "q")
    if isinstance(bars := streams[1].target, BarTarget):
        step = float(np.median(bars.ends - bars.starts))
        cell = step * max(round(cell / step), 1)
    cells = int(span / cell + 1e-6) + 1
    counts = [np.bincount((t / cell + 1e-6).astype(int), minlength=cells) for t in times]
    surprises = [count - count.mean() for count in counts]
    memory = 1 if is_poisson else int(min(_MEMORY * window, _SHARE_OF_SPAN * span) / cell) + 1
    source, target = (
        np.array([count.mean()]) if is_poisson else _autocovariance(surprise, memory)
        for count, surprise in zip(counts, surprises, strict=True)
    )
    noise = cells * signal.fftconvolve(source, target)

    edges = np.arange(min(4 * window, span) / cell + 1) * cell
    reached = [np.searchsorted(times[1], times[0] + edge + 1e-6 * cell, "right") for edge in edges]
    lags = (edges[1:] + edges[:-1]) / 2
    expected = times[0].size * times[1].size * cell / span * (1 - lags / span)
    excess = np.diff(np.sum(reached, axis=1)) - expected
    effect = float(excess[lags <= 2 * window].sum() / times[0].size)

    if test == "qs":
        weights = stats.norm.pdf(lags / window)
        statistic = weights @ excess / np.sqrt(_covariances(weights, noise)[0])
    else:
        statistic = _weighted_squares(surprises, noise, bandwidths, intensity_bandwidth, cell)
    return Outcome(float(statistic), float(stats.norm.sf(statistic)), effect)


def _smoothing_filter(lags: Floats, smoothing: float, intensity_bandwidth: float) -> Floats:
    """Theorem 5, with the middle scale of appendix A.4. It takes out both kernel intensities."""
    scales = np.sqrt(smoothing**2 + np.arange(3) * intensity_bandwidth**2)
    return np.asarray(stats.norm.pdf(lags[..., None], scale=scales) @ [1, -2, 1])


def _weighted_squares(
    surprises: list[Floats], noise: Floats, bandwidths: Bandwidths, intensity: float, cell: float
) -> float:
    size = surprises[0].size
    reach = int(min(6 * np.hypot(intensity, bandwidths.smoothing) / cell, size))
    weights = _smoothing_filter(
        np.linspace(-reach * cell, reach * cell, 2 * reach + 1), bandwidths.smoothing, intensity
    )
    products = signal.fftconvolve(surprises[1], surprises[0][::-1])
    lags = np.arange(min(int(3 * bandwidths.window / cell) + 1, size, reach))
    curve = signal.fftconvolve(products, weights)[size - 1 + reach + lags]
    importance = stats.norm.pdf(lags * cell / bandwidths.window) * np.where(lags == 0, 0.5, 1)
    covariance = _covariances(weights, noise)[lags]
    spread = 2 * importance @ linalg.matmul_toeplitz(covariance**2, importance)
    return float(importance @ (curve**2 - covariance[0]) / np.sqrt(spread))


def _autocovariance(series: Floats, memory: int) -> Floats:
    """The two-sided autocovariance, under a Parzen taper, which keeps variances positive."""
    full = signal.fftconvolve(series, series[::-1]) / series.size
    taper = np.r_[1, np.sqrt(lag_weights("parzen", memory, memory - 1))]
    half = full[series.size - 1 :][:memory] * taper
    return np.asarray(np.r_[half[:0:-1], half])


def _covariances(weights: Floats, noise: Floats) -> Floats:
    """The covariances of the filtered sum with itself at 0, 1, 2, ... cells apart."""
    both = signal.fftconvolve(signal.fftconvolve(weights, weights[::-1]), noise)
    return np.asarray(both[both.size // 2 :])
