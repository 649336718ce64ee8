"""What the report says of the rows that one market has in the archive."""

import numpy as np

from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.engine.scoring.returns import AFTER_GAP, AFTER_MISSING, OUTSIDE_HOURS
from core.engine.ticks.cleaning import ODDITIES
from core.times import DAY, rfc3339
from offline.calibration.markets.scored import ScoredMarket
from offline.nightly.archive_reader import Rows
from offline.report.schema import (
    QualitySection,
)


def quality_section(
    config: MarketConfig, rows: Rows, market: ScoredMarket | None, end: int
) -> QualitySection:
    first, last = int(rows.events.ts[0]), int(rows.events.ts[-1])
    silence = np.diff(
        Clocks.of(config, last, end).own(np.zeros(2, np.int64), np.array([last, end]))
    )
    section: QualitySection = {
        "data": config.data,
        "rows": rows.events.size,
        "first": rfc3339(first),
        "last": rfc3339(last),
        "silent_days": float(silence[0] / DAY),
        "late": rows.late,
        "unusable": rows.unusable,
        "bad_bars": [rfc3339(ts) for ts in rows.bad_bars],
    }
    if market is None:
        return section
    section["jumps"] = int(np.nansum(market.scores.jumps.scored))
    if market.bars is None:
        return section
    if market.oddities is not None:
        section["odd_ticks"] = dict(zip(ODDITIES, market.oddities.tolist(), strict=True))
    returns = market.scores.returns
    sizes = np.abs(returns.value)
    largest = int(np.nanargmax(sizes)) if np.isfinite(sizes).any() else None
    return {
        **section,
        "bars": returns.value.size,
        "gaps": int(np.isin(returns.spacing, (AFTER_MISSING, AFTER_GAP)).sum()),
        "outside_hours": int(np.sum(returns.spacing == OUTSIDE_HOURS)),
        "unchanged": int(np.sum(returns.value == 0)),
        "largest_return": None if largest is None else returns.value[largest],
        "largest_at": None if largest is None else rfc3339(market.scores.events.ts[largest]),
    }
