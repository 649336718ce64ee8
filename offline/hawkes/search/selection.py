"""Checks what a caller asks to have fitted, and chooses by BIC or AIC whatever is left open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, get_args

import numpy as np

from core.arrays import Floats
from core.errors import InputError
from core.stats.hawkes import HawkesModel
from offline.hawkes.likelihood import Sample
from offline.hawkes.search.outer import MAX_COMPONENTS, Estimate, Search, Sharing, Spillover

Decay = Sharing | float | Sequence[float]
Components = int | Literal["bic"] | None
MarkPower = float | Literal["estimate", "aic"]


@dataclass(frozen=True)
class Form:
    """The arguments of `fit_hawkes` that pick a member of the family."""

    decay: Decay = "shared"
    components: Components = None
    mark_power: MarkPower = 1.0
    spillover: Spillover | Literal["bic"] = "plain"


@dataclass(frozen=True)
class Fitted:
    """What tests and diagnostics need of a fit. Its form has no choice left open."""

    sample: Sample
    form: Form
    estimate: Estimate
    model: HawkesModel
    realised: HawkesModel  # in continuous time, with as many events as the bars have


def candidates(sample: Sample, form: Form, threads: int = 1) -> tuple[Estimate, list[Estimate]]:
    """Returns the chosen estimate, and all the estimates that were compared."""
    if form.mark_power != "aic":
        return _by_bic(sample, form, threads)
    # Kunitomo et al.'s three models: no impact of size, impact in proportion, and a power.
    powers: list[MarkPower] = [0.0, 1.0, "estimate"] if _marks_differ(sample) else [1.0]
    compared = [_by_bic(sample, replace(form, mark_power=power), threads)[0] for power in powers]
    return min(compared, key=lambda estimate: (not estimate.converged, estimate.aic)), compared


def resumed(sample: Sample, form: Form, start: HawkesModel) -> Estimate | None:
    """Refit from `start`, keeping the form that BIC chose for it.

    None if the form differs, or no peak is found.
    """
    types, _, components = start.decay.shape
    if (
        types != len(sample.targets)
        or not isinstance(form.decay, str)
        or form.mark_power == "aic"
        or (form.components or 1) not in ("bic", components)
    ):
        return None
    spillover = _spillover_of(start) if form.spillover == "bic" else form.spillover
    estimate = search_for(sample, form).resume(start, spillover)
    # The decay of a component without weight has no slope, and would never be moved again.
    is_alive = estimate.branching.any(axis=(0, 1)).all()
    return estimate if estimate.converged and is_alive else None


def _spillover_of(model: HawkesModel) -> Spillover:
    if np.all(model.spillover == 1):
        return "plain"
    spills = model.spillover > 0
    is_own = spills.sum() == np.trace(spills.any(axis=2))
    return "none" if not spills.any() else "own" if is_own else "all"


def settled(form: Form, estimate: Estimate) -> Form:
    power: MarkPower = "estimate" if estimate.has_free_power else estimate.mark_power
    return Form(form.decay, estimate.shape.shape[2], power, estimate.spillover)


def search_for(sample: Sample, form: Form, threads: int = 1) -> Search:
    decay = _checked_decay(form.decay, form.components)[0]
    return Search(sample, decay, _checked_power(form.mark_power, sample), threads)


def _by_bic(sample: Sample, form: Form, threads: int) -> tuple[Estimate, list[Estimate]]:
    count = _checked_decay(form.decay, form.components)[1]
    if form.spillover not in (*get_args(Spillover), "bic"):
        raise InputError(f"spillover must be none, plain, own, all or bic, not {form.spillover!r}")
    if form.spillover != "plain" and sample.targets[0].shape_size == 1:
        raise InputError("spillover needs knots, which give the length of a session")
    search = search_for(sample, form, threads)

    compared: list[Estimate] = []
    for estimate in islice(search.grow("plain" if form.spillover == "plain" else "none"), count):
        compared.append(estimate)
        if count is None and _best(compared) is not estimate:
            break
    chosen = _best(compared) if count is None else compared[-1]
    if count is not None:
        compared = [chosen]
    if form.spillover in ("none", "plain"):
        return chosen, compared

    forms = [chosen, search.with_spillover(chosen, "own")]
    if form.spillover != "own":
        forms.insert(1, search.with_spillover(chosen, "plain"))
        forms.append(search.with_spillover(max(forms, key=lambda e: e.log_likelihood), "all"))
    return _best(forms) if form.spillover == "bic" else forms[-1], compared + forms[1:]


def _best(estimates: list[Estimate]) -> Estimate:
    return min(estimates, key=lambda estimate: (not estimate.converged, estimate.bic))


def _checked_decay(decay: Decay, components: Components) -> tuple[Sharing | Floats, int | None]:
    """The decays or their sharing, and how many estimates to take; None for as many as help."""
    if components not in (None, "bic", *range(1, MAX_COMPONENTS + 1)):
        raise InputError(f'components must be 1 to {MAX_COMPONENTS} or "bic", not {components!r}')
    if isinstance(decay, str):
        if decay not in get_args(Sharing):
            raise InputError(f'decay must be "shared", "target", "pair" or a number, not {decay!r}')
        return decay, None if components == "bic" else int(components or 1)
    given = np.atleast_1d(np.asarray(decay, float))
    if given.ndim != 1 or given.size == 0 or not np.all(np.isfinite(given) & (given > 0)):
        raise InputError(f"a given decay must be one positive number a component, not {decay!r}")
    if components not in (None, given.size):
        raise InputError(f"{components} components need as many decays, not {given.size}")
    return given, 1


def _marks_differ(sample: Sample) -> bool:
    return any(np.unique(source.marks).size > 1 for source in sample.sources)


def _checked_power(mark_power: MarkPower, sample: Sample) -> float | None:
    if mark_power == "estimate":
        if not _marks_differ(sample):
            raise InputError("the mark power cannot be estimated without marks that differ")
        return None
    if isinstance(mark_power, str) or not 0 <= mark_power < np.inf:
        raise InputError(f'mark_power must be 0 or more, "estimate" or "aic", not {mark_power!r}')
    return float(mark_power)
