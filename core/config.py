"""Every setting, with its default and its meaning. `init` writes these descriptions as comments."""

from datetime import time
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from core.feed_config import FeedConfig
from core.frozen import Duration, Frozen, Period, Symbol, Zone
from core.gmm_config import GmmConfig
from core.hosts import is_host
from core.kafka_config import KafkaConfig, Topic
from core.lag_weights import LagKernel
from core.market_config import MarketConfig
from core.receiver_config import ReceiverConfig, ReceiverName
from core.risk.config import RiskConfig
from core.secrets import one_source
from core.times import DAY, duration_ns

Tail = Annotated[float, Field(gt=0, lt=0.5)]
Share = Annotated[float, Field(gt=0, lt=1)]
Percentile = Annotated[float, Field(gt=50, lt=100)]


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

    @model_validator(mode="after")
    def _window_reaches_the_tail(self) -> Self:
        if self.model == "historical" and self.levels[0] * (self.historical_bars + 1) < 1:
            raise ValueError(f"historical_bars is too few to hold a {self.levels[0]:g} tail")
        return self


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
    within_bar: bool | None = Field(
        None, description="Judge quantile and fixed by a bar's low or high; else only if intraday"
    )
    lee_mykland_bars: int | None = Field(
        None, ge=4, le=100_000, description="Its window; else the root of the bars in a year"
    )
    lee_mykland_significance: Share = Field(
        0.05, description="Its chance of a false jump within one window"
    )


class HawkesConfig(Frozen):
    """The model of how jumps excite jumps."""

    decay: Literal["shared", "target", "pair"] | Annotated[float, Field(gt=0)] | None = Field(
        None,
        description='"shared", "target", "pair", or a rate per trading day; else shared, or target '
        "if markets differ in kind or bar length",
    )
    components: int | None = Field(
        None,
        ge=1,
        le=6,
        description="Exponentials in each kernel; else 2 for bars with jumps enough, or 1",
    )
    max_decay_per_bar: float | None = Field(
        None, gt=0, description="Caps estimated decays; else only the exact likelihood's, at 2"
    )
    mark_power: Literal["estimate", "aic"] | Annotated[float, Field(ge=0, le=3)] = Field(
        1.0,
        description='A jump excites by its size to this power; or "estimate", or "aic" to choose',
    )
    co_jumps: Literal["auto"] | tuple[Annotated[tuple[Symbol, ...], Field(min_length=2)], ...] = (
        Field("auto", description='Groups that jump together, such as [["SPX", "DJI"]]; or "auto"')
    )
    follow_volatility: bool = Field(
        True, description="Let each baseline follow the GARCH filter's chance of a jump"
    )
    likelihood: Literal["bar", "exact"] = Field(
        "bar", description='"bar", or "exact" to treat a close as the time of its jump'
    )


class ActivityConfig(Frozen):
    """The model of how trades and quotes excite each other."""

    components: Literal["bic"] | Annotated[int, Field(ge=1, le=8)] = Field(
        "bic", description='Exponentials in each kernel, or "bic" to choose'
    )
    spillover: Literal["none", "plain", "own", "all", "bic"] = Field(
        "bic", description='What survives the night: "none", "plain", "own", "all" or "bic"'
    )
    size_power: Literal["estimate"] | Annotated[float, Field(ge=0, le=3)] = Field(
        0.0, description='A trade excites by its size to this power, or "estimate"'
    )
    knot_spacing: Period = Field("1h", description="Between the knots of the intraday baseline")
    max_sessions: int = Field(10, ge=1, description="Fit at most the latest so many sessions")
    burst_window: Period = Field("1m", description="The memory of the rate behind ActivityBurst")


class CalibrationConfig(Frozen):
    """How the jump model is fitted, and how much history is used and needed."""

    method: Literal["likelihood", "gmm"] = Field(
        "likelihood", description='"likelihood", or "gmm" to fit it to the moments of returns'
    )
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
    episodes_a_year: float | None = Field(
        None, gt=0, description="Instead of fire_percentile: a budget for each stress alert"
    )
    contagion_fire_share: Share = Field(
        0.33, description="The share of a stressed market's intensity that names a source"
    )
    contagion_resolve_share: Share = Field(0.2, description="Likewise, and lower")
    burst_percentile: Percentile = Field(
        99.5, description="Of each bar's highest burst_ratio, for ActivityBurst to fire"
    )
    contagion_false_discovery: Annotated[float, Field(gt=0, le=1)] = Field(
        0.05, description="The share of chance links allowed among those that an alert may name"
    )
    breach_bars: int = Field(20, ge=2, le=100_000, description="The window of VarBreachCluster")

    @model_validator(mode="after")
    def _hysteresis(self) -> Self:
        if self.resolve_percentile >= self.fire_percentile:
            raise ValueError("resolve_percentile must be below fire_percentile")
        if self.contagion_resolve_share >= self.contagion_fire_share:
            raise ValueError("contagion_resolve_share must be below contagion_fire_share")
        return self


class CausalityConfig(Frozen):
    """The tests of which market leads which."""

    lags: int = Field(10, ge=1, le=1000, description="The bandwidth of Hong's test, in bars")
    kernel: LagKernel = Field(
        "daniell", description='"daniell", "bartlett", "parzen", "quadratic_spectral", "truncated"'
    )
    rolling_bars: int = Field(500, ge=50, le=100_000, description="The window of the live Q1")
    false_discovery: Share = Field(0.05, description="The share of false arrows allowed")
    min_events: int = Field(10, ge=5, description="A market with fewer is not tested")

    @model_validator(mode="after")
    def _first_lag_counts(self) -> Self:
        if self.lags == 1 and self.kernel in ("daniell", "bartlett", "parzen"):
            raise ValueError(f"with 1 lag the {self.kernel} kernel weighs nothing; take 2")
        return self


class Method(Frozen):
    """The settings that a calibration fixes. A model carries those it was made with."""

    var: VarConfig = VarConfig()
    jumps: JumpsConfig = JumpsConfig()
    hawkes: HawkesConfig = HawkesConfig()
    gmm: GmmConfig = GmmConfig()
    activity: ActivityConfig = ActivityConfig()
    calibration: CalibrationConfig = CalibrationConfig()
    alerts: AlertsConfig = AlertsConfig()
    causality: CausalityConfig = CausalityConfig()

    @model_validator(mode="after")
    def _gmm_finds_its_own_jumps(self) -> Self:
        is_plain = self.jumps.detector == "quantile" and self.jumps.side != "up"
        if self.calibration.method == "gmm" and not is_plain:
            raise ValueError(
                "with GMM a jump is a return beyond the fitted mean size, so leave jumps.detector "
                'alone, and take jumps.side "down" or "both"'
            )
        return self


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
        """As from a shell variable that was not set."""
        if state == "":
            raise ValueError('name a folder, or "." for the working one')
        return state

    @field_validator("state")
    @classmethod
    def _from_home(cls, state: Path) -> Path:
        """No shell reads the file, so this would be a folder named ~."""
        return state.expanduser() if state.parts[:1] == ("~",) else state

    @property
    def topics(self) -> tuple[str, ...]:
        """The default topic is read only if no other is named."""
        named = self.kafka.topics if "topics" in self.kafka.model_fields_set else ()
        return tuple(dict.fromkeys([*named, *self.feeds])) or self.kafka.topics

    @property
    def method(self) -> Method:
        return Method(**{section: getattr(self, section) for section in Method.model_fields})
