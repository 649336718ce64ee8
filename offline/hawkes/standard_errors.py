"""Standard errors of a Hawkes fit, from the Fisher information.

The information is the sum over events of link curvature * gradient gradient', where the gradient
is that of the intensity (or of the bar's hazard). Unlike the Hessian it stays positive
semi-definite when an estimate lies on the boundary at zero, as many branching weights do.

Targets are tied only by the few parameters they share, so each target's own block is inverted by
itself and the shared ones enter through a Schur complement.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from core.arrays import Bools, Floats, Ints
from core.stats.hawkes import HawkesModel, knot_shares
from offline.hawkes.likelihood import design_of
from offline.hawkes.search.profile import GIVEN, MARK_POWER_RANGE
from offline.hawkes.search.selection import Fitted
from offline.hawkes.targets import LOG_DECAY, LOG_SPILLOVER_DECAY, SPILLOVER


@dataclass(frozen=True)
class StandardErrors:
    """Shaped like the model's parameters. NaN where one was given or the data cannot tell."""

    baseline: Floats
    baseline_at_knots: Floats
    branching: Floats
    component_branching: Floats
    decay: Floats
    spillover: Floats
    spillover_decay: Floats
    mark_power: float


class Gradients(NamedTuple):
    """One target's gradients, as [parameter, event].

    Its own parameters are weights, then shapes.
    """

    informed: Bools  # the weights that have a parameter here
    is_positive: Bools  # of those
    own_slots: Ints
    own: Floats
    shared: Floats


class _Block(NamedTuple):
    """One target's share of the information."""

    informed: Bools
    own_slots: Ints
    own_inverse: Floats
    response: Floats  # how the own parameters move with the shared ones
    shared: Floats  # what is left for the shared ones once the own are estimated


def event_gradients(fitted: Fitted) -> Iterator[Gradients]:
    """The gradient at each event, scaled so that their products sum to the information."""
    slots, shared_slots, free_power = _free_parameters(fitted)
    for i, entries in enumerate(fitted.estimate.slots):
        own_slots = np.setdiff1d(np.intersect1d(slots, entries), shared_slots)
        design, weights = design_of(fitted.model, fitted.sample, i)
        root = np.sqrt(design.target.link_slopes(weights @ design.terms.at_events)[1])
        informed = (design.terms.at_events * root).max(axis=1, initial=0) > 1e-100
        own, shared = (
            ((some[:, None] == entries.ravel()) * design.by_shape(weights)) @ design.slopes[0]
            for some in (own_slots, shared_slots)
        )
        by_power = [design.by_mark_power(weights).at_events] if free_power else []
        yield Gradients(
            informed,
            weights[informed] > 0,
            own_slots,
            np.vstack([design.terms.at_events[informed], own]) * root,
            np.vstack([shared, *by_power]) * root,
        )


def standard_errors(fitted: Fitted) -> StandardErrors:
    estimate, model = fitted.estimate, fitted.model
    types, _, components = model.decay.shape
    _, shared_slots, free_power = _free_parameters(fitted)
    blocks = list(_blocks(fitted))
    shared = _inverse(np.sum([block.shared for block in blocks], axis=0))
    by_slot = np.full(estimate.slots.max() + 2, np.nan)  # the last entry serves GIVEN
    by_slot[shared_slots] = np.diag(shared)[: shared_slots.size]

    knots = model.baseline_at_knots.shape[1]
    size = knots + types * components
    variances, sums = np.empty((types, size + 1 + types)), _sums(model)
    for i, block in enumerate(blocks):
        covariance = block.own_inverse + block.response @ shared @ block.response.T
        count, picks = int(block.informed.sum()), sums[:, block.informed]
        by_slot[block.own_slots] = np.diag(covariance)[count:]
        variance = (picks @ covariance[:count, :count] * picks).sum(axis=1)
        variances[i] = np.where(picks.any(axis=1), variance, np.nan)

    errors = np.sqrt(variances)
    shape = np.full((*model.decay.shape, 3), np.nan)
    shape[..., : estimate.slots.shape[3]] = np.sqrt(by_slot[estimate.slots])
    return StandardErrors(
        baseline=errors[:, size],
        baseline_at_knots=errors[:, :knots],
        branching=errors[:, size + 1 :],
        component_branching=errors[:, knots:size].reshape(model.decay.shape),
        decay=model.decay * shape[..., LOG_DECAY],
        spillover=shape[..., SPILLOVER],
        spillover_decay=model.spillover_decay * shape[..., LOG_SPILLOVER_DECAY],
        mark_power=float(np.sqrt(shared[-1, -1])) if free_power else np.nan,
    )


def _sums(model: HawkesModel) -> Floats:
    """Each row picks weights: each knot, each kernel, the mean baseline, then each source's."""
    types, _, components = model.decay.shape
    mean = np.ones((1, 1)) if model.knots is None else knot_shares(model.knots)[None]
    each = np.eye(mean.size + types * components)
    return np.vstack([each, linalg.block_diag(mean, np.repeat(np.eye(types), components, axis=1))])


def power_is_inside(model: HawkesModel) -> bool:
    return min(abs(model.mark_power - edge) for edge in MARK_POWER_RANGE) > 1e-6


def _free_parameters(fitted: Fitted) -> tuple[Ints, Ints, bool]:
    """The slots that the data determine, those of them that targets share, and if the power is."""
    estimate, model = fitted.estimate, fitted.model
    known = (model.component_branching > 0)[..., None] & ~estimate.on_bound
    if model.knots is not None:
        known[..., LOG_SPILLOVER_DECAY] &= model.spillover > 0
    slots = np.setdiff1d(estimate.slots[known], [GIVEN])
    shared = slots[np.isin(slots, estimate.slots[0]) & np.isin(slots, estimate.slots[1:])]
    free_power = estimate.has_free_power and power_is_inside(model) and bool(model.branching.any())
    return slots, shared, free_power


def _blocks(fitted: Fitted) -> Iterator[_Block]:
    known = fitted.estimate.information
    if known is not None and len(known) > 1 and _free_parameters(fitted)[1].size:
        for own in known:
            informed = np.diag(own)[:-1] > 0
            rows = np.flatnonzero(informed)
            yield _block(informed, rows[:0], own[np.ix_([*rows, -1], [*rows, -1])], rows.size)
        return
    for informed, _, own_slots, own, shared in event_gradients(fitted):
        both = np.vstack([own, shared])
        yield _block(informed, own_slots, both @ both.T, len(own))


def _block(informed: Bools, own_slots: Ints, information: Floats, own: int) -> _Block:
    """The first `own` parameters of the information are the target's alone."""
    inverse, cross = _inverse(information[:own, :own]), information[:own, own:]
    response = inverse @ cross
    # A target that cannot tell its own parameters apart says nothing of the shared ones.
    left = np.nan_to_num(information[own:, own:] - cross.T @ response)
    return _Block(informed, own_slots, inverse, response, left)


def _inverse(information: Floats) -> Floats:
    """The inverse, or NaN throughout if some combination of the parameters is undetermined."""
    if information.size == 0:
        return information
    diagonal = np.diag(information)
    if diagonal.min() > 0:
        scale = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
        if np.linalg.eigvalsh(information / scale)[0] > 1e-10:
            return np.asarray(np.linalg.inv(information / scale) / scale, float)
    return np.full(information.shape, np.nan)
