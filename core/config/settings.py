"""The whole config, and the service's sections. `init` writes the descriptions as comments."""

from datetime import time
from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from core.config.feeds import FeedConfig
from core.config.hosts import is_host
from core.config.kafka import KafkaConfig, Topic
from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.receivers import ReceiverConfig, ReceiverName
from core.config.risk import RiskConfig
from core.config.secrets import one_source
from core.frozen import Duration, Frozen, Period, Symbol, Zone
from core.times import DAY, duration_ns


class ServiceConfig(Frozen):
    """The running service."""

    host: str = Field("127.0.0.1", description="The address that the HTTP server binds to")
    port: int = Field(9877, ge=0, le=65535, description="Its port; 0 picks a free one")
    label: str = Field("", description="A note shown at the top of the page")
    checkpoint_interval: Period = Field("5s", description="How often changed state is saved")
    max_clock_skew: Duration = Field(
        "5m", description="Events dated further ahead of the wall clock are rejected"
    )
    stale_after: Duration = Field(
        "5m", description='Ticks or intraday bars so overdue raise FeedStale; "0s" turns it off'
    )
    daily_stale_after: Period = Field("2h", description="The same for a daily bar, from its close")
    token: SecretStr | None = Field(
        None, description="A bearer token that HTTP requests need; only from the environment"
    )
    token_file: Path | None = Field(None, description="Or a file that holds it")

    @field_validator("host")
    @classmethod
    def _a_host_alone(cls, host: str) -> str:
        if host and not is_host(host):
            raise ValueError('write a name or address alone, such as "0.0.0.0"; the port is apart')
        return host

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        one_source(self, "token")
        return self


class ArchiveConfig(Frozen):
    """What is kept of the stream. Days count back from the newest data."""

    enabled: bool = Field(True, description="Without it there can be no nightly run")
    tick_days: int = Field(30, ge=1, description="How long trades and quotes are kept")
    bar_days: int | None = Field(
        None, ge=1, description="How long bars, returns and events are kept; else for ever"
    )
    rejected_megabytes: float = Field(
        50, ge=0, description="The room for rejected messages; the oldest give way"
    )


class NightlyConfig(Frozen):
    """The refit from the archive."""

    at: time | None = Field(
        None, description='When the service launches it, such as "02:00"; else it does not'
    )
    timezone: Zone | None = Field(None, description="Of that time; else the machine's")
    tick_days: int | None = Field(
        None, ge=1, description="The window for trades and quotes; else archive.tick_days"
    )
    exclude: tuple[Symbol, ...] = Field((), description="Markets to leave out of the model")
    tolerance: float = Field(
        0.05, ge=0, description="The share by which a candidate's loss may pass the current one's"
    )
    stale_after: Duration = Field(
        "4d", description='The age of a model that raises ModelStale, or "0s" for never'
    )
    tested_markets: int = Field(
        100, ge=2, description="Past so many, only the first by name are tested for leads"
    )
    gmm: bool = Field(False, description="Show the GMM fit in the report, beside the likelihood's")
    workers: int | None = Field(None, ge=1, description="Processes; else one for each core")
    dask: str | None = Field(
        None, description="A Dask scheduler's address, whose workers then do the fits and tests"
    )
    reports: int = Field(30, ge=1, description="How many are kept")

    @field_validator("at")
    @classmethod
    def _without_offset(cls, at: time | None) -> time | None:
        if at is not None and at.tzinfo is not None:
            raise ValueError('write a plain time such as "02:00", and its zone under timezone')
        return at


class GaugesConfig(Frozen):
    """What the gauges look ahead to."""

    horizons: tuple[Period, ...] = Field(
        (),
        description="Of the jump probability, in trading time; else 1d and 5d, or for intraday "
        "bars one bar, 1h and 1d",
    )

    @field_validator("horizons")
    @classmethod
    def _distinct(cls, horizons: tuple[str, ...]) -> tuple[str, ...]:
        if max(map(duration_ns, horizons), default=0) > 250 * DAY:
            raise ValueError("a horizon can be at most 250d")
        return tuple(dict.fromkeys(horizons))


class Config(Method):
    state: Path = Field(Path("aftershock-state"), description="The folder for models and state")
    markets: dict[Symbol, MarketConfig] = {}
    kafka: KafkaConfig = KafkaConfig()
    feeds: dict[Topic, FeedConfig] = {}
    receivers: dict[ReceiverName, ReceiverConfig] = {}
    service: ServiceConfig = ServiceConfig()
    archive: ArchiveConfig = ArchiveConfig()
    nightly: NightlyConfig = NightlyConfig()
    gauges: GaugesConfig = GaugesConfig()
    risk: RiskConfig = RiskConfig()

    @field_validator("state", mode="before")
    @classmethod
    def _not_empty(cls, state: object) -> object:
        """Refuse an empty value, such as comes from a shell variable that was not set."""
        if state == "":
            raise ValueError('name a folder, or "." for the working one')
        return state

    @field_validator("state")
    @classmethod
    def _from_home(cls, state: Path) -> Path:
        """Expand a leading ~.

        No shell reads the file, so it would otherwise name a folder called ~.
        """
        return state.expanduser() if state.parts[:1] == ("~",) else state

    @property
    def topics(self) -> tuple[str, ...]:
        """The default topic is read only if no other is named."""
        named = self.kafka.topics if "topics" in self.kafka.model_fields_set else ()
        return tuple(dict.fromkeys([*named, *self.feeds])) or self.kafka.topics

    @property
    def method(self) -> Method:
        return Method(**{section: getattr(self, section) for section in Method.model_fields})
