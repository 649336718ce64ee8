"""A calibrated model: everything that the engine needs besides the events."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator
from scipy.special import ndtri

from core.arrays import Bools, Floats
from core.config.markets import MarketConfig
from core.config.method import Method
from core.frozen import Frozen
from core.stats.co_jumps import Groups, group_name
from core.stats.hawkes import SPREAD_ABOVE, HawkesModel
from core.times import duration_ns

PROFILE_POINTS = 49


class Tail(NamedTuple):
    """A quantile that the VaR filter tracks. A move's size is `sign` times the return."""

    level: float
    sign: int


def tails(method: Method) -> list[Tail]:
    """The VaR levels, then the quantiles that the VaR jump detector needs."""
    tracked = [Tail(level, -1) for level in method.var.levels]
    if method.jumps.detector == "var":
        tracked += [Tail(method.jumps.level, sign) for sign in signs(method)]
    return tracked


def signs(method: Method) -> tuple[int, ...]:
    return {"down": (-1,), "up": (1,), "both": (-1, 1)}[method.jumps.side]


class VarianceFilter(Frozen):
    """GJR-GARCH(1,1), of which EWMA is a special case. With shock = return - mean,

        next variance = omega + (alpha + gamma * [shock < 0]) * shock^2 + beta * variance

    `quantiles` and `shortfalls` are those of the standardised shock's size, one for each tail.
    A `start_variance` of 0 is unknown, and the first shocks are then averaged.
    """

    kind: Literal["variance"] = "variance"
    mean: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    start_variance: float
    quantiles: tuple[float, ...]
    shortfalls: tuple[float, ...]
    shock_law: dict[str, float] = {}


def ewma_filter(method: Method, start_variance: float) -> VarianceFilter:
    """RiskMetrics: no mean, and normal shocks."""
    levels = np.array([tail.level for tail in tails(method)])
    quantiles = -ndtri(levels)
    return VarianceFilter(
        mean=0.0,
        omega=0.0,
        alpha=1 - method.var.ewma_persistence,
        gamma=0.0,
        beta=method.var.ewma_persistence,
        start_variance=start_variance,
        quantiles=tuple(quantiles),
        shortfalls=tuple(np.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi) / levels),
    )


class HistoricalFilter(Frozen):
    """Quantiles of the latest returns. It has nothing to fit."""

    kind: Literal["historical"] = "historical"


class CaviarTail(Frozen):
    """next VaR = constant + persistence * VaR + rise * max(return, 0) + fall * max(-return, 0)"""

    constant: float
    persistence: float
    rise: float
    fall: float
    start: float
    shortfall_ratio: float  # the mean exceedance, as a multiple of its VaR


class CaviarFilter(Frozen):
    kind: Literal["caviar"] = "caviar"
    tails: tuple[CaviarTail, ...]


VarFilter = Annotated[VarianceFilter | HistoricalFilter | CaviarFilter, Field(discriminator="kind")]


class DayShape(Frozen):
    """A value by time of day: linear between `offsets`, which are open time since the open."""

    offsets: tuple[int, ...] = Field(min_length=1)
    values: tuple[float, ...]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.offsets) != len(self.values):
            raise ValueError("a time-of-day shape must have one value for each offset")
        return self


class BarModel(Frozen):
    """How a market's bars are scored. The thresholds are the sizes that count as a jump."""

    session_ns: int
    var: VarFilter
    volatility: DayShape | None = None  # relative to the day's; intraday returns are divided by it
    within_bar: bool = False  # whether crossing the threshold inside a bar is a jump
    fall_threshold: float | None = None
    rise_threshold: float | None = None
    # Of its own fit, which is older than the model's if a nightly run kept it.
    returns_fitted: int = 0
    fitted_until: int | None = None


class SessionModel(Frozen):
    """What the view of the day in progress needs, beyond the model of the market's bars.

    `remaining` is the share of a day's variance that is still to come, at `PROFILE_POINTS` even
    steps of open time from the open to the close. The first is below 1 by the night's share.
    """

    remaining: tuple[float, ...] = Field(min_length=PROFILE_POINTS, max_length=PROFILE_POINTS)
    sessions_fitted: int = 0  # with intraday prices; with none, the profile is the default
    price_ratio: float = Field(1.0, gt=0)  # of the live feed's prices to the official closes
    # The sizes of log return from close to close that are a jump. None for a side without jumps.
    fall_threshold: float | None = None
    rise_threshold: float | None = None
    variance: float  # of that return, in the long run


class ParetoTail(Frozen):
    """The generalised Pareto law of the amounts by which jumps passed their threshold."""

    events: int
    scale: float
    shape: float
    scale_error: float | None
    shape_error: float | None
    log_likelihood: float


class Hysteresis(Frozen):
    """An alert fires above `fire`, and resolves below `resolve`."""

    fire: float
    resolve: float


def hawkes_arguments(model: HawkesModel) -> dict[str, Any]:
    """The arguments that make this model again, as plain lists."""
    arguments = {
        "baseline": model.baseline.tolist(),
        "branching": model.component_branching.tolist(),
        "decay": model.decay.tolist(),
        "mark_power": model.mark_power,
        "marks": [sample.tolist() for sample in model.marks],
    }
    if model.knots is None:
        return arguments | {"volatility_share": model.volatility_share.tolist()}
    return arguments | {
        "baseline": model.baseline_at_knots.tolist(),
        "knots": model.knots.tolist(),
        "spillover": model.spillover.tolist(),
        "spillover_decay": model.spillover_decay.tolist(),
    }


def _hawkes(value: Any) -> HawkesModel:
    try:
        return value if isinstance(value, HawkesModel) else HawkesModel(**value)
    except TypeError as error:
        raise ValueError(str(error)) from error


StoredHawkes = Annotated[HawkesModel, PlainValidator(_hawkes), PlainSerializer(hawkes_arguments)]
TickType = Literal["trade", "quote"]


class Closing(Frozen):
    """The activity model's components where its history ends, as [target, source, component]."""

    ts: int
    level: list[list[list[float]]]
    spill: list[list[list[float]]]


class ActivityModel(Frozen):
    """How a symbol's trades and mid-quote events arrive. Time is in trading hours."""

    types: tuple[TickType, ...]
    hawkes: StoredHawkes
    typical_size: float  # a trade's mark is its size over this
    typical_move: float | None  # of the mid-quote from one event to the next; root mean square
    norms: tuple[DayShape, ...]  # each type's usual rate
    hours_a_year: float
    is_continuous: bool  # one session runs into the next
    burst: Hysteresis
    closing: Closing | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.types) == len(self.norms) == self.hawkes.baseline.size:
            raise ValueError("an activity model must have a norm and a baseline for each type")
        if self.hawkes.knots is None:
            raise ValueError("an activity model must have knots")
        return self

    @property
    def session_hours(self) -> float:
        return float(np.asarray(self.hawkes.knots)[-1])


class TickModel(Frozen):
    price: Literal["trade", "mid"]
    quote_threshold: float | None  # None if there were no two-sided quotes
    bad_print: float | None  # a log move beyond this must be confirmed by the next price
    activity: ActivityModel | None = None


class MarketModel(Frozen):
    name: str
    config: MarketConfig
    bars: BarModel | None  # None for a market that sends events
    ticks: TickModel | None = None
    session: SessionModel | None = None  # `session_model` gives a default, as for an older model
    jump_tail: ParetoTail | None
    mean_intensity: float
    open_share: float  # its own trading days for each day of the shared clock
    realised_share: float  # its jumps for a unit of intensity integrated over that clock
    usual_tail_hazard: float = 1.0  # the mean of what the moving part of its baseline follows
    bar_span: float = 0.0  # of a usual bar on the shared clock; 0 spreads no kernel over it
    sources: tuple[str, ...]  # the other markets whose effect on it the history bears out
    stress: Hysteresis
    breaches: Hysteresis | None

    @property
    def activity(self) -> ActivityModel | None:
        return self.ticks.activity if self.ticks else None


class CoJump(Frozen):
    """A type of jump that several markets make at once. The shares are as for a market."""

    markets: tuple[str, ...] = Field(min_length=2)
    open_share: float
    realised_share: float
    usual_tail_hazard: float = 1.0

    @property
    def name(self) -> str:
        return group_name(self.markets)


class Diffusion(Frozen):
    """The law of returns that a GMM fit gives, for one bar of each market."""

    drift: tuple[float, ...]
    volatility: tuple[float, ...]
    correlation: tuple[tuple[float, ...], ...]
    mean_fall: tuple[float, ...]
    mean_rise: tuple[float, ...]
    fall_probability: tuple[float, ...]


class Model(Frozen):
    """Rates are per trading day, which is `day_ns` on the markets' shared clock."""

    history_start: str
    history_end: str
    day_ns: int
    method: Method
    markets: tuple[MarketModel, ...]
    co_jumps: tuple[CoJump, ...] = ()
    left_out: dict[str, str] = {}  # markets without a model, and why
    guessed: tuple[str, ...] = ()  # markets whose hours were worked out from only a few days
    system_stress: Hysteresis
    cautions: tuple[str, ...] = ()  # that go with its risk figures
    hawkes: StoredHawkes
    diffusion: Diffusion | None = None
    is_provisional: bool = Field(False, exclude=True)  # nothing is fitted, so there is only VaR

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Kernels do not check bounds, so sizes must agree before they see a model."""
        if self.hawkes.baseline.size != len(self.jump_types):
            raise ValueError("the Hawkes model must have one type for each market and co-jump")
        if any(not set(group.markets) <= set(self.names) for group in self.co_jumps):
            raise ValueError("a co-jump names a market that the model lacks")
        if self.diffusion:
            rows = [*dict(self.diffusion).values(), *self.diffusion.correlation]
            if {len(row) for row in rows} != {len(self.markets)}:
                raise ValueError("the diffusion must have one entry for each market")
        count = len(tails(self.method))
        for var in (market.bars.var for market in self.markets if market.bars):
            if (isinstance(var, CaviarFilter) and len(var.tails) != count) or (
                isinstance(var, VarianceFilter)
                and not len(var.quantiles) == len(var.shortfalls) == count
            ):
                raise ValueError("each VaR filter must have one entry for each level")
        return self

    @property
    def names(self) -> list[str]:
        return [market.name for market in self.markets]

    @property
    def jump_types(self) -> tuple[MarketModel | CoJump, ...]:
        """The types of `hawkes`: each market's jumps alone, and then the co-jumps."""
        return (*self.markets, *self.co_jumps)

    @property
    def groups(self) -> Groups:
        return tuple(tuple(map(self.names.index, group.markets)) for group in self.co_jumps)

    @property
    def bar_spans(self) -> Floats:
        """For each type."""
        leads = [*range(len(self.markets)), *(min(group) for group in self.groups)]
        return np.array([self.markets[m].bar_span for m in leads])

    @property
    def lasting_kernels(self) -> Bools:
        """[target, source, component]: those with weight that outlast the next bar."""
        is_slow = self.hawkes.decay * self.bar_spans[:, None, None] <= SPREAD_ABOVE
        return np.asarray(is_slow & (self.hawkes.component_branching > 0))

    @property
    def configs(self) -> dict[str, MarketConfig]:
        return {market.name: market.config for market in self.markets}

    @property
    def default_horizons(self) -> tuple[str, ...]:
        bars = [market.config.bar for market in self.markets if market.config.is_intraday]
        horizons = [min(bars, key=duration_ns), "1h", "1d"] if bars else []
        horizons += ["1d", "5d"] if len(bars) < len(self.markets) else []
        by_length = {duration_ns(horizon): horizon for horizon in horizons}
        return tuple(text for ns, text in by_length.items() if ns >= duration_ns(horizons[0]))

    @property
    def continuous_hawkes(self) -> HawkesModel:
        """The process in continuous time that has as many jumps as the bars do."""
        return self.hawkes.thinned(np.array([kind.realised_share for kind in self.jump_types]))
