"""Forecast skill on the four indices: the default, and within the training years its options."""

from core.config import Method
from core.times import DAY, parse_utc
from offline.backtest.run import run_backtest
from offline.backtest.scores import score
from offline.history.load import load_history
from tests.support.data import DATA, INDICES

TEST, TRAINING = ("2007-01-01", "2024-08-05"), ("2000-01-01", "2006-12-31")
CASES = [
    (TEST, {}),
    (TRAINING, {}),
    (TRAINING, {"components": 2}),
    (TRAINING, {"follow_volatility": True}),
    (TRAINING, {"follow_volatility": True, "max_decay_per_bar": 10}),
]

if __name__ == "__main__":
    history = load_history([DATA / "daily" / f"{name}.csv" for name in INDICES], {})
    for (split, last), hawkes in CASES:
        part = history.between(parse_utc("1990-01-01"), parse_utc(last) + DAY)
        scores = score(
            run_backtest(part, Method(hawkes=hawkes), parse_utc(split), None, lambda _: None)
        )
        print(f"From {split}, {hawkes or 'default'}")
        for name, row in (scores.skill | {"mean": scores.mean_skill}).items():
            print(f"  {name}:", *(f"{model} {value:.3f}" for model, value in row.items()))
        for name, both in scores.alerts.items():
            print(
                f"  {name}:",
                *(f"{a.episodes_a_year:.1f} a year, lift {a.lift:.1f};" for a in both.values()),
            )
