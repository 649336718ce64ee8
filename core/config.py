"""Every setting, with its default and its meaning. `init` writes these descriptions as comments."""

from datetime import date, time
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, field_validator, model_validator

from core.feed_config import FeedConfig
from core.frozen import Frozen
from core.times import DAY, duration_ns

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def _duration(text: str) -> str:
    duration_ns(text)
    return text


def _positive(text: str) -> str:
    if duration_ns(text) == 0:
        raise ValueError("must be longer than zero")
    return text


Duration = Annotated[str, AfterValidator(_duration)]
Period = Annotated[str, AfterValidator(_positive)]
Tail = Annotated[float, Field(gt=0, lt=0.5)]
Share = Annotated[float, Field(gt=0, lt=1)]
Percentile = Annotated[float, Field(gt=50, lt=100)]
Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
Symbol = Annotated[str, Field(min_length=1, max_length=100)]
Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


class MarketConfig(Frozen):
    """What a market sends, and when it trades."""

    data: Literal["bars", "events"] = Field(
        "bars", description='"bars" for bar and return messages, "events" for detected jumps'
    )
    bar: Period = Field("1d", description='The length of a bar; "1d" is one trading session')
    exchange: str | None = Field(None, description='An exchange_calendars name, such as "XNYS"')
    timezone: str | None = Field(None, description="The zone of open and close; else UTC")
    open: time | None = Field(None, description="Local opening time; else midnight")
    close: time | None = Field(None, description="Local closing time; else midnight")
    weekdays: tuple[Weekday, ...] | None = Field(
        None, min_length=1, description="Trading days, if no exchange is named"
    )
    holidays: tuple[date, ...] = Field((), description="Further days on which it is closed")

    @field_validator("bar")
    @classmethod
    def _at_most_a_day(cls, bar: str) -> str:
        if duration_ns(bar) > DAY:
            raise ValueError("bars longer than a day are not supported")
        return bar

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return None if name is None else ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone such as "Europe/London"') from None

    @model_validator(mode="after")
    def _one_source_of_days(self) -> Self:
        if self.exchange and (self.weekdays or self.timezone):
            raise ValueError("an exchange brings its own weekdays and timezone; give one or other")
        return self

    @property
    def is_daily(self) -> bool:
        return self.data == "bars" and duration_ns(self.bar) == DAY


class KafkaConfig(Frozen):
    """Where events come from and alerts go."""

    brokers: str = Field("127.0.0.1:9092", description="HOST:PORT, or several with commas")
    topics: tuple[Topic, ...] = Field(
        ("market-events",), min_length=1, description="Topics to read; produce writes the first"
    )
    alerts_topic: Topic | Literal[""] = Field(
        "aftershock-alerts", description='The topic for alerts, or "" for none'
    )
    start: Literal["earliest", "latest"] = Field(
        "earliest", description="Where to begin when there is no checkpoint"
    )
    settle: Duration = Field(
        "1s", description="How long an event waits for earlier ones from quiet partitions"
    )


class ServiceConfig(Frozen):
    """The running service."""

    host: str = Field("127.0.0.1", description="The address that the HTTP server binds to")
    port: int = Field(9877, ge=0, le=65535, description="Its port; 0 picks a free one")
    checkpoint_interval: Period = Field("5s", description="How often changed state is saved")
    max_clock_skew: Duration = Field(
        "5m", description="Events dated further ahead of the wall clock are rejected"
    )


class GaugesConfig(Frozen):
    """What the gauges look ahead to."""

    horizons: tuple[Period, ...] = Field(
        ("1d", "5d"),
        min_length=1,
        description="Horizons of the jump probability, in trading time; gauges.csv leads with the "
        "first",
    )

    @field_validator("horizons")
    @classmethod
    def _distinct(cls, horizons: tuple[str, ...]) -> tuple[str, ...]:
        if max(map(duration_ns, horizons)) > 250 * DAY:
            raise ValueError("a horizon can be at most 250d")
        return tuple(dict.fromkeys(horizons))


class VarConfig(Frozen):
    """Value at risk and expected shortfall."""

    model: Literal["gjr_garch", "ewma", "historical", "caviar"] = Field(
        "gjr_garch", description='"gjr_garch", "ewma", "historical" or "caviar"'
    )
    levels: tuple[Tail, ...] = Field((0.01, 0.05), min_length=1, description="Tail probabilities")
    ewma_persistence: Share = Field(0.94, description="The weight of the old variance in EWMA")
    historical_bars: int = Field(500, ge=20, le=100_000, description="The historical window")
    backtest_bars: int = Field(250, ge=20, le=100_000, description="The rolling backtest window")

    @field_validator("levels")
    @classmethod
    def _ascending(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))


Detector = Literal["quantile", "fixed", "open_to_low", "var", "lee_mykland"]
Side = Literal["down", "up", "both"]


class JumpsConfig(Frozen):
    """What counts as a jump."""

    detector: Detector = Field(
        "quantile", description='"quantile", "fixed", "open_to_low", "var" or "lee_mykland"'
    )
    side: Side = Field("down", description='"down", "up" or "both"')
    level: Tail = Field(0.025, description="The tail probability a side, for quantile and var")
    size: Share = Field(0.02, description="The move that is a jump, for fixed and open_to_low")
    lee_mykland_bars: int | None = Field(
        None, ge=4, le=100_000, description="Its window; else the root of the bars in a year"
    )
    lee_mykland_significance: Share = Field(
        0.05, description="Its chance of a false jump within one window"
    )


class HawkesConfig(Frozen):
    """The model of how jumps excite jumps."""

    decay: Literal["shared", "target", "pair"] | Annotated[float, Field(gt=0)] = Field(
        "shared", description='"shared", "target", "pair", or a rate per trading day'
    )
    components: int = Field(1, ge=1, le=6, description="Exponentials in each kernel")
    max_decay_per_bar: float = Field(
        2.0, gt=0, description="Caps estimated decays, so that stress does not spike between closes"
    )
    mark_power: Literal["estimate"] | Annotated[float, Field(ge=0, le=3)] = Field(
        1.0, description='A jump excites by its size to this power, or "estimate"'
    )
    likelihood: Literal["bar", "exact"] = Field(
        "bar", description='"bar", or "exact" to treat a close as the time of its jump'
    )


class CalibrationConfig(Frozen):
    """How much history is used and needed."""

    max_years: float = Field(20, gt=0, le=200, description="Use at most the latest so many years")
    min_bars: int = Field(250, ge=50, description="A market with fewer returns is left out")
    min_jumps: int = Field(5, ge=2, description="A market with fewer jumps is left out")
    warm_up_bars: int = Field(
        20, ge=0, description="Returns needed, with no recent history, before gauges show"
    )
    max_missed_days: int = Field(
        7, ge=0, description="After more missing trading days, a market warms up anew"
    )


class AlertsConfig(Frozen):
    """When alerts fire and resolve."""

    fire_percentile: Percentile = Field(97.5, description="Of stress in the calibration history")
    resolve_percentile: Percentile = Field(92.5, description="Likewise, and lower")
    contagion_fire_share: Share = Field(
        0.33, description="The share of a stressed market's intensity that names a source"
    )
    contagion_resolve_share: Share = Field(0.2, description="Likewise, and lower")
    breach_bars: int = Field(20, ge=2, le=100_000, description="The window of VarBreachCluster")

    @model_validator(mode="after")
    def _hysteresis(self) -> Self:
        if self.resolve_percentile >= self.fire_percentile:
            raise ValueError("resolve_percentile must be below fire_percentile")
        if self.contagion_resolve_share >= self.contagion_fire_share:
            raise ValueError("contagion_resolve_share must be below contagion_fire_share")
        return self


class Method(Frozen):
    """The settings that a calibration fixes. A model carries those it was made with."""

    var: VarConfig = VarConfig()
    jumps: JumpsConfig = JumpsConfig()
    hawkes: HawkesConfig = HawkesConfig()
    calibration: CalibrationConfig = CalibrationConfig()
    alerts: AlertsConfig = AlertsConfig()


class Config(Method):
    state: Path = Field(Path("aftershock-state"), description="The folder for models and state")
    markets: dict[Symbol, MarketConfig] = {}
    kafka: KafkaConfig = KafkaConfig()
    feeds: dict[Topic, FeedConfig] = {}
    service: ServiceConfig = ServiceConfig()
    gauges: GaugesConfig = GaugesConfig()

    @property
    def method(self) -> Method:
        return Method(**{section: getattr(self, section) for section in Method.model_fields})
