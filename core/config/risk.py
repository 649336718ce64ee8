"""The settings of the risk figures."""

from typing import Annotated

from pydantic import Field, field_validator

from core.frozen import Duration, Frozen, Period, Symbol
from core.times import DAY, duration_ns

FEWEST_PATHS = 1_000

Weights = Annotated[dict[Symbol, Annotated[float, Field(ge=-10, le=10)]], Field(min_length=1)]


class RiskConfig(Frozen):
    """Losses over a horizon, simulated from the present state."""

    horizon: Period | None = Field(
        None, description='In trading time; else "10d", or with intraday bars "1d"'
    )
    portfolios: dict[Symbol, Weights] = Field(
        {}, description="Each market's share of value, such as { desk = { SPX = 0.6, N225 = 0.4 } }"
    )
    joint_loss: float = Field(
        0.05, gt=0, lt=1, description="The loss of value that puts a market in the joint tail"
    )
    interest_rate: float = Field(
        0.0, ge=0, le=1, description="A year's return on cash, for the log-utility weights"
    )
    paths: int = Field(
        20_000, ge=FEWEST_PATHS, le=1_000_000, description="Fewer are drawn for vast models"
    )
    seed: int = Field(0, ge=0, description="The same seed and state give the same figures")
    refresh: Duration = Field(
        "10s", description='How often the service works them out anew, or "0s" for never'
    )

    @field_validator("horizon")
    @classmethod
    def _within_a_year(cls, horizon: str | None) -> str | None:
        if horizon and duration_ns(horizon) > 250 * DAY:
            raise ValueError("the horizon can be at most 250d")
        return horizon
