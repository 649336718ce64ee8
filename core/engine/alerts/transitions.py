"""Kernels that find the moments at which alerts fire and resolve."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel

# Why an episode starts or ends. Stress can fall through its threshold with a bar, or decay through
# it between events, and the episode is then resolved as of that time. So is one that has lapsed,
# because its market's bars have stopped.
FIRED, RESOLVED, DECAYED, FELL, LAPSED = range(5)
NO_SOURCE = -1
_AT_RISK = 0.5  # the chance of closing as a jump at which a session can spread contagion


class Signals(NamedTuple):
    """What the rules read, as [moment, market]. Stress has a last column for the whole system."""

    before: Floats  # stress just before the moment
    stress: Floats
    lasting: Floats  # the part of it that outlives the next close
    shares: Floats  # [moment, target, source]
    breaches: Ints
    reporting: Bools  # a market that has gone silent starts no episode
    has_lapsed: Bools  # and its open ones end
    # That its open session closes as a jump, or NaN. A first row is for before the first moment.
    session_chance: Floats


class Transition(NamedTuple):
    """The start or end of an episode. The market after the last stands for the whole system."""

    moment: int
    market: int
    cause: int
    source: int  # NO_SOURCE unless it is a contagion


class StressLimits(NamedTuple):
    """The thresholds of stress have a last entry for the whole system."""

    fire: Floats
    resolve: Floats
    may_name: Bools  # [target, source]
    fire_share: float
    resolve_share: float


@kernel
def stress_transitions(
    limits: StressLimits, stressed: Bools, source: Ints, signals: Signals
) -> list[Transition]:
    """Of clusters and of contagion, which depend on each other. Updates `stressed` and `source`.

    A contagion outlasts its source's open session, or it would come and go with every swing.
    """
    found = [Transition(0, 0, 0, 0)][:0]  # the slice tells numba the type
    markets = source.size
    for g in range(signals.stress.shape[0]):
        for cause in (DECAYED, LAPSED, FELL):
            stress = signals.stress if cause == FELL else signals.before
            chance = signals.session_chance[g + (cause == FELL)]
            for m in range(markets + 1):
                if (
                    signals.has_lapsed[g, m]
                    if cause == LAPSED
                    else stress[g, m] < limits.resolve[m]
                ):
                    if stressed[m]:
                        stressed[m] = False
                        found.append(Transition(g, m, cause, NO_SOURCE))
                    has_source = m < markets and source[m] != NO_SOURCE
                    if has_source and (cause == LAPSED or np.isnan(chance[source[m]])):
                        found.append(Transition(g, m, cause, source[m]))
                        source[m] = NO_SOURCE
        is_high = (signals.stress[g] > limits.fire) & signals.reporting[g]
        for m in range(markets + 1):
            # One jump abroad can put a calm market's next bar at risk. That is no cluster yet.
            lasts = signals.lasting[g, m] >= limits.resolve[m]
            if is_high[m] and lasts and not stressed[m]:
                stressed[m] = True
                found.append(Transition(g, m, FIRED, NO_SOURCE))
        for m in range(markets):
            shares, chance = signals.shares[g, m], signals.session_chance[g + 1]
            can_end = source[m] != NO_SOURCE and np.isnan(chance[source[m]])
            if can_end and shares[source[m]] < limits.resolve_share:
                found.append(Transition(g, m, RESOLVED, source[m]))
                source[m] = NO_SOURCE
            if is_high[m] and source[m] == NO_SOURCE:
                leader = int(np.argmax(shares))
                in_cluster = stressed[m] or stressed[leader] or chance[leader] > _AT_RISK
                if in_cluster and limits.may_name[m, leader] and shares[leader] > limits.fire_share:
                    source[m] = leader
                    found.append(Transition(g, m, FIRED, leader))
    return found


@kernel
def threshold_transitions(
    fire: Floats, resolve: Floats, is_firing: Bools, values: Floats, has_lapsed: Bools
) -> list[Transition]:
    """Of a rule with hysteresis on `values`, as [moment, market]. Updates `is_firing`."""
    found = [Transition(0, 0, 0, 0)][:0]
    for g in range(values.shape[0]):
        for m in range(values.shape[1]):
            if has_lapsed[g, m]:
                if is_firing[m]:
                    is_firing[m] = False
                    found.append(Transition(g, m, LAPSED, NO_SOURCE))
            elif is_firing[m] and values[g, m] < resolve[m]:
                is_firing[m] = False
                found.append(Transition(g, m, RESOLVED, NO_SOURCE))
            elif not is_firing[m] and values[g, m] > fire[m]:
                is_firing[m] = True
                found.append(Transition(g, m, FIRED, NO_SOURCE))
    return found
