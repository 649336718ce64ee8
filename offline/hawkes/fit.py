"""Maximum-likelihood estimation of the Hawkes model."""

from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError
from core.hawkes import HawkesModel, equal_bins
from offline.hawkes.information import StandardErrors, standard_errors
from offline.hawkes.likelihood import BarTarget, Sample, Source, design
from offline.hawkes.result import HawkesFit
from offline.hawkes.sample import Bars, build_sample
from offline.hawkes.search import MARK_POWER_RANGE, Estimate, Sharing, search

Decay = Sharing | float | Sequence[float]
MarkPower = float | Literal["estimate"]

_MARKS_KEPT = 1000


def fit_hawkes(
    times: Sequence[ArrayLike],
    end: float,
    marks: Sequence[ArrayLike] | None = None,
    decay: Decay = "shared",
    *,
    start: float | None = None,
    components: int | None = None,
    mark_power: MarkPower = 1.0,
    bars: Bars | None = None,
    names: Sequence[str] | None = None,
) -> HawkesFit:
    """Fit a multivariate marked Hawkes process with exponential components.

    Args:
        times: One array of event times for each type, in any order and any one unit.
            Events that share a time all count, and do not excite each other.
        end: When observation ended.
        marks: One array of positive sizes for each type, in the order of its times.
        decay: Estimate one for all ("shared"), for each "target" or for each "pair"; or hold it
            at a number, or at one number for each component.
        start: When observation began; 0 if not given.
        components: How many exponentials make up each kernel; 1 if not given.
        mark_power: An event excites in proportion to mark ** mark_power. May be "estimate".
        bars: For jumps found in bars, the length of a bar, or for each type the edges of its bars
            (None for a type with exact times). The fit is then of
            P(jump in a bar) = 1 - exp(-integral of the intensity), and a jump excites from the
            end of its bar.
        names: What to call the types in the summary.

    Raises:
        ValueError: With the cause, if the input cannot be fitted.

    >>> from offline import HawkesModel, simulate_hawkes
    >>> times, _ = simulate_hawkes(HawkesModel([0.5], [[0.6]], decay=2.0), end=20_000, seed=1)
    >>> fit_hawkes(times, end=20_000).model.branching.round(1)
    array([[0.6]])
    """
    sample = build_sample(times, (start, end), marks, bars)
    return fit_sample(sample, decay, components, mark_power, names)


def fit_sample(
    sample: Sample,
    decay: Decay,
    components: int | None,
    mark_power: MarkPower,
    names: Sequence[str] | None,
) -> HawkesFit:
    types = len(sample.targets)
    labels = tuple(f"type {i}" for i in range(types)) if names is None else tuple(names)
    if len(labels) != types:
        raise InputError(f"there are {types} types but {len(labels)} names")
    power = _checked_power(mark_power, sample)
    estimate = search(sample, *_checked_decay(decay, components), power)

    weights = np.array([w.values for w in estimate.weights])
    model = HawkesModel(
        baseline=weights[:, 0],
        branching=weights[:, 1:].reshape(estimate.decay.shape),
        decay=estimate.decay,
        marks=[_mark_sample(source, estimate.mark_power) for source in sample.sources],
        mark_power=estimate.mark_power,
    )
    power_is_inside = power is None and estimate.mark_power not in MARK_POWER_RANGE
    errors = standard_errors(sample, estimate, power_is_inside)
    warnings = [*_data_warnings(sample, labels), *_fit_warnings(model, estimate, errors, labels)]
    stationary = _is_stationary(sample, model, weights)
    if model.spectral_radius >= 1:
        verdict = "it is stable only in bars, one jump to each" if stationary else "it explodes"
        warnings.append(f"the spectral radius is {model.spectral_radius:.3f}, so {verdict}")
    if power is None and not power_is_inside:
        warnings.append(f"the mark power stopped at its limit of {estimate.mark_power:g}")
    return HawkesFit(
        model=model,
        standard_errors=errors,
        log_likelihood=sum(w.log_likelihood for w in estimate.weights),
        converged=estimate.converged,
        stationary=stationary,
        events=tuple(target.events for target in sample.targets),
        parameters=weights.size + int(estimate.slots.max()) + 1 + (power is None),
        names=labels,
        warnings=tuple(warnings),
    )


def _checked_decay(decay: Decay, components: int | None) -> tuple[Sharing | Floats, int]:
    if components is not None and (not isinstance(components, int | np.integer) or components < 1):
        raise InputError(f"components must be a whole number from 1 up, not {components!r}")
    if isinstance(decay, str):
        if decay not in get_args(Sharing):
            raise InputError(f'decay must be "shared", "target", "pair" or a number, not {decay!r}')
        return decay, components or 1
    given = np.atleast_1d(np.asarray(decay, float))
    if given.ndim != 1 or given.size == 0 or not np.all(np.isfinite(given) & (given > 0)):
        raise InputError(f"a given decay must be one positive number a component, not {decay!r}")
    if components not in (None, given.size):
        raise InputError(f"{components} components need as many decays, not {given.size}")
    return given, given.size


def _checked_power(mark_power: MarkPower, sample: Sample) -> float | None:
    if mark_power == "estimate":
        if all(np.unique(source.marks).size < 2 for source in sample.sources):
            raise InputError("the mark power cannot be estimated without marks that differ")
        return None
    if isinstance(mark_power, str) or not 0 <= mark_power < np.inf:
        raise InputError(f'mark_power must be 0 or more, or "estimate", not {mark_power!r}')
    return float(mark_power)


def _is_stationary(sample: Sample, model: HawkesModel, weights: Floats) -> bool:
    """A bar holds one jump however high its hazard, so only part of its excitation bears fruit."""
    realised = np.ones(len(sample.targets))
    for i, target in enumerate(sample.targets):
        if isinstance(target, BarTarget) and target.events:
            terms = design(sample, i, model.decay[i], model.mark_power).value
            hazard = (terms.total + terms.at_events.sum(axis=0)) @ weights[i]
            realised[i] = target.open_share * target.events / hazard
    return bool(np.abs(np.linalg.eigvals(realised[:, None] * model.mean_offspring)).max() < 1)


def _mark_sample(source: Source, power: float) -> Floats:
    """The observed marks, or a summary of them that keeps the mean impact."""
    marks = source.marks[source.observed]
    if marks.size == 0:
        return np.ones(1)
    if np.all(marks == marks[0]):
        return marks[:1]
    if marks.size <= _MARKS_KEPT:
        return np.sort(marks)
    power = power if power > 0.01 else 1.0
    return np.asarray(equal_bins(marks**power, _MARKS_KEPT) ** (1 / power))


def _data_warnings(sample: Sample, names: Sequence[str]) -> Iterator[str]:
    for name, source, target in zip(names, sample.sources, sample.targets, strict=True):
        if target.events == 0:
            yield f"{name} has no events: its rates are 0, and its effect on others is unknown"
        elif target.events < 10:
            yield f"{name} has only {target.events} events, too few for its estimates to mean much"
        if ties := int(np.sum(np.diff(source.times[source.observed]) == 0)):
            yield f"{ties} events of {name} repeat a time: they count, but do not excite each other"


def _fit_warnings(
    model: HawkesModel, estimate: Estimate, errors: StandardErrors, names: Sequence[str]
) -> Iterator[str]:
    if not estimate.converged:
        yield "the search stopped short of a maximum: do not rely on these estimates"
    if np.any(estimate.on_bound & (model.component_branching > 0)):
        yield "a decay stopped at the fastest or slowest rate that the data can resolve"
    unknown = np.isnan(errors.baseline) & (model.baseline + model.branching.sum(axis=1) > 0)
    if unknown.any():
        yield (
            "the data cannot tell the parameters apart, so there are no standard errors for "
            + ", ".join(np.array(names)[unknown])
        )
