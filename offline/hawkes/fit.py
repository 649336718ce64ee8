"""Maximum-likelihood estimation of the Hawkes model."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError
from core.stats.co_jumps import Groups, group_name
from core.stats.hawkes import HawkesModel, equal_bins
from offline.hawkes.co_jumps import CoJumps, choose_groups, with_co_jumps
from offline.hawkes.likelihood import Sample, Source, design_of
from offline.hawkes.result import Candidate, HawkesFit
from offline.hawkes.sample import Bars, build_sample, in_sessions
from offline.hawkes.search.outer import Estimate, Spillover
from offline.hawkes.search.selection import (
    Components,
    Decay,
    Fitted,
    Form,
    MarkPower,
    candidates,
    resumed,
    settled,
)
from offline.hawkes.standard_errors import StandardErrors, power_is_inside, standard_errors
from offline.hawkes.targets import (
    LOG_DECAY,
    LOG_SPILLOVER_DECAY,
    SPILLOVER,
    BarTarget,
    SessionTarget,
    Target,
)

_MARKS_KEPT = 1000
_SPENT = 4.0  # a decay, per bar


def fit_hawkes(
    times: Sequence[ArrayLike],
    end: float,
    marks: Sequence[ArrayLike] | None = None,
    decay: Decay = "shared",
    *,
    start: float | None = None,
    components: Components = None,
    mark_power: MarkPower = 1.0,
    bars: Bars | None = None,
    knots: ArrayLike | None = None,
    opens: ArrayLike | None = None,
    spillover: Spillover | Literal["bic"] = "plain",
    co_jumps: CoJumps = (),
    names: Sequence[str] | None = None,
    threads: int = 1,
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
        components: How many exponentials make up each kernel, or "bic"; 1 if not given.
        mark_power: An event excites in proportion to mark ** mark_power. May be "estimate",
            or "aic" for the best of 0, 1 and an estimate.
        bars: For jumps found in bars, the length of a bar, or for each type the edges of its bars
            (None for a type with exact times). The fit is then of
            P(jump in a bar) = 1 - exp(-integral of the intensity), and a jump excites from the
            end of its bar.
        knots: For Bowsher's model of trading sessions, the times since the open between which the
            baseline is linear, from 0 to the length of a session. Times must be in trading time.
        opens: When each session opens, if they are not all as long as the last knot.
        spillover: What a night leaves of the excitation: "none"; all of it, as in a "plain" Hawkes
            process; an estimated share of each type's slowest effect on its "own" events, or of
            "all" effects; or the best of these by "bic".
        co_jumps: Groups of types, by position or name, whose events at one time count as a further
            type instead; or "auto" for the groups that the data supports.
        names: What to call the types in the summary.
        threads: How many types to work on at once, which pays for many events. The fit is the same.

    Raises:
        ValueError: With the cause, if the input cannot be fitted.

    >>> from offline import HawkesModel, simulate_hawkes
    >>> times, _ = simulate_hawkes(HawkesModel([0.5], [[0.6]], decay=2.0), end=20_000, seed=1)
    >>> fit_hawkes(times, end=20_000).model.branching.round(1)
    array([[0.6]])
    """
    if not isinstance(threads, Integral) or threads < 1:
        raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}")
    sample = build_sample(times, (start, end), marks, bars)
    labels = _labels(names, len(sample.targets))
    groups = choose_groups(sample, co_jumps, labels)
    sample = with_co_jumps(sample, groups)
    if knots is not None or opens is not None:
        sample = in_sessions(sample, knots, opens, start or 0)
    form = Form(decay, components, mark_power, spillover)
    return fit_sample(sample, form, labels, groups, threads=threads)


def fit_sample(
    sample: Sample,
    form: Form,
    names: Sequence[str] | None,
    groups: Groups = (),
    start: HawkesModel | None = None,
    threads: int = 1,
) -> HawkesFit:
    """`names` are the markets', and the sample has a further type for each group.

    The search sets out from `start`, an earlier model, if that has this form and leads to a peak.
    """
    labels = _labels(names, len(sample.targets) - len(groups))
    labels += tuple(group_name([labels[m] for m in group]) for group in groups)
    warm = start and resumed(sample, form, start)
    estimate, compared = (warm, [warm]) if warm else candidates(sample, form, threads)
    model = _model(sample, estimate, {member for group in groups for member in group})
    realised = model.thinned(realised_shares(sample, model))
    fitted = Fitted(sample, settled(form, estimate), estimate, model, realised)

    errors = standard_errors(fitted)
    warnings = [*_data_warnings(sample, labels), *_fit_warnings(fitted, errors, labels)]
    stationary = realised.spectral_radius < 1
    if model.spectral_radius >= 1:
        verdict = "it is stable only in bars, one jump to each" if stationary else "it explodes"
        warnings.append(
            f"the spectral radius in continuous time is {model.spectral_radius:.3f}, so {verdict}"
        )
    if estimate.has_free_power and not power_is_inside(model):
        warnings.append(f"the mark power stopped at its limit of {estimate.mark_power:g}")
    return HawkesFit(
        model=model,
        standard_errors=errors,
        log_likelihood=estimate.log_likelihood,
        converged=estimate.converged,
        stationary=stationary,
        events=tuple(target.events for target in sample.targets),
        parameters=estimate.parameters,
        compared=tuple(
            Candidate(
                components=e.shape.shape[2],
                spillover=e.spillover,
                mark_power=e.mark_power,
                log_likelihood=e.log_likelihood,
                aic=e.aic,
                bic=e.bic,
                converged=e.converged,
                chosen=e is estimate,
            )
            for e in compared
        ),
        names=labels,
        co_jumps=groups,
        warnings=tuple(warnings),
        _fitted=fitted,
    )


def _labels(names: Sequence[str] | None, types: int) -> tuple[str, ...]:
    labels = tuple(f"type {i}" for i in range(types)) if names is None else tuple(names)
    if len(labels) != types:
        raise InputError(f"there are {types} types but {len(labels)} names")
    return labels


def _model(sample: Sample, estimate: Estimate, grouped: set[int]) -> HawkesModel:
    shape, first = estimate.shape, sample.targets[0]
    kernels, by_session = shape[0, ..., 0].size, isinstance(first, SessionTarget)
    parts = [weights.values[:-kernels] for weights in estimate.weights]
    return HawkesModel(
        baseline=parts if by_session else np.ravel(parts),
        volatility_share=[target.volatility_share for target in sample.targets],
        branching=estimate.branching,
        decay=np.exp(shape[..., LOG_DECAY]),
        marks=[
            _mark_sample(source, estimate.mark_power, target if i in grouped else None)
            for i, (source, target) in enumerate(zip(sample.sources, sample.targets, strict=True))
        ],
        mark_power=estimate.mark_power,
        knots=first.knots if isinstance(first, SessionTarget) else None,
        spillover=shape[..., SPILLOVER] if by_session else None,
        spillover_decay=np.exp(shape[..., LOG_SPILLOVER_DECAY]) if by_session else None,
    )


def realised_shares(sample: Sample, model: HawkesModel) -> Floats:
    """Each type's jumps for a unit of integrated intensity.

    It is below 1 for bars, as a bar shows at most one jump.
    """
    realised = np.ones(len(sample.targets))
    for i, target in enumerate(sample.targets):
        if isinstance(target, BarTarget) and target.events:
            design, weights = design_of(model, sample, i)
            hazard = (design.terms.total + design.terms.at_events.sum(axis=1)) @ weights
            realised[i] = target.open_share * target.events / hazard
    return realised


def _mark_sample(source: Source, power: float, fitted: Target | None) -> Floats:
    """The observed marks, or a summary of them that keeps the mean impact.

    While its partners were not observed, a market's co-jumps looked like its own, and they are
    larger. So for a member of a group only the events in `fitted` count.
    """
    marks = source.marks[
        source.observed if fitted is None else source.observed & np.isin(source.times, fitted.times)
    ]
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


def _fit_warnings(fitted: Fitted, errors: StandardErrors, names: Sequence[str]) -> Iterator[str]:
    model, estimate = fitted.model, fitted.estimate
    if not estimate.converged:
        yield "the search stopped short of a maximum: do not rely on these estimates"
    # All decays that are spent within the next bar say the same, so that bound is no fault.
    spans = np.array([t.span if isinstance(t, BarTarget) else 0 for t in fitted.sample.targets])
    matters = (model.component_branching > 0) & (model.decay * spans[:, None, None] < _SPENT)
    if np.any(estimate.on_bound[..., LOG_DECAY] & matters):
        yield "a decay stopped at the fastest or slowest rate that the data can resolve"
    unknown = np.isnan(errors.baseline) & (model.baseline + model.branching.sum(axis=1) > 0)
    if unknown.any():
        yield (
            "the data cannot tell the parameters apart, so there are no standard errors for "
            + ", ".join(np.array(names)[unknown])
        )
