from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from core.config.markets import MarketConfig
from core.config.method import HawkesConfig, Method
from core.engine.engine import Engine
from core.errors import FitError
from core.events import concatenate
from core.model import CoJump, Model
from core.stats.hawkes import HawkesModel
from core.times import DAY, parse_utc
from offline import simulate_hawkes
from offline.calibration.calibrate import calibrate
from offline.calibration.joint.jump_form import fit_jumps
from offline.history.sample_data import sample_history
from tests.support import naive
from tests.support.files import load_history
from tests.support.markets import START, events, model_of

RNG = np.random.default_rng(3)
# The types are A, B, C, A+B and A+B+C.
MEMBER = np.array([[1, 0, 0, 1, 1], [0, 1, 0, 1, 1], [0, 0, 1, 0, 1]])
HAWKES = HawkesModel(
    baseline=[0.05, 0.1, 0.1, 0.05, 0.03],
    branching=RNG.uniform(0, 0.25, (5, 5)),
    decay=RNG.uniform(0.3, 2, (5, 5)),
    marks=[RNG.lognormal(0, 0.4, 200) for _ in range(5)],
)


def engine():
    plain = model_of(HawkesModel([1] * 3, np.zeros((3, 3)), 1), [MarketConfig(data="events")] * 3)
    groups = [CoJump(markets=tuple(g), open_share=1, realised_share=1) for g in ("AB", "ABC")]
    return Engine(Model(**dict(plain) | {"hawkes": HAWKES, "co_jumps": groups}), ("1d", "5d"))


def stream(times, marks):
    """In a co-jump, A has the type's mark and the others half of it."""
    sizes = [[m / (2 if i and k > 2 else 1) for k, m in enumerate(marks)] for i in range(3)]
    return events(
        [np.concatenate([times[k] for k in np.flatnonzero(row)]) for row in MEMBER],
        [
            np.concatenate([sizes[i][k] for k in np.flatnonzero(row)])
            for i, row in enumerate(MEMBER)
        ],
    )


def test_the_gauges_equal_the_naive_sums_over_types():
    times, marks = simulate_hawkes(HAWKES, 150, seed=1)
    live = engine()
    rows = live.process(stream(times, marks), complete=True).readings
    by_type = np.array(
        [
            [
                naive.intensity(HAWKES, times, marks, k, (ts - START) / DAY + 1e-12, True)
                for k in range(5)
            ]
            for ts in rows.ts
        ]
    )
    np.testing.assert_allclose(rows.intensity, (by_type * MEMBER[rows.market]).sum(1), rtol=1e-9)
    np.testing.assert_allclose(
        rows.co_jump_intensity, (by_type * MEMBER[rows.market])[:, 3:].sum(1), rtol=1e-9
    )

    later = live.snapshot(START + 151 * DAY)
    parts = naive.excitation_now(HAWKES, times, marks, 151).sum(axis=2)
    np.testing.assert_allclose(later.co_jump_intensity, (HAWKES.baseline + parts.sum(1))[3:])
    a, _, c = MEMBER @ parts
    np.testing.assert_allclose(
        later.shares[0] * later.intensity[0], [a[0] + a[3] + a[4], a[1], a[2]]
    )
    np.testing.assert_allclose(
        later.shares[2] * later.intensity[2], [c[0] + c[3] / 2, c[1] + c[3] / 2, c[2] + c[4]]
    )


def test_members_that_come_late_or_after_a_restart_still_make_one_co_jump():
    whole = stream(*simulate_hawkes(HAWKES, 60, seed=2))
    on_time, late = engine(), engine()
    on_time.process(whole, complete=True)
    for n in np.lexsort((-whole.market, whole.ts)):
        saved, late = late.save(), engine() if n % 7 == 0 else late
        late.restore(saved, [])
        late.process(whole.take(slice(n, n + 1)), complete=True)
    np.testing.assert_allclose(late.snapshot().intensity, on_time.snapshot().intensity, rtol=1e-10)

    # Another market's later event has moved the clock on before the partner comes.
    first, partner = (
        events([[1.0], [], [1.5]], [[2.0], [], [1.0]]),
        events([[], [1.0], []], [[], [3.0], []]),
    )
    on_time, late = engine(), engine()
    on_time.process(concatenate([first, partner]).in_time_order(), complete=True)
    late.process(concatenate([first, partner]), complete=True)
    np.testing.assert_allclose(late.snapshot().intensity, on_time.snapshot().intensity, rtol=1e-10)


def test_the_jump_probability_counts_every_type_of_the_market():
    times, marks = simulate_hawkes(HAWKES, 30, seed=4)
    live = engine()
    live.process(stream(times, marks), complete=True)
    state = naive.excitation_now(HAWKES, times, marks, 30)
    first = naive.first_jump_times(HAWKES, state, 5, 100_000, np.random.default_rng(0))
    expected = [
        [(first[:, row > 0].min(axis=1) < days).mean() for days in (1, 5)] for row in MEMBER
    ]
    np.testing.assert_allclose(live.snapshot(START + 30 * DAY).probability, expected, atol=0.005)


@pytest.mark.slow
def test_calibration_finds_the_markets_that_share_a_close_and_the_engine_agrees_with_it():
    result = calibrate(sample_history(), Method())
    model = result.model
    assert [group.name for group in model.co_jumps] == ["NASDAQ+SPX"]
    assert Model.model_validate_json(model.model_dump_json()).groups == ((0, 1),)

    rows = Engine(model).process(result.recent, complete=True).readings
    for m in range(3):
        mine = (rows.market == m) & ~np.isnan(rows.stress)
        assert rows.probability[mine, 0].mean() == pytest.approx(
            np.nanmean(rows.jump[mine]), rel=0.06
        )
        assert rows.stress[mine].mean() == pytest.approx(1, abs=0.06)

    with pytest.raises(ValueError, match=r"SPX\+WTI cannot be a co-jump type"):
        calibrate(sample_history(), Method(hawkes=HawkesConfig(co_jumps=[["SPX", "WTI"]])))


def test_a_crash_from_before_a_partner_was_observed_does_not_count_as_a_lone_jump(data):
    history = load_history([data / "daily" / f"{name}.csv" for name in ("SPX", "DJI", "N225")], {})
    model = calibrate(history, Method(), until=parse_utc("2007-01-01")).model  # DJI starts in 1992
    assert [group.name for group in model.co_jumps] == ["DJI+SPX"]
    assert model.hawkes.marks[model.names.index("SPX")].max() < 0.05


def test_calibration_goes_on_without_co_jumps_that_it_chose_and_cannot_fit():
    def unsound_with_groups(markets, jumps, method, start):
        return replace(fit_jumps(markets, jumps, method), stationary=not jumps.groups)

    with patch("offline.calibration.calibrate.fit_jumps", unsound_with_groups):
        result = calibrate(sample_history(), Method())
        assert (result.model.co_jumps, "no co-jump types" in result.notes[0]) == ((), True)
        with pytest.raises(FitError, match="not stationary"):
            calibrate(sample_history(), Method(hawkes={"co_jumps": [["SPX", "NASDAQ"]]}))
