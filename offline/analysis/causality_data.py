"""The options of a causality test, and the data in the form that the test needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from core.config.method import Method
from core.errors import InputError
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.panel import default_width
from offline.analysis.streams import (
    Streams,
    event_streams,
    jump_streams,
    plain_streams,
    tick_streams,
)
from offline.calibration.markets.scored import ScoredMarket, try_markets
from offline.causality.event_statistics.residual_form import EventTest
from offline.causality.resampling import RESAMPLES
from offline.causality.risk import RiskTest
from offline.executors.executor import IN_PROCESS, Executor
from offline.history.load import History

Test = Literal[RiskTest, EventTest, "lr", "aci", "var"]


@dataclass(frozen=True)
class CausalityOptions:
    """The choices of one test. None leaves a choice to the config or the data."""

    test: str | None = None
    lags: int | None = None
    window: str | None = None
    smoothing: str | None = None
    intensity: str | None = None
    form: str | None = None
    period: float | None = None
    bin: str | None = None
    by_date: bool = False
    seed: int = 0
    resamples: int = RESAMPLES


class CausalityData:
    """The data of one causality run, in the form that each test needs.

    It makes each form when `run_causality` first asks for it, keeps it, and collects the notes for
    the user.
    """

    def __init__(
        self,
        source: History | PlainEvents,
        method: Method,
        options: CausalityOptions,
        executor: Executor = IN_PROCESS,
        scored: list[ScoredMarket] | None = None,
    ) -> None:
        """`scored` are the markets of `source`, if they have been fitted already."""
        self.executor, self._given = executor, scored
        self.source, self.method, self.options = source, method, options
        markets = source.markets.values() if isinstance(source, History) else []
        self.kinds = {market.data for market in markets} or {"events"}
        is_one_symbol = self.kinds == {"ticks"} and len(markets) == 1
        self.test = options.test or ("qs" if "events" in self.kinds or is_one_symbol else "q1")
        if self.test not in get_args(Test):
            raise InputError(f"--test must be {', '.join(get_args(Test))}, not {self.test!r}")
        self.notes: list[str] = []

    @cached_property
    def scored(self) -> tuple[list[ScoredMarket], dict[str, str]]:
        if self._given is not None:
            return self._given, {}
        assert isinstance(self.source, History)
        markets, left_out = try_markets(self.source, self.method)
        self.notes += [f"{market.name}: {note}" for market in markets for note in market.notes]
        return markets, left_out

    @cached_property
    def streams(self) -> Streams:
        if isinstance(self.source, PlainEvents):
            return plain_streams(self.source, self.options.period)
        if self.options.period is not None:
            raise InputError("--period is for times that are plain numbers; dates bring their own")
        if self.kinds == {"events"}:
            found = event_streams(self.source, list(self.source.markets))
        elif self.kinds == {"ticks"}:
            found = tick_streams(self.source, self.method)
        elif self.scored[0]:
            found = jump_streams(*self.scored, self.method, self.options.by_date)
        else:
            found = Streams({}, "trading day", 1.0, left_out=self.scored[1])
        self.notes += found.notes
        return found

    @cached_property
    def width(self) -> float:
        given = self.streams.length("--bin", self.options.bin)
        return default_width(self.streams) if given is None and self.streams.streams else given or 0
