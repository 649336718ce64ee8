"""Decides what a stream that begins inside the model's own history means.

It may be that history played again, and the engine should then start from where the stream does.
Or it may be a few old messages left on a topic, and going back for those would erase what every
other market has done since. So such events wait until one of the two is clear.
"""

from typing import NamedTuple

import numpy as np

from core.events import Batch, concatenate, empty_batch
from core.storage.model_store import Published
from core.times import NEVER, parse_utc

_PROOF = 2  # events of each market that show the history is being played again
_MOST_WAITING = 100_000


class Decision(NamedTuple):
    events: Batch  # to apply
    restart_from: int | None  # the time to rewind the engine to first
    repeats: Batch  # to reject, since the model's history has them


class HistoryOverlap:
    """Owns the first events of a stream until it is clear what they are. `Pipeline` calls it."""

    def __init__(self, published: Published) -> None:
        self.waiting = empty_batch()
        self.is_done = False
        self._history, self._markets = published.history, len(published.model.markets)
        self._end = parse_utc(published.model.history_end) if published.history.size else NEVER

    def take(self, events: Batch) -> Decision:
        nothing = empty_batch()
        if self.is_done:
            return Decision(events, None, nothing)
        events = self.waiting = concatenate([self.waiting, events])
        old = events.ts <= self._end
        first = int(events.ts.min())
        stored, sent = (
            np.bincount(market, minlength=self._markets)
            for market in (self._history.market[self._history.ts >= first], events.market[old])
        )
        if old.any() and np.all(sent >= np.minimum(stored, _PROOF)):
            decision = Decision(events, first, nothing)
        elif old.all() and events.size < _MOST_WAITING:
            return Decision(nothing, None, nothing)
        else:
            decision = Decision(events.take(~old), None, events.take(old))
        self.waiting, self.is_done = nothing, True
        return decision
