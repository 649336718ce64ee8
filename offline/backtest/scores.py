"""Scores of jump forecasts and of alerts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from core.arrays import Bools
from core.times import DAY
from offline.backtest.rivals import RIVALS
from offline.backtest.run import Record
from offline.backtest.session import OURS
from offline.log_loss import log_loss

MODELS = (OURS, *RIVALS)

_BANDS = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 1)
_SESSION_BANDS = (0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1)

ByModel = dict[str, dict[str, float]]  # market, then model


@dataclass(frozen=True)
class Band:
    low: float
    high: float
    bars: int
    forecast: float  # the mean chance that was given
    observed: float


@dataclass(frozen=True)
class AlertScore:
    episodes_a_year: float
    share_of_time: float
    share_of_jumps: float  # that came while it was on
    lift: float  # the one share over the other


@dataclass(frozen=True)
class SessionScore:
    """Of one market's chances that the session in progress closes as a jump."""

    sessions: int
    jumps: int  # among those sessions
    forecasts: int
    skill: float
    skill_by_quarter: list[float]  # of the session; NaN for one without forecasts


@dataclass(frozen=True)
class SessionScores:
    markets: dict[str, SessionScore]
    reliability: list[Band]  # over all markets


@dataclass(frozen=True)
class Scores:
    bars: dict[str, int]
    jumps: dict[str, int]
    skill: ByModel
    brier: ByModel
    auc: ByModel
    reliability: dict[str, list[Band]]  # by model, over all markets
    alerts: dict[str, dict[str, AlertScore]]  # by market: ours, and one on volatility
    session: SessionScores | None = None  # if a daily market had live prices

    @property
    def mean_skill(self) -> dict[str, float]:
        return {m: float(np.mean([row[m] for row in self.skill.values()])) for m in MODELS}


def score(record: Record) -> Scores:
    markets = {str(name): rows for name, rows in record.bars.groupby("market")}
    by_model = [
        {name: {model: measure(rows, model) for model in MODELS} for name, rows in markets.items()}
        for measure in (_skill, _brier, _auc)
    ]
    started = [a.market for a in record.alerts if (a.name, a.status) == ("JumpCluster", "firing")]
    return Scores(
        bars={name: len(rows) for name, rows in markets.items()},
        jumps={name: int(rows["jump"].sum()) for name, rows in markets.items()},
        skill=by_model[0],
        brier=by_model[1],
        auc=by_model[2],
        reliability={model: _reliability(record.bars, model) for model in MODELS},
        alerts={name: _alerts(rows, started.count(name)) for name, rows in markets.items()},
        session=score_sessions(record.sessions) if len(record.sessions) else None,
    )


def score_sessions(forecasts: pd.DataFrame) -> SessionScores:
    """Score the rows of `session_forecasts`, or any part of them."""
    markets = {}
    for name, rows in forecasts.groupby("market"):
        days, quarter = rows.drop_duplicates("close"), np.minimum(rows["passed"] * 4 // 1, 3)
        parts = [rows[quarter == n] for n in range(4)]
        markets[str(name)] = SessionScore(
            sessions=len(days),
            jumps=int(days["jump"].sum()),
            forecasts=len(rows),
            skill=_skill(rows, OURS),
            skill_by_quarter=[_skill(part, OURS) if len(part) else np.nan for part in parts],
        )
    return SessionScores(markets, _reliability(forecasts, OURS, _SESSION_BANDS))


def _skill(rows: pd.DataFrame, model: str) -> float:
    ours, constant = (log_loss(rows["jump"], rows[name]).sum() for name in (model, "constant"))
    return float(1 - ours / constant)


def _brier(rows: pd.DataFrame, model: str) -> float:
    return float(np.mean((rows[model] - rows["jump"]) ** 2))


def _auc(rows: pd.DataFrame, model: str) -> float:
    """The chance that a bar with a jump had a higher forecast than a bar without one."""
    jumps, others = (rows[model][rows["jump"] == outcome] for outcome in (1, 0))
    if not (pairs := jumps.size * others.size):
        return np.nan
    return float(stats.mannwhitneyu(jumps, others, method="asymptotic").statistic / pairs)


def _reliability(bars: pd.DataFrame, model: str, bands: Sequence[float] = _BANDS) -> list[Band]:
    return [
        Band(bands[n], bands[n + 1], len(rows), rows[model].mean(), rows["jump"].mean())
        for n, rows in bars.groupby(np.searchsorted(bands[1:-1], bars[model]))
    ]


def _alerts(rows: pd.DataFrame, episodes: int) -> dict[str, AlertScore]:
    """Score the alerts against a rival that fires on as many bars.

    The rival takes the bars with the highest EWMA variance, chosen in hindsight.
    """
    years = (rows["time"].iloc[-1] - rows["asked"].iloc[0]) / (365.25 * DAY)
    ours = rows["in_alert"].to_numpy()
    rival = rows["variance"].rank(method="first", ascending=False).to_numpy() <= ours.sum()

    def scored(is_on: Bools, count: int) -> AlertScore:
        time, total = float(is_on.mean()), rows["jump"].sum()
        jumps = float(rows["jump"][is_on].sum() / total) if total else np.nan
        return AlertScore(float(count / years), time, jumps, jumps / time if time else np.nan)

    starts = int(np.sum(np.diff(rival.astype(int), prepend=0) == 1))
    return {OURS: scored(ours, episodes), "volatility": scored(rival, starts)}
