"""Runs bars and live prices through the session kernels. No market reads another's state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.session.records import (
    MOVE,
    NOT_DUE,
    RULE,
    STEP,
    WHEN,
    Records,
    initial_markets,
)
from core.engine.session.tracking import Tracking, track_sessions
from core.engine.ticks.bars import bar_ends
from core.events import BAR, LENGTH, WIDTH, Batch
from core.model import SessionModel
from core.times import DAY, NEVER, duration_ns

# What says which bar was scored last. Under a new model, its own history may know better.
_OF_THE_LAST_BAR = ("last_ts", "last_close", "before_ts", "before_close", "before_session")
_OF_THE_MOVE = ["move_session", "move_value", "move_due"]


class Steps(NamedTuple):
    """What became of a batch, in order: the bars to score, and the changes to each view."""

    records: Records
    values: Floats

    def take(self, rows: slice | Bools) -> "Steps":
        return Steps(self.records[rows], self.values[rows])

    @property
    def bars(self) -> Batch:
        is_bar = self.records["is_bar"]
        ts, market, kind = (self.records[name][is_bar] for name in ("ts", "market", "kind"))
        return Batch(ts, market, kind, self.values[is_bar])


class Tracked(NamedTuple):
    steps: Steps
    moves: Records  # the starts and ends of LargeMove
    verdicts: Ints  # for each row; the scorer may yet reject an event


class SessionStage:
    """Owns each market's live price, the price that it is measured from, and its unfinished bar.

    `MarketStage` calls it first with every batch, and calibration uses it to make bars.
    """

    def __init__(
        self,
        clocks: Clocks,
        markets: Sequence[MarketConfig],
        models: Sequence[SessionModel | None],
        method: Method,
    ) -> None:
        self._clocks, self._max_missed = clocks, method.calibration.max_missed_days * DAY
        self._intraday_ns = np.array([market.intraday_ns for market in markets])
        self._rules, self._initial = np.zeros(len(markets), RULE), initial_markets(len(markets))
        self._rules["makes_bars"] = [market.data == "bars" for market in markets]
        self._rules["fall"] = [(model and model.fall_threshold) or np.inf for model in models]
        self._rules["rise"] = [(model and model.rise_threshold) or np.inf for model in models]
        self._rules["variance"] = [model.variance if model else 0.0 for model in models]
        self._initial["bar_ns"] = [0 if m.data == "events" else duration_ns(m.bar) for m in markets]
        self._initial["ratio"] = [model.price_ratio if model else 1.0 for model in models]
        self._initial["variance"] = self._rules["variance"]
        self.state = self._initial.copy()

    @property
    def next_due(self) -> int:
        """Time alone changes nothing until it has passed this."""
        return int(min(self.state[due].min() for due in ("bar_due", "final_due", "move_due")))

    def process(self, batch: Batch, is_moving: Bools | None, infers: bool) -> Tracked:
        """`is_moving` are the open LargeMoves; None raises none. The clocks must cover the batch.

        Unless `infers`, a bar with no length is always the market's own.
        """
        most = 3 * batch.size + 2 * self.state.size
        tracking = Tracking(
            rules=self._rules,
            state=self.state,
            is_moving=np.zeros(self.state.size, bool) if is_moving is None else is_moving,
            batch=Batch._make(map(np.ascontiguousarray, batch)),
            when=self._when(batch),
            infers=infers,
            roles=np.empty(batch.size, np.int64),
            verdicts=np.zeros(batch.size, np.int64),
            steps=np.zeros(most, STEP),
            values=np.empty((most, WIDTH)),
            moves=np.zeros(2 * most, MOVE),
            counts=np.zeros(3, np.int64),
        )
        episodes = self.state[_OF_THE_MOVE].copy()
        track_sessions(tracking)
        steps, moves, _ = tracking.counts
        if is_moving is None:
            self.state[_OF_THE_MOVE], moves = episodes, 0
        found = Steps(tracking.steps[:steps], tracking.values[:steps])
        return Tracked(found, tracking.moves[:moves], tracking.verdicts)

    def rebuild(self, recent: Batch, last_ts: Ints, last_close: Floats) -> None:
        """For a checkpoint of a release that kept no sessions: from its recent and latest bars."""
        self.state[:] = self._initial
        self.process(recent, None, infers=False)
        markets = np.flatnonzero((last_ts > self.state["last_ts"]) & (self.state["bar_ns"] > 0))
        values = np.full((markets.size, WIDTH), np.nan)
        values[:, :LENGTH] = last_close[markets, None]
        latest = Batch(last_ts[markets], markets, np.full(markets.size, BAR), values)
        self.process(latest.in_time_order(), None, infers=False)

    def take_over(self, old: Records, rows: Ints, was: Ints, is_replaceable: Bools) -> Ints:
        """Go on with the sessions of another model's state. Gives the markets that were taken.

        Market `rows[n]` was `was[n]` there. Its last bar stays open to change if `is_replaceable`.
        """
        theirs, ours = old[was], self.state[rows]
        fits = (theirs["bar_ns"] == ours["bar_ns"]) & (theirs["session"] >= ours["session"])
        is_final = ~is_replaceable[rows] | (theirs["last_ts"] != ours["last_ts"])
        for name in _OF_THE_LAST_BAR:
            theirs[name] = ours[name]
        theirs["last_session"] = np.maximum(theirs["last_session"], ours["last_session"])
        theirs["made"][is_final], theirs["final_due"][is_final] = NEVER, NOT_DUE
        is_scored = theirs["is_open"] & (theirs["last_session"] >= theirs["session"])
        is_scored |= theirs["bar_due"] <= theirs["last_ts"]
        theirs["is_open"][is_scored], theirs["bar_due"][is_scored] = False, NOT_DUE
        is_unused = theirs["session"] == NEVER
        theirs["ratio"][is_unused] = ours["ratio"][is_unused]
        self.state[rows[fits]] = theirs[fits]
        return np.asarray(rows[fits])

    def _when(self, batch: Batch) -> Records:
        """A bar lies before its time, and a price of an instant at it."""
        clocks, market = self._clocks, batch.market
        at = batch.ts - (batch.values[:, LENGTH] != 0)
        place, when = clocks.place(market, at), np.empty(batch.size, WHEN)
        when["session"], when["opened"] = place.session_close, place.opened
        when["is_inside"], when["passed"] = at < place.session_close, place.offset / place.length
        when["bar_end"] = bar_ends(at, place, self._intraday_ns[market])
        start = place.session * DAY
        for name, reading in (("previous", start), ("following", start + 2 * DAY)):
            when[name] = clocks.time_of_own(market, reading)
        # As in the scorer, which measures no return across a longer gap.
        oldest = clocks.own(market, at) - self._max_missed - 3 * DAY // 2
        when["oldest"] = clocks.time_of_own(market, oldest)
        return when
