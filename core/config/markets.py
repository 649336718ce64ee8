"""The settings of one market."""

from datetime import date, time
from typing import Any, Literal, Self

from pydantic import Field, NaiveDatetime, field_validator, model_validator

from core.frozen import Frozen, Period, Zone
from core.times import DAY, duration_ns

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


class MarketConfig(Frozen):
    """What a market sends, and when it trades."""

    data: Literal["bars", "ticks", "events"] = Field(
        "bars", description='"bars" (or returns), "ticks" (trades and quotes) or "events"'
    )
    bar: Period = Field("1d", description='The length of a bar; "1d" is a session. For ticks, "1m"')
    stamp: Literal["start", "end", "auto"] = Field(
        "auto", description='Which end of an intraday bar its files give: "start", "end" or "auto"'
    )
    price: Literal["trade", "mid"] | None = Field(
        None, description='What bars are made of: "trade" or "mid"; else trades if there are any'
    )
    quote_threshold: float | None = Field(
        None, gt=0, description="The move that is a mid-quote event; else half the median spread"
    )
    exchange: str | None = Field(
        None, description='An exchange_calendars name, such as "XNYS"; or "24/7" or "FX"'
    )
    timezone: Zone | None = Field(None, description="The zone of open and close; else UTC")
    open: time | None = Field(None, description="Local opening time; else midnight")
    close: time | None = Field(None, description="Local closing time; else midnight")
    lunch: tuple[time, time] | None = Field(None, description="The local start and end of a break")
    weekdays: tuple[Weekday, ...] | None = Field(
        None, min_length=1, description="Trading days, if no exchange is named"
    )
    holidays: tuple[date, ...] = Field((), description="Further days on which it is closed")

    open_days: tuple[date, ...] = Field((), description="Further days on which it is open")
    early_closes: tuple[NaiveDatetime, ...] = Field(
        (), description="Local dates and times of further early closes"
    )

    @model_validator(mode="before")
    @classmethod
    def _bar_of_ticks(cls, values: Any) -> Any:
        is_ticks = isinstance(values, dict) and values.get("data") == "ticks"
        return {"bar": "1m"} | values if is_ticks else values

    @field_validator("bar")
    @classmethod
    def _at_most_a_day(cls, bar: str) -> str:
        if duration_ns(bar) > DAY:
            raise ValueError("bars longer than a day are not supported")
        return bar

    @model_validator(mode="after")
    def _one_source_of_days(self) -> Self:
        if self.exchange and (self.weekdays or self.timezone):
            raise ValueError("an exchange brings its own weekdays and timezone; give one or other")
        if self.lunch and self.lunch[0] >= self.lunch[1]:
            raise ValueError("lunch must start before it ends")
        return self

    @property
    def is_daily(self) -> bool:
        return self.data != "events" and duration_ns(self.bar) == DAY

    @property
    def is_intraday(self) -> bool:
        return self.data != "events" and duration_ns(self.bar) < DAY

    @property
    def intraday_ns(self) -> int:
        """The length of an intraday bar, or 0 for any other market."""
        return duration_ns(self.bar) if self.is_intraday else 0
