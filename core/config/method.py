"""The settings that a calibration fixes, and that a model carries with it.

Each class is one section of the config file. `Method`, at the end, gathers them in this order.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from core.frozen import Frozen, Period, Symbol
from core.stats.lag_weights import LagKernel

Tail = Annotated[float, Field(gt=0, lt=0.5)]
Share = Annotated[float, Field(gt=0, lt=1)]
Percentile = Annotated[float, Field(gt=50, lt=100)]
Detector = Literal["quantile", "fixed", "open_to_low", "var", "lee_mykland"]
Side = Literal["down", "up", "both"]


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


class GmmConfig(Frozen):
    """The jump-diffusion that is fitted to returns alone, by the method of moments."""

    markets: tuple[Symbol, ...] = Field((), description="At most five; else all that have returns")
    lags: int = Field(10, ge=2, le=250, description="Of the covariances that are matched, in bars")
    cutoff: Literal["auto", "none"] | Annotated[float, Field(gt=0, lt=1)] = Field(
        "auto", description='Only falls beyond it enter the higher moments; or "auto" or "none"'
    )
    weights: Literal["diagonal", "full"] = Field(
        "diagonal", description='How much of the Newey-West matrix is used: "diagonal" or "full"'
    )
    decay: Literal["shared", "target"] = Field(
        "shared", description='"shared" as in the paper, or "target" for one in each market'
    )
    baseline: Literal["shared", "target"] = Field("shared", description="Likewise")
    absent: tuple[tuple[Symbol, Symbol], ...] = Field(
        (), description='Links held at zero, each from and to, such as [["N225", "SPX"]]'
    )
    sequencing: Literal["closes", "opens", "none"] = Field(
        "closes", description='How time zones are lined up: "closes", "opens" or "none"'
    )
    starts: int = Field(3, ge=1, le=100, description="How many points the search sets out from")
    resamples: int = Field(
        99, ge=0, le=100_000, description="The most for each Wald test; 0 for chi-square p-values"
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
