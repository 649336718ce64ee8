"""Standard errors of a Hawkes fit, from the Fisher information.

The information is the sum over events of link curvature * gradient gradient', where the gradient
is that of the intensity (or of the bar's hazard). Unlike the Hessian it stays positive
semi-definite when an estimate lies on the boundary at zero, as many branching weights do.

Targets are tied only by the few parameters they share, so each target's own block is inverted by
itself and the shared ones enter through a Schur complement.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from offline.hawkes.likelihood import Sample, design, terms_by_mark_power
from offline.hawkes.search import Estimate


@dataclass(frozen=True)
class StandardErrors:
    """Shaped like the model's parameters. NaN where one was given or the data cannot tell."""

    baseline: Floats
    branching: Floats
    component_branching: Floats
    decay: Floats
    mark_power: float


class _Block(NamedTuple):
    """One target's share of the information. Its own parameters are weights, then decays."""

    informed: Bools  # the weights that have a parameter here
    own_slots: Ints
    own_inverse: Floats
    response: Floats  # how the own parameters move with the shared ones
    shared: Floats  # what is left for the shared ones once the own are estimated


def standard_errors(sample: Sample, estimate: Estimate, free_power: bool) -> StandardErrors:
    types, _, components = shape = estimate.decay.shape
    active = np.array([w.values[1:] for w in estimate.weights]).reshape(shape) > 0
    slots = np.unique(estimate.slots[active & ~estimate.on_bound & (estimate.slots >= 0)])
    is_shared = types > 1 and np.array_equal(estimate.slots[0], estimate.slots[1])
    shared_slots = slots if is_shared else slots[:0]
    free_power = free_power and bool(active.any())

    blocks = [_block(sample, estimate, i, slots, is_shared, free_power) for i in range(types)]
    shared = _inverse(np.sum([block.shared for block in blocks], axis=0))
    log_decay = np.full(estimate.slots.max() + 2, np.nan)  # the last entry serves slot -1
    log_decay[shared_slots] = np.diag(shared)[: shared_slots.size]
    weights, summed = np.full((types, 1 + types * components), np.nan), np.empty((types, types))
    for i, block in enumerate(blocks):
        covariance = block.own_inverse + block.response @ shared @ block.response.T
        count = int(block.informed.sum())
        log_decay[block.own_slots] = np.diag(covariance)[count:]
        weights[i, block.informed] = np.diag(covariance)[:count]
        source_of = (np.flatnonzero(block.informed) - 1) // components
        for j in range(types):
            part = np.flatnonzero(source_of == j)
            summed[i, j] = covariance[np.ix_(part, part)].sum() if part.size else np.nan
    return StandardErrors(
        baseline=np.sqrt(weights[:, 0]),
        branching=np.sqrt(summed),
        component_branching=np.sqrt(weights[:, 1:]).reshape(shape),
        decay=estimate.decay * np.sqrt(log_decay[estimate.slots]),
        mark_power=float(np.sqrt(shared[-1, -1])) if free_power else np.nan,
    )


def _block(
    sample: Sample, estimate: Estimate, i: int, slots: Ints, is_shared: bool, free_power: bool
) -> _Block:
    weights, decay = estimate.weights[i].values, estimate.decay[i]
    terms, by_decay = design(sample, i, decay, estimate.mark_power)
    root = np.sqrt(sample.targets[i].link_slopes(terms.at_events @ weights)[1])[:, None]
    informed = (terms.at_events * root).max(axis=0, initial=0) > 1e-100

    entries = estimate.slots[i].ravel()
    mine = slots if is_shared else np.intersect1d(slots, entries)
    by_slot = (by_decay.at_events * weights)[:, 1:] @ (entries[:, None] == mine)
    own, shared = [terms.at_events[:, informed]], [by_slot[:, :0]]
    (shared if is_shared else own).append(by_slot)
    if free_power:
        by_power = terms_by_mark_power(sample, i, decay, estimate.mark_power)
        shared.append((by_power.at_events @ weights)[:, None])

    own_rows, shared_rows = np.hstack(own) * root, np.hstack(shared) * root
    inverse = _inverse(own_rows.T @ own_rows)
    cross = own_rows.T @ shared_rows
    response = inverse @ cross
    # A target that cannot tell its own parameters apart says nothing of the shared ones.
    left = np.nan_to_num(shared_rows.T @ shared_rows - cross.T @ response)
    return _Block(informed, mine[:0] if is_shared else mine, inverse, response, left)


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
