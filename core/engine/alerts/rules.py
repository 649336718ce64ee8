"""When alerts fire and resolve."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.model import Model

STRESS, CONTAGION, BREACHES, BURST = range(4)
# Stress can fall through its threshold with a bar, or decay through it between events, and is then
# resolved as of that time.
FIRED, RESOLVED, DECAYED, FELL = range(4)
NO_SOURCE = -1


class AlertRules(NamedTuple):
    """Stress arrays have a last entry for all markets together."""

    fire_stress: Floats
    resolve_stress: Floats
    fire_breaches: Floats
    resolve_breaches: Floats
    may_name: Bools  # [target, source]
    fire_share: float
    resolve_share: float


class AlertState(NamedTuple):
    stressed: Bools
    source: Ints  # of each market's Contagion alert
    breached: Bools
    bursting: Bools  # moved by the tick stage


class Signals(NamedTuple):
    """What the rules read at each moment."""

    before: Floats  # stress just before it
    stress: Floats
    lasting: Floats  # the part of it that outlives the next close
    shares: Floats  # [moment, target, source]
    breaches: Ints
    reporting: Bools  # a market that has gone silent starts no episode


class Transition(NamedTuple):
    moment: int
    rule: int
    market: int
    source: int
    cause: int


def alert_rules(model: Model) -> AlertRules:
    stress = [market.stress for market in model.markets] + [model.system_stress]
    breaches = [market.breaches for market in model.markets]
    may_name, index = (
        np.zeros((len(breaches),) * 2, bool),
        {n: m for m, n in enumerate(model.names)},
    )
    for m, market in enumerate(model.markets):
        may_name[m, [index[name] for name in market.sources if name in index]] = True
    return AlertRules(
        fire_stress=np.array([h.fire for h in stress]),
        resolve_stress=np.array([h.resolve for h in stress]),
        fire_breaches=np.array([h.fire if h else np.inf for h in breaches]),
        resolve_breaches=np.array([h.resolve if h else np.inf for h in breaches]),
        may_name=may_name,
        fire_share=model.method.alerts.contagion_fire_share,
        resolve_share=model.method.alerts.contagion_resolve_share,
    )


def initial_alerts(markets: int) -> AlertState:
    return AlertState(
        np.zeros(markets + 1, bool),
        np.full(markets, NO_SOURCE),
        np.zeros(markets, bool),
        np.zeros(markets, bool),
    )


@kernel
def update_alerts(rules: AlertRules, state: AlertState, signals: Signals) -> list[Transition]:
    changes = [Transition(0, 0, 0, 0, 0)][:0]  # the slice tells numba the type
    markets = state.source.size
    for g in range(signals.stress.shape[0]):
        for stress, cause in ((signals.before, DECAYED), (signals.stress, FELL)):
            for m in range(markets + 1):
                if stress[g, m] < rules.resolve_stress[m]:
                    if state.stressed[m]:
                        state.stressed[m] = False
                        changes.append(Transition(g, STRESS, m, NO_SOURCE, cause))
                    if m < markets and state.source[m] != NO_SOURCE:
                        changes.append(Transition(g, CONTAGION, m, state.source[m], cause))
                        state.source[m] = NO_SOURCE
        is_high = (signals.stress[g] > rules.fire_stress) & signals.reporting[g]
        for m in range(markets + 1):
            # One jump abroad can put a calm market's next bar at risk. That is no cluster yet.
            lasts = signals.lasting[g, m] >= rules.resolve_stress[m]
            if is_high[m] and lasts and not state.stressed[m]:
                state.stressed[m] = True
                changes.append(Transition(g, STRESS, m, NO_SOURCE, FIRED))
        for m in range(markets):
            shares = signals.shares[g, m]
            if state.source[m] != NO_SOURCE and shares[state.source[m]] < rules.resolve_share:
                changes.append(Transition(g, CONTAGION, m, state.source[m], RESOLVED))
                state.source[m] = NO_SOURCE
            if is_high[m] and state.source[m] == NO_SOURCE:
                leader = int(np.argmax(shares))
                in_cluster = state.stressed[m] or state.stressed[leader]
                if in_cluster and rules.may_name[m, leader] and shares[leader] > rules.fire_share:
                    state.source[m] = leader
                    changes.append(Transition(g, CONTAGION, m, leader, FIRED))

            if state.breached[m] and signals.breaches[g, m] < rules.resolve_breaches[m]:
                state.breached[m] = False
                changes.append(Transition(g, BREACHES, m, NO_SOURCE, RESOLVED))
            elif not state.breached[m] and signals.breaches[g, m] > rules.fire_breaches[m]:
                state.breached[m] = True
                changes.append(Transition(g, BREACHES, m, NO_SOURCE, FIRED))
    return changes
