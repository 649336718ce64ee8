"""The false discovery rate of the network, on 20 markets whose links are known."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from offline import HawkesModel, causality_network, simulate_hawkes
from tests.support.commands import aftershock


def random_links(rng, markets, count):
    """[target, source]. Chains and common drivers come as they may."""
    pairs = np.flatnonzero(~np.eye(markets, dtype=bool))
    chosen = rng.choice(pairs, count, replace=False)
    return np.isin(np.arange(markets**2), chosen).reshape(markets, markets)


def on_events(links, rng):
    model = HawkesModel([0.05] * len(links), 0.3 * np.eye(len(links)) + 0.15 * links, 0.5)
    times = simulate_hawkes(model, 5000, seed=rng.integers(2**32))[0]
    return causality_network(events=dict(enumerate(times)), end=5000).table()


def on_prices(links, rng, common=0.0, days=2500):
    """GARCH returns, whose shocks have the correlation `common`. A link passes yesterday's on."""
    shocks = np.sqrt(common) * rng.normal(size=(days, 1))
    shocks = shocks + np.sqrt(1 - common) * rng.normal(size=(days, len(links)))
    returns, variance = np.zeros(shocks.shape), np.ones(len(links))
    for t in range(1, days):
        own = shocks[t] + 0.2 * links @ shocks[t - 1]
        returns[t] = np.sqrt(variance) * own / np.sqrt(1 + 0.04 * links.sum(axis=1))
        variance = 0.05 + 0.87 * variance + 0.08 * returns[t] ** 2
    table = pd.DataFrame(100 * np.exp(np.cumsum(returns / 100, axis=0)))
    with TemporaryDirectory() as folder:
        table.set_axis(pd.bdate_range("2010", periods=days, name="date")).to_csv(
            Path(folder, "a.csv")
        )
        return pd.DataFrame(
            aftershock("causality", Path(folder, "a.csv"), "--json").json()["links"]
        )


def on_correlated_prices(links, rng):
    return on_prices(links, rng, common=0.25)


def on_hits(links, rng, days=2500):
    hits = np.zeros((days, len(links)))
    for t, draws in enumerate(rng.random(hits.shape)):
        hits[t] = draws < 0.04 + 0.12 * links @ hits[t - 1]
    return causality_network(pd.DataFrame(hits)).table()


def score(test, seed, markets=20, count=20):
    """The share of arrows that are false and of links that are found; then the same by q alone."""
    rng = np.random.default_rng(seed)
    table = test(links := random_links(rng, markets, count), rng)
    is_true = links[table["target"].astype(int), table["source"].astype(int)]
    return [
        share
        for shown in (table["verdict"] == "leads", table["q_value"] <= 0.05)
        for share in (
            np.sum(shown & ~is_true) / max(shown.sum(), 1),
            np.sum(shown & is_true) / max(count, 1),
        )
    ]


if __name__ == "__main__":
    for test in (on_hits, on_events, on_prices, on_correlated_prices):
        for count in (20, 0) if test.__name__ in sys.argv[1:] or not sys.argv[1:] else ():
            scores = np.array([score(test, seed, count=count) for seed in range(50)])
            mean, error = scores.mean(axis=0), scores[:, 0].std() / np.sqrt(len(scores))
            print(
                f"{test.__name__}, {count} links: false arrows {mean[0]:.1%} (+-{error:.1%}), "
                f"found {mean[1]:.1%}; by q alone {mean[2]:.1%} and {mean[3]:.1%}",
                flush=True,
            )
