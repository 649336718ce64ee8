"""Fits the ACI(1,1) model, and tests its feedback."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from core.arrays import Bools, Floats, Ints
from core.errors import InputError
from offline.causality.comparisons.aci import (
    PARAMETERS,
    AciModel,
    Filtered,
    flat,
    from_flat,
    run_filter,
)
from offline.causality.streams import Stream, read_streams
from offline.causality_result import Causality, public_fields, shortage
from offline.diagnostics.diagnose import Diagnostics, diagnose, diagnostics_document
from offline.diagnostics.rescaled import Rescaled
from offline.hawkes.co_jumps import index_of

MIN_EVENTS = 20

_STARTS = ((0.1, 0.9), (0.05, 0.98), (0.2, 0.5))  # each type's own shock and persistence
_STEEPEST = 1e4  # slope of a log intensity
_CLOSE_ENOUGH = 0.01  # the likelihood that another Newton step would gain


class _Events(NamedTuple):
    times: Floats
    kind: Ints
    end: float


class _Peak(NamedTuple):
    values: Floats
    log_likelihood: float
    converged: bool


@dataclass(frozen=True)
class AciFit:
    """The result of `fit_aci`. It keeps the events, so that `feedback` can refit without a link."""

    model: AciModel
    standard_errors: dict[str, Floats]  # shaped like the model's three parameters
    log_likelihood: float
    converged: bool
    events: tuple[int, int]
    names: tuple[str, str]
    _events: _Events = field(repr=False, compare=False)

    def feedback(self, source: int | str, target: int | str) -> Causality:
        """The likelihood ratio against no shock and no persistence from the source to the target.

        `effect` is NaN: the model's weights are not numbers of events.
        """
        j, i = index_of(source, self.names), index_of(target, self.names)
        if i == j:
            raise InputError("the source and the target must differ")
        result = Causality(source_events=self.events[j], target_events=self.events[i])
        restricted = _best(self._events, _held(i, j), [flat(self.model)])
        ratio = 2 * (self.log_likelihood - restricted.log_likelihood)
        if not (self.converged and restricted.converged) or ratio < -_CLOSE_ENOUGH:
            return replace(result, shortage="the ACI likelihood has no clear peak")
        ratio = max(ratio, 0.0)
        return replace(result, statistic=ratio, p_value=float(stats.chi2.sf(ratio, 2)))

    def diagnostics(self) -> Diagnostics:
        """Tests of the residuals."""
        times, kind, end = self._events
        filtered, knots = run_filter(flat(self.model), *self._events), np.r_[0, times, end]
        types = []
        for i, intensity in enumerate(filtered.intensity.T):
            so_far, mine = np.r_[0, np.cumsum(intensity * np.diff(knots))], kind == i
            reached = partial(_reached, knots, so_far)
            slopes = (np.empty((0, mine.sum())), filtered.slopes[:, mine])
            types.append(Rescaled(times[mine], so_far[1:-1][mine], so_far[-1], reached, *slopes))
        return diagnose(types, self.names, range(2))

    def summary(self) -> str:
        """The fit as a plain-text table."""
        pairs = [f"{source} -> {target}" for target in self.names for source in self.names]
        labels = [f"constant {name}" for name in self.names]
        labels += [f"{part} {pair}" for part in ("shock", "persistence") for pair in pairs]
        errors = np.concatenate([part.ravel() for part in self.standard_errors.values()])
        width = max(map(len, labels))
        return "\n".join(
            [
                f"ACI(1,1) fit: {'converged' if self.converged else 'DID NOT CONVERGE'}",
                f"Log-likelihood {self.log_likelihood:.2f}, spectral radius "
                f"{self.model.spectral_radius:.3f}",
                "",
                f"{'':{width}}  {'estimate':>11}  {'std. error':>11}",
                *(
                    f"{label:{width}}  {value:>11.4g}  {error:>11.3g}"
                    for label, value, error in zip(labels, flat(self.model), errors, strict=True)
                ),
            ]
        )


def fit_aci(
    times: Sequence[ArrayLike],
    end: float,
    *,
    start: float | None = None,
    names: Sequence[str] = ("type 0", "type 1"),
) -> AciFit:
    """Fit the ACI(1,1) model to two arrays of event times. A type's events at one time are one."""
    if len(times) != 2 or len(set(names)) != 2:
        raise InputError("the ACI model takes exactly two arrays of times, with a name for each")
    streams = read_streams(dict(zip(names, times, strict=True)), {}, (start, end), None)
    return fit_streams(streams, (names[0], names[1]), (0.0, float(end - (start or 0))))


def fit_streams(
    streams: Sequence[Stream], names: tuple[str, str], window: tuple[float, float]
) -> AciFit:
    start, end = window
    times = [t[(t >= start) & (t <= end)] - start for t in (s.target.times for s in streams)]
    counts = (times[0].size, times[1].size)
    if shortage(*counts, MIN_EVENTS):
        raise InputError(f"the ACI model needs {MIN_EVENTS} events of each type, not {counts}")
    order = np.argsort(pooled := np.concatenate(times), kind="stable")
    events = _Events(pooled[order], np.repeat([0, 1], counts)[order], end - start)

    peak = _best(events, [], [_best(events, _held(i, 1 - i), []).values for i in range(2)])
    slopes = run_filter(peak.values, *events).slopes
    variances = np.diag(np.linalg.pinv(slopes @ slopes.T, hermitian=True))
    errors = vars(from_flat(np.sqrt(np.abs(variances))))
    model = from_flat(peak.values)
    return AciFit(model, errors, peak.log_likelihood, peak.converged, counts, names, events)


def aci_document(fit: AciFit, unit: str) -> dict[str, Any]:
    """The fit, its feedback tests and its diagnostics, as the JSON that `fit --aci` prints."""
    document = public_fields(fit) | vars(fit.model) | {"time_unit": unit}
    del document["model"]
    feedback = [
        {"source": source, "target": target} | vars(fit.feedback(source, target))
        for source, target in (fit.names, fit.names[::-1])
    ]
    return document | {"feedback": feedback, "diagnostics": diagnostics_document(fit.diagnostics())}


def _held(target: int, source: int) -> list[int]:
    return [first + 2 * target + source for first in (2, 6)]


def _reached(knots: Floats, so_far: Floats, times: Floats, _: bool) -> Floats:
    return np.asarray(np.interp(times, knots, so_far))


def _best(events: _Events, fixed: list[int], guesses: list[Floats]) -> _Peak:
    """The highest of several climbs that ended on a peak, with the `fixed` parameters at zero."""
    constant = np.log(np.bincount(events.kind) / events.end)
    starts = [flat(AciModel(constant, a * np.eye(2), b * np.eye(2))) for a, b in _STARTS]
    free = ~np.isin(np.arange(PARAMETERS), fixed)
    peaks = [_climb(events, start * free, free) for start in [*guesses, *starts]]
    return max(peaks, key=lambda peak: (peak.converged, peak.log_likelihood))


def _climb(events: _Events, start: Floats, free: Bools) -> _Peak:
    """Search for a peak.

    It avoids parameters at which the filter never forgets its start, where the likelihood is all
    spikes.
    """

    def evaluate(x: Floats) -> tuple[Floats, Filtered | None]:
        values = np.zeros(PARAMETERS)
        values[free] = x
        found = run_filter(values, *events)
        is_sound = np.isfinite(found.log_likelihood) and np.abs(found.slopes).max() < _STEEPEST
        return values, found if is_sound else None

    def loss(x: Floats) -> tuple[float, Floats]:
        found = evaluate(x)[1]
        return (-found.log_likelihood, -found.score[free]) if found else (1e12, np.zeros(x.size))

    def covariance(found: Filtered, ridge: float) -> Floats:
        slopes = found.slopes[free]
        inverse = np.linalg.inv(slopes @ slopes.T + ridge * np.eye(len(slopes)))
        return np.asarray((inverse + inverse.T) / 2)

    if (first := evaluate(start[free])[1]) is None:
        return _Peak(start, -np.inf, False)
    options = {"hess_inv0": covariance(first, 10), "gtol": 1e-4, "maxiter": 300}
    climbed = optimize.minimize(loss, start[free], jac=True, method="BFGS", options=options)
    values, last = evaluate(climbed.x)
    if last is None:
        return _Peak(start, first.log_likelihood, False)
    gain = last.score[free] @ covariance(last, 1e-6) @ last.score[free] / 2
    return _Peak(values, last.log_likelihood, bool(gain < _CLOSE_ENOUGH))
