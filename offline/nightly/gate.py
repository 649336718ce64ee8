"""Decides whether a candidate may be published."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from core.arrays import Ints
from core.engine.engine import Engine
from core.engine.output import Output
from core.errors import FitError, InputError
from core.events import Batch
from core.model import Model
from core.storage.model_store import ModelStore, Published
from core.times import DAY, NEVER, SECOND, duration_ns, duration_text, parse_utc
from offline.calibration.calibrate import join_markets, scored_events
from offline.calibration.markets.scored import ScoredMarket
from offline.nightly.comparison import (
    EARLIER_ROWS,
    Comparison,
    Forecasts,
    compare_jumps,
    jump_forecasts,
)
from offline.nightly.symbol import Refit

_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.2, 365 * DAY
_MODELS_SEARCHED = 120
_ROWS_TO_WARM_UP = 300


class Trial(NamedTuple):
    """A test on unseen data.

    The candidate has seen all the data, so the same fit is made only up to `cut` and compared with
    `rival`.
    """

    cut: int
    rival: Published


def plan_trial(
    store: ModelStore, current: Published | None, window: tuple[int, int]
) -> Trial | None:
    """Choose the cut and the rival.

    The rival is the current model. If that has seen data after the cut, an earlier model with the
    same settings is used.
    """
    if current is None:
        return None
    cut = window[1] - min(round(_HELD_OUT_SHARE * (window[1] - window[0])), _MOST_HELD_OUT)
    oldest = _rival(store, current, cut)
    cut = max(cut, parse_utc(oldest.model.history_end))
    return Trial(cut, oldest) if cut < window[1] else None


def _rival(store: ModelStore, current: Published, cut: int) -> Published:
    """The newest model with the current settings that ends by `cut`.

    If there is none, the one that ends first.
    """
    if (latest := parse_utc(current.model.history_end)) <= cut:
        return current
    ends = {}
    for version in [v for v in store.versions() if v < current.version][-_MODELS_SEARCHED:]:
        if (end := store.history_end(version)) is not None and end < latest:
            ends[version] = max(end, cut)
    for version in sorted(ends, key=lambda v: (ends[v], -v)):
        with suppress(InputError):
            if (found := store.load(version)).model.method == current.model.method:
                return found
    return current


def symbol_objections(refits: Sequence[Refit], current: Model | None) -> list[str]:
    """Object if most markets failed to refit, or if one that has data would be dropped."""
    had = [refit for refit in refits if current and refit.name in current.names and refit.span]
    failed = [refit for refit in had if refit.status != "refitted"]
    if 2 * len(failed) > len(had):
        example = f"such as {failed[0].name}: {failed[0].reason}"
        return [f"{len(failed)} of {len(had)} markets could not be refitted, {example}"]
    return [
        f"{refit.name} could not be refitted ({refit.reason}), and its old parameters do not suit "
        "the new settings; list it in nightly.exclude to go on without it"
        for refit in failed
        if refit.status == "left out"
    ]


class Recent:
    """Keeps the latest bars and events of all markets, for the gate to run models through."""

    def __init__(self, markets: Sequence[ScoredMarket], known_until: int) -> None:
        self._names, self._configs = [m.name for m in markets], [m.config for m in markets]
        events, times = scored_events(markets), [market.scores.events.ts for market in markets]
        firsts = [
            ts[max(int(np.searchsorted(ts, known_until)) - EARLIER_ROWS - _ROWS_TO_WARM_UP, 0)]
            for ts in times
        ]
        self._events: Batch = events.take(events.ts >= np.array(firsts)[events.market])
        self._horizons = [
            m.config.bar if m.bars else _usual_gap(ts) for m, ts in zip(markets, times, strict=True)
        ]

    def run(self, model: Model) -> tuple[Output, dict[str, Forecasts]]:
        engine = Engine(model, list(dict.fromkeys(self._horizons)))
        output = engine.warm_up(self._events.renamed(self._names, model.names))
        return output, {
            name: jump_forecasts(
                output.readings,
                model.names.index(name),
                engine.horizons.index(horizon),
                duration_ns(horizon) if config.data == "events" else None,
            )
            for name, config, horizon in zip(
                self._names, self._configs, self._horizons, strict=True
            )
            if model.configs.get(name) == config
        }


def compare_on_earlier(
    recent: Recent, candidate: dict[str, Forecasts], current: Model, tolerance: float
) -> Comparison | None:
    """Compare on data that both models saw. This catches new data that has spoilt the fit."""
    span = (NEVER, parse_utc(current.history_end))
    return compare_jumps(candidate, recent.run(current)[1], span, tolerance, "earlier")


def compare_on_unseen(
    recent: Recent,
    refits: Sequence[Refit],
    trial: Trial,
    candidate: Model,
    tolerance: float,
    is_warm: bool,
) -> Comparison | None:
    if not (markets := [refit.trial for refit in refits if refit.trial]):
        return None
    try:
        fitted = join_markets(
            markets,
            {},
            candidate.method,
            (min(m.span[0] for m in markets), trial.cut),
            trial.rival.model if is_warm else None,
        )
    except FitError:
        return None
    ours, theirs = (recent.run(model)[1] for model in (fitted.model, trial.rival.model))
    return compare_jumps(
        ours, theirs, (trial.cut, parse_utc(candidate.history_end)), tolerance, "unseen"
    )


def _usual_gap(ts: Ints) -> str:
    """The median gap between events, as a power of two seconds so that markets share horizons."""
    gaps = np.diff(np.unique(ts))
    seconds = np.median(gaps) / SECOND if gaps.size else 1.0
    return duration_text(min(2 ** round(np.log2(max(seconds, 1))), 2**19) * SECOND)
