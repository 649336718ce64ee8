"""The likelihood ratios of a Hawkes fit to files, as a network."""

from collections.abc import Mapping
from itertools import permutations

from core.config.method import CausalityConfig
from core.errors import InputError
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.streams import event_streams
from offline.causality.event_statistics.own_history import has_pattern
from offline.causality.network import Network, network
from offline.causality_result import MIN_EVENTS, unless_short
from offline.hawkes.result import HawkesFit
from offline.history.load import History


def ratio_network(
    fit: HawkesFit,
    data: History | PlainEvents,
    settings: CausalityConfig,
    left_out: Mapping[str, str],
) -> Network:
    """Test each link by its likelihood ratio.

    The model has all types in it, so each link is direct.
    """
    if len(set(fit.names)) < len(fit.names):
        raise InputError("a market has the name of a co-jump type; rename it")
    markets = data.markets if isinstance(data, History) else {}
    names = [n for n, market in markets.items() if n in fit.names and market.data == "events"]
    streams = event_streams(data, names).streams if names[1:] and isinstance(data, History) else {}
    rhythmic = {name for name, s in streams.items() if s.events >= MIN_EVENTS and has_pattern(s)}
    members = [{name} for name in fit.names[: len(fit.names) - len(fit.co_jumps)]]
    members += [{fit.names[m] for m in group} for group in fit.co_jumps]
    suspects = [name for name, some in zip(fit.names, members, strict=True) if some & rhythmic]
    reason = "both follow the time of day or week, which this model lacks; --test qs allows for it"
    return network(
        {name: name for name in fit.names},
        "lr",
        lambda source, target, _: unless_short(
            fit.non_causality(source, target), settings.min_events
        ),
        settings.false_discovery,
        left_out,
        refused=dict.fromkeys(permutations(suspects, 2), reason),
    )
