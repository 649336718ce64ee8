"""A calibrated model: everything that the engine needs besides the events."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from core.config import MarketConfig, Method
from core.frozen import Frozen
from core.hawkes import HawkesModel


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


class BarModel(Frozen):
    """How a market's bars are scored. The thresholds are the sizes that count as a jump."""

    session_ns: int
    var: VarFilter
    fall_threshold: float | None = None
    rise_threshold: float | None = None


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


class MarketModel(Frozen):
    name: str
    config: MarketConfig
    bars: BarModel | None  # None for a market that sends events
    jump_tail: ParetoTail | None
    mean_intensity: float
    open_share: float  # its own trading days for each day of the shared clock
    stress: Hysteresis
    breaches: Hysteresis | None


def _record(model: HawkesModel) -> dict[str, Any]:
    """The arguments that make this model again, as plain lists."""
    return {
        "baseline": model.baseline.tolist(),
        "branching": model.component_branching.tolist(),
        "decay": model.decay.tolist(),
        "mark_power": model.mark_power,
        "marks": [sample.tolist() for sample in model.marks],
    }


def _hawkes(value: Any) -> HawkesModel:
    try:
        return value if isinstance(value, HawkesModel) else HawkesModel(**value)
    except TypeError as error:
        raise ValueError(str(error)) from error


class Model(Frozen):
    """Rates are per trading day, which is `day_ns` on the markets' shared clock."""

    history_start: str
    history_end: str
    day_ns: int
    method: Method
    markets: tuple[MarketModel, ...]
    left_out: dict[str, str] = {}  # markets without a model, and why
    system_stress: Hysteresis
    hawkes: Annotated[HawkesModel, PlainValidator(_hawkes), PlainSerializer(_record)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Kernels do not check bounds, so sizes must agree before they see a model."""
        if self.hawkes.baseline.size != len(self.markets):
            raise ValueError("the Hawkes model must have one type for each market")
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
